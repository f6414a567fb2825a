"""An editor's objects and scribbles as paintable arrays, which need not fit in memory."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_decolor.arrays import Array, Mask
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.store import ID_TYPE
from napari_decolor.project import tools
from napari_decolor.project.editor import Editor
from napari_decolor.project.edits import Pixels
from napari_decolor.project.painting import Change

CACHE_BYTES = 128 << 20

Stroke = dict[int, Pixels]
"""The pixels that were written, by frame."""


class PaintableArray(FrameArray):
    """Shows the frames of `read(t)`, and hands each finished stroke to `write`.

    During a stroke a write only touches a cached frame, which keeps painting quick. At any other
    time, each write is a stroke of its own.
    """

    def __init__(
        self,
        read: Callable[[int], Array],
        write: Callable[[Stroke], object],
        shape: tuple[int, ...],
        dtype: DTypeLike,
        duplicate: Callable[[], "PaintableArray"],
    ) -> None:
        super().__init__(self._shown, shape, dtype)
        self._base_of, self._write, self._duplicate = read, write, duplicate
        self._capacity = max(2, CACHE_BYTES // (self.dtype.itemsize * self.size // len(self)))
        self._cache: OrderedDict[int, Array] = OrderedDict()
        self._dabs: dict[int, list[tuple[Pixels, bool]]] = {}
        """For each frame, the writes in order, and whether each counts even if it is no change."""
        self._lock = threading.RLock()
        self.is_in_stroke = False

    def __setitem__(self, key: Any, value: Any) -> None:
        shape, parts = self._split(key)
        values = np.asarray(value, self.dtype)
        spare = max(values.ndim - len(shape), 0)  # numpy drops leading axes of length 1
        values = np.broadcast_to(values.reshape(values.shape[spare:]), shape)
        with self._lock:
            for t, in_frame, in_values in parts:
                frame, where = self._shown(t), np.asarray(self._positions[in_frame])
                before, frame[in_frame] = frame.flat[where], values[in_values]
                where = where[frame.flat[where] != before]
                self._dabs.setdefault(t, []).append((Pixels(where, frame.flat[where]), False))
        if not self.is_in_stroke:
            self.end_stroke()

    def __deepcopy__(self, memo: dict[int, Any]) -> "PaintableArray":
        """For napari's Duplicate Layer: the copy's edits are its own, and are not saved."""
        self.end_stroke()
        return self._duplicate()

    def copy(self) -> "PaintableArray":
        return self.__deepcopy__({})

    def confirm(self, t: int, box: tuple[slice, ...], brush: Mask, value: int) -> None:
        """Count the pixels under a brush as painted, even if they had its value already."""
        with self._lock:
            frame = self._shown(t)
            where = self._positions[box][brush & (frame[box] == value)]
            self._dabs.setdefault(t, []).append((Pixels(where, frame.flat[where]), True))

    def sketch(self, t: int, where: Mask, value: int) -> None:
        """Show a line until the next `refresh`. It is no edit."""
        with self._lock:
            self._shown(t)[where] = value

    def take_stroke(self) -> Stroke:
        """End the stroke, and return it without writing it."""
        with self._lock:
            dabs, self._dabs, self.is_in_stroke = self._dabs, {}, False
            stroke = {t: self._joined(t, own) for t, own in dabs.items()}
            for t in dabs:
                self._cache.pop(t, None)
        return {t: pixels for t, pixels in stroke.items() if pixels}

    def end_stroke(self) -> None:
        if stroke := self.take_stroke():
            self._write(stroke)

    def refresh(self) -> None:
        """Read the frames afresh. A stroke that is under way stays."""
        with self._lock:
            self._cache.clear()

    @cached_property
    def _positions(self) -> Array:
        size = self.size // len(self)
        return np.arange(size, dtype=np.min_scalar_type(-size)).reshape(self.shape[1:])

    def _shown(self, t: int) -> Array:
        with self._lock:
            if t not in self._cache:
                frame = np.array(self._base_of(t), self.dtype).reshape(self.shape[1:])
                for dab, _ in self._dabs.get(t, ()):
                    frame.flat[dab.where] = dab.values
                self._cache[t] = frame
                if len(self._cache) > self._capacity:
                    self._cache.popitem(last=False)
            self._cache.move_to_end(t)
            return self._cache[t]

    def _joined(self, t: int, dabs: list[tuple[Pixels, bool]]) -> Pixels:
        """A pixel that was written back is no edit, as after a stroke that napari has aborted."""
        where = np.concatenate([dab.where for dab, _ in dabs])[::-1].astype(np.int64)
        values = np.concatenate([dab.values for dab, _ in dabs])[::-1]
        counts = np.concatenate([np.full(len(dab), counts) for dab, counts in dabs])[::-1]
        where, last = np.unique(where, return_index=True)
        pixels = Pixels(where, values[last])
        return pixels[counts[last] | (pixels.values != self._base_of(t).flat[where])]


def mask_array(editor: Editor) -> PaintableArray:
    """The ids that are shown."""
    shape = editor.project.stack.mask_shape

    def read(t: int) -> Array:
        return editor.frame(t).labels(shape[1:])

    def write(stroke: Stroke) -> None:
        changes = [tools.stroke(read(t), t, pixels) for t, pixels in stroke.items()]
        title = "Painted" if any(pixels.values.any() for pixels in stroke.values()) else "Erased"
        editor.apply(title, lambda work: work.paint(changes), min(stroke))

    array = PaintableArray(read, write, shape, ID_TYPE, lambda: mask_array(_twin(editor)))
    editor.changed.connect(array.refresh)
    return array


def scribble_array(editor: Editor) -> PaintableArray:
    """1 says "object" and 2 "background"."""
    shape = editor.project.stack.mask_shape

    def read(t: int) -> Array:
        return editor.project.corrections[t].scribbles.as_frame(shape[1:])

    def write(stroke: Stroke) -> None:
        changes = [Change(t, pixels) for t, pixels in stroke.items()]
        editor.apply("Scribbled", lambda work: work.scribble(changes), min(stroke))

    array = PaintableArray(read, write, shape, np.uint8, lambda: scribble_array(_twin(editor)))
    editor.changed.connect(array.refresh)
    return array


def _twin(editor: Editor) -> Editor:
    return Editor(editor.project.snapshot())
