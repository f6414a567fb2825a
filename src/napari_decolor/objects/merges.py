"""Divides each shared blob among its objects, which are followed forwards and backwards."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.blobs import foreground
from napari_decolor.objects.detections import Detections, sums
from napari_decolor.objects.members import Members, Pixels
from napari_decolor.objects.tracklets import (
    MEMORY,
    Tracklets,
    cheapest_in_groups,
    mahalanobis,
)
from napari_decolor.progress import Monitor

_MEETING = 2.5
"""Objects that come within so many standard deviations may have been confused."""


class Regions(NamedTuple):
    """One row for each object in each blob, and one for a blob that holds none."""

    objects: Detections
    """With the fitted place and the whole size of an object that is partly hidden."""
    blob: Array
    previous: Array
    area: Array
    """0 for an object that is given none of its blob's pixels."""
    centroid: Array


def divide_blobs(
    detections: Detections, counts: Array, steps: Array, monitor: Monitor, *, cut: bool
) -> Regions:
    """Renumbers the detections' store. Without `cut`, a blob goes whole to its largest member."""
    sizes = np.maximum(counts, 1)
    blob, first = np.repeat(np.arange(len(sizes)), sizes), np.r_[0, np.cumsum(sizes)]
    objects, shared = detections.take(blob), sizes[blob] > 1
    # The steps take a blob's rows in any order, until `Members.leave` decides who makes each.
    tail, head = (first[end] + _ranks(end) for end in steps)
    previous, following = np.full((2, len(blob)), -1)
    previous[head], following[tail] = tail, head
    alone = Tracklets(objects, np.where(shared | shared[previous], -1, previous))
    forward, backward = Members(alone, previous, 1), Members(alone, following, -1)
    area, centroid = objects.area.copy(), objects.centroid.copy()

    def read(t: int) -> tuple[Array, Pixels, Array, Array]:
        """The frame's members and their pixels; and its blobs' first rows, with those pixels."""
        start, stop = objects.starts[t : t + 2]
        numbers = first[detections.starts[t] : detections.starts[t + 1]] - start + 1
        labels = detections.blobs.read(t, np.r_[0, numbers].astype(np.int32))
        where = np.array(foreground(labels))
        own = labels[tuple(where)] + (start - 1)
        order = np.flatnonzero(shared[own])[np.argsort(own[shared[own]], kind="stable")]
        rows, where, own = np.flatnonzero(shared[start:stop]) + start, where[:, order], own[order]
        pixels = Pixels(where.T * objects.spacing, np.searchsorted(rows, own), sizes[blob[own]])
        return rows, pixels, labels, where

    frames = np.unique(objects.frame[shared]).tolist()
    for t in frames:
        monitor.report(t / len(objects.blobs) / 2, "Separating objects")
        rows, pixels, _, _ = read(t)
        forward.fit(rows, pixels)
        forward.leave(rows, blob, following)
    for t in reversed(frames):
        monitor.report(1 - t / len(objects.blobs) / 2, "Separating objects")
        rows, pixels, labels, where = read(t)
        backward.fit(rows, pixels)
        # Each side counts by how little it has had to guess.
        weight = forward.doubt[rows] / (forward.doubt[rows] + backward.doubt[rows])
        for name in ("place", "area", "covariance"):
            own, other = getattr(forward, name), getattr(backward, name)
            own[rows] += ((other[rows] - own[rows]).T * weight).T
        member, pixel, score = pixels.scores(
            forward.place[rows], forward.area[rows], forward.covariance[rows]
        )
        if not cut:
            score = forward.area[rows[member]]
            score = (
                score - np.maximum.reduceat(score, np.cumsum(pixels.counts) - pixels.counts)[pixel]
            )
        owner = np.zeros(len(pixels.first), int)
        owner[pixel[score == 0]] = member[score == 0]
        area[rows], seen = np.bincount(owner, minlength=len(rows)), np.unique(owner)
        centroid[rows[seen]] = sums(owner, pixels.places)[seen] / area[rows[seen], None]
        labels[tuple(where)] = rows[owner] - objects.starts[t] + 1
        detections.blobs[t] = labels
    nearer = np.where(forward.doubt < backward.doubt, forward.anchor, backward.anchor)
    objects.appearance[shared] = objects.appearance[nearer[shared]]
    objects.centroid[shared], objects.area[shared] = (
        forward.place[shared],
        forward.area[shared].clip(1),
    )
    objects.covariance[shared] = forward.covariance[shared]
    return Regions(replace(objects), blob, previous, area, centroid)  # Without cached lengths.


def closest_approaches(tracklets: Tracklets, rows: Array) -> Array:
    """For each meeting of one of these rows' tracks with another, the two rows that lie closest."""
    objects = tracklets.detections
    going = np.flatnonzero(tracklets.previous >= 0)
    rows = rows[tracklets.previous[rows] >= 0]
    index, other = objects.nearest(rows, objects.centroid[rows], objects.frame[rows], going, 3)
    pairs = np.array([rows[index], other])
    distance = mahalanobis(objects.displacement(*pairs), objects.covariance[pairs].sum(axis=0))
    near = (pairs[0] != pairs[1]) & (distance < _MEETING)
    pairs, distance = pairs[:, near], distance[near]
    tracks, frame = np.sort(tracklets.id[pairs], axis=0), objects.frame[pairs[0]]
    order = np.lexsort((frame, *tracks))
    begins = np.ones(len(order), bool)
    begins[1:] = np.diff(tracks[:, order]).any(axis=0) | (np.diff(frame[order]) > MEMORY)
    closest: Array = pairs[:, order[cheapest_in_groups(distance[order], np.cumsum(begins))]]
    return closest


def _ranks(groups: Array) -> Array:
    """Numbers the entries of each group from 0."""
    order = np.argsort(groups, kind="stable")
    ranks = np.zeros(len(groups), int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks
