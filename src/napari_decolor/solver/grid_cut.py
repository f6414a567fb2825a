"""An exact minimum cut on a 4-connected grid: FIFO push-relabel, compiled and warm-started.

Pixels are numbered along rows, with a spare row above and below. Edge arrays hold at [0, p]
the edge from p to its right and at [1, p] the edge downwards; edges that leave the image
have weight 0, so no loop tests for borders. A pixel with a positive balance has excess flow
(it pulls towards foreground); one with a negative balance can absorb flow.

Indices are cast to unsigned, which spares numba's test for negative ones.
"""

import numpy as np
from numpy import uintp as at
from numpy.typing import NDArray

from napari_decolor.arrays import Mask
from napari_decolor.threads import kernel, kernel_part

Edges = NDArray[np.int16]
Ints = NDArray[np.int32]

CUT_OFF = 1 << 30
"""The distance of a pixel whose flow can reach no absorbing pixel."""
_UNSEEN = CUT_OFF + 1


def edge_array(shape: tuple[int, ...]) -> Edges:
    """Zeroed weights or flows for images of (..., Y, X) `shape`."""
    *leading, height, width = shape
    return np.zeros((*leading, 2, (height + 2) * width), np.int16)


def cut_grid(cost: Ints, weights: Edges, flow: Edges, mask: Mask) -> None:
    """Set `mask` to the smallest S that minimises Σ cost·S + Σ weight·|S_p − S_q|.

    `flow` may hold anything to begin with, and holds the final flow afterwards. The answer
    does not depend on it, but comes sooner from the flow of a similar problem.
    """
    buffers = np.empty((5, flow.shape[1]), np.int32)
    _cut(cost.reshape(-1), weights, flow, cost.shape[1], buffers, mask.reshape(-1))


@kernel
def _cut(cost: Ints, weights: Edges, flow: Edges, width: int, buffers: Ints, mask: Mask) -> None:
    """One kernel: the published method cuts small frames by the thousand, and calls add up."""
    balance, distance = buffers[3], buffers[4]
    for p in range(balance.size):
        distance[p] = 0
    for p in range(width):
        balance[p] = balance[balance.size - 1 - p] = 0
    _balance(cost, weights, flow, width, balance[width:])
    queue, zone, found = buffers[0], buffers[1], buffers[2]
    waiting = _settle_the_certain(weights, flow, width, balance, distance, queue)
    while True:
        waiting, effort = _measure(
            weights, flow, width, balance, distance, queue, waiting, zone, found
        )
        if waiting == 0:
            break
        waiting = _discharge(weights, flow, width, balance, distance, queue, waiting, effort, zone)
    _mark_reachable(weights, flow, width, balance, queue, mask)


@kernel_part
def _balance(cost: Ints, weights: Edges, flow: Edges, width: int, balance: Ints) -> None:
    """Clip the flow to the weights, and find what it leaves at each pixel of the image."""
    for axis in range(2):
        flows, limits = flow[axis], weights[axis]
        for edge in range(flows.size):
            flows[edge] = max(min(flows[edge], limits[edge]), np.int16(-limits[edge]))
    from_left, from_above = flow[0, width - 1 :], flow[1]
    rightwards, downwards = flow[0, width:], flow[1, width:]
    for i in range(cost.size):
        balance[i] = from_left[i] + from_above[i] - rightwards[i] - downwards[i] - cost[i]


@kernel_part
def _link(direction: int, p: int, width: int) -> tuple[int, int, int, int]:
    """A neighbour of p, the axis and index of the edge to it, and the sign of flow towards it."""
    if direction == 0:
        return p + 1, 0, p, 1
    if direction == 1:
        return p - 1, 0, p - 1, -1
    if direction == 2:
        return p + width, 1, p, 1
    return p - width, 1, p - width, -1


@kernel_part
def _settle_the_certain(
    weights: Edges, flow: Edges, width: int, balance: Ints, distance: Ints, queue: Ints
) -> int:
    """Cut off pixels with more excess than they can pass on; queue the others that have any."""
    waiting = 0
    for p in range(width, balance.size - width):
        if balance[at(p)] <= 0:
            continue
        outlet = 0
        for direction in range(4):
            q, axis, edge, sign = _link(direction, p, width)
            room = weights[axis, at(edge)] - sign * flow[axis, at(edge)]
            outlet += room if distance[at(q)] != CUT_OFF else 0
        if balance[at(p)] <= outlet:
            queue[at(waiting)] = p
            waiting += 1
            continue
        distance[at(p)] = CUT_OFF
        balance[at(p)] -= outlet
        for direction in range(4 if outlet else 0):
            q, axis, edge, sign = _link(direction, p, width)
            room = weights[axis, at(edge)] - sign * flow[axis, at(edge)]
            if room > 0 and distance[at(q)] != CUT_OFF:
                flow[axis, at(edge)] += sign * room
                if q < p and -room < balance[at(q)] <= 0:
                    queue[at(waiting)] = q
                    waiting += 1
                balance[at(q)] += room
    return waiting


@kernel_part
def _measure(
    weights: Edges,
    flow: Edges,
    width: int,
    balance: Ints,
    distance: Ints,
    queue: Ints,
    waiting: int,
    zone: Ints,
    found: Ints,
) -> tuple[int, int]:
    """Find exact distances to absorbing pixels, over just the full pixels that excess can reach.

    Queues the pixels whose excess can still get there, farthest first. Returns how many they
    are, and how many pixels were measured.
    """
    for i in range(waiting):
        zone[i] = queue[i]
        distance[at(queue[i])] = CUT_OFF
    # Outwards from the excess; CUT_OFF stands until the way back proves it wrong.
    head, size, count = 0, waiting, 0
    while head < size:
        p = zone[at(head)]
        head += 1
        borders = False
        for direction in range(4):
            q, axis, edge, sign = _link(direction, p, width)
            is_open = weights[axis, at(edge)] - sign * flow[axis, at(edge)] > 0
            absorbs = balance[at(q)] < 0
            borders |= is_open & absorbs
            joins = is_open & (not absorbs) & (distance[at(q)] < CUT_OFF)
            distance[at(q)] = CUT_OFF if joins else distance[at(q)]
            zone[at(size)] = q
            size += joins
        distance[at(p)] = _UNSEEN
        found[at(count)] = p
        count += borders
    for i in range(count):
        distance[at(found[i])] = 1
    head = 0
    while head < count:
        p = found[at(head)]
        head += 1
        further = distance[at(p)] + 1
        for direction in range(4):
            q, axis, edge, sign = _link(direction, p, width)
            room_back = weights[axis, at(edge)] + sign * flow[axis, at(edge)]
            reached = (room_back > 0) & (distance[at(q)] == _UNSEEN)
            distance[at(q)] = further if reached else distance[at(q)]
            found[at(count)] = q
            count += reached
    for i in range(size):
        distance[at(zone[i])] = min(distance[at(zone[i])], CUT_OFF)
    waiting = 0
    for i in range(count):
        p = found[at(count - 1 - i)]
        queue[at(waiting)] = p
        waiting += balance[at(p)] > 0
    return waiting, count


@kernel_part
def _discharge(
    weights: Edges,
    flow: Edges,
    width: int,
    balance: Ints,
    distance: Ints,
    queue: Ints,
    waiting: int,
    effort: int,
    scratch: Ints,
) -> int:
    """Push excess downhill until the distances are stale. Returns how many pixels still wait."""
    head, tail = 0, waiting
    for _ in range(waiting + effort + 32):
        if head == tail:
            break
        p = queue[at(head)]
        head = head + 1 if head + 1 < queue.size else 0
        excess, height, lowest = balance[at(p)], distance[at(p)], CUT_OFF
        for direction in range(4):
            q, axis, edge, sign = _link(direction, p, width)
            room = weights[axis, at(edge)] - sign * flow[axis, at(edge)]
            if room <= 0:
                continue
            if distance[at(q)] >= height:
                lowest = min(lowest, distance[at(q)])
                continue
            amount = min(room, excess)
            flow[axis, at(edge)] += sign * amount
            before = balance[at(q)]
            balance[at(q)] = before + amount
            if before < 0 <= before + amount:
                distance[at(q)] = 1
            if before <= 0 < before + amount:
                queue[at(tail)] = q
                tail = tail + 1 if tail + 1 < queue.size else 0
            excess -= amount
            if excess == 0:
                break
        balance[at(p)] = excess
        if excess > 0:
            distance[at(p)] = min(lowest + 1, CUT_OFF)
            if lowest < CUT_OFF:
                queue[at(tail)] = p
                tail = tail + 1 if tail + 1 < queue.size else 0
    waiting = (tail - head) % queue.size
    for i in range(waiting):
        scratch[i] = queue[(head + i) % queue.size]
    for i in range(waiting):
        queue[i] = scratch[i]
    return waiting


@kernel_part
def _mark_reachable(
    weights: Edges, flow: Edges, width: int, balance: Ints, stack: Ints, mask: Mask
) -> None:
    """The foreground is whatever the stranded excess can still reach."""
    inner = balance[width:]
    for i in range(mask.size):
        mask[i] = inner[i] > 0
    top = 0
    for i in range(mask.size):
        stack[at(top)] = i + width
        top += mask[i]
    while top:
        top -= 1
        p = stack[at(top)]
        for direction in range(4):
            q, axis, edge, sign = _link(direction, p, width)
            room = weights[axis, at(edge)] - sign * flow[axis, at(edge)]
            if room > 0 and not mask[at(q - width)]:
                mask[at(q - width)] = True
                stack[at(top)] = q
                top += 1
