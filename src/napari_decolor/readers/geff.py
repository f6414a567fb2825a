"""The graph of a GEFF folder as tracks, and its label image with the ids of those tracks."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from napari_decolor.arrays import Array
from napari_decolor.files import MARK
from napari_decolor.readers.guards import referenced_file, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges
from napari_decolor.readers.recording import Metadata


class _Axis(BaseModel):
    name: str
    type: str | None = None
    unit: str | None = None
    scale: float | None = None
    scaled_unit: str | None = None


class _Related(BaseModel):
    type: str
    path: str
    node_prop: str | None = None
    label_prop: str | None = None
    """The name of `node_prop` before version 1.2.1."""


class _Header(BaseModel):
    directed: bool = True
    axes: list[_Axis] | None = None
    related_objects: list[_Related] | None = None
    track_node_props: dict[str, str] | None = None
    extra: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Tracks:
    """Each node's frame, its value in the label image, and its track."""

    frames: Array
    values: Array
    ids: Array
    mothers: dict[int, int]
    merges: int


class Graph:
    """The metadata of a GEFF group. Its arrays are read on request, with `open_array`."""

    def __init__(
        self, folder: Path, attributes: dict[str, Any], open_array: Callable[[Path], Any]
    ) -> None:
        try:
            self._header = _Header.model_validate(attributes["geff"])
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, ("geff", *problem["loc"])))
            cause = f"its metadata is damaged ({where}: {problem['msg']})"
            raise unreadable(folder, cause) from error
        self.folder, self.attributes, self._open_array = folder, attributes, open_array
        related = self._header.related_objects or ()
        self._labels = next((one for one in related if one.type == "labels"), None)

    @property
    def is_ours(self) -> bool:
        """Then the label image holds the tracks' ids, also for a mother with one daughter."""
        return MARK in self.attributes

    @property
    def labels_folder(self) -> Path | None:
        labels = self._labels
        return referenced_file(self.folder / ".zattrs", labels.path) if labels else None

    def calibrate(self, metadata: Metadata) -> None:
        """Add the steps that the label image does not state itself."""
        for axis in self._header.axes or ():
            letter = "T" if axis.type == "time" else axis.name.upper()
            if letter in set("TZYX") and metadata.steps.get(letter, (1, None)) == (1, None):
                metadata.calibrate(letter, axis.scale, axis.scaled_unit)

    def classes(self) -> dict[int, str]:
        """Those of this package's exports."""
        names = (self._header.extra or {}).get("class_names") if self.is_ours else None
        if not names:
            return {}
        ids, numbers = self._property("track_id").tolist(), self._property("class").tolist()
        return {i: str(names[str(n)]) for i, n in zip(ids, numbers, strict=True) if n}

    def tracks(self, frame_count: int) -> Tracks:
        nodes = self._array("nodes/ids")
        frames, values = self._frames(frame_count), self._values(nodes)
        if not len(nodes) == len(frames) == len(values):
            raise unreadable(self.folder, "its node properties differ in length")
        tails, heads = self._edges(nodes, frames)
        ids = values if self.is_ours else self._track_ids(frames, values, tails, heads)
        between = ids[tails] != ids[heads]
        mothers = dict(zip(ids[heads[between]].tolist(), ids[tails[between]].tolist(), strict=True))
        merges = len(heads) - len(np.unique(heads))
        return Tracks(frames, values, ids, mothers, merges)

    def _array(self, name: str) -> Array:
        if not (self.folder / name).is_dir():
            raise unreadable(self.folder, f"its array {name} is missing")
        return np.asarray(self._open_array(self.folder / name)[...])

    def _has(self, name: str | None) -> bool:
        return bool(name) and (self.folder / f"nodes/props/{name}/values").is_dir()

    def _property(self, name: str) -> Array:
        """0 where a node lacks it."""
        values = self._array(f"nodes/props/{name}/values")
        if (self.folder / f"nodes/props/{name}/missing").is_dir():
            values = np.where(self._array(f"nodes/props/{name}/missing"), 0, values)
        return values

    def _frames(self, count: int) -> Array:
        names = [axis.name for axis in self._header.axes or () if axis.type == "time"]
        name = next(filter(self._has, (*names, "t", "time", "frame")), None)
        if name is None:
            raise unreadable(self.folder, "its nodes have no time")
        times = self._property(name)
        distinct, ranks = np.unique(times, return_inverse=True)
        if len(distinct) == count:  # Whatever the unit is.
            return ranks
        if not np.isin(distinct, np.arange(count)).all():
            cause = f"the {name} of its nodes is not one of the {count} frames of its labels"
            raise unreadable(self.folder, cause)
        return times.astype(np.int64)

    def _values(self, nodes: Array) -> Array:
        named = self._labels and (self._labels.node_prop or self._labels.label_prop)
        name = named or ("seg_id" if self._has("seg_id") else None)
        uses_ids = name is None or (name in ("id", "node_id") and not self._has(name))
        values = nodes if uses_ids else self._property(str(name))
        if values.ndim != 1 or values.dtype.kind not in "uif" or (values % 1 != 0).any():
            raise unreadable(self.folder, f"the {name or 'id'} of its nodes is not a label")
        return values.astype(np.int64)

    def _edges(self, nodes: Array, frames: Array) -> tuple[Array, Array]:
        """The rows of each edge's earlier and later node."""
        edges, order = self._array("edges/ids").reshape(-1, 2), np.argsort(nodes)
        if not np.isin(edges, nodes).all():
            raise unreadable(self.folder, "an edge names a node that does not exist")
        rows = order[np.searchsorted(nodes[order], edges)]
        if not self.is_ours:
            backwards = frames[rows[:, 0]] > frames[rows[:, 1]]
            rows = np.unique(np.where(backwards[:, None], rows[:, ::-1], rows), axis=0)
            if (frames[rows[:, 0]] == frames[rows[:, 1]]).any():
                raise unreadable(self.folder, "an edge joins two nodes of one frame")
        return rows[:, 0], rows[:, 1]

    def _track_ids(self, frames: Array, values: Array, tails: Array, heads: Array) -> Array:
        """A track runs between branches. It keeps the file's id if that tells all apart."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count = len(frames)
        plain = (np.bincount(tails)[tails] == 1) & (np.bincount(heads)[heads] == 1)
        links = coo_array((np.ones(plain.sum()), (tails[plain], heads[plain])), (count, count))
        track_of = connected_components(links, directed=False)[1]
        in_time = np.argsort(frames, kind="stable")
        firsts = in_time[np.unique(track_of[in_time], return_index=True)[1]]
        names = (self._header.track_node_props or {}).get("tracklet"), "tracklet_id", "track_id"
        stated = [self._property(str(name)) for name in names if self._has(name)]
        for own in (ids[firsts] for ids in (*stated, values) if ids.shape == frames.shape):
            if own.dtype.kind in "ui" and len(np.unique(own[own > 0])) == len(own):
                return np.asarray(own[track_of], np.int64)
        numbers = np.argsort(np.lexsort((firsts, frames[firsts]))) + 1
        return np.asarray(numbers[track_of])


@dataclass(frozen=True, eq=False)
class _TrackPixels(Pixels):
    labels: Pixels
    frames: Array
    values: Array
    ids: Array

    def read(self, ranges: Ranges) -> Array:
        stored = self.labels.read(ranges)
        block = np.zeros(stored.shape, self.dtype)
        for frame, source, target in zip(ranges[0], stored, block, strict=True):
            rows = slice(*np.searchsorted(self.frames, [frame, frame + 1]))
            if len(values := self.values[rows]):
                nearest = np.searchsorted(values, source).clip(max=len(values) - 1)
                known = (values[nearest] == source) & (source != 0)
                target[known] = self.ids[rows][nearest[known]]
        return block


def with_track_ids(labels: Pixels, tracks: Tracks) -> Pixels:
    """Time is the first axis. A label without a node is in no track, and becomes 0."""
    order = np.lexsort((tracks.values, tracks.frames))
    dtype = np.min_scalar_type(int(tracks.ids.max(initial=0)))
    table = tracks.frames[order], tracks.values[order], tracks.ids[order]
    return _TrackPixels(labels.shape, dtype, labels.plane_ndim, labels, *table)
