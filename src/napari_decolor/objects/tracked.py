"""The read-only label array that tracking returns."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import filterfalse
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from napari_decolor.arrays import Array, Matrices
from napari_decolor.errors import InputError
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.classes import (
    assigned_classes,
    class_names,
    is_class_edit,
    make_class_edit,
)
from napari_decolor.objects.edits import Edit, apply_edits, make_deletion, make_edit
from napari_decolor.objects.mistakes import Mistake, likely_mistakes
from napari_decolor.objects.suggestions import suggest
from napari_decolor.objects.summary import Observations, summarize
from napari_decolor.objects.tracker import Solution
from napari_decolor.stack import Stack

_WHOLE_ARRAY_METHODS = frozenset(
    {"all", "any", "argmax", "astype", "clip", "copy", "flatten", "mean", "min", "nonzero"}
    | {"ravel", "reshape", "squeeze", "sum", "swapaxes", "tobytes", "tolist", "transpose"}
)
_READ_ONLY = (
    "Tracked labels are read-only. Correct the mask and track again, or take labels.copy()."
)


def _label_frame(tracks: Solution, ids: Array, frame: int) -> Array:
    own = ids[tracks.starts[frame] : tracks.starts[frame + 1]]
    return tracks.regions.read(frame, np.insert(own, 0, 0))


def _as_ids(ids: Any) -> list[int]:
    listed = list(ids) if isinstance(ids, Iterable) else [ids]
    if not all(isinstance(label, Integral) for label in listed):
        raise InputError(f"ids is {ids!r}, but must be a whole number, or a list of them.")
    return [int(label) for label in listed]


class TrackedLabels(FrameArray, NDArrayOperatorsMixin):
    """One id for each object, kept through time: (T, Y, X) or (T, Z, Y, X), 0 for background.

    It is a compressed snapshot, so later changes to the mask do not reach it. Indexing reads only
    the frames asked for; arithmetic and numpy's functions load the whole array.

    Attributes
    ----------
    parents : dict
        The id of each daughter's mother.
    classes : dict
        The class of each id that has been assigned one.
    class_names : tuple of str
        In the order in which they were first named.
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
        tracks: Solution,
        edits: Iterable[Edit] = (),
        source: Any = None,
        transforms: Matrices | None = None,
    ) -> None:
        self.edits = tuple(edits)
        self.source = source
        """The Result or Stack that was tracked, from which exports take images and calibration."""
        self.transforms = transforms
        self.options = tracks.options
        self._tracks = tracks
        self._ids, self.parents = apply_edits(tracks, [*filterfalse(is_class_edit, self.edits)])
        self.class_names = class_names(self.edits)
        self.classes = assigned_classes(tracks, self._ids, self.edits)
        shape = (len(tracks.regions), *tracks.regions.frame_shape)
        dtype = np.min_scalar_type(self._ids.max(initial=0))
        super().__init__(partial(_label_frame, tracks, self._ids.astype(dtype)), shape, dtype)

    @property
    def tracks(self) -> Array:
        """Rows of (id, t, [z,] y, x) in pixels, sorted: the data of a napari Tracks layer."""
        ids, frames, _, centroids = observations_of(self)
        return np.column_stack([ids, frames, centroids]).astype(float)

    @property
    def graph(self) -> dict[int, list[int]]:
        """`parents` as a napari Tracks layer takes it."""
        return {child: [parent] for child, parent in self.parents.items()}

    @cached_property
    def suggested_classes(self) -> dict[int, str]:
        """For each id without a class, that of the assigned track which it resembles most.

        Size, shape and appearance are compared. It is empty until two classes have a track each.
        """
        return suggest(self._tracks.features, self._ids, self.classes)

    def summary(self, stack: Stack | None = None) -> dict[str, Array]:
        """Measure each track, in physical units and without the camera's motion.

        Parameters
        ----------
        stack : Stack, optional
            Gives the pixel size and the frame times. By default, the one that was tracked.

        Returns
        -------
        dict of numpy.ndarray
            Columns with a row for each id, as `pandas.DataFrame` takes them: id, parent,
            first_frame, last_frame, frames, duration, mean_area or mean_volume, distance,
            displacement, mean_speed, max_speed, class and suggested_class.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_decolor as nd
        >>> mask = np.zeros((4, 9, 20), bool)
        >>> for t in range(4):
        ...     mask[t, 2:6, 2 * t : 2 * t + 4] = True
        >>> stack = nd.Stack.from_array(mask, scale=(1, 0.5, 0.5), units=("s", "mm", "mm"))
        >>> nd.track(stack).summary()["distance"].tolist()
        [3.0]
        """
        stack = stack or getattr(self.source, "stack", self.source)
        stack = stack or Stack.from_array(self, "TYX" if self.ndim == 3 else "TZYX")
        if stack.mask_shape != self.shape:
            raise InputError(
                f"The labels have shape {self.shape}, but a mask of {stack.name!r} has "
                f"{stack.mask_shape}. Give the stack that these were tracked in."
            )
        classes = self.classes, self.suggested_classes
        return summarize(observations_of(self), stack, self.transforms, self.parents, *classes)

    def likely_mistakes(self) -> list[Mistake]:
        """The places to check, in the order in which the dock's Next doubtful visits them.

        Returns
        -------
        list of named tuples
            Each has a `kind` ("start" or "end" in mid-field, "jump" in size, or "meeting"), the
            `ids`, the `frame`, and the `centroid` in pixels.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_decolor as nd
        >>> mask = np.zeros((9, 40, 40), bool)
        >>> mask[:6, 18:23, 18:23] = True
        >>> nd.track(mask).likely_mistakes()
        [Mistake(kind='end', ids=(1,), frame=5, centroid=(20.0, 20.0))]
        """
        return list(likely_mistakes(observations_of(self), self.shape, self.parents))

    def class_edit(self, ids: int | Iterable[int], name: str | None) -> dict[str, Any]:
        """The edit that gives whole tracks a class.

        Parameters
        ----------
        ids : int or iterable of int
            The tracks. With none, the edit only names the class, and so fixes its number.
        name : str or None
            Any line of text; None takes the class away.

        Returns
        -------
        dict
            For `with_edits`.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_decolor as nd
        >>> mask = np.zeros((3, 30, 40), bool)
        >>> mask[:, 2:8, 2:18] = mask[:, 12:21, 2:5] = mask[:, 22:28, 20:35] = True
        >>> labels = nd.track(mask)
        >>> edits = [labels.class_edit(1, "car"), labels.class_edit(2, "person")]
        >>> labels = labels.with_edits(edits)
        >>> labels.classes, labels.suggested_classes
        ({1: 'car', 2: 'person'}, {3: 'car'})
        >>> labels.with_edits([*labels.edits, *labels.accept_edits()]).classes
        {1: 'car', 2: 'person', 3: 'car'}
        """
        return make_class_edit(self._tracks, self._ids, _as_ids(ids), name)

    def accept_edits(self, ids: int | Iterable[int] | None = None) -> list[dict[str, Any]]:
        """The edits that assign the `suggested_classes`: all of them, or those of these ids."""
        suggested = self.suggested_classes
        chosen = list(suggested) if ids is None else _as_ids(ids)
        groups = {n: [i for i in chosen if suggested.get(i) == n] for n in self.class_names}
        return [self.class_edit(group, name) for name, group in groups.items() if group]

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

    def delete_edit(self, ids: int | Iterable[int]) -> dict[str, Any]:
        """The edit that leaves one or more tracks out of the labels. The mask keeps its pixels."""
        return make_deletion(self._tracks, self._ids, _as_ids(ids))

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


def joined(labels: TrackedLabels, ids: Iterable[int]) -> TrackedLabels:
    """The labels with these tracks joined to the earliest of them, in order of time."""
    earliest, *others = sorted(ids, key=lambda label: labels._rows_of(label)[0])  # noqa: SLF001
    for label in others:
        edit = labels.join_edit(earliest, label)
        labels = labels.with_edits([*labels.edits, edit])
        earliest = int(labels[tuple(edit["at"][0])])
    return labels


def observations_of(labels: TrackedLabels) -> Observations:
    """Each object's size and place in each frame, without reading a frame."""
    tracks, ids = labels._tracks, labels._ids  # noqa: SLF001
    shown = (ids > 0) & (tracks.areas > 0)
    columns = ids, tracks.frames(), tracks.areas, tracks.centroids
    return Observations.of_regions(*(column[shown] for column in columns))
