"""Tracklets: runs of unambiguous links. They show how this clip's objects move and look."""

from itertools import pairwise

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.detections import Detections
from napari_decolor.objects.measuring import transform_points
from napari_decolor.progress import Monitor

MEMORY = 8
"""The most frames over which velocity and appearance are averaged."""
_PRIOR_LINKS = 3
"""The weight of the clip's motion noise in a tracklet's own."""
_LEAST_PAIRS = 20
_SURE = 6.0
"""The largest log-likelihood ratio that appearance can give."""


class Chains:
    """Rows that follow one another, one in each frame."""

    def __init__(self, previous: Array) -> None:
        self.previous = previous
        self.id = chain_ids(previous)
        sizes = np.bincount(self.id)
        self.frames = sizes[self.id].astype(np.int32)
        self._order = np.argsort(self.id, kind="stable").astype(np.int32)
        self._rank = np.argsort(self._order).astype(np.int32)
        self.age = self._rank - (np.cumsum(sizes) - sizes)[self.id].astype(np.int32)

    def shifted(self, rows: Array, frames: int) -> Array:
        """The same tracklet's rows so many frames later, or its ends."""
        shift = np.clip(frames, -self.age[rows], self.frames[rows] - self.age[rows] - 1)
        shifted: Array = self._order[self._rank[rows] + shift]
        return shifted


class Tracklets(Chains):
    """Chains of mutual nearest neighbours of like size. Arrays have a row for each detection."""

    def __init__(
        self, detections: Detections, max_distance: float | None, monitor: Monitor
    ) -> None:
        self.detections = detections
        # Weighted by area, so that many specks do not outvote few objects.
        self._weight = detections.area * detections.contrast.astype(float)
        super().__init__(mutual_neighbours(detections, monitor))
        errors, typical = self._fit_motion()
        speed = norm(self.velocity(np.arange(len(detections)), -self.span))
        wild = errors > 2 * detections.length + 4 * typical + np.nan_to_num(speed) / 2
        if max_distance is not None:
            wild |= norm(self.velocity(np.arange(len(detections)), -1)) > max_distance
        super().__init__(np.where(wild, -1, self.previous))
        errors, typical = self._fit_motion()
        own = np.bincount(self.id, errors)[self.id] + _PRIOR_LINKS * typical
        own = own / (self.frames - 1 + _PRIOR_LINKS)
        self.noise = np.sqrt(own**2 + (detections.length / 10) ** 2 + 0.25).astype(np.float32)
        """How far a centroid usually lies from its predicted position."""
        self.lifetime = weighted_quantile(self.frames, self._weight)
        self._fit_appearance()

    def velocity(self, rows: Array, frames: int) -> Array:
        """The mean step over the next `frames`, or the last if negative; NaN if there is none."""
        others = self.shifted(rows, frames)
        elapsed = (self.age[rows] - self.age[others]).astype(float)
        elapsed[elapsed == 0] = np.nan if frames else 1
        velocity: Array = self.detections.displacement(others, rows) / elapsed[:, None]
        return velocity

    def prediction_errors(self, tail: Array, head: Array, span: int) -> Array:
        """(2, n, ndim): each link's displacement less that predicted from before and from after."""
        before, after = self.velocity(tail, -span), self.velocity(head, span)
        velocities = np.where(np.isnan([before, after]), [after, before], [before, after])
        elapsed = self.detections.frame[head] - self.detections.frame[tail]
        predicted = np.nan_to_num(velocities) * elapsed[:, None]
        errors: Array = self.detections.displacement(tail, head) - predicted
        return errors

    def _fit_motion(self) -> tuple[Array, float]:
        """Choose the span of velocity that predicts best; 0 suits a random walk."""
        head = np.flatnonzero(self.previous >= 0)
        errors, best = np.zeros(len(self.previous)), np.inf
        for span in (0, 1, 2, MEMORY // 2, MEMORY):
            distances = norm(self.prediction_errors(self.previous[head], head, span))
            score = np.log1p(distances).mean(axis=0) @ self._weight[head]
            if score < best:
                self.span, best, errors[head] = span, score, distances.mean(axis=0)
        return errors, weighted_quantile(errors[head], self._weight[head])

    def mean_appearance(self, rows: Array, direction: int) -> Array:
        """The median over the frames before (-1) or after (1) each row."""
        near = [self.shifted(rows, direction * frames) for frames in range(MEMORY)]
        median: Array = np.median(self.detections.appearance[near], axis=0)
        return median

    def _fit_appearance(self) -> None:
        """Linear discriminants of one object some frames apart against two different objects."""
        features = self.detections.appearance
        self._axes, self._ratios = np.zeros((features.shape[1], 0)), np.zeros(0)
        rows = np.flatnonzero(self.age > 0)
        rows = rows[:: len(rows) // 20_000 + 1]
        weights = self._weight[rows]
        if len(rows) < _LEAST_PAIRS or not weights.any():
            return
        change = features[rows] - features[self.shifted(rows, -2 * MEMORY)].astype(float)
        total = 2 * np.atleast_2d(np.cov(features[rows].T, aweights=weights, ddof=0))
        within = (change.T * weights) @ change / weights.sum()
        # No feature is taken to be steadier than a tenth of its range over the objects.
        floor = np.diag(np.diag(total) / 100 + 1e-12 * np.diag(total).max() + 1e-30)
        ratios, axes = scipy.linalg.eigh(total + floor, within + floor)
        self._axes, self._ratios = axes[:, ratios > 1], ratios[ratios > 1]

    def similarity(self, first: Array, second: Array) -> Array:
        """The log-likelihood ratio that two appearances are one object's; 0 if all look alike."""
        squares = ((first - second) @ self._axes) ** 2
        ratio = (np.log(self._ratios) - squares * (1 - 1 / self._ratios)).sum(axis=-1) / 2
        clipped: Array = np.clip(ratio, -_SURE, _SURE)
        return clipped


def mutual_neighbours(detections: Detections, monitor: Monitor, growth: float = 2) -> Array:
    """Each row's predecessor in the frame before, or -1. Areas differ by under `growth` times."""
    previous = np.full(len(detections), -1)
    steps = np.zeros((0, len(detections.spacing)))
    before = np.arange(0)
    for t, (start, stop) in enumerate(pairwise(detections.starts)):
        monitor.report(t / len(detections.blobs), "Linking objects")
        rows = np.arange(start, stop)
        new_steps = np.zeros((len(rows), steps.shape[1]))
        if len(before) and len(rows):
            moved = transform_points(detections.centroid[before], detections.transforms, t - 1, t)
            # Size is one more axis, so that a speck nearby is not an object's neighbour.
            old = np.c_[moved + steps, detections.length[before]]
            new = np.c_[detections.centroid[rows], detections.length[rows]]
            nearest = scipy.spatial.KDTree(old).query(new)[1]
            mutual = scipy.spatial.KDTree(new).query(old)[1][nearest] == rows - start
            ratio = detections.area[rows] / detections.area[before[nearest]]
            mutual &= (ratio < growth) & (ratio > 1 / growth)
            tails = nearest[mutual]
            previous[rows[mutual]] = before[tails]
            new_steps[mutual] = (new[mutual, :-1] - moved[tails] + steps[tails]) / 2
        before, steps = rows, new_steps
    return previous


def chain_ids(previous: Array) -> Array:
    """Number the chains of rows from 0, in the order of their first rows."""
    root = np.where(previous < 0, np.arange(len(previous)), previous)
    while (root != root[root]).any():
        root = root[root]
    ids: Array = (np.cumsum(previous < 0) - 1)[root]
    return ids


def weighted_quantile(values: Array, weights: Array, quantile: float = 0.5) -> float:
    """The median by default; 0 if there are no values."""
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return (
        float(values[order[np.searchsorted(total, total[-1] * quantile)]]) if len(values) else 0.0
    )


def norm(vectors: Array) -> Array:
    lengths: Array = np.linalg.norm(vectors, axis=-1)
    return lengths
