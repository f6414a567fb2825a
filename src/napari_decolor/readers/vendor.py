"""Nikon ND2, Zeiss CZI and Leica LIF, through the libraries of the `vendors` extra."""

import atexit
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.readers import guards, vendor_czi, vendor_lif, vendor_nd2
from napari_decolor.readers.guards import Stamp, reading, stamp, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges, read_planes
from napari_decolor.readers.recording import Recording
from napari_decolor.readers.vendor_series import Format, Index

_FORMATS = {".nd2": vendor_nd2.FORMAT, ".czi": vendor_czi.FORMAT, ".lif": vendor_lif.FORMAT}
_IDLE_SECONDS = 2.0
_LISTED_FRAMES = 10


class _IdleFile:
    """Keeps the last file open for a moment, since opening parses a list of all its planes.

    Not for longer, as Windows cannot move or delete an open file.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: tuple[tuple[Path, Stamp], Any, threading.Timer] | None = None

    def take(self, key: tuple[Path, Stamp] | None) -> Any:
        """The open file with this path and stamp, or None. Any other is closed."""
        with self._lock:
            kept, self._kept = self._kept, None
        if kept is None:
            return None
        kept[2].cancel()
        if kept[0] == key:
            return kept[1]
        kept[1].close()
        return None

    def keep(self, key: tuple[Path, Stamp], file: Any) -> None:
        timer = threading.Timer(_IDLE_SECONDS, self.take, [None])
        timer.name, timer.daemon = "decolor-close", True
        with self._lock:
            is_free = self._kept is None
            self._kept = self._kept or (key, file, timer)
        if not is_free:
            file.close()
            return
        try:
            timer.start()
        except RuntimeError:  # Python is shutting down.
            self.take(None)


_idle = _IdleFile()
atexit.register(_idle.take, None)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Format, Any]]:
    form = _FORMATS[path.suffix.lower()]
    with reading(path):
        try:
            library = import_module(form.library)
        except ModuleNotFoundError as error:
            cause = f'{path.suffix} files need {error.name}: pip install "napari-decolor[vendors]"'
            raise unreadable(path, cause) from error
        key = path, stamp(path)
        if (file := _idle.take(key)) is None:
            file = getattr(library, form.opener)(str(path))
        try:
            yield form, file
        except BaseException:
            file.close()
            raise
        _idle.keep(key, file)


@dataclass(frozen=True)
class _VendorPixels(Pixels):
    path: Path
    file_size: int
    position: Index
    axes: str
    present: Mask | None = field(compare=False)

    def read(self, ranges: Ranges) -> Array:
        with _opened(self.path) as (form, file):
            if self.path.stat().st_size != self.file_size:
                raise guards.changed(self.path)

            def plane(*index: int) -> Array:
                if self.present is not None and not self.present[index]:
                    return np.zeros(self.shape[len(index) :], self.dtype)
                where = self.position | dict(zip(self.axes, index, strict=False))
                return form.plane(file, where).reshape(self.shape[len(index) :])

            return read_planes(self, ranges, plane)


def series_names(path: Path) -> list[str]:
    with _opened(path) as (form, file):
        return [series.name for series in form.series(file, path)]


def read(path: Path, series: int) -> Recording:
    with _opened(path) as (form, file):
        version, every = stamp(path), list(form.series(file, path))
        if not every:
            raise unreadable(path, "it holds no image")
        guards.check_series(path, series, len(every))
        chosen = every[series]
        metadata = chosen.metadata()
    axes, shape, ndim = "".join(chosen.sizes), tuple(chosen.sizes.values()), chosen.plane_ndim
    guards.check_size(path, shape[-ndim:], math.prod(shape[:-ndim]))
    present = None if chosen.present is None or chosen.present.all() else chosen.present
    pixels = _VendorPixels(
        shape, chosen.dtype, ndim, path, version[0], chosen.position, axes, present
    )
    damage = [f"{path} {what}." for what in chosen.damage]
    if present is not None:
        frames = np.unique(np.nonzero(~present)[axes.index("T")]).tolist()
        listed = ", ".join(map(str, frames[:_LISTED_FRAMES])) + ", …" * (
            len(frames) > _LISTED_FRAMES
        )
        damage.append(f"{path} lacks {(~present).sum()} planes (frame {listed}), {guards.ABSENT}.")
    names = [one.name for one in every]
    return Recording(pixels, axes, version, metadata, names, damage=damage, present=present)
