"""A recording that is split over several files, as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.frame_times import JITTER, usual_step
from napari_decolor.readers.file_grid import build_grid
from napari_decolor.readers.file_series import relative_names
from napari_decolor.readers.guards import unequal_frames, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges
from napari_decolor.readers.name_clocks import DAY
from napari_decolor.readers.name_parts import varying_parts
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
    times, pauses = _timestamps(files, parts, axis)
    notes = [note for part in parts for note in part.notes]
    between = f"{pauses} pauses that they record" if pauses else "no pause assumed between them"
    notes.append(
        f"{len(files)} files are joined, {files[0].name} to {files[-1].name}, with {between}."
    )
    damage = [
        one for file, part in zip(files, parts, strict=True) for one in part.warnings(str(file))
    ]
    present = [
        np.ones(part.pixels.shape[: -part.pixels.plane_ndim], bool)
        if part.present is None
        else part.present
        for part in parts
    ]
    is_regular = all(one.ndim == present[0].ndim > axis for one in present)
    return Recording(
        _Concatenation(tuple(shape), first.pixels.dtype, first.pixels.plane_ndim, pixels, axis),
        first.axes,
        [part.identity for part in parts],
        replace(first.metadata, timestamps=times, frame_offsets=_offsets(parts, axis), doubts=[]),
        first.series_names,
        list(dict.fromkeys(notes)),
        damage + _differences(files, parts, bool(pauses)),
        np.concatenate(present, axis) if is_regular else None,
    )


def _timestamps(
    files: Sequence[Path], parts: Sequence[Recording], axis: int
) -> tuple[list[float], int]:
    """Each frame's time, and the number of pauses. Empty if any time is unknown.

    A part starts one frame interval after the previous one, unless its own times or the clock in
    its name say that it starts later.
    """
    clocks = [one for one in varying_parts(relative_names(files)[1]) if 0 < one.tick < DAY]
    times: list[float] = []
    pauses, origin, interval, previous = 0, 0.0, 0.0, 0.0
    for index, part in enumerate(parts):
        count, own = part.pixels.shape[axis], np.asarray(part.metadata.timestamps)
        own = own[:count] if len(own) >= count else np.arange(count) * part.metadata.interval()
        if np.isnan(own).any():
            return [], 0
        start = times[-1] + interval if times else 0.0
        stated, slack = origin + own[0] - previous, JITTER * interval
        if clocks and stated <= start + slack:
            stated = origin + clocks[-1].values[index] - clocks[-1].values[max(index - 1, 0)]
            slack = 2 * clocks[-1].tick
        if times and stated > start + slack:
            start, pauses = stated, pauses + 1
        times += (start + own - own[0]).round(9).tolist()
        origin, previous = start, own[0]
        interval = usual_step(own) if count > 1 else part.metadata.interval()
    return times, pauses


def _offsets(parts: Sequence[Recording], axis: int) -> list[float]:
    offsets: list[float] = []
    for part in parts if any(part.metadata.frame_offsets for part in parts) else ():
        own = np.asarray(part.metadata.frame_offsets or range(part.pixels.shape[axis]))
        offsets += (own - own[0] + (offsets[-1] + 1 if offsets else 0)).tolist()
    return offsets


def _differences(files: Sequence[Path], parts: Sequence[Recording], has_pauses: bool) -> list[str]:
    """What makes the first file's calibration, or the lack of pauses, doubtful."""
    messages, first = [], parts[0].metadata
    for file, part in zip(files, parts, strict=True):
        other = part.metadata
        sizes = [(first.steps.get(a, (1, None)), other.steps.get(a, (1, None))) for a in "ZYX"]
        if np.isnan(first.interval()) != np.isnan(other.interval()) or not all(
            one[1] == two[1] and np.isclose(one[0], two[0], rtol=1e-3) for one, two in sizes
        ):
            messages.append(
                f"{file} is not calibrated as {files[0].name} is, whose values are used."
            )
            break
    numbered = varying_parts(relative_names(files)[1])
    if len(numbered) == 1 and not has_pauses and build_grid(files, numbered, None, None, None).gap:
        messages.append(
            f"The numbers of the files in {files[0].parent} have gaps. If a part of the recording "
            "is missing, the times after it are wrong."
        )
    return messages
