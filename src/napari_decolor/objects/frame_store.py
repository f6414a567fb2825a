"""Keeps label frames out of memory."""

import os
import tempfile
import weakref
import zlib
from array import array
from collections.abc import Iterable, Iterator
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import StorageError

_SPILL_BYTES = 1 << 20


def pack(frame: Array) -> bytes:
    """A label frame as compressed runs. Projects save this, so it must not change."""
    flat = frame.ravel()
    ends = np.append(np.flatnonzero(flat[1:] != flat[:-1]), flat.size - 1)
    return zlib.compress(np.array([flat[ends], np.diff(ends, prepend=-1)], "<u4").data, 1)


def runs_of(packed: bytes) -> Array:
    """Two rows: the label of each run of pixels, in C order, and its length."""
    return np.frombuffer(zlib.decompress(packed), "<u4").reshape(2, -1)


class Spilled(NamedTuple):
    """Stands for the bytes of a packed frame in a store."""

    store: "FrameStore"
    frame: int

    def __bytes__(self) -> bytes:
        return self.store.packed(self.frame)

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (bytes(self),)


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
        self.spill(pack(frame))

    def spill(self, packed: bytes) -> Spilled:
        """Append a frame that is packed already."""
        self._offsets.append(0)
        self._sizes.append(0)
        self._write(-1, packed)
        return Spilled(self, len(self) - 1)

    def __setitem__(self, index: int, frame: Array) -> None:
        self._write(index, pack(frame))

    def _write(self, index: int, packed: bytes) -> None:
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

    def packed(self, frame: int) -> bytes:
        with self._lock:
            self._file.seek(self._offsets[frame])
            return self._file.read(self._sizes[frame])

    def read(self, frame: int, table: Array | None = None) -> Array:
        """A frame; with `table`, each label n is replaced by `table[n]`."""
        labels, lengths = runs_of(self.packed(frame))
        values = labels.astype(np.min_scalar_type(labels.max())) if table is None else table[labels]
        return np.repeat(values, lengths).reshape(self.frame_shape)

    def __iter__(self) -> Iterator[Array]:
        return (self[frame] for frame in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle appends the frames one by one.
        return FrameStore, (self.frame_shape,), None, iter(self)
