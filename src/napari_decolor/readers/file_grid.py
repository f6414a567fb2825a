"""The files of one series on a grid of time, depth and channel, with the times of their names."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import multimode
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.frame_times import is_even
from napari_decolor.readers.guards import ABSENT
from napari_decolor.readers.name_parts import Part, Role

AS_FRAMES = "join=True (--join) reads every file as the next frame"
_COARSEST_TICK = 60
_SMALLEST_ROUNDED_STEP = 4


@dataclass
class FileGrid:
    """The files of one series, in the order of their axes; None for one that is missing."""

    files: Sequence[Path | None]
    sizes: dict[str, int]
    """T, then Z and C where they vary."""
    name: str = ""
    channel_names: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    timestamps: Sequence[float] = ()
    frame_offsets: Sequence[float] = ()
    gap: str = ""
    """The warning that goes with `frame_offsets`."""


def plain_frames(files: Sequence[Path]) -> FileGrid:
    return FileGrid(files, {"T": len(files)})


def keys_of(parts: Sequence[Part | None], count: int) -> list[tuple[Any, ...]]:
    """Each file's values."""
    return [*zip(*(part.values for part in parts if part), strict=True)] or [()] * count


def build_grid(
    files: Sequence[Path],
    time: Sequence[Part],
    depth: Part | None,
    channel: Part | None,
    clock: Part | None,
) -> FileGrid:
    """`time` orders the frames, coarsest part first. `clock` gives their times, if it agrees."""
    rows, damage = _rows(files, time, depth, channel), []
    held = [sum(index is not None for index in row) for row in rows]
    if len(rows) > 1 and held[-1] < min(held[:-1]) + (held[-1] < held[0] == held[-2]):
        last = next(files[index] for index in rows.pop() if index is not None)
        damage.append(f"The last time point, with {last}, is incomplete and is left out.")
    firsts = [next(index for index in row if index is not None) for row in rows]
    ordered = [None if index is None else files[index] for row in rows for index in row]
    if holes := ordered.count(None):
        first = next(files[i] for i, row in zip(firsts, rows, strict=True) if None in row)
        damage.append(
            f"The grid of files in {first.parent} lacks {holes}, {ABSENT}. "
            f"The first is of the time point of {first.name}."
        )
    sizes = {axis: part.count for axis, part in (("Z", depth), ("C", channel)) if part}
    grid = FileGrid(ordered, {"T": len(rows), **sizes}, damage=damage)
    if channel:
        names = dict(zip(channel.values, channel.texts, strict=True))
        grid.channel_names = [names[value] for value in sorted(names)]
    if clock:
        grid.timestamps = clock_times([clock.values[index] for index in firsts], clock.tick)
    if time and time[-1].role not in (Role.CLOCK, Role.WORD, Role.WELL):
        numbers = [time[-1].values[index] for index in firsts]
        grid.frame_offsets, grid.gap = _offsets(numbers, [files[index] for index in firsts])
    return grid


def _rows(
    files: Sequence[Path], time: Sequence[Part], depth: Part | None, channel: Part | None
) -> list[list[int | None]]:
    """For each time point, the index of the file at each depth and channel."""
    times, planes = keys_of(time, len(files)), keys_of([depth, channel], len(files))
    columns: dict[tuple[Any, ...], dict[Any, int]] = defaultdict(dict)
    for index, (when, plane) in enumerate(zip(times, planes, strict=True)):
        if (other := columns[plane].setdefault(when, index)) != index:
            raise InputError(
                f"{files[other]} and {files[index].name} have the same time point, depth and "
                f"channel. Select one of them with a pattern; or {AS_FRAMES}."
            )
    lengths = [len(column) for column in columns.values()]
    by_clock = bool(time) and time[-1].role is Role.CLOCK
    if (len(set(times)) == len(files) or by_clock) and max(lengths) - min(lengths) <= 1:
        # Each file has its own number or time, so the n-th of each channel belong together.
        columns = {p: dict(enumerate(own[t] for t in sorted(own))) for p, own in columns.items()}
    points = sorted({when for column in columns.values() for when in column})
    layers = [
        [(v,) for v in sorted(set(part.values))] if part else [()] for part in (depth, channel)
    ]
    if len(points) * len(layers[0]) * len(layers[1]) > max(2, len(layers[1])) * len(files):
        raise InputError(
            f"The names in {files[0].parent} do not form a grid: most time points, depths and "
            f"channels have no file. Select a part of them with a pattern; or {AS_FRAMES}."
        )
    cells = [columns.get(z + c, {}) for z in layers[0] for c in layers[1]]
    return [[cell.get(when) for cell in cells] for when in points]


def clock_times(seconds: Sequence[float], tick: float) -> list[float]:
    """From 0, with the clock's rounding undone. Empty if it runs backwards or is too coarse."""
    times = np.asarray(seconds, float) - seconds[0]
    steps = np.diff(times)
    if not (steps >= 0).all() or not steps.any():
        return []
    if (steps == 0).any():
        if not 0 < tick <= _COARSEST_TICK:
            return []
        times = _spread_within_ticks(times, tick)
    elif steps.min() >= 2 * tick and np.ptp(steps) <= tick and is_even(times, tick):
        times = np.linspace(0, times[-1], len(times))
    return [float(time) for time in times.round(6)]


def _spread_within_ticks(times: Array, tick: float) -> Array:
    """The first and the last tick of a run may be filled only in part."""
    _, starts, counts = np.unique(times, return_index=True, return_counts=True)
    ranks = np.arange(len(times)) - np.repeat(starts, counts)
    if len(counts) > 2 and np.ptp(counts[1:-1]) <= 1 and np.ptp(times) < tick * len(counts):
        return np.arange(len(times)) * float(tick / counts[1:-1].mean())
    return np.asarray(times + ranks * tick / np.repeat(counts, counts))


def _offsets(numbers: Sequence[float], files: Sequence[Path]) -> tuple[list[float], str]:
    """In the commonest step. Where the numbers begin again, one such step is assumed."""
    steps = np.array([b - a for a, b in pairwise(numbers)], float).round(9)
    if not (steps > 0).any():
        return [], ""
    usual = min(multimode(steps[steps > 0].tolist()))
    steps = np.where(steps > 0, steps, usual)
    if is_even(np.r_[0, steps.cumsum()]) or (
        usual >= _SMALLEST_ROUNDED_STEP and np.ptp(steps) <= 1
    ):
        return [], ""
    offsets, widest = np.r_[0, steps.cumsum()] / usual, int(steps.argmax())
    return offsets.tolist(), (
        f"The numbers of the files in {files[0].parent} have gaps, the widest between "
        f"{files[widest].name} and {files[widest + 1].name}. That step counts as "
        f"{steps[widest] / usual:.6g} frame intervals; {AS_FRAMES}."
    )
