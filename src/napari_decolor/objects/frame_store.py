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
    """Compressed label frames in a temporary file, which goes when the store does."""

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
        narrow = np.ascontiguousarray(frame, np.min_scalar_type(frame.max()))
        packed = zlib.compress(narrow.data, 1)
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
        with self._lock:
            self._file.seek(self._offsets[frame])
            packed = self._file.read(self._sizes[frame])
        raw = zlib.decompress(packed)
        width = len(raw) // int(np.prod(self.frame_shape))
        return np.frombuffer(raw, f"u{width}").reshape(self.frame_shape)

    def __iter__(self) -> Iterator[Array]:
        return (self[frame] for frame in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle appends the frames one by one.
        return FrameStore, (self.frame_shape,), None, iter(self)
