"""The read-only label array that tracking returns."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from napari_decolor.arrays import Array, Matrices
from napari_decolor.errors import InputError
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.edits import Edit, apply_edits, make_edit
from napari_decolor.objects.tracking import Tracks

_WHOLE_ARRAY_METHODS = frozenset(
    {"all", "any", "argmax", "astype", "clip", "copy", "flatten", "mean", "min", "nonzero"}
    | {"ravel", "reshape", "squeeze", "sum", "swapaxes", "tobytes", "tolist", "transpose"}
)
_READ_ONLY = (
    "Tracked labels are read-only. Correct the mask and track again, or take labels.copy()."
)


def _label_frame(tracks: Tracks, ids: Array, frame: int) -> Array:
    own = ids[tracks.starts[frame] : tracks.starts[frame + 1]]
    labels: Array = np.insert(own, 0, 0).take(tracks.regions[frame])
    return labels


class TrackedLabels(FrameArray, NDArrayOperatorsMixin):
    """One id for each object, kept through time: (T, Y, X) or (T, Z, Y, X), 0 for background.

    It is a compressed snapshot, so later changes to the mask do not reach it. Indexing reads only
    the frames asked for; arithmetic and numpy's functions load the whole array.

    Attributes
    ----------
    parents : dict
        The id of each daughter's mother.
    edits : tuple of dict
        The joins, splits and deletions that were applied.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_decolor as nd
    >>> mask = np.zeros((4, 9, 9), bool)
    >>> mask[:, 2:5, 4:7] = True
    >>> labels = nd.track(mask)
    >>> labels.tracks[0].tolist()
    [1.0, 0.0, 3.0, 5.0]
    >>> labels.with_edits([labels.split_edit(1, frame=2)])[:, 3, 5].tolist()
    [1, 1, 2, 2]
    """

    def __init__(
        self,
        tracks: Tracks,
        edits: Iterable[Edit] = (),
        source: Any = None,
        transforms: Matrices | None = None,
    ) -> None:
        self.edits = tuple(edits)
        self.source = source
        """The Result or Stack that was tracked, from which exports take images and calibration."""
        self.transforms = transforms
        self._tracks = tracks
        self._ids, self.parents = apply_edits(tracks, self.edits)
        shape = (len(tracks.regions), *tracks.regions.frame_shape)
        dtype = np.min_scalar_type(self._ids.max(initial=0))
        super().__init__(partial(_label_frame, tracks, self._ids.astype(dtype)), shape, dtype)

    @property
    def tracks(self) -> Array:
        """Rows of (id, t, [z,] y, x) in pixels, sorted: the data of a napari Tracks layer."""
        tracks = self._tracks
        shown = self._ids > 0
        pairs = np.column_stack([self._ids, tracks.frames()])[shown]
        areas, centroids = tracks.areas[shown], tracks.centroids[shown]
        # One id may have several regions in a frame.
        keys, rows = np.unique(pairs, axis=0, return_inverse=True)
        weights = areas / np.bincount(rows.ravel(), areas)[rows.ravel()]
        means = [np.bincount(rows.ravel(), weights * axis) for axis in centroids.T]
        return np.column_stack([keys, *means]).astype(float)

    @property
    def graph(self) -> dict[int, list[int]]:
        """`parents` as a napari Tracks layer takes it."""
        return {child: [parent] for child, parent in self.parents.items()}

    def join_edit(self, first: int, second: int) -> dict[str, Any]:
        """The edit that makes two ids one. The id that appears first is kept."""
        if first == second:
            raise InputError(f"Both ids are {first}. Choose two different objects to join.")
        frames = self._tracks.frames()
        earlier, later = sorted(map(self._rows_of, (first, second)), key=lambda rows: rows[0])
        nearest = earlier[np.abs(frames[earlier] - frames[later[0]]).argmin()]
        return make_edit("join", self._tracks, [nearest, later[0]])

    def split_edit(self, label: int, frame: int) -> dict[str, Any]:
        """The edit that gives an object a new id from this frame on."""
        rows = self._rows_of(label)
        frames = self._tracks.frames()[rows]
        if not frames[0] < frame <= frames[-1]:
            raise InputError(
                f"Object {label} lasts from frame {frames[0]} to {frames[-1]}, so it cannot be "
                f"split at frame {frame}. Choose one of its frames after the first."
            )
        return make_edit("split", self._tracks, [rows[frames >= frame][0]])

    def delete_edit(self, label: int) -> dict[str, Any]:
        """The edit that leaves an object out of the labels. The mask keeps its pixels."""
        rows = self._rows_of(label)
        frames = self._tracks.frames()[rows]
        edit = make_edit("delete", self._tracks, [rows[self._tracks.areas[rows].argmax()]])
        return edit | {"frames": [int(frames[0]), int(frames[-1])]}

    def with_edits(self, edits: Iterable[Edit]) -> "TrackedLabels":
        """These labels with `edits` in place of their own, without linking again."""
        return TrackedLabels(self._tracks, edits, self.source, self.transforms)

    def _rows_of(self, label: int) -> Array:
        rows = np.flatnonzero(self._ids == label)
        if label == 0 or not len(rows):
            raise InputError(f"No object has the id {label}. Pick one from the tracked labels.")
        return rows

    def __getitem__(self, key: Any) -> Any:
        adds_axes = any(index is None for index in (key if isinstance(key, tuple) else (key,)))
        return np.asarray(self)[key] if adds_axes else super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        raise InputError(_READ_ONLY)

    def __iter__(self) -> Iterator[Array]:
        return (self[frame] for frame in range(len(self)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, TrackedLabels) for out in options.get("out", ())):
            raise InputError(_READ_ONLY)
        arrays = [np.asarray(item) if isinstance(item, TrackedLabels) else item for item in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def max(self, axis: Any = None, **options: Any) -> Any:
        """As numpy's; the highest id of all is known without reading a frame."""
        if axis is None and all(value is None for value in options.values()):
            return self.dtype.type(self._ids.max(initial=0))
        return np.asarray(self).max(axis, **options)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _WHOLE_ARRAY_METHODS:
            raise AttributeError(f"Tracked labels have no {name!r}; np.asarray(labels) may.")
        return lambda *args, **options: getattr(np.asarray(self), name)(*args, **options)

    def __deepcopy__(self, memo: Any) -> "TrackedLabels":
        return self

    def __repr__(self) -> str:
        count = len(np.unique(self._ids[self._ids > 0]))
        return f"<TrackedLabels {self.shape} {self.dtype}, {count} object{'s' * (count != 1)}>"
