"""Tells a solver's specks, flickers and fragments from objects, by the clip's own objects."""

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.flow import cheapest_in_groups
from napari_decolor.objects.linking import BIRTH, mahalanobis
from napari_decolor.objects.merges import Instances
from napari_decolor.objects.tracklets import MEMORY, Tracklets, chain_ids, norm, weighted_quantile

_SPECK = 1 / 8
"""A speck has under this share of a typical object's area times contrast."""
_SHORTEST = 3
_STEADY = 40
"""A tracklet of this many frames, or of the whole clip, is no flicker of noise."""


def shortest_track(tracklets: Tracklets) -> float:
    """For how many frames a typical object must be seen to count as one."""
    return float(np.clip(tracklets.lifetime / 4, 0.5, _SHORTEST))


def object_evidence(tracklets: Tracklets) -> Array:
    """For each detection, the gain from taking it for an object; below 0 for a speck.

    A small or dim blob is no speck if it travels, or if it is steady and of ordinary contrast.
    """
    detections = tracklets.detections
    mass = detections.area * (detections.contrast.astype(float) + 1e-30)
    # The square root keeps both many specks and one large colony from setting the scale.
    weights = np.sqrt(mass) * np.minimum(tracklets.frames, MEMORY)
    size = mass / weighted_quantile(mass, weights)
    rows, frames = np.arange(len(detections)), len(detections.blobs)
    first, last = tracklets.shifted(rows, -frames), tracklets.shifted(rows, frames)
    length, contrast, usual_size = (
        np.bincount(tracklets.id, values)[tracklets.id] / tracklets.frames
        for values in (detections.length, detections.contrast, size)
    )
    travels = norm(detections.displacement(first, last)) > 2 * length
    travels &= tracklets.noise < length  # Specks that happen to lie near each other form no course.
    travels &= tracklets.frames >= np.clip(tracklets.lifetime, 3, MEMORY)
    steady = tracklets.frames >= min(frames, max(tracklets.lifetime, _STEADY))
    steady &= contrast >= weighted_quantile(detections.contrast, weights) / 4
    real = (usual_size >= _SPECK) | travels | steady | detections.painted
    full = 2 * BIRTH / shortest_track(tracklets)
    evidence: Array = np.where(real, np.clip(2 * size, _SPECK, 1) * full, -0.3)
    return evidence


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
