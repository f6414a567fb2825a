"""How many objects a blob seems to hold: none, if it is a speck or a piece; one; or more.

Each blob is judged against the recording's own objects.
"""

from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.costs import BIRTH
from napari_decolor.objects.detections import Detections
from napari_decolor.objects.tracklets import (
    MEMORY,
    Tracklets,
    cheapest_in_groups,
    norm,
    student,
    weighted_quantile,
)

_SPECK = 1 / 8
"""A speck has under this share of a typical object's area times contrast."""
_SHORTEST = 3
"""For how many frames a typical object must be seen, unless all are more brief."""
_STEADY = 40
"""A tracklet of this many frames, or of the whole clip, is no flicker of noise."""
_LEAST_SPREAD = (0.2, 0.1, 0.1, 0.03)
"""Of the logarithms of size, elongation, uprightness and compactness among single objects."""
_NO_ROOM, _LOOKS_SINGLE, _SHARED = 0.15, 0.6, 0.01
"""What a further object costs in each frame: in a small blob, in one of the usual shape, in any."""
_HALVES, _TOUCHING, _REACH = 0.9, 1.05, 3
"""Separations of two blobs. The halves of a disc have 0.80, and those of a rectangle 0.87."""
_FITS = 2.0
"""A blob without an object is joined to a neighbour that it fits so well."""
_EQUAL = 0.8
"""Blobs are of equal size if the smaller has this share of the larger."""
_UNLIKE, _OFTEN = 0.4, 0.3
"""Two pieces are unlike if their means differ by this share of their contrast. If that is so for
this share of those that touch, objects have unlike parts."""


class Pieces(NamedTuple):
    """The blobs that may be a piece of a neighbour."""

    piece: Array
    host: Array
    fit: Array
    """1 for blobs that touch and together are no odder than the host; less is better."""
    cost: Array
    """As a share of the evidence that the piece is an object of its own."""

    def discount(self, tracklets: Tracklets, evidence: Array) -> Array:
        """The evidence, lowered for what may as well be a piece of a larger tracklet."""
        rank = tracklets.mean(tracklets.weight) * (1 + 1e-12 * tracklets.id)
        smaller, share = rank[self.piece] < rank[self.host], np.ones(len(evidence))
        np.minimum.at(share, self.piece[smaller], self.cost[smaller])
        lowered: Array = np.minimum(evidence, evidence * share)
        return lowered

    def hosts(self, counts: Array) -> Array:
        """For each blob without an object, the blob that it is a piece of; otherwise itself."""
        piece, host, fit = self.piece, self.host, np.minimum(self.fit, 3 * self.cost)
        hosts = np.arange(len(counts))
        for limit in (_FITS / 2, _FITS):  # A piece may touch only another piece.
            free = (counts[hosts[piece]] == 0) & (counts[hosts[host]] > 0) & (fit < limit)
            free &= cheapest_in_groups(np.where(free, fit, np.inf), piece)
            hosts[piece[free]] = hosts[host[free]]
        return hosts


def object_evidence(tracklets: Tracklets) -> Array:
    """For each detection, the gain from taking it for an object; below 0 for a speck.

    A small or dim blob is no speck if it travels, or if it is steady and of ordinary contrast.
    """
    detections, frames = tracklets.detections, tracklets.frames
    mass = tracklets.weight + 1e-30
    # The square root keeps both many specks and one large colony from setting the scale.
    weights = np.sqrt(mass) * np.minimum(frames, MEMORY)
    size, length = mass / weighted_quantile(mass, weights), tracklets.mean(detections.length)
    travels = (
        norm(detections.displacement(tracklets.first, tracklets.last))[tracklets.id] > 2 * length
    )
    travels &= (tracklets.noise < length) & (frames >= np.clip(tracklets.lifetime, 3, MEMORY))
    steady = frames >= min(len(detections.blobs), max(tracklets.lifetime, _STEADY))
    steady &= (
        tracklets.mean(detections.contrast) >= weighted_quantile(detections.contrast, weights) / 4
    )
    # What lasts longer may be smaller in proportion, as a person is beside cars.
    large = tracklets.mean(size) * np.clip(frames / 4, 1, 4) >= _SPECK
    full = 2 * BIRTH / np.clip(tracklets.lifetime / 4, 0.5, _SHORTEST)
    real = large | travels | steady | detections.painted
    evidence: Array = np.where(real, np.clip(2 * size, 0.25, 1) * full, -0.3)
    return evidence


def weigh_shapes(tracklets: Tracklets, evidence: Array) -> tuple[Pieces, Array, Array]:
    """The possible pieces; each blob's costs of a second and a further object; and its oddness."""
    detections = tracklets.detections
    area, covariance = detections.area, detections.covariance
    piece, host, separation = _neighbours(detections)
    touch = separation < _TOUCHING
    unlike = _are_unlike(detections, piece[touch], host[touch])
    ratio = area[piece] / area[host]
    is_part = (np.minimum(ratio, 1 / ratio) < _EQUAL) | (separation < _HALVES)
    partial = piece[touch][unlike | is_part[touch]]
    # Single objects are learned from blobs that stand free, or touch only their equals. A meeting
    # may fill the clip, so each tracklet counts for a limited time.
    frames = tracklets.frames
    weights = evidence.clip(0) * np.minimum(frames / 4, 1) * np.minimum(2 * MEMORY / frames, 1)
    weights[np.r_[partial, np.flatnonzero(detections.on_border)]] /= 10
    shapes = _shapes(area, covariance)
    usual = np.array([weighted_quantile(column, weights) for column in shapes.T])
    usual[0] = weighted_quantile(shapes[:, 0], weights, 0.4)
    spread = np.array([weighted_quantile(column, weights) for column in np.abs(shapes - usual).T])

    def oddness(shapes: Array) -> Array:
        return student(((shapes - usual) / np.hypot(1.5 * spread, _LEAST_SPREAD)) ** 2)

    odd = oddness(shapes)
    sharing = _NO_ROOM * np.clip([1.6, 2.6] - area[:, None] / np.exp(usual[0]), 0, 1) + _SHARED
    sharing += _LOOKS_SINGLE * np.exp(-0.7 * odd[:, 1:].sum(axis=1, keepdims=True))

    # A piece is close to its host, odd by itself, and makes the host less odd.
    total, odd = area[piece] + area[host], odd.sum(axis=1)
    share, offsets = (area[piece] / total)[:, None, None], detections.displacement(piece, host)
    union = share * (covariance[piece] + (1 - share) * offsets[:, None] * offsets[..., None])
    odder = oddness(_shapes(total, union + (1 - share) * covariance[host])).sum(axis=1) - odd[host]
    fit = separation**2 * np.exp(odder.clip(-BIRTH, 8) / 2)
    cost = fit * np.exp(-0.3 * odd[piece].clip(0, BIRTH))
    if touch.any() and unlike.mean() > _OFTEN and not detections.separated.any():
        cost[touch] *= np.where(unlike, 1e-5, 1)
    return Pieces(piece, host, fit, cost), sharing, odd


def _are_unlike(detections: Detections, first: Array, second: Array) -> Array:
    """Cells that touch look alike; a shirt and trousers do not."""
    if not detections.appearance.shape[1]:
        return np.zeros(len(first), bool)
    upper, lower, _ = np.split(detections.appearance[[first, second]], 3, axis=2)
    difference = np.sqrt(np.mean(np.diff((upper + lower) / 2, axis=0)[0] ** 2, axis=1))
    weaker, stronger = np.sort(detections.contrast[[first, second]], axis=0)
    unlike: Array = np.minimum(difference, weaker) > _UNLIKE * stronger
    return unlike


def _shapes(area: Array, covariance: Array) -> Array:
    widths, size = np.log(np.linalg.eigvalsh(covariance).clip(1e-6)) / 2, np.log(area)
    upright = np.log(covariance[:, -2, -2] / covariance[:, -1, -1]) / 2
    return np.column_stack(
        [size, widths[:, -1] - widths[:, -2], upright, size - widths.sum(axis=1)]
    )


def _neighbours(detections: Detections) -> tuple[Array, Array, Array]:
    """Pairs of near blobs, and their separation: 1 for ellipses that touch, less for halves.

    What the user has outlined is whole.
    """
    rows = np.flatnonzero(~detections.separated)
    own = rows[~detections.painted[rows]]
    piece, host = detections.nearest(own, detections.centroid[own], detections.frame[own], rows, 5)
    piece, host = own[piece[own[piece] != host]], host[own[piece] != host]
    offsets, covariances = (
        detections.displacement(piece, host),
        detections.covariance[[piece, host]],
    )
    axis = np.linalg.solve(covariances.sum(axis=0), offsets[..., None])[..., 0]
    widths = np.sqrt(np.einsum("ni,knij,nj->kn", axis, covariances, axis)).sum(axis=0)
    ndim = np.count_nonzero(np.greater(detections.blobs.frame_shape, 1))
    separation = (axis * offsets).sum(axis=1) / (np.sqrt(ndim + 2) * widths + 1e-9)
    near = separation < _REACH
    return piece[near], host[near], separation[near]
