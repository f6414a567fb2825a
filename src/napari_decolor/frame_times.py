"""What readers and exporters ask of frame times. The times themselves are in `Stack.times`."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from napari_decolor.arrays import Array

JITTER = 0.1
"""Steps that differ from their mean by less than this share count as even."""
UNTIMED = "The frame times are unknown"
"""The note of a video whose rate was chosen only so that it plays."""

_NOTE = re.compile(r"Frame times in (s|frames): ([-+.\de ]+)")


def is_even(times: Sequence[float] | Array, tick: float = 0) -> bool:
    """Whether the steps are alike, but for jitter or the rounding of a clock with this tick."""
    steps = np.diff(times)
    if not len(steps):
        return True
    line = np.linspace(times[0], times[-1], len(times))
    is_rounded = np.abs(times - line).max() < tick
    return bool(is_rounded or np.abs(steps - steps.mean()).max() <= JITTER * abs(steps.mean()))


def usual_step(times: Sequence[float] | Array) -> float:
    """The mean of even steps, and else the median. NaN for a single time."""
    if len(times) < 2:
        return np.nan
    steps = np.diff(times)
    return float(f"{steps.mean() if is_even(times) else np.median(steps):.9g}")


def make_rising(times: Array) -> Array | None:
    """With estimates for times that are NaN, repeat or run backwards; None if too few are left."""
    known = np.flatnonzero(np.isfinite(times))
    known = known[np.diff(times[known], prepend=np.nan) != 0]
    rates = np.diff(times[known]) / np.diff(known)
    if not (rates > 0).any():
        return None
    if len(known) == len(times) and (rates > 0).all():
        return times
    usual = np.median(rates[rates > 0])
    steps = np.full(len(times) - 1, usual)
    steps[known[0] : known[-1]] = np.repeat(np.where(rates > 0, rates, usual), np.diff(known))
    return np.asarray(times[known[0]] - usual * known[0] + np.r_[0, steps.cumsum()])


def write_note(times: Array, unit: str) -> str:
    """For formats that have no field for each frame's time. `unit` is "s" or "frames"."""
    return f"Frame times in {unit}: " + " ".join(f"{time:.15g}" for time in times)


def read_note(text: object) -> tuple[list[float], str] | None:
    """The times and unit of a note anywhere in `text`."""
    with suppress(ValueError):
        if match := _NOTE.search(str(text)):
            return [float(word) for word in match[2].split()], match[1]
    return None
