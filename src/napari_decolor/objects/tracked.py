"""The read-only label array that tracking returns."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from napari_decolor.arrays import Array, Matrices
from napari_decolor.errors import InputError, warn
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects import pointing, records
from napari_decolor.objects.mistakes import Mistake, likely_mistakes
from napari_decolor.objects.records import Edit
from napari_decolor.objects.store import Objects
from napari_decolor.objects.suggestions import suggest
from napari_decolor.objects.summary import Observations, summarize
from napari_decolor.stack import Stack

_WHOLE_ARRAY_METHODS = frozenset(
    {"all", "any", "argmax", "astype", "clip", "copy", "flatten", "mean", "min", "nonzero"}
    | {"ravel", "reshape", "squeeze", "sum", "swapaxes", "tobytes", "tolist", "transpose"}
)
_READ_ONLY = (
    "Tracked labels are read-only. Correct the mask and track again, or take labels.copy()."
)


def _label_frame(objects: Objects, dtype: np.dtype[Any], frame: int) -> Array:
    return objects.frames[frame].labels(objects.shape[1:], dtype)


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
        The track edits that were applied, such as joins, splits and classes.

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
        self, objects: Objects, source: Any = None, transforms: Matrices | None = None
    ) -> None:
        self._objects, self._highest = objects, int(objects.ids().max(initial=0))
        self.source = source
        """The Result or Stack that was tracked, from which exports take images and calibration."""
        self.transforms = transforms
        self.options, self.edits = objects.options, objects.edits
        self.class_names = objects.class_names
        dtype = np.min_scalar_type(self._highest)
        super().__init__(partial(_label_frame, objects, dtype), objects.shape, dtype)

    @cached_property
    def parents(self) -> dict[int, int]:
        """The id of each daughter's mother."""
        return self._objects.lineage()

    @cached_property
    def classes(self) -> dict[int, str]:
        """The class of each id that has been assigned one."""
        known = self._objects.classes
        shown = np.intersect1d(list(known), self._objects.ids()) if known else ()
        return {int(label): known[label] for label in shown}

    @cached_property
    def left_out(self) -> int:
        """How many specks, flickers and other tracks the tracker has left out."""
        return self._objects.left_out()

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
        if len(set(self.classes.values())) < 2:
            return {}
        return suggest(self._objects.features(), self._objects.ids(), self.classes)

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
        """The places to check, the most doubtful first, as the dock's Next mistake visits them.

        Returns
        -------
        list of named tuples
            Each has a `kind` ("start", "end", "jump" in size, "meeting", "leap", "gap" or
            "division"), the `ids`, the `frame`, and the `centroid` in pixels.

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
        return pointing.class_record(self._objects, _as_ids(ids), name)

    def accept_edits(self, ids: int | Iterable[int] | None = None) -> list[dict[str, Any]]:
        """The edits that assign the `suggested_classes`: all of them, or those of these ids."""
        suggested = self.suggested_classes
        chosen = list(suggested) if ids is None else _as_ids(ids)
        groups = {n: [i for i in chosen if suggested.get(i) == n] for n in self.class_names}
        return [self.class_edit(group, name) for name, group in groups.items() if group]

    def join_edit(self, first: int, second: int) -> dict[str, Any]:
        """The edit that makes two ids one. The id that appears first is kept.

        It warns if the two are seen together and do not touch, since they are then likely two.
        """
        record = pointing.join_record(self._objects, first, second)
        if cause := pointing.doubt_about_joining(self._objects, first, second):
            warn(f"{cause} Joined, they are one object there. If they only changed ids, swap them.")
        return record

    def split_edit(self, label: int, frame: int) -> dict[str, Any]:
        """The edit that gives an object a new id from this frame on. Both parts keep the class."""
        return pointing.split_record(self._objects, label, frame)

    def swap_edit(self, a: int, b: int, frame: int) -> dict[str, Any]:
        """The edit that exchanges the ids of two objects from one frame on.

        Parameters
        ----------
        a, b : int
            The two ids. Each keeps its class.
        frame : int
            The first frame in which the ids are exchanged.

        Returns
        -------
        dict
            For `with_edits`.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_decolor as nd
        >>> mask = np.zeros((4, 9, 20), bool)
        >>> mask[:, 2:6, 2:6] = mask[:, 2:6, 12:16] = True
        >>> labels = nd.track(mask)
        >>> labels.with_edits([labels.swap_edit(1, 2, frame=2)])[:, 3, 3].tolist()
        [1, 1, 2, 2]
        """
        return pointing.swap_record(self._objects, a, b, frame)

    def parent_edit(self, daughters: int | Iterable[int], mother: int | None) -> dict[str, Any]:
        """The edit that gives tracks a mother, or takes it away.

        Parameters
        ----------
        daughters : int or iterable of int
            Their ids.
        mother : int or None
            Its id; None removes the daughters' mother. If its track goes on after the first
            daughter starts, it ends there, and the rest becomes one more daughter, with a new id.

        Returns
        -------
        dict
            For `with_edits`.

        Examples
        --------
        >>> import numpy as np
        >>> import napari_decolor as nd
        >>> mask = np.zeros((4, 9, 20), bool)
        >>> mask[:, 2:6, 2:6] = mask[2:, 2:6, 12:16] = True
        >>> labels = nd.track(mask)
        >>> labels.with_edits([labels.parent_edit(2, mother=1)]).parents
        {2: 1, 3: 1}
        """
        return pointing.parent_record(self._objects, _as_ids(daughters), mother)

    def delete_edit(self, ids: int | Iterable[int]) -> dict[str, Any]:
        """The edit that leaves one or more tracks out of the labels. The mask keeps its pixels."""
        return pointing.delete_record(self._objects, _as_ids(ids))

    def with_edits(self, edits: Iterable[Edit]) -> "TrackedLabels":
        """These labels with `edits` in place of their own, without linking again."""
        objects = records.with_edits(self._objects, records.as_records(edits))
        return TrackedLabels(objects, self.source, self.transforms)

    @cached_property
    def _observations(self) -> Observations:
        return self._objects.observations()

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
            return self.dtype.type(self._highest)
        return np.asarray(self).max(axis, **options)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _WHOLE_ARRAY_METHODS:
            raise AttributeError(f"Tracked labels have no {name!r}; np.asarray(labels) may.")
        return lambda *args, **options: getattr(np.asarray(self), name)(*args, **options)

    def __deepcopy__(self, memo: Any) -> "TrackedLabels":
        return self

    def __repr__(self) -> str:
        count = len(np.unique(self._observations.ids))
        return f"<TrackedLabels {self.shape} {self.dtype}, {count} object{'s' * (count != 1)}>"


def objects_of(labels: TrackedLabels) -> Objects:
    return labels._objects  # noqa: SLF001


def observations_of(labels: TrackedLabels) -> Observations:
    """Each object's size and place in each frame, without reading a frame."""
    return labels._observations  # noqa: SLF001
