"""Revises whole tracks: mistaken identities, divisions, long gaps and a known count."""

from collections.abc import Iterator

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.flow import Edges, cheapest_in_groups, match, min_cost_flow
from napari_decolor.objects.linking import BIRTH, LinkingOptions, border_costs, motion_cost
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.merges import Instances
from napari_decolor.objects.tracklets import MEMORY, Tracklets, chain_ids, norm

_NEIGHBOURS = 8


def exchange_by_appearance(tracklets: Tracklets, instances: Instances, live: Array) -> None:
    """Where two tracks meet and each leaves looking as the other came, exchange their futures."""
    detections, previous, blob = tracklets.detections, instances.previous, instances.detection
    alone = np.bincount(blob)[blob] == 1
    following = np.full(len(previous), -1)
    following[previous[previous >= 0]] = np.flatnonzero(previous >= 0)

    def appearance(row: int, step: Array) -> Array | None:
        """The median over the nearest frames alone, up to the next meeting."""
        rows: list[int] = []
        while row >= 0 and len(rows) < (4 * MEMORY if alone[row] else MEMORY // 2):
            if alone[row]:
                rows.append(blob[row])
            row = step[row]
        return np.median(detections.appearance[rows], axis=0) if rows else None

    for *pair, distance in _closest_approaches(tracklets, instances, live):
        before = [appearance(previous[row], previous) for row in pair]
        after = [appearance(row, following) for row in pair]
        gain = sum(
            float(tracklets.similarity(past, future)) * (-1 if i == j else 1)
            for i, past in enumerate(before)
            for j, future in enumerate(after)
            if past is not None and future is not None
        )
        if gain > 1 + distance**2 / 8:
            previous[pair] = previous[pair[::-1]]
            following[previous[pair]] = pair


def _closest_approaches(
    tracklets: Tracklets, instances: Instances, live: Array
) -> Iterator[tuple[int, int, float]]:
    """For each meeting in turn, the two rows and their distance in standard deviations."""
    detections, blob = tracklets.detections, instances.detection
    members = np.bincount(blob)[blob]
    going = np.flatnonzero(live & (instances.previous >= 0))
    # Two that each stay in their tracklet cannot have been confused.
    unsure = going[(members[going] > 1) | (tracklets.age[blob[going]] == 0)]
    first, second = instances.neighbours(detections, unsure, going, 3)
    length = detections.length[blob] / np.sqrt(members)
    offsets = instances.centroid[first] - instances.centroid[second]
    distance = 8 * norm(offsets) / (length[first] + length[second])
    near = (first != second) & (distance < 6)
    first, second, distance = first[near], second[near], distance[near]
    tracks = np.sort(chain_ids(instances.previous)[[first, second]], axis=0)
    frame = detections.frame[blob[first]]
    order = np.lexsort((frame, *tracks))
    begins = np.ones(len(order), bool)
    begins[1:] = np.diff(tracks[:, order]).any(axis=0) | (np.diff(frame[order]) > MEMORY)
    closest = order[cheapest_in_groups(distance[order], np.cumsum(begins))]
    for index in closest[np.argsort(frame[closest])]:
        yield first[index], second[index], distance[index]


def find_divisions(tracklets: Tracklets, instances: Instances, live: Array) -> dict[int, int]:
    """The mother's last row for each daughter's first. Cuts the mother's link to a daughter.

    A track that begins is a daughter if it and a neighbour add up to that neighbour's last blob.
    """
    detections, previous = tracklets.detections, instances.previous
    frame = detections.frame[instances.detection]
    seen = live & (instances.area > 0)
    born = np.flatnonzero(seen & (previous < 0) & (frame > 0))
    going = np.flatnonzero(seen & (previous >= 0) & seen[previous])
    pair = np.array(instances.neighbours(detections, born, going, _NEIGHBOURS)[::-1])
    mother, areas = previous[pair[0]], instances.area[pair]
    blob = instances.detection[mother]
    middle = (instances.centroid[pair] * areas[..., None]).sum(axis=0) / areas.sum(axis=0)[:, None]
    place = instances.centroid[mother] + np.nan_to_num(tracklets.velocity(blob, -tracklets.span))
    place = transform_points(place, detections.transforms, frame[mother], frame[pair[0]])
    scale = detections.length[blob] + 2 * tracklets.noise[blob]
    drift = norm(middle - place) / scale
    growth = areas.sum(axis=0) / instances.area[mother]
    balance = areas.min(axis=0) / areas.max(axis=0)
    allowed = (norm(instances.centroid[pair[1]] - place) <= scale) & (drift < 0.4)
    allowed &= (balance > 0.4) & (growth > 0.5) & (growth < 1.8)
    cost = 2 * drift + np.abs(np.log(growth)) + (1 - balance) / 2
    ends = np.full(len(previous), BIRTH)
    chosen = match(Edges(pair[0], pair[1], cost).where(allowed), ends, ends)
    mothers = np.tile(previous[chosen.tail], 2)
    previous[chosen.tail] = -1
    return dict(zip(np.r_[chosen.tail, chosen.head].tolist(), mothers.tolist(), strict=True))


def close_gaps(
    tracklets: Tracklets,
    instances: Instances,
    live: Array,
    mothers: dict[int, int],
    options: LinkingOptions,
    count: int | None,
) -> Array:
    """Link tracks across rests and occlusions. Returns the rows that belong to an object.

    With `count`, those are the rows of that many tracks, however far they have to jump.
    """
    rows = np.flatnonzero(live)
    if not len(rows):
        return live
    track = np.unique(chain_ids(instances.previous)[rows], return_inverse=True)[1]
    first = rows[np.unique(track, return_index=True)[1]]
    last = rows[::-1][np.unique(track[::-1], return_index=True)[1]]
    tail, head = instances.detection[last], instances.detection[first]
    # A track looks as it did when it last had a blob to itself.
    alone = instances.area[rows] == tracklets.detections.area[instances.detection[rows]]
    looks = []
    for direction, ends in ((-1, last.copy()), (1, first.copy())):
        own, index = np.unique(track[alone][::direction], return_index=True)
        ends[own] = rows[alone][::direction][index]
        looks.append(tracklets.mean_appearance(instances.detection[ends], direction))
    edges = _gap_candidates(tracklets, tail, head, options, count)
    before, after = looks[0][edges.tail], looks[1][edges.head]
    edges.cost[:] += np.abs(before - after)[:, 0] - tracklets.similarity(before, after) / 2
    edges = edges.where(
        ~np.isin(last[edges.tail], list(mothers.values()))
        & ~np.isin(first[edges.head], list(mothers))
    )
    if count is None:
        edges = match(edges, border_costs(tracklets, -1)[head], border_costs(tracklets, 1)[tail])
    else:
        detections = tracklets.detections
        size = (
            detections.area[instances.detection[rows]]
            * detections.contrast[instances.detection[rows]]
        )
        gain = (
            4 * BIRTH * np.bincount(track, np.minimum((size + 1e-30) / np.median(size + 1e-30), 1))
        )
        free = np.zeros(len(first), int)
        kept, used = min_cost_flow(
            edges, free, free, -gain[:, None], free[:, None] + 1, free, count
        )
        edges, live = edges.where(used > 0), live.copy()
        live[rows] = kept[track] > 0
    instances.previous[first[edges.head]] = last[edges.tail]
    return live


def _gap_candidates(
    tracklets: Tracklets, ends: Array, starts: Array, options: LinkingOptions, count: int | None
) -> Edges:
    """Edges between tracks, from the detections at which they end and start."""
    detections = tracklets.detections
    frame, tracks = detections.frame, np.arange(len(ends))
    # Candidates are the tracks that start nearby, and those that start next.
    places = [
        np.c_[
            transform_points(detections.centroid[rows], detections.transforms, frame[rows], 0),
            frame[rows] * np.median(tracklets.noise[rows]) / 4,
        ]
        for rows in (ends, starts)
    ]
    near = scipy.spatial.KDTree(places[1]).query(places[0], 2 * _NEIGHBOURS)[1]
    following = np.searchsorted(frame[starts], frame[ends], side="right")
    heads = np.c_[near, following[:, None] + np.arange(_NEIGHBOURS + 2 * (count or 0))]
    pairs = np.unique((tracks[:, None] * len(ends) + heads)[heads < len(ends)])
    first, second = np.divmod(pairs, len(ends))
    tail, head = ends[first], starts[second]
    elapsed = frame[head] - frame[tail]
    distance = norm(detections.displacement(tail, head))
    allowed = elapsed > 0
    if options.max_gap is not None:
        allowed &= elapsed <= options.max_gap + 1
    if options.max_distance is not None:
        allowed &= distance <= options.max_distance * elapsed
    first, second, tail, head, elapsed, distance = (
        column[allowed] for column in (first, second, tail, head, elapsed, distance)
    )

    noise = np.hypot(tracklets.noise[tail], tracklets.noise[head]) / np.sqrt(2)
    errors = norm(tracklets.prediction_errors(tail, head, MEMORY)).min(axis=0)
    spread = np.sqrt(elapsed) + (elapsed - 1) / 4
    moving = motion_cost(errors, noise * spread) + 2 * np.log(spread)
    resting = motion_cost(distance, noise + np.minimum(*detections.length[[tail, head]]) / 4) + 3
    return Edges(first, second, np.minimum(moving, resting) + np.log(elapsed))
