"""After linking: finds the tracks and blobs that are only a part of another object."""

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.flow import cheapest_in_groups
from napari_decolor.objects.linking import mahalanobis
from napari_decolor.objects.merges import Instances
from napari_decolor.objects.specks import shortest_track
from napari_decolor.objects.tracklets import MEMORY, Chains, Tracklets, chain_ids

_SELDOM = 1 / 4


def find_parts(tracklets: Tracklets, instances: Instances, live: Array, required: Array) -> Array:
    """Marks and unlinks the tracks that are seldom seen apart, and end within a neighbour.

    Such are legs that the solver cuts off for many frames. A cell in a colony is never apart
    either, but it lasts; or if its track breaks, its neighbour does not grow by it.
    """
    detections, blob, chains = tracklets.detections, instances.detection, Chains(instances.previous)
    rows, neighbour = np.arange(len(blob)), detections.neighbour[blob]
    shared = np.bincount(blob, live)[blob] > 1
    areas = np.where(shared, instances.area, detections.area[blob])
    apart = np.bincount(chains.id, ~shared & (neighbour == blob))[chains.id]
    edited = np.bincount(chains.id, required[blob] | detections.separated[neighbour])[chains.id]
    is_last = chains.age == chains.frames - 1
    ends = np.flatnonzero(live & is_last & (apart < _SELDOM * chains.frames) & (edited == 0))

    # The host is the row of the same or the touching blob whose track goes on the longest.
    future = np.where(live, chains.frames - chains.age - 1, 0)
    longest = rows[cheapest_in_groups(-future, blob)]
    host = longest[np.where(shared, blob, neighbour)[ends]]

    def area(own: Array, steps: range) -> Array:
        median: Array = np.median([areas[chains.shifted(own, s)] for s in steps], axis=0)
        return median

    before, after = range(1 - MEMORY // 2, 1), range(1, MEMORY // 2 + 1)
    grows = area(host, after) > area(host, before) + area(ends, before) / 3
    absorbed = grows & (future[host] >= MEMORY // 2)
    parts = np.isin(chains.id, chains.id[ends[absorbed]])
    instances.previous[parts] = -1
    return parts


def drop_false_members(
    tracklets: Tracklets, instances: Instances, live: Array, required: Array
) -> Array:
    """The live rows, less those that would cut one object in two. Unlinks what it drops.

    A track that is seldom seen alone is a fragment. One that begins or ends in a shared blob is
    there only if the blob has room for it, and is less compact than its members are alone.
    """
    detections, ids = tracklets.detections, chain_ids(instances.previous)
    rows = np.flatnonzero(live)[np.argsort(ids[live], kind="stable")]
    track, blob, index = ids[rows], instances.detection[rows], np.arange(len(rows))
    alone = np.bincount(blob)[blob] == 1
    before = np.maximum.accumulate(np.where(alone, index, 0))
    after = np.minimum.accumulate(np.where(alone, index, len(rows) - 1)[::-1])[::-1]
    seen_before, seen_after = (alone[i] & (track[i] == track) for i in (before, after))
    own = blob[np.where(seen_before, before, after)]

    def total(groups: Array, values: Array) -> Array:
        sums: Array = np.bincount(groups, values)[groups]
        return sums

    area, once = detections.area, np.ones(len(rows))
    compactness = area / np.sqrt(np.linalg.det(detections.covariance.astype(float)))
    visible = 1 + (area[blob] - total(blob, area[own])) / area[own]
    looseness = total(blob, compactness[own]) / total(blob, once) / compactness[blob]
    run = 4 * track + 2 * seen_before + seen_after
    frames, frames_alone = total(run, once), total(track, alone)
    plausible = (total(run, visible) > frames / 3) & (total(run, looseness) > 1.03 * frames)
    supported = (seen_before & seen_after) | (plausible & (frames <= 4 * frames_alone))
    supported &= total(track, once) <= 10 * frames_alone
    remnant = total(track, ~supported) > 0
    supported &= ~remnant | (total(track, supported) >= 2 * shortest_track(tracklets))
    supported |= alone & required[blob]

    # The largest track in a blob is the object itself.
    size = total(track, instances.area[rows])
    is_host = ~alone & cheapest_in_groups(-size, blob)
    supported |= is_host | (total(track, is_host) > total(track, ~alone) / 2)
    live = live.copy()
    live[rows] = supported
    instances.previous[~(live & live[instances.previous])] = -1
    return live


def attach_fragments(tracklets: Tracklets, instances: Instances, ids: Array) -> Array:
    """Give each row without an id that of the object whose whole shape covers it, if any.

    An object's whole shape is that of its largest blob in the frames around.
    """
    detections = tracklets.detections
    loose, live = np.flatnonzero(ids == 0), np.flatnonzero((ids > 0) & (instances.area > 0))
    live = live[np.argsort(ids[live], kind="stable")]
    rank = np.zeros(len(ids), int)
    rank[live] = np.arange(len(live))
    piece, host = instances.neighbours(detections, loose, live, 3)
    # An object may have several rows in a blob.
    groups = np.unique(instances.detection * (ids.max() + 1) + ids, return_inverse=True)[1]
    area = np.bincount(groups, instances.area)[groups]
    around = np.clip(rank[host, None] + np.arange(-MEMORY, MEMORY + 1), 0, len(live) - 1)
    around = np.where(ids[live[around]] == ids[host[:, None]], live[around], host[:, None])
    # The upper quartile, since the very largest may have had a shadow or a neighbour attached.
    whole = around[np.arange(len(host)), area[around].argsort()[:, 3 * MEMORY // 2]]
    share = area[host] / (area[host] + area[piece])
    offsets = (instances.centroid[piece] - instances.centroid[host]) * share[:, None]
    depth = mahalanobis(offsets, detections.covariance[instances.detection[whole]])
    fits = area[host] + area[piece] < 1.5 * area[whole]
    fits &= ~detections.separated[instances.detection[host]]
    order = np.argsort(-depth)
    order = order[((depth < 2.5) & fits)[order]]
    ids = ids.copy()
    ids[piece[order]] = ids[host[order]]
    return ids
