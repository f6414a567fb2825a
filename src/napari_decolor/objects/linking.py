"""Decides how many objects each blob holds, and where they go, over many frames at once.

Objects are conserved: they begin and end at a cost, which is lower at the border of the view and
of the clip. So a blob that two objects enter and leave holds two, and one that is in pieces for a
few frames stays one. Costs are negative log-likelihoods.
"""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.detections import FrameSearch
from napari_decolor.objects.flow import Edges, cheapest_in_groups, min_cost_flow
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.tracklets import MEMORY, Tracklets, norm, weighted_quantile
from napari_decolor.progress import Monitor

BIRTH = 6.0
"""The cost of an object that appears in the open, and of one that vanishes there."""
_ENTRY = BIRTH / 3
"""The same at a border, or for the daughter of a division."""
_MERGE = 1.0
"""The cost of entering or leaving a shared blob."""
_MISSED = 1.5
"""The cost of each frame in which an object has no blob."""
_CROWDING = 0.4
"""The cost of each frame that an object spends in a blob with no room for it."""
_SHORT_GAP = 5
"""Longer gaps are closed afterwards, between whole tracks."""
_NEIGHBOURS = 4
_MOST_MEMBERS = 12
_WINDOW_ROWS, _WINDOW_FRAMES = 3000, (16, 400)
"""What is decided at once, and its limits in frames. Half as much again is looked ahead."""


@dataclass(frozen=True)
class LinkingOptions:
    divisions: bool
    max_distance: float | None
    max_gap: int | None


@dataclass(frozen=True, eq=False)
class Flow:
    counts: Array
    """How many objects each detection holds."""
    tail: Array
    head: Array
    """With `tail`, the two detections of each step of each object."""


def link(
    tracklets: Tracklets,
    evidence: Array,
    required: Array,
    options: LinkingOptions,
    monitor: Monitor,
) -> Flow:
    """`evidence` is the gain from explaining a detection; a `required` one holds an object."""
    detections = tracklets.detections
    starts, frames = detections.starts, len(detections.blobs)
    longest = 1 + (_SHORT_GAP if options.max_gap is None else min(options.max_gap, _SHORT_GAP))
    birth, death = border_costs(tracklets, -1), border_costs(tracklets, 1)
    unit_costs = _unit_costs(tracklets, evidence, required)
    counts, waiting = np.zeros((2, len(detections)), int)
    steps = [np.zeros((2, 0), int)]
    first = 0
    while starts[first] < len(detections):
        monitor.report(first / frames, "Linking objects")
        size = np.searchsorted(starts, starts[first] + _WINDOW_ROWS) - first
        size = size.clip(*_WINDOW_FRAMES)
        stop = min(first + size * 3 // 2, frames)
        decided = frames if stop == frames else first + size
        rows = np.arange(starts[max(first - longest, 0)], starts[stop])
        edges, splits = _candidates(tracklets, rows, longest, options.max_distance)
        if options.divisions:
            birth[splits] = _ENTRY
        is_open = rows >= starts[first]
        ends = np.where((detections.frame[rows] == stop - 1) & (stop < frames), 0, death[rows])
        worthwhile = edges.cost < death[edges.tail] + birth[edges.head]
        edges = edges.where((edges.head >= starts[first]) & worthwhile & _competitive(edges))
        shareable = (evidence[rows] > 0) & ~detections.separated[rows]
        held, units = min_cost_flow(
            Edges(edges.tail - rows[0], edges.head - rows[0], edges.cost),
            birth[rows],
            ends,
            unit_costs[rows],
            is_open[:, None] * np.where(shareable[:, None], [1, 1, _MOST_MEMBERS], [1, 0, 0]),
            np.where(is_open, 0, waiting[rows]),
        )
        counts[rows[is_open]] = waiting[rows[is_open]] = held[is_open]
        units[edges.head >= starts[decided]] = 0
        steps.append(np.repeat([edges.tail, edges.head], units, axis=1))
        np.subtract.at(waiting, steps[-1][0], 1)
        first = decided
    return Flow(counts, *np.hstack(steps))


def _unit_costs(tracklets: Tracklets, evidence: Array, required: Array) -> Array:
    """The cost of a blob's first object, its second, and each further one."""
    area = tracklets.detections.area
    # Low among the sizes, and with less weight for long tracklets: a meeting may fill the clip.
    weights = evidence.clip(0) / np.sqrt(np.maximum(tracklets.frames, MEMORY))
    single = weighted_quantile(area, weights, 1 / 3)
    room = area[:, None] / max(single, 1)
    crowding = _CROWDING * np.clip([1.6, 2.6] - room, 0.025, 1)
    costs: Array = np.c_[np.where(required, -4 * BIRTH, -evidence), crowding].astype(np.float32)
    return costs


def border_costs(tracklets: Tracklets, direction: int) -> Array:
    """For each detection, the cost that a track begins (-1) or ends (1) there."""
    detections = tracklets.detections
    rows = np.arange(len(detections))
    step = np.nan_to_num(tracklets.velocity(rows, -direction * tracklets.span))
    beyond = (detections.centroid + direction * step)[:, -2:]
    outside = ((beyond < 0) | (beyond > detections.blobs.frame_shape[-2:])).any(axis=1)
    last = 0 if direction < 0 else len(detections.blobs) - 1
    costs: Array = np.where(detections.on_border | outside, _ENTRY, BIRTH)
    costs[detections.frame == last] = _ENTRY / 2
    return costs


def motion_cost(distance: Array, noise: Array) -> Array:
    """Student's t with three degrees of freedom: animals jump, and centroids of poor masks too."""
    cost: Array = 2.5 * np.log1p((distance / noise) ** 2 / 3)
    return cost


def _candidates(
    tracklets: Tracklets, rows: Array, longest: int, max_distance: float | None
) -> tuple[Edges, Array]:
    """The possible steps among `rows`, and the rows that may be one part of a blob that split."""
    detections = tracklets.detections
    tail, head = _nearby_pairs(tracklets, rows, longest)
    elapsed = detections.frame[head] - detections.frame[tail]
    noise = np.hypot(tracklets.noise[tail], tracklets.noise[head]) / np.sqrt(2)
    if max_distance is not None:
        noise = np.maximum(noise, max_distance / 8)
    noise = noise * np.sqrt(elapsed)
    errors = tracklets.prediction_errors(tail, head, tracklets.span)
    growth = np.log(detections.area[head] / detections.area[tail])
    shapes = detections.covariance[[tail, head]] / detections.length[[tail, head], None, None] ** 2
    similarity = tracklets.similarity(detections.appearance[tail], detections.appearance[head])
    cost = (
        motion_cost(norm(errors), noise).mean(axis=0)
        + 2 * np.abs(growth)
        + 8 * np.linalg.norm(shapes[0] - shapes[1], axis=(1, 2))
        - np.minimum(similarity, 0) / 3
    )

    # A part's centroid may lie anywhere in the whole.
    part, whole = np.where(growth > 0, [tail, head], [head, tail])
    offset = np.where(growth[:, None] > 0, errors[0], errors[1])
    depth = mahalanobis(offset, _excess(detections.covariance[whole], detections.covariance[part]))
    outside = np.clip(1 - 2 / np.maximum(depth, 1e-6), 0, 1)
    merging = motion_cost(norm(offset) * outside, noise) + _MERGE + np.minimum(depth, 2) / 2
    # The parts that fit this whole best should add up to it.
    claims = np.where(elapsed == 1, merging, np.inf)
    claims = cheapest_in_groups(claims, 2 * part + (growth > 0)) & (claims < BIRTH)
    groups = np.unique(2 * whole + (growth > 0), return_inverse=True)[1]
    others = np.bincount(groups, claims * detections.area[part])[groups]
    others -= claims * detections.area[part]
    merging += 2 * np.abs(np.log((others + detections.area[part]) / detections.area[whole]))
    merging[others == 0] += _MERGE
    splits = head[claims & (growth <= 0) & (others > 0) & (merging < BIRTH)]

    # An ordinary step is nearly free, or each member of a shared blob would pay for it.
    cost = np.minimum(cost, merging)
    usual = tracklets.previous[head] == tail
    cost = np.maximum(
        cost - weighted_quantile(cost[usual], detections.area[head[usual]]), cost / 10
    )
    cost[usual] /= 4
    edges = Edges(tail, head, cost + (elapsed - 1) * _MISSED + np.log(elapsed))
    if max_distance is not None:
        distance = norm(detections.displacement(tail, head)) * np.where(others > 0, outside, 1)
        edges = edges.where(distance <= max_distance * elapsed)
    return edges, splits


def _nearby_pairs(tracklets: Tracklets, rows: Array, longest: int) -> Array:
    """Each row with its nearest in the next and the last frame; a tracklet's ends look further."""
    detections = tracklets.detections
    search = FrameSearch(detections.centroid[rows], detections.frame[rows])
    linked = rows[tracklets.previous[rows] >= rows[0]]
    pairs = [np.array([tracklets.previous[linked], linked])]
    for direction in (1, -1):
        ends = rows[tracklets.shifted(rows, direction) == rows]
        for elapsed in range(1, longest + 1):
            own = rows if elapsed == 1 else ends
            frame = detections.frame[own]
            target = np.clip(frame + direction * elapsed, 0, len(detections.blobs) - 1)
            step = np.nan_to_num(tracklets.velocity(own, -direction * tracklets.span))
            place = detections.centroid[own] + direction * elapsed * step
            place = transform_points(place, detections.transforms, frame, target)
            index, found = search.nearest(place, frame + direction * elapsed, _NEIGHBOURS)
            pairs.append(np.array([own[index], rows[found]])[::direction])
    tail, head = np.hstack(pairs)
    return np.array(np.divmod(np.unique(tail * len(detections) + head), len(detections)))


def _competitive(edges: Edges) -> Array:
    """Marks the edges that are not much worse than the best of their tail or of their head."""
    close = np.zeros(len(edges.cost), bool)
    for end in (edges.tail, edges.head):
        rows = np.unique(end, return_inverse=True)[1]
        best = np.full(len(rows), np.inf)
        np.minimum.at(best, rows, edges.cost)
        close |= edges.cost < best[rows] + 2 * _ENTRY
    return close


def _excess(whole: Array, part: Array) -> Array:
    """The covariance of a part's centroid within the whole."""
    values, vectors = np.linalg.eigh(whole - part)
    excess: Array = (vectors * np.maximum(values, 0.25)[:, None]) @ vectors.swapaxes(1, 2)
    return excess


def mahalanobis(offsets: Array, covariances: Array) -> Array:
    squares = (offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0]).sum(axis=-1)
    distances: Array = np.sqrt(np.abs(squares))
    return distances
