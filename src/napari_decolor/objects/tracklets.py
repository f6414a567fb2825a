"""Tracklets: runs of sure links. They show how this recording's objects move and look."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.detections import Detections
from napari_decolor.objects.measuring import transform_points
from napari_decolor.progress import Monitor

MEMORY = 8
"""The frames over which velocity and appearance are averaged."""
_GROWTH = 2
"""In a sure link, the area changes by less than this factor."""
_PRIOR_LINKS = 3
"""The weight of the recording's motion noise in a tracklet's own."""
_LEAST_PAIRS = 20
_MOST_PAIRS = 20_000
_WHOLE = 0.8
"""With this share of its usual area, an object is in plain view."""


class Chains:
    """Rows that follow one another in time."""

    def __init__(self, previous: Array) -> None:
        self.previous = previous
        self.following = np.full(len(previous), -1)
        self.following[previous[previous >= 0]] = np.flatnonzero(previous >= 0)
        root = np.where(previous < 0, np.arange(len(previous)), previous)
        while (root != root[root]).any():
            root = root[root]
        self.id = (np.cumsum(previous < 0) - 1)[root]
        """From 0, in the order of the first rows."""
        sizes = np.bincount(self.id)
        self.frames = sizes[self.id].astype(np.int32)
        self._order = np.argsort(self.id, kind="stable").astype(np.int32)
        self._rank = np.argsort(self._order).astype(np.int32)
        self.age = self._rank - (np.cumsum(sizes) - sizes)[self.id].astype(np.int32)
        self.first = np.flatnonzero(previous < 0)
        self.last = self.shifted(self.first, len(previous))

    def shifted(self, rows: Array, steps: Array | int) -> Array:
        """The same chain's rows so many steps later, or its ends."""
        shift = np.clip(steps, -self.age[rows], self.frames[rows] - self.age[rows] - 1)
        shifted: Array = self._order[self._rank[rows] + shift]
        return shifted

    def mean(self, values: Array) -> Array:
        """For each row, the mean over its chain."""
        means: Array = np.bincount(self.id, values)[self.id] / self.frames
        return means


class Tracklets(Chains):
    """Chains of detections, and the statistics of their motion and appearance."""

    def __init__(self, detections: Detections, previous: Array) -> None:
        super().__init__(previous)
        self.detections = detections
        # Weighted by area, so that many specks do not outvote few objects.
        self.weight = detections.area * detections.contrast.astype(float)
        self.lifetime = weighted_quantile(self.frames, self.weight)
        self.area = weighted_quantile(detections.area, np.sqrt(self.weight))
        head = np.flatnonzero(previous >= 0)
        some = head[:: len(head) // _MOST_PAIRS + 1]
        self.span = min(
            (0, 1, 2, MEMORY // 2, MEMORY),
            key=lambda span: np.log1p(self._errors(some, 1, span)) @ self.weight[some],
        )
        """The frames of velocity that predict best; 0 suits a random walk."""
        self.errors = np.zeros(len(previous))
        self.errors[head] = self._errors(head, 1, self.span)
        self.typical = weighted_quantile(self.errors[head], self.weight[head])
        own = self.mean(self.errors) * self.frames + _PRIOR_LINKS * self.typical
        self.noise = (own / (self.frames - 1 + _PRIOR_LINKS)).astype(np.float32)
        """How far a centroid usually lies from its predicted position."""
        some = some[self.age[some] >= MEMORY]
        later = weighted_quantile(self._errors(some, MEMORY, 2 * self.span), self.weight[some])
        ratio = later / self.typical if later and self.typical else MEMORY
        self.drift = float(np.clip(np.log(ratio) / np.log(MEMORY), 0.5, 1))
        """The noise grows with this power of the elapsed time."""

    def velocity(self, rows: Array, steps: Array | int) -> Array:
        """The mean over the next `steps`, or the last if negative; NaN if there is none."""
        others, frame = self.shifted(rows, steps), self.detections.frame
        elapsed = np.where(others == rows, np.where(steps, np.nan, 1), frame[rows] - frame[others])
        velocity: Array = self.detections.displacement(others, rows) / elapsed[:, None]
        return velocity

    def prediction_errors(self, tail: Array, head: Array, span: Array | int) -> Array:
        """(2, n, ndim): each link's displacement less that predicted from before and from after."""
        before, after = self.velocity(tail, -span), self.velocity(head, span)
        velocities = np.where(np.isnan([before, after]), [after, before], [before, after])
        elapsed = self.detections.frame[head] - self.detections.frame[tail]
        predicted = np.nan_to_num(velocities) * elapsed[:, None]
        errors: Array = self.detections.displacement(tail, head) - predicted
        return errors

    def _errors(self, head: Array, steps: int, span: int) -> Array:
        errors: Array = norm(self.prediction_errors(self.shifted(head, -steps), head, span))
        return np.asarray(errors.mean(axis=0))

    @cached_property
    def _features(self) -> Array:
        """Log area, log length and appearance."""
        detections = self.detections
        sizes = np.log([detections.area, detections.length]).T.astype(np.float32)
        return np.hstack([sizes, detections.appearance])

    def look(self, rows: Array, steps: Array | int) -> Array:
        """The median features over the next `steps`, or the last if negative."""
        far = self.age[self.shifted(rows, steps)] - self.age[rows]
        look = self._features[rows]
        own, far = rows[far != 0], far[far != 0, None]
        near = self.shifted(own[:, None], np.rint(far * np.linspace(0, 1, 7)).astype(int))
        look[self.shifted(rows, steps) != rows] = np.sort(self._features[near], axis=1)[:, 3]
        return look

    @cached_property
    def _discriminants(self) -> tuple[Array, Array]:
        """The axes on which two objects differ more than one does over time, and how much more."""
        rows = np.flatnonzero((self.age > 0) & (self.weight > 0))
        rows = rows[:: len(rows) // _MOST_PAIRS + 1]
        if len(rows) < _LEAST_PAIRS:
            return np.zeros((self._features.shape[1], 0)), np.zeros(0)
        features, weights = self._features[rows].astype(float), self.weight[rows]
        change = features - self._features[self.shifted(rows, -2 * MEMORY)]
        total = 2 * np.cov(features.T, aweights=weights, ddof=0)
        # No feature is taken to be steadier than a tenth of its range over the objects.
        floor = np.diag(np.diag(total) / 100 + 1e-6 * (features**2).mean(axis=0) + 1e-30)
        trust = np.ones(len(rows))
        for _ in range(2):  # Meetings and wrong links are outliers.
            within = (change.T * weights * trust) @ change / (weights @ trust)
            ratios, axes = scipy.linalg.eigh(total + floor, within + floor)
            trust = 1 / (1 + ((change @ axes) ** 2).mean(axis=1) / 4)
        return axes[:, ratios > 1], ratios[ratios > 1]

    def unlikeness(self, first: Array, second: Array) -> Array:
        """The log-likelihood ratio that two looks are of two objects; 0 if all look alike."""
        axes, ratios = self._discriminants
        squares = ((first - second) @ axes) ** 2
        same, other = (student(values) for values in (squares, squares / ratios))
        ratio: Array = (same - other - np.log(ratios) / 2).sum(axis=-1)
        return ratio


def find_tracklets(
    detections: Detections, max_distance: float | None, monitor: Monitor
) -> Tracklets:
    """Chains of mutual nearest neighbours of like size, without their wild steps."""
    tracklets, rows = (
        Tracklets(detections, _mutual_neighbours(detections, monitor)),
        np.arange(len(detections)),
    )
    speed = np.nan_to_num(norm(tracklets.velocity(rows, -tracklets.span)))
    wild = tracklets.errors > 2 * detections.length + 4 * tracklets.typical + speed / 2
    wild |= norm(tracklets.velocity(rows, -1)) > (max_distance or np.inf)
    return Tracklets(detections, np.where(wild, -1, tracklets.previous))


def fading_ends(tracklets: Tracklets) -> Array:
    """For a row in which its object is going into or out of hiding, the nearest whole row.

    For any other row, itself.
    """
    detections = tracklets.detections
    whole = np.arange(len(detections))
    for ends, direction in ((tracklets.first, 1), (tracklets.last, -1)):
        inner = (detections.frame[ends] > 0) & (detections.frame[ends] < len(detections.blobs) - 1)
        ends = ends[inner & ~detections.on_border[ends]]
        rows = tracklets.shifted(ends[:, None], direction * np.arange(2 * MEMORY))
        areas = detections.area[rows]
        is_whole = areas >= _WHOLE * np.quantile(areas, 0.75, axis=1, keepdims=True)
        count = (is_whole | detections.painted[rows] | detections.trimmed[rows]).argmax(axis=1)
        whole[rows[np.arange(2 * MEMORY) < count[:, None]]] = rows[
            np.arange(len(ends)), count
        ].repeat(count)
    return whole


def _mutual_neighbours(detections: Detections, monitor: Monitor) -> Array:
    """Each row's predecessor in the frame before, or -1."""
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
            mutual &= (ratio < _GROWTH) & (ratio > 1 / _GROWTH)
            mutual &= detections.arena[rows] == detections.arena[before[nearest]]
            tails = nearest[mutual]
            previous[rows[mutual]] = before[tails]
            new_steps[mutual] = (new[mutual, :-1] - moved[tails] + steps[tails]) / 2
        before, steps = rows, new_steps
    return previous


def student(squares: Array) -> Array:
    """The cost of a squared error by Student's t: animals jump, and so do poor masks."""
    cost: Array = 2.5 * np.log1p(squares / 3)
    return cost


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


def mahalanobis(offsets: Array, covariances: Array) -> Array:
    squares = (offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0]).sum(axis=-1)
    distances: Array = np.sqrt(np.abs(squares))
    return distances


def cheapest_in_groups(cost: Array, groups: Array) -> Array:
    """Marks the entry of lowest cost in each group."""
    order = np.argsort(cost, kind="stable")
    chosen = np.zeros(len(cost), bool)
    chosen[order[np.unique(groups[order], return_index=True)[1]]] = True
    return chosen
