"""Splits a run of frames into overlapping windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

WIDEST_VIEW = 110
"""A window of fewer frames than this looks beyond its ends."""


@dataclass(frozen=True)
class Window:
    """Frames `start:stop` are solved together; the masks of `keep_start:keep_stop` are kept.

    The other frames are context, which neighbouring windows keep.
    """

    start: int
    stop: int
    keep_start: int
    keep_stop: int

    @property
    def solved(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def kept(self) -> slice:
        return slice(self.keep_start, self.keep_stop)

    @property
    def kept_within(self) -> slice:
        """The kept frames, counted from the window's start."""
        return slice(self.keep_start - self.start, self.keep_stop - self.start)


def whole_window(count: int) -> Window:
    return Window(0, count, 0, count)


def distant_frames(window: Window, count: int) -> list[int]:
    """Frames spread on both sides of a short window, which widen its view of the background."""
    length = window.stop - window.start
    reach = WIDEST_VIEW - length
    around = [
        *range(max(window.start - reach, 0), window.start),
        *range(window.stop, min(window.stop + reach, count)),
    ]
    wanted = min(len(around), distant_count(length))
    return [around[i] for i in np.linspace(0, len(around) - 1, wanted).round().astype(int)]


def distant_count(length: int) -> int:
    return max(0, min(length * 2 // 3, (WIDEST_VIEW - length) // 2))


def split_into_windows(count: int, length: int) -> tuple[Window, ...]:
    """Evenly spread windows of `length` frames, that share a fifth or more, or 24 frames."""
    if count <= length:
        return (whole_window(count),)
    overlap = min(max(2, length // 5), 24)
    number = -(-(count - overlap) // (length - overlap))
    starts = np.rint(np.linspace(0, count - length, number)).astype(int).tolist()
    borders = [0, *((left + length + right) // 2 for left, right in pairwise(starts)), count]
    return tuple(
        Window(start, start + length, first, last)
        for start, (first, last) in zip(starts, pairwise(borders), strict=True)
    )


def cover_exactly(windows: Sequence[Window], count: int) -> bool:
    """Whether the windows keep each of `count` frames once, in order."""
    borders = [0, *(window.keep_stop for window in windows)]
    return borders[-1] == count and all(
        0 <= window.start <= window.keep_start == border < window.keep_stop <= window.stop <= count
        for window, border in zip(windows, borders, strict=False)
    )
