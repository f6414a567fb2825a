"""Judges a result without any truth: which frame is worth checking, and what looks wrong."""

from collections.abc import Collection

import numpy as np

from napari_decolor.arrays import Array

_ALIKE_SHARE = 0.1
"""Frames within about this share of the stack teach much the same."""
_MOST_MARKED = 0.5
_LARGEST_JUMP = 0.2
"""Of the view, from one frame to the next: more than objects bring that walk in."""
_MOST_DOUBT = 0.5
"""Doubtful pixels for each marked one."""


def most_doubtful(doubt: Array, seen: Collection[int]) -> int | None:
    """The frame with the most doubt, discounted near frames that were already looked at.

    NaN marks a frame that has no mask yet. None means that no frame is left.
    """
    open_ = np.isfinite(doubt)
    open_[list(seen)] = False
    if not open_.any():
        return None
    # Where all doubt is equal, even zero, distance decides.
    worth = np.where(open_, doubt, 0) + np.finfo(np.float32).eps
    if seen:
        frames = np.arange(len(doubt))
        marks = np.array([-np.inf, *sorted(seen), np.inf])
        after = np.searchsorted(marks, frames)
        distance = np.minimum(marks[after] - frames, frames - marks[after - 1])
        worth *= -np.expm1(-distance / (_ALIKE_SHARE * len(doubt)))
    return int(np.argmax(np.where(open_, worth, -1)))


def implausibility(marked: Array, doubt: Array) -> str | None:
    """What looks wrong with a result, and what to try. Both are shares of each frame's pixels."""
    if not marked.any():
        return "Nothing moves. Try a higher sensitivity, or add an object and press Learn."
    usual = float(np.median(marked))
    if usual > _MOST_MARKED:
        return (
            f"{usual:.0%} of the view is marked. If that is too much, check the camera motion, "
            "or erase some background and press Learn."
        )
    if (np.abs(np.diff(marked)) > _LARGEST_JUMP).any():
        t = int(np.argmax(np.abs(np.diff(marked)))) + 1
        return (
            f"The marked area jumps at frame {t}. If the light or the camera changed there, "
            "correct a frame beside it and press Learn."
        )
    if doubt.sum() > _MOST_DOUBT * marked.sum():
        return "Much of the mask could go either way. Correct a frame or two and press Learn."
    return None
