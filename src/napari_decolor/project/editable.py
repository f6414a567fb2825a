"""A paintable array over frames that need not fit in memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_decolor.arrays import Array
from napari_decolor.frame_array import FrameArray
from napari_decolor.project.corrections import Corrections

CACHE_BYTES = 128 << 20


class EditableArray(FrameArray):
    """Shows `corrections` on top of the frames of `base_of(t)`, and turns writes into more.

    A write only touches a cached frame, which keeps strokes quick; `flush` works out what
    changed. napari's undo arrives as writes too.
    """

    def __init__(
        self,
        base_of: Callable[[int], Array],
        shape: tuple[int, ...],
        dtype: DTypeLike,
        corrections: Corrections | None = None,
    ) -> None:
        super().__init__(self._shown, shape, dtype)
        self.corrections = Corrections() if corrections is None else corrections
        self._base_of = base_of
        self._cache: OrderedDict[int, tuple[Array, Array]] = OrderedDict()
        self._capacity = max(2, CACHE_BYTES // (2 * self.dtype.itemsize * self.size // len(self)))
        self._written: set[int] = set()
        self._lock = threading.RLock()

    def __setitem__(self, key: Any, value: Any) -> None:
        shape, parts = self._split(key)
        values = np.asarray(value, self.dtype)
        spare = max(values.ndim - len(shape), 0)  # numpy drops leading axes of length 1
        values = np.broadcast_to(values.reshape(values.shape[spare:]), shape)
        for t, in_frame, in_values in parts:
            with self._lock:
                self._shown(t)[in_frame] = values[in_values]
                self._written.add(t)

    def __deepcopy__(self, memo: dict[int, Any]) -> "EditableArray":
        """For napari's Duplicate Layer: the copy's edits are its own, and are not saved."""
        self.flush()
        return type(self)(self._base_of, self.shape, self.dtype, self.corrections.copy())

    def copy(self) -> "EditableArray":
        return self.__deepcopy__({})

    @property
    def is_flushed(self) -> bool:
        return not self._written

    def flush(self) -> None:
        """Move all writes so far into the corrections."""
        for t in list(self._written):
            self._flush(t)

    def refresh(self) -> None:
        """Read the frames afresh, after their base or their corrections have changed."""
        with self._lock:
            self.flush()
            self._cache.clear()

    def _compose(self, t: int, base: Array) -> Array:
        return self.corrections[t].apply(base)

    def _record(self, t: int, base: Array, shown: Array) -> None:
        self.corrections.change(t, lambda edits: edits.repainted(base, shown))

    def _shown(self, t: int) -> Array:
        with self._lock:
            if t not in self._cache:
                base = np.asarray(self._base_of(t), self.dtype).reshape(self.shape[1:])
                self._cache[t] = base, self._compose(t, base)
                if len(self._cache) > self._capacity:
                    self._flush(next(iter(self._cache)))
                    self._cache.popitem(last=False)
            self._cache.move_to_end(t)
            return self._cache[t][1]

    def _flush(self, t: int) -> None:
        with self._lock:
            if t in self._written:
                self._record(t, *self._cache[t])
                self._written.remove(t)


class ScribbleArray(EditableArray):
    """The corrections' scribbles: 1 says "object" and 2 "background"."""

    def _compose(self, t: int, base: Array) -> Array:
        return self.corrections[t].scribbles.drawn_on(base)

    def _record(self, t: int, base: Array, shown: Array) -> None:
        self.corrections.change(t, lambda edits: edits.with_scribbles(shown))
