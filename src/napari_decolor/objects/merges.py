"""Follows the objects inside a shared blob, and divides its pixels among them."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.blobs import foreground
from napari_decolor.objects.detections import Detections, FrameSearch
from napari_decolor.objects.linking import Flow, mahalanobis
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.tracklets import MEMORY, Tracklets, norm
from napari_decolor.progress import Monitor

_SAMPLE = 1500
_VELOCITY_GAIN = 0.5


@dataclass(frozen=True, eq=False)
class Instances:
    """One row for each object in each blob, and one for a blob that holds none."""

    starts: Array
    """Region n of frame t in the detections' store is row `starts[t] + n - 1`."""
    detection: Array
    previous: Array
    """The same object's row before this one, or -1."""
    area: Array
    """0 for an object that is given none of its blob's pixels."""
    centroid: Array

    def neighbours(
        self, detections: Detections, rows: Array, others: Array, count: int
    ) -> tuple[Array, Array]:
        """Pairs of each of `rows` with the nearest few `others` in its frame."""
        frame = detections.frame[self.detection]
        search = FrameSearch(self.centroid[others], frame[others])
        own, found = search.nearest(self.centroid[rows], frame[rows], count)
        return rows[own], others[found]


@dataclass(eq=False)
class _Member:
    """An object inside a shared blob. Its area and shape are from when it was last alone."""

    frame: int
    position: Array
    velocity: Array
    area: float
    covariance: Array
    shape_known: bool
    row: int = -1


def resolve_merges(tracklets: Tracklets, flow: Flow, monitor: Monitor, *, cut: bool) -> Instances:
    """Renumbers the detections' store. Without `cut`, a blob goes whole to its largest member."""
    return _Resolver(tracklets, flow, cut).run(monitor)


class _Resolver:
    def __init__(self, tracklets: Tracklets, flow: Flow, cut: bool) -> None:
        self._tracklets, self._detections = tracklets, tracklets.detections
        self._counts, self._cut = flow.counts, cut
        sizes = np.maximum(flow.counts, 1)
        self._first = np.r_[0, np.cumsum(sizes)]
        detection = np.repeat(np.arange(len(sizes)), sizes)
        self._instances = Instances(
            self._first[self._detections.starts],
            detection,
            np.full(len(detection), -1),
            self._detections.area[detection],
            self._detections.centroid[detection],
        )
        # The steps into a blob take its rows in any order; `_leave` decides who makes each.
        order = np.argsort(flow.head, kind="stable")
        tail, head = flow.tail[order], flow.head[order]
        target = self._first[head] + np.arange(len(head)) - np.searchsorted(head, head)
        alone = flow.counts[tail] == 1
        self._instances.previous[target[alone]] = self._first[tail[alone]]
        self._exits: dict[int, list[int]] = defaultdict(list)
        for blob, row in zip(tail[~alone].tolist(), target[~alone].tolist(), strict=True):
            self._exits[blob].append(row)
        self._arriving: dict[int, _Member] = {}

    def run(self, monitor: Monitor) -> Instances:
        detections, instances = self._detections, self._instances
        for t, (start, stop) in enumerate(pairwise(detections.starts)):
            monitor.report(t / len(detections.blobs), "Separating objects")
            shared = np.flatnonzero(self._counts[start:stop] > 1)
            if not len(shared):
                continue
            blobs = detections.blobs[t]
            numbers = np.r_[0, self._first[start:stop] - instances.starts[t] + 1].astype(np.int32)
            regions, pixels = detections.blobs.read(t, numbers), foreground(blobs)
            for index in shared:
                where = np.array(pixels).compress(blobs[pixels] == index + 1, axis=1).T
                owners = self._divide(start + index, t, where * detections.spacing)
                regions[tuple(where.T)] += owners
            detections.blobs[t] = regions
        return instances

    def _divide(self, blob: int, t: int, pixels: Array) -> Array:
        """The member that each pixel belongs to."""
        instances, rows = self._instances, range(self._first[blob], self._first[blob + 1])
        members = [member for row in rows if (member := self._arrival(row, t))]
        while len(members) < len(rows):
            members.append(_newcomer(pixels, members, len(rows), t))
        owners = _locate(members, pixels)
        if not self._cut:
            owners[:] = np.argmax([member.area for member in members])
        for index, (row, member) in enumerate(zip(rows, members, strict=True)):
            own = pixels[owners == index]
            instances.area[row] = len(own)
            instances.centroid[row] = own.mean(axis=0) if len(own) else member.position
            member.row = row
        self._leave(members, self._exits.pop(blob, []))
        return owners

    def _arrival(self, row: int, t: int) -> _Member | None:
        """The object that arrives in a row, at its predicted position."""
        tracklets, detections = self._tracklets, self._detections
        member = self._arriving.pop(row, None)
        if member is None and (before := self._instances.previous[row]) >= 0:
            own = self._instances.detection[[before]]
            recent = np.concatenate([tracklets.shifted(own, -back) for back in range(MEMORY)])
            member = _Member(
                detections.frame[own[0]],
                detections.centroid[own[0]],
                np.nan_to_num(tracklets.velocity(own, -tracklets.span)[0]),
                float(np.median(detections.area[recent])),
                detections.covariance[own[0]].astype(float),
                shape_known=True,
            )
        if member is not None:
            member.position, member.frame = self._predicted(member, t), t
        return member

    def _predicted(self, member: _Member, t: int) -> Array:
        place = member.position + member.velocity * (t - member.frame)
        moved: Array = transform_points(place[None], self._detections.transforms, member.frame, t)
        return np.array(moved[0])

    def _leave(self, members: list[_Member], exits: list[int]) -> None:
        """Give each step out of the blob to the member that is heading there."""
        detections, instances = self._detections, self._instances
        heads = instances.detection[exits]
        goes: dict[_Member, int] = dict(zip(members, exits, strict=False))
        if exits and (len(exits) < len(members) or len(set(heads.tolist())) > 1):
            places = [[self._predicted(m, t) for t in detections.frame[heads]] for m in members]
            offsets = places - detections.centroid[heads]
            cost = mahalanobis(offsets, detections.covariance[heads]) ** 2 / 4
            areas = np.array([[member.area] for member in members])
            cost += (self._counts[heads] == 1) * np.abs(np.log(areas / detections.area[heads]))
            chosen = zip(*scipy.optimize.linear_sum_assignment(cost), strict=True)
            goes = {members[i]: exits[j] for i, j in chosen}
        for member, row in goes.items():
            instances.previous[row] = member.row
            if self._counts[instances.detection[row]] > 1:
                self._arriving[row] = member


def _newcomer(pixels: Array, others: list[_Member], count: int, t: int) -> _Member:
    """A member without a past starts as a ball, as far from the others as it can."""
    taken = [member.position for member in others] or [pixels.mean(axis=0)]
    centre = pixels[norm(pixels[:, None] - taken).min(axis=1).argmax()]
    own = pixels[np.argsort(norm(pixels - centre))[: len(pixels) // count + 1]]
    covariance = np.eye(pixels.shape[1]) * (own.var(axis=0).mean() + 1 / 12)
    return _Member(
        t, own.mean(axis=0), np.zeros_like(centre), len(own), covariance, shape_known=False
    )


def _locate(members: list[_Member], pixels: Array) -> Array:
    """Fit a Gaussian for each member to the blob, and return the likeliest one for each pixel.

    The more one member hides another, the less the blob's shape tells, and the more weight goes
    to their predicted positions.
    """
    predicted = np.array([member.position for member in members])
    areas = np.array([member.area for member in members], float)
    covariances = np.array([member.covariance for member in members])
    visible = (len(pixels) - areas.max()) / (areas.sum() - areas.max())
    confidence = float(np.clip(visible, 0, 1)) ** 2
    sample, centres = pixels[:: len(pixels) // _SAMPLE + 1], predicted
    for _ in range(3):
        score = _log_densities(sample, centres, areas, covariances)
        share = np.exp(score - score.max(axis=0))
        share /= share.sum(axis=0)
        # The added 1 holds a member that explains no pixel where it is.
        centres = (share @ sample + centres) / (share.sum(axis=1, keepdims=True) + 1)
    places = predicted + confidence * (centres - predicted)
    low, high = pixels.min(axis=0), pixels.max(axis=0)
    margin = np.minimum(np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)), (high - low) / 2)
    places = np.clip(places, low + margin, high - margin)

    for member, place, centre, weights in zip(members, places, centres, share, strict=True):
        member.velocity = member.velocity + confidence * _VELOCITY_GAIN * (place - member.position)
        member.position = place
        offsets = sample - centre
        seen = ((offsets.T * weights) @ offsets + member.covariance) / (weights.sum() + 1)
        blended = member.covariance + confidence * (seen - member.covariance)
        # A known shape may turn, but keeps its proportions.
        sizes, axes = np.linalg.eigh(blended)
        if member.shape_known:
            sizes = np.linalg.eigvalsh(member.covariance)
        member.covariance = (axes * np.maximum(sizes, 1 / 12)) @ axes.T
    owners: Array = _log_densities(pixels, places, areas, covariances).argmax(axis=0)
    return owners


def _log_densities(pixels: Array, centres: Array, areas: Array, covariances: Array) -> Array:
    offsets = pixels - centres[:, None]
    prior = np.log(areas) - np.linalg.slogdet(covariances)[1] / 2
    densities: Array = (
        prior[:, None] - ((offsets @ np.linalg.inv(covariances)) * offsets).sum(-1) / 2
    )
    return densities
