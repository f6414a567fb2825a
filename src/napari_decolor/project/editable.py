"""Paintable arrays over frames that need not fit in memory."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from napari_decolor.arrays import Array, Mask
from napari_decolor.frame_array import FrameArray
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import FrameEdits, Pixels
from napari_decolor.project.values import PLAIN, touching

CACHE_BYTES = 128 << 20


@dataclass
class _Stroke:
    """A frame's writes are recorded as one, so that a pixel which is written back is no edit."""

    before: Array
    brushed: Mask
    edits_before: FrameEdits
    edits_after: FrameEdits


class EditableArray(FrameArray):
    """Shows `corrections` on top of the frames of `base_of(t)`, and turns writes into more.

    A write only touches a cached frame, which keeps strokes quick; `flush` works out what changed.
    """

    def __init__(
        self,
        base_of: Callable[[int], Array],
        shape: tuple[int, ...],
        dtype: DTypeLike,
        corrections: Corrections | None = None,
    ) -> None:
        super().__init__(self._shown, shape, dtype)
        self._base_of = base_of
        self._capacity = max(2, CACHE_BYTES // (2 * self.dtype.itemsize * self.size // len(self)))
        self._begin(Corrections() if corrections is None else corrections)

    def __setitem__(self, key: Any, value: Any) -> None:
        shape, parts = self._split(key)
        values = np.asarray(value, self.dtype)
        spare = max(values.ndim - len(shape), 0)  # numpy drops leading axes of length 1
        values = np.broadcast_to(values.reshape(values.shape[spare:]), shape)
        for t, in_frame, in_values in parts:
            with self._lock:
                self._stroke(t)
                self._shown(t)[in_frame] = values[in_values]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """For napari's Duplicate Layer: the copy's edits are its own, and are not saved."""
        self.flush()
        twin = copy.copy(self)
        twin._begin(self.corrections.copy())  # noqa: SLF001
        return twin

    def copy(self) -> Self:
        return self.__deepcopy__({})

    @property
    def is_flushed(self) -> bool:
        return not self._written

    def confirm(self, t: int, box: tuple[slice, ...], brush: Mask, value: int) -> None:
        """Count the pixels under a brush as painted, where they have its value already."""
        with self._lock:
            stroke = self._stroke(t)
            stroke.brushed[box] |= brush & (stroke.before[box] == value)

    def sketch(self, t: int, where: Mask) -> None:
        """Show a line until the next `refresh`. It is no edit."""
        with self._lock:
            self.end_stroke()
            self._shown(t)[where] = PLAIN

    def flush(self) -> None:
        """Move all writes so far into the corrections."""
        for t in list(self._written):
            self._flush(t)

    def end_stroke(self) -> None:
        with self._lock:
            self.flush()
            self._strokes.clear()

    def refresh(self) -> None:
        """Read the frames afresh, after their base or their corrections have changed."""
        with self._lock:
            self.end_stroke()
            self._cache.clear()

    def with_pixels(self, t: int, edits: FrameEdits, new: Pixels) -> FrameEdits:
        """Frame t's edits once these pixels are written."""
        return edits.overwritten(new, self.shape[1:])

    def _begin(self, corrections: Corrections) -> None:
        self.corrections, self._read = corrections, self._shown
        self._cache: OrderedDict[int, Array] = OrderedDict()
        self._strokes: dict[int, _Stroke] = {}
        self._written: set[int] = set()
        self._lock = threading.RLock()

    def _compose(self, edits: FrameEdits, base: Array) -> Array:
        return edits.apply(base)

    def _record(self, t: int, edits: FrameEdits, shown: Array, touched: Mask) -> FrameEdits:
        return self.with_pixels(t, edits, Pixels.of(shown, touched))

    def _shown(self, t: int) -> Array:
        with self._lock:
            if t not in self._cache:
                base = np.asarray(self._base_of(t), self.dtype).reshape(self.shape[1:])
                self._cache[t] = self._compose(self.corrections[t], base)
                if len(self._cache) > self._capacity:
                    self._flush(oldest := next(iter(self._cache)))
                    self._strokes.pop(oldest, None)
                    del self._cache[oldest]
            self._cache.move_to_end(t)
            return self._cache[t]

    def _stroke(self, t: int) -> _Stroke:
        if t not in self._strokes:
            shown, edits = self._shown(t), self.corrections[t]
            self._strokes[t] = _Stroke(shown.copy(), np.zeros(shown.shape, bool), edits, edits)
        self._written.add(t)
        return self._strokes[t]

    def _flush(self, t: int) -> None:
        with self._lock:
            if t not in self._written:
                return
            stroke, shown = self._strokes[t], self._cache[t]
            if self.corrections[t] is not stroke.edits_after:  # Another has changed them meanwhile.
                stroke.edits_before = self.corrections[t]
            edits, touched = stroke.edits_before, stroke.brushed | (shown != stroke.before)
            edits = self._record(t, edits, shown, touched) if touched.any() else edits
            self.corrections.put(t, edits)
            stroke.edits_after = self.corrections[t]
            self._written.remove(t)


class ObjectArray(EditableArray):
    """A project's mask, with each object in a value of its own.

    `stored_of(t)` gives the mask that the runs hold, or None if the frame is unfinished.
    """

    def __init__(
        self,
        base_of: Callable[[int], Array],
        shape: tuple[int, ...],
        corrections: Corrections | None = None,
        stored_of: Callable[[int], Array | None] = lambda _: None,
    ) -> None:
        super().__init__(base_of, shape, np.uint8, corrections)
        self.stored_of = stored_of

    def with_pixels(self, t: int, edits: FrameEdits, new: Pixels) -> FrameEdits:
        return edits.repainted(new, self.shape[1:], self.stored_of(t))

    def _compose(self, edits: FrameEdits, base: Array) -> Array:
        return edits.objects(base)

    def _record(self, t: int, edits: FrameEdits, shown: Array, touched: Mask) -> FrameEdits:
        if (has_id := touched & (shown > PLAIN)).any():
            touched = touched | touching(shown, has_id)
        return super()._record(t, edits, shown, touched)


class ScribbleArray(EditableArray):
    """The corrections' scribbles: 1 says "object" and 2 "background"."""

    def _compose(self, edits: FrameEdits, base: Array) -> Array:
        return edits.scribbles.drawn_on(base)

    def _record(self, t: int, edits: FrameEdits, shown: Array, touched: Mask) -> FrameEdits:
        return edits.with_scribbles(shown)
