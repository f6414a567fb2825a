"""A recording that is split over several files, as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.readers.guards import unequal_frames, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges
from napari_decolor.readers.recording import Recording


@dataclass(frozen=True)
class _Concatenation(Pixels):
    parts: tuple[Pixels, ...]
    axis: int

    def read(self, ranges: Ranges) -> Array:
        blocks, start, wanted = [], 0, ranges[self.axis]
        for part in self.parts:
            length = part.shape[self.axis]
            if inside := [t - start for t in wanted if start <= t < start + length]:
                span = range(inside[0], inside[-1] + 1, wanted.step)
                blocks.append(part.read((*ranges[: self.axis], span, *ranges[self.axis + 1 :])))
            start += length
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, self.axis)


def join_in_time(files: Sequence[Path], parts: Sequence[Recording]) -> Recording:
    """Concatenate the recordings read from `files`. The calibration is the first one's."""
    first = parts[0]
    axis = next((first.axes.index(letter) for letter in "TQZ" if letter in first.axes), None)
    if axis is None:
        raise unreadable(files[0], "it has no time axis along which the other files could follow")

    def frame_layout(part: Recording) -> str:
        shape = (*part.pixels.shape[:axis], *part.pixels.shape[axis + 1 :])
        return f"{part.axes} with frames of {shape} {part.pixels.dtype}"

    for file, part in zip(files, parts, strict=True):
        if frame_layout(part) != frame_layout(first):
            expected = f"{files[0].name} is {frame_layout(first)}"
            raise unequal_frames(file, expected, f"{file.name} is {frame_layout(part)}")
    shape = list(first.pixels.shape)
    shape[axis] = sum(part.pixels.shape[axis] for part in parts)
    pixels = tuple(part.pixels for part in parts)
    notes = [note for part in parts for note in part.notes]
    notes.append(
        f"{len(files)} files are joined, {files[0].name} to {files[-1].name}, with no pause "
        "assumed between them."
    )
    return Recording(
        _Concatenation(tuple(shape), first.pixels.dtype, first.pixels.plane_ndim, pixels, axis),
        first.axes,
        [part.identity for part in parts],
        replace(first.metadata, timestamps=_timestamps(parts, axis)),
        first.series_names,
        list(dict.fromkeys(notes)),
        [message for part in parts for message in part.damage],
    )


def _timestamps(parts: Sequence[Recording], axis: int) -> list[float]:
    """Each part starts one frame interval after the previous one. Empty if any time is unknown."""
    times: list[float] = []
    start = 0.0
    for part in parts:
        interval, count = part.metadata.interval(), part.pixels.shape[axis]
        if np.isnan(interval):
            return []
        own = np.asarray(part.metadata.timestamps)
        own = own - own[0] if len(own) == count else np.arange(count) * interval
        times += (start + own).round(9).tolist()
        start = times[-1] + interval
    return times
