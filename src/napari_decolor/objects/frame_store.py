"""Keeps label frames out of memory."""

import os
import tempfile
import weakref
import zlib
from array import array
from collections.abc import Iterable, Iterator
from threading import Lock
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import StorageError

_SPILL_BYTES = 1 << 20


class FrameStore:
    """Run-length coded label frames in a temporary file, which goes when the store does."""

    def __init__(self, frame_shape: tuple[int, ...], frames: Iterable[Array] = ()) -> None:
        self.frame_shape = frame_shape
        self._file = tempfile.SpooledTemporaryFile(_SPILL_BYTES)  # noqa: SIM115
        self._offsets, self._sizes = array("q"), array("q")
        self._lock = Lock()
        weakref.finalize(self, self._file.close)
        for frame in frames:
            self.append(frame)

    def append(self, frame: Array) -> None:
        self._offsets.append(0)
        self._sizes.append(0)
        self[-1] = frame

    def __setitem__(self, index: int, frame: Array) -> None:
        flat = frame.ravel()
        ends = np.append(np.flatnonzero(flat[1:] != flat[:-1]), flat.size - 1)
        runs = np.array([flat[ends], np.diff(ends, prepend=-1)], np.uint32)
        packed = zlib.compress(runs.data, 1)
        with self._lock:
            try:
                offset = self._file.seek(0, os.SEEK_END)
                self._file.write(packed)
            except OSError as error:
                raise StorageError(
                    f"Cannot keep the tracked labels in {tempfile.gettempdir()}: {error.strerror}. "
                    "Free some space there, or set TMPDIR."
                ) from error
            self._offsets[index], self._sizes[index] = offset, len(packed)

    def __len__(self) -> int:
        return len(self._sizes)

    def __getitem__(self, frame: int) -> Array:
        return self.read(frame)

    def read(self, frame: int, table: Array | None = None) -> Array:
        """A frame; with `table`, each label n is replaced by `table[n]`."""
        with self._lock:
            self._file.seek(self._offsets[frame])
            packed = self._file.read(self._sizes[frame])
        labels, lengths = np.frombuffer(zlib.decompress(packed), np.uint32).reshape(2, -1)
        values = labels.astype(np.min_scalar_type(labels.max())) if table is None else table[labels]
        return np.repeat(values, lengths).reshape(self.frame_shape)

    def __iter__(self) -> Iterator[Array]:
        return (self[frame] for frame in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle appends the frames one by one.
        return FrameStore, (self.frame_shape,), None, iter(self)
