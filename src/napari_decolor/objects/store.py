"""The stored objects: each frame's regions with their ids, and each track's mother and class."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.blobs import foreground, label_blobs
from napari_decolor.objects.bodies import bodies_of, measure_bodies
from napari_decolor.objects.frame_store import Spilled, pack, runs_of
from napari_decolor.objects.summary import Observations
from napari_decolor.objects.tracker import Solution

ID_TYPE = np.uint32
UNNUMBERED = 1 << 32
"""A left-out track that was never shown has a number from here on, and so uses up no id."""

LINKED = 1
"""A region's flag: the user has decided what comes before it, even if that is nothing."""
CHOSEN = 2
"""A region's flag: the user has decided whether it is shown, as by deleting it."""


@dataclass(frozen=True, eq=False, slots=True)
class Regions:
    """The pixels of one frame, numbered from 1. Region n is row n - 1 of each table."""

    pixels: bytes | Spilled
    geometry: Array
    """The area and the centroid, in pixels."""
    bodies: Array
    """The centre without thin parts, and whether it touches the border and another region."""
    features: Array
    """What classes are suggested by: a weight, size, shape and appearance. NaN is unknown."""

    @classmethod
    def measure(cls, numbered: Array) -> Self:
        where = foreground(numbered)
        rows = numbered[where] - 1
        areas = np.bincount(rows).astype(float)
        centroids = np.array([np.bincount(rows, axis) / areas for axis in where])
        offsets = np.array(where) - centroids[:, rows]
        moments = [[np.bincount(rows, a * b) / areas for a in offsets] for b in offsets]
        covariance = np.transpose(moments) + np.eye(numbered.ndim) / 12
        variances = np.log(np.linalg.eigvalsh(covariance))
        features = [
            np.ones(len(areas)),
            np.log(areas),
            (variances[:, -1] - variances[:, 0]) / 2,
            np.log(areas) - variances.sum(axis=1) / 2,
            np.log(covariance[:, -2, -2] / covariance[:, -1, -1]) / 2,
        ]
        geometry = np.column_stack([areas, *centroids])
        bodies = bodies_of(np.array(where), rows, numbered.shape, len(areas))
        return cls(pack(numbered), geometry, bodies, np.column_stack(features).astype(np.float32))

    @property
    def areas(self) -> Array:
        return self.geometry[:, 0]

    def draw(self, values: Array, shape: tuple[int, ...]) -> Array:
        """The frame with each region in its one of `values`."""
        numbers, lengths = runs_of(bytes(self.pixels))
        return np.repeat(np.insert(values, 0, 0)[numbers], lengths).reshape(shape)

    def rows_at(self, positions: Any) -> Array:
        """The row under each flat position, or -1."""
        numbers, lengths = runs_of(bytes(self.pixels))
        return np.asarray(numbers[lengths.cumsum().searchsorted(positions, "right")], np.int64) - 1

    def overlaps(self, other: "Regions", shift: int = 0) -> tuple[Array, Array, Array]:
        """Pairs of an own row and one of the other's, and how many pixels they share.

        The other's pixels are first moved by `shift` flat positions.
        """
        runs = runs_of(bytes(self.pixels)), runs_of(bytes(other.pixels))
        stops = [lengths.cumsum(dtype=np.int64) for _, lengths in runs]
        stops[1][:-1] = (stops[1][:-1] + shift).clip(0, stops[1][-1])
        common = np.union1d(*stops)
        own, theirs = (
            numbers[ends.searchsorted(common)].astype(np.int64)
            for (numbers, _), ends in zip(runs, stops, strict=True)
        )
        both, base = (own > 0) & (theirs > 0), len(other.geometry) + 1
        pairs, index = np.unique((own * base + theirs)[both], return_inverse=True)
        sizes = np.bincount(index, np.diff(common, prepend=0)[both])
        return pairs // base - 1, pairs % base - 1, sizes


class FrameObjects(NamedTuple):
    """An object is all regions of one id."""

    regions: Regions
    ids: Array
    """Negative for a hidden region, which was deleted or left out; 0 for one without pixels."""
    flags: Array

    @classmethod
    def of_labels(cls, labels: Array) -> Self:
        """With a region for each connected part of each value."""
        numbered = label_blobs(labels)
        regions, found = Regions.measure(numbered), numbered != 0
        ids = np.zeros(len(regions.geometry), np.int64)
        ids[numbered[found] - 1] = labels[found]
        return cls(regions, ids, np.zeros(len(ids), np.uint8))

    def labels(self, shape: tuple[int, ...], dtype: Any = ID_TYPE) -> Array:
        """The ids that are shown."""
        return self.regions.draw(self.ids.clip(0).astype(dtype), shape)


class Patch(NamedTuple):
    """Takes a track edit back. It names ids and places, so it outlasts changes of pixels."""

    regions: list[list[float]]
    """Rows of frame, present id, earlier id, earlier flags and centroid."""
    parents: list[tuple[int, int | None]]
    classes: list[tuple[int, str | None]]
    class_names: list[str]


class Basis(NamedTuple):
    """Identifies the masks that objects were made from."""

    run: str
    edits: str


@dataclass(frozen=True, eq=False)
class Objects:
    """Immutable. A changed copy shares all frames that it has not changed."""

    shape: tuple[int, ...]
    frames: tuple[FrameObjects, ...]
    next_id: int = 1
    mothers: Mapping[int, int] = field(default_factory=dict)
    """Also those that are not in force, as while the mother is deleted: see `lineage`."""
    classes: Mapping[int, str] = field(default_factory=dict)
    class_names: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those of `track`."""
    basis: Basis | None = None
    """None if they were not made from a project's masks."""
    journal: tuple[tuple[Mapping[str, Any], Patch], ...] = ()
    """The track edits that have been applied."""

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Self:
        return cls(shape, (FrameObjects.of_labels(np.zeros(shape[1:], np.uint8)),) * shape[0])

    @classmethod
    def of_solution(cls, solution: Solution) -> Self:
        store, ids = solution.regions, np.where(solution.areas > 0, solution.ids, 0)
        ids = ids.astype(np.int64) - UNNUMBERED * (ids < 0)
        geometry = np.column_stack([solution.areas, solution.centroids]).astype(float)
        flags = np.zeros(len(ids), np.uint8)
        frames = tuple(
            FrameObjects(
                Regions(
                    Spilled(store, t),
                    geometry[a:b],
                    measure_bodies(store[t], b - a),
                    solution.features[a:b],
                ),
                ids[a:b],
                flags[a:b],
            )
            for t, (a, b) in enumerate(pairwise(solution.starts))
        )
        shape, next_id = (len(store), *store.frame_shape), int(ids.max(initial=0)) + 1
        return cls(shape, frames, next_id, solution.parents, options=solution.options)

    @property
    def edits(self) -> tuple[Mapping[str, Any], ...]:
        return tuple(record for record, _ in self.journal)

    def with_frame(self, t: int, frame: FrameObjects) -> Self:
        frames = (*self.frames[:t], frame, *self.frames[t + 1 :])
        next_id = max(self.next_id, int(frame.ids.max(initial=0)) + 1)
        return replace(self, frames=frames, next_id=next_id)

    def ids(self) -> Array:
        """Those of all regions, in the order of the frames. A region's place here is its row."""
        return np.concatenate([frame.ids for frame in self.frames])

    def times(self) -> Array:
        """The frame of each row."""
        return np.arange(len(self.frames)).repeat([len(frame.ids) for frame in self.frames])

    def geometry(self) -> Array:
        return np.concatenate([frame.regions.geometry for frame in self.frames])

    def features(self) -> Array:
        """A region that was painted or imported has no appearance."""
        tables = [frame.regions.features for frame in self.frames]
        joined = np.full((sum(map(len, tables)), max(t.shape[1] for t in tables)), np.nan, "f4")
        start = 0
        for table in tables:
            joined[start : start + len(table), : table.shape[1]] = table
            start += len(table)
        return joined

    def observations(self, frames: slice = slice(None)) -> Observations:
        """Each shown object's size and place in each of the frames."""
        part = replace(self, frames=self.frames[frames])
        ids, times = part.ids(), part.times() + (frames.start or 0)
        bodies = np.concatenate([frame.regions.bodies for frame in part.frames])
        ids, times, geometry, bodies = (
            column.compress(ids > 0, axis=0) for column in (ids, times, part.geometry(), bodies)
        )
        return Observations.of_regions(ids, times, geometry[:, 0], geometry[:, 1:], bodies)

    def lineage(self) -> dict[int, int]:
        """Each daughter's mother, where both are shown and the mother ends first."""
        if not self.mothers:
            return {}
        ids, times = self.ids(), self.times()
        related = np.isin(ids, [*self.mothers, *self.mothers.values()])
        ids, times = ids[related], times[related]
        first, last = first_rows(ids), last_rows(ids)
        return {
            daughter: mother
            for daughter, mother in sorted(self.mothers.items())
            if daughter in first and mother in last and times[last[mother]] < times[first[daughter]]
        }

    def left_out(self) -> int:
        """How many tracks the tracker has hidden."""
        ids, flags = self.ids(), np.concatenate([frame.flags for frame in self.frames])
        return len(np.unique(ids[(ids < 0) & (flags & CHOSEN == 0)]))


def first_rows(ids: Array) -> dict[int, int]:
    labels, rows = np.unique(ids, return_index=True)
    return dict(zip(labels.tolist(), rows.tolist(), strict=True))


def last_rows(ids: Array) -> dict[int, int]:
    return {label: len(ids) - 1 - row for label, row in first_rows(ids[::-1]).items()}
