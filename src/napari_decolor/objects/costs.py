"""What each event in a track costs, as a negative log-likelihood."""

from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.tracklets import (
    MEMORY,
    Tracklets,
    cheapest_in_groups,
    norm,
    student,
)

BIRTH = 6.0
"""An object appears in the open, or vanishes there."""
_AT_BORDER, _AT_CLIP_END = 2.0, 0.3
"""The same at the border of the view, and in the first or last frame."""
_DIVISION = 1.5
_MISSED = 1.5
"""An object has no blob for a while."""
_RESTING = 3.0
"""It stays where it is, whatever its velocity."""
_LONE_PART = 1.5
"""It enters or leaves a larger blob, and no other object does."""
_MOST_LIKE = 2.0
"""The most that a like appearance gains. An unlike one has no limit."""
_TURNING = 0.15
"""How far a hidden object strays, as a share of the way that it is expected to go."""


class Links(NamedTuple):
    tail: Array
    head: Array
    cost: Array

    def where(self, chosen: Array) -> "Links":
        return Links(*(column[chosen] for column in self))


def border_costs(tracklets: Tracklets, direction: int) -> Array:
    """For each detection, the cost that a track begins (-1) or ends (1) there."""
    detections = tracklets.detections
    rows = np.arange(len(detections))
    step = np.nan_to_num(tracklets.velocity(rows, -direction * tracklets.span))
    beyond = (detections.centroid + direction * step)[:, -2:]
    outside = ((beyond < 0) | (beyond > detections.blobs.frame_shape[-2:])).any(axis=1)
    costs: Array = np.where(detections.on_border | outside, _AT_BORDER, BIRTH)
    costs[detections.frame == (0 if direction < 0 else len(detections.blobs) - 1)] = _AT_CLIP_END
    return costs


def link_costs(
    tracklets: Tracklets, tail: Array, head: Array, max_distance: float | None, *, sharing: bool
) -> Array:
    """That two detections are of one object. With `sharing`, one may also hold other objects."""
    detections = tracklets.detections
    elapsed = detections.frame[head] - detections.frame[tail]
    # The longer the gap, the further back its ends are judged: they are often half hidden.
    steps = 3 * np.minimum(elapsed - 1, MEMORY)
    errors = tracklets.prediction_errors(
        tail, head, np.maximum(steps, tracklets.span) * (tracklets.span > 0)
    )
    step, least = detections.displacement(tail, head), (max_distance or 0) / 8
    noise = np.maximum(np.hypot(*tracklets.noise[[tail, head]]) / np.sqrt(2), least)
    jitter = np.hypot(detections.length[[tail, head]].mean(axis=0) / 10, 0.5)
    turning = _TURNING * norm(errors[0] - step) * (1 - 1 / elapsed)
    sigma = norm(np.c_[noise * elapsed**tracklets.drift, jitter * np.sqrt(elapsed), turning])
    usual = np.hypot(np.minimum(noise, max(tracklets.typical, least)), jitter)
    spread, distance = 2 * np.log(sigma / usual), norm(step)
    moving = student((norm(errors) / sigma) ** 2).mean(axis=0) + spread
    resting = student((distance / (noise + 3 * jitter)) ** 2) + _RESTING
    resting[detections.on_border[[tail, head]].all(axis=0)] += BIRTH  # More likely it has left.
    cost = np.minimum(moving, resting + 2 * np.log(np.hypot(noise, jitter) / usual))
    cost += look_costs(tracklets, tail, head, steps if sharing else 3 * MEMORY)

    if sharing:
        # A part's centroid may lie anywhere in the whole.
        grows = detections.area[head] > detections.area[tail]
        part, whole = np.where(grows, [tail, head], [head, tail])
        offset = np.where(grows[:, None], errors[0], errors[1])
        values, vectors = np.linalg.eigh(detections.covariance[whole] - detections.covariance[part])
        depth = norm(np.einsum("ni,nij->nj", offset, vectors) / np.sqrt(values.clip(0.25)))
        outside = 1 - 2 / np.maximum(depth, 2)
        inside = student((norm(offset) * outside / sigma) ** 2) + spread + np.minimum(depth / 2, 1)
        # The parts that fit this whole best should add up to it.
        claims = cheapest_in_groups(np.where(elapsed == 1, inside, np.inf), 2 * part + grows)
        claims = (claims & (inside < BIRTH) & (elapsed == 1)) * detections.area[part]
        groups = np.unique(2 * whole + grows, return_inverse=True)[1]
        others = (np.bincount(groups, claims)[groups] - claims) * (elapsed == 1)
        inside += np.abs(np.log((others + detections.area[part]) / detections.area[whole]))
        # A dab of paint in one frame is no sign of an object that hides in its neighbour.
        dab = detections.painted[part] & (tracklets.frames[part] == 1)
        inside += BIRTH * (dab & (4 * detections.area[part] < tracklets.area))
        # To be in a neighbour's blob is likelier than to be missed.
        cost = np.minimum(cost, inside + _LONE_PART * (others == 0)) + (elapsed - 1)
        distance *= np.where(others > 0, outside, 1)

    # An ordinary step is nearly free, or each member of a shared blob would pay for it.
    cost = np.logaddexp(0, cost + (np.log(elapsed) - 1) / 2 + (elapsed > 1) * _MISSED)
    cost[tracklets.previous[head] == tail] /= 4
    return np.where(distance <= (max_distance or np.inf) * elapsed, cost, np.inf)


def look_costs(tracklets: Tracklets, tail: Array, head: Array, steps: Array | int) -> Array:
    """That size and appearance up to `tail` and from `head` on are one object's."""
    before, after = tracklets.look(tail, -steps), tracklets.look(head, steps)
    frames = np.minimum(tracklets.age[tail] + 1, tracklets.frames[head] - tracklets.age[head])
    frames = np.minimum(frames, steps + 1)
    unlike = tracklets.unlikeness(before, after).clip(-_MOST_LIKE) * frames / (frames + 3)
    return np.asarray(unlike + 2 * np.abs(before - after)[:, 0])


def division_costs(tracklets: Tracklets, mother: Array, daughters: Array) -> Array:
    """That two detections are the halves of one in the frame before."""
    detections = tracklets.detections
    areas = detections.area[daughters]
    steps = np.array([detections.displacement(mother, daughter) for daughter in daughters])
    middle = (steps * areas[..., None]).sum(axis=0) / areas.sum(axis=0)[:, None]
    middle -= np.nan_to_num(tracklets.velocity(mother, -tracklets.span))
    length, noise = detections.length[mother], tracklets.noise[mother]
    errors = [
        norm(middle) / np.hypot(1.5 * noise, 0.15 * length),
        np.log(areas.sum(axis=0) / detections.area[mother]) / 0.25,
        (norm(steps[0] - steps[1]) / (length + 2 * noise) - 1).clip(0) / 0.4,
    ]
    unequal = 4 * np.log(areas[0] / areas[1]) ** 2
    return np.asarray(student(np.square(errors)).sum(axis=0) + unequal + _DIVISION)
