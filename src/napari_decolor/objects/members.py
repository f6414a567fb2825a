"""Follows the objects inside shared blobs, each as a Gaussian."""

from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.costs import look_costs
from napari_decolor.objects.detections import sums
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.tracklets import MEMORY, Tracklets, mahalanobis, student

_SAMPLE = 500
"""About so many pixels of a blob are fitted."""
_UNKNOWN = 1e3
"""The doubt about a member that has not been seen alone."""
_VELOCITY_GAIN = 0.3


class Pixels(NamedTuple):
    """Those of one frame's shared blobs, sorted by blob."""

    places: Array
    first: Array
    counts: Array
    """Each pixel's blob has `counts` members, from index `first` among the frame's members."""

    def scores(
        self, centres: Array, areas: Array, covariances: Array
    ) -> tuple[Array, Array, Array]:
        """Pairs of a member and a pixel, with the log density less the pixel's best."""
        starts = np.cumsum(self.counts) - self.counts
        pixel = np.arange(len(starts)).repeat(self.counts)
        member = np.arange(len(pixel)) + (self.first - starts)[pixel]
        offsets = self.places[pixel] - centres[member]
        squares = np.einsum("ni,nij,nj->n", offsets, np.linalg.inv(covariances)[member], offsets)
        score = (np.log(areas) - np.linalg.slogdet(covariances)[1] / 2)[member] - squares / 2
        return member, pixel, score - np.maximum.reduceat(score, starts)[pixel]


class Members:
    """Each row's object, as it is known from the frames before (1) or after (-1)."""

    def __init__(self, alone: Tracklets, links: Array, direction: int) -> None:
        """`alone` are the runs in which an object has its own blob; `links` lead towards them."""
        objects, ends = alone.detections, alone.last if direction > 0 else alone.first
        self._alone, self._links, self._direction = alone, links, direction
        self.anchor = np.arange(len(objects))
        """The row in which it was last alone."""
        self.doubt = np.zeros(len(objects), np.float32)
        """For how many frames it has been hidden since."""
        self.place, self.covariance = objects.centroid.copy(), objects.covariance.copy()
        self.area, self._velocity = objects.area.astype(np.float32), np.zeros_like(self.place)
        # Just before a meeting, a blob often has some of its neighbour.
        self.covariance[ends] = self.covariance[alone.shifted(ends, -2 * direction)]
        self.area[ends] = np.exp(alone.look(ends, -direction * MEMORY)[:, 0])
        self._velocity[ends] = np.nan_to_num(alone.velocity(ends, -direction * alone.span))

    def _predict(self, rows: Array, frames: Array) -> Array:
        objects = self._alone.detections
        place = self.place[rows] + self._velocity[rows] * (frames - objects.frame[rows])[:, None]
        return transform_points(place, objects.transforms, objects.frame[rows], frames)

    def fit(self, rows: Array, pixels: Pixels) -> None:
        """Move one frame's members to their blobs, and fit them by expectation maximisation.

        The more they hide each other, the less a blob tells, and the more the prediction counts.
        """
        new, ndim = self._links[rows] < 0, pixels.places.shape[1]
        source = np.where(new, rows, self._links[rows])
        starts, begin, sizes = np.unique(pixels.first, return_index=True, return_counts=True)
        blob = np.arange(len(starts)).repeat(pixels.counts[begin])
        count = pixels.counts[begin][blob]
        predicted = self._predict(source, self._alone.detections.frame[rows])
        area, covariance = self.area[source], self.covariance[source].astype(float)
        # Members without a past start as balls, spread over their blob.
        along = (np.arange(len(rows)) - starts[blob] + 0.5) / count
        predicted[new] = pixels.places[begin[blob] + (along * sizes[blob]).astype(int)][new]
        area[new] = (sizes[blob] / count)[new]
        width = (np.linalg.det(covariance[new]) / count[new] ** 2) ** (1 / ndim)
        covariance[new] = np.eye(ndim) * width[:, None, None]
        largest = np.maximum.reduceat(area, starts)
        visible = (sizes - largest) / (np.add.reduceat(area, starts) - largest)
        confidence = np.where(new, 1, visible.clip(0, 1)[blob])[:, None]

        chosen = np.arange(len(pixels.first)) % (sizes // _SAMPLE + 1).repeat(sizes) == 0
        sample, centres = Pixels(*(column[chosen] for column in pixels)), predicted
        for _ in range(3):
            member, pixel, score = sample.scores(centres, area, covariance)
            share = (np.exp(score) / np.bincount(pixel, np.exp(score))[pixel])[:, None]
            # The added 1 holds a member that explains no pixel where it is.
            total = sums(member, share) + 1
            centres = (sums(member, share * sample.places[pixel]) + centres) / total
        box = (edge.reduceat(pixels.places, begin)[blob] for edge in (np.minimum, np.maximum))
        place = np.clip(predicted + confidence * (centres - predicted), *box)

        apart = sample.places[pixel] - centres[member]
        seen = sums(member, (share * apart)[:, None] * apart[..., None])
        seen = (seen + covariance) / total[..., None]
        # A known shape may turn, but keeps its proportions.
        doubt = np.where(new, _UNKNOWN, self.doubt[source])
        widths, axes = np.linalg.eigh(covariance + confidence[..., None] * (seen - covariance))
        widths = np.where(doubt[:, None] < _UNKNOWN, np.linalg.eigvalsh(covariance), widths)
        self.covariance[rows] = (axes * widths.clip(1 / 12)[:, None]) @ axes.swapaxes(1, 2)
        change = self._direction * _VELOCITY_GAIN * confidence * (place - predicted) * ~new[:, None]
        self._velocity[rows] = self._velocity[source] + change
        self.place[rows], self.area[rows], self.anchor[rows] = place, area, self.anchor[source]
        self.doubt[rows] = doubt + 1.05 - confidence[:, 0]

    def leave(self, rows: Array, blob: Array, following: Array) -> None:
        """Give each step out of a blob to the member that heads there, and that looks like it."""
        objects = self._alone.detections
        goal = np.where(following[rows] < 0, -1, blob[following[rows]])
        for parting in np.unique(blob[rows[1:]][(np.diff(blob[rows]) == 0) & (np.diff(goal) != 0)]):
            members = rows[blob[rows] == parting]
            exits = following[members][following[members] >= 0]
            tail, head = np.repeat(members, len(exits)), np.tile(exits, len(members))
            offsets = self._predict(tail, objects.frame[head]) - objects.centroid[head]
            squares = mahalanobis(offsets, objects.covariance[head]) ** 2
            cost = student(squares / (1 + np.minimum(self.doubt[tail], MEMORY) / 3))
            single = np.searchsorted(blob, blob[head] + 1) - np.searchsorted(blob, blob[head]) == 1
            look = look_costs(self._alone, self.anchor[tail], head, 3 * MEMORY)
            cost += look * (single & (self.doubt[tail] < _UNKNOWN))
            who, where = scipy.optimize.linear_sum_assignment(cost.reshape(len(members), -1))
            following[members] = -1
            following[members[who]], self._links[exits[where]] = exits[where], members[who]
