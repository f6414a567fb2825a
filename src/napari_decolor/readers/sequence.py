"""Image files, one for each time point, or for each of its planes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.frame_times import is_even
from napari_decolor.readers import picture, tiff
from napari_decolor.readers.file_grid import FileGrid, clock_times
from napari_decolor.readers.guards import (
    CHECKED_ON_OPENING,
    nonempty_stamp,
    unequal_frames,
    unreadable,
)
from napari_decolor.readers.lazy import Pixels, Ranges, read_planes
from napari_decolor.readers.paths import is_tiff
from napari_decolor.readers.recording import Metadata, Recording

Header = tuple[tuple[int, ...], np.dtype[Any]]


@dataclass(frozen=True)
class _Format:
    palette: picture.PaletteUse | None
    """None for TIFF."""
    single_file: bool = False

    def header(self, path: Path) -> Header:
        if self.palette:
            return picture.header(path, self.palette)
        series = self._layout(path).series[0]
        return series.shape, series.dtype

    def decode(self, path: Path) -> Array:
        if self.palette:
            return picture.decode(path, self.palette)
        layout = self._layout(path)
        series = layout.series[0]
        planes = [layout.plane(series, index) for index in np.ndindex(series.grid.shape)]
        return np.reshape(planes, series.shape)

    def taken(self, path: Path) -> float:
        return picture.taken(path) if self.palette else self._layout(path).series[0].metadata.taken

    def _layout(self, path: Path) -> tiff.Layout:
        layout = tiff.read_layout(path, self.single_file)
        if missing := layout.series[0].missing:
            raise unreadable(path, f"it {missing}")
        return layout


@dataclass(frozen=True)
class _SequencePixels(Pixels):
    files: tuple[str, ...]
    """Empty text for one that is missing."""
    format: _Format

    @property
    def file_shape(self) -> tuple[int, ...]:
        return self.shape[-self.plane_ndim :]

    def read(self, ranges: Ranges) -> Array:
        return read_planes(self, ranges, self._frame)

    def _frame(self, *index: int) -> Array:
        if not (name := self.files[np.ravel_multi_index(index, self.shape[: len(index)])]):
            return np.zeros(self.file_shape, self.dtype)
        path = Path(name)
        image = self.format.decode(path)
        self.check(path, (image.shape, image.dtype))
        if image.ndim < self.plane_ndim:
            return np.broadcast_to(image[..., None], self.file_shape)
        return image

    def check(self, path: Path, header: Header) -> None:
        """PNG writers save each frame in the least that holds it: fewer bits, or grey."""
        shape, dtype = header
        fits = self.file_shape in ((shape, (*shape, 3)) if self.format.palette else (shape,))
        if not fits or not np.can_cast(dtype, self.dtype):
            first = f"{Path(next(filter(None, self.files))).name} is {self.file_shape} {self.dtype}"
            raise unequal_frames(path, first, f"{path.name} is {shape} {dtype}")


def _evenly_spaced(files: Sequence[Path], count: int) -> list[Path]:
    numbers = np.linspace(0, len(files) - 1, min(count, len(files))).round()
    return [files[int(number)] for number in numbers]


def read(grid: FileGrid, single_file: bool = False) -> Recording:
    """Open a grid of files. With `single_file`, each TIFF is read apart from its set."""
    files, lead = [file for file in grid.files if file], tuple(grid.sizes.values())
    stamps = [nonempty_stamp(file) for file in files]
    if is_tiff(files[0]):
        form = _Format(None, single_file)
        series = tiff.read_layout(files[0], single_file).series[0]
        axes, metadata = series.axes, series.metadata
    else:
        form = _Format(picture.palette_use(_evenly_spaced(files, 5)))
        axes, metadata = "", picture.describe(files[0])
    headers = {file: form.header(file) for file in _evenly_spaced(files, CHECKED_ON_OPENING)}
    shape = headers[files[0]][0]
    if form.palette and any(other == (*shape, 3) for other, _ in headers.values()):
        shape = (*shape, 3)
    dtype = np.result_type(*{dtype for _, dtype in headers.values()})
    names = tuple(str(file or "") for file in grid.files)
    pixels = _SequencePixels((*lead, *shape), dtype, len(shape), names, form)
    for file, header in headers.items():
        pixels.check(file, header)
    each = math.prod(lead[1:])
    firsts = [next(filter(None, grid.files[t * each : (t + 1) * each])) for t in range(lead[0])]
    metadata.frame_names = [file.stem for file in firsts]
    if len(firsts) > 1:
        _add_times(metadata, grid, firsts, form)
    metadata.channel_names = grid.channel_names or metadata.channel_names
    inner = "".join("Q" if axis in grid.sizes else axis for axis in axes) or "YXS"[: len(shape)]
    identity = repr((pixels.files, lead, stamps))
    if form.palette == "indices":
        grid.notes.append("The images look like masks, so palette indices are the values.")
    axes = "".join(grid.sizes) + inner
    present = np.reshape([bool(name) for name in names], lead)
    return Recording(pixels, axes, identity, metadata, (), grid.notes, grid.damage, present)


def _add_times(metadata: Metadata, grid: FileGrid, firsts: Sequence[Path], form: _Format) -> None:
    """From the files' own clocks, or else a clock in their names, or else their numbers."""
    if metadata.timestamps:  # They are those of the planes in one file.
        metadata.timestamps, metadata.doubts = (), []
        if not metadata.states_interval:
            del metadata.steps["T"]
    times: Sequence[float] = ()
    sample = _evenly_spaced(firsts, 3)
    if math.isfinite(metadata.taken) and any(form.taken(one) != metadata.taken for one in sample):
        taken = np.array([form.taken(file) for file in firsts])
        times = clock_times(taken.tolist(), 0 if (taken % 1).any() else 1)
        if (backwards := np.flatnonzero(np.diff(taken) < 0)).size:
            grid.damage.append(
                f"{firsts[backwards[0] + 1]} was taken before {firsts[backwards[0]].name}, but "
                "its name puts it after. Check the order of the frames."
            )
    if times := times or grid.timestamps:
        metadata.set_times(times)
        if not is_even(times):
            grid.notes.append("The frames were taken at uneven times, which speeds follow.")
    elif grid.gap:
        metadata.frame_offsets = grid.frame_offsets
        grid.damage.append(grid.gap)
