"""Judges a result without any truth: which frame is worth checking, and what looks wrong."""

from collections.abc import Collection

import numpy as np

from napari_decolor.arrays import Array

_MOST_PLACES = 500
_ALIKE_SHARE = 0.2
"""Frames within about this share of the stack teach much the same."""
_MOST_MARKED = 0.5
_LARGEST_JUMP = 0.2
"""Of the view, from one frame to the next: more than objects bring that walk in."""
_MOST_DOUBT = 0.5
"""Doubtful pixels for each marked one."""


def most_doubtful(doubt: Array, seen: Collection[int]) -> int | None:
    """The frame with much doubt of its own, and much around it that no `seen` frame is near.

    NaN marks a frame that has no mask yet. None means that no frame is left.
    """
    open_ = np.isfinite(doubt)
    open_[list(seen)] = False
    if not open_.any():
        return None
    # Where all doubt is equal, even zero, distance decides.
    doubt = np.where(open_, doubt, 0) + np.finfo(np.float32).eps
    places = np.linspace(0, len(doubt), min(len(doubt), _MOST_PLACES) + 1).astype(int)[:-1]
    weights, reach = np.add.reduceat(doubt, places), _ALIKE_SHARE * len(doubt)

    def likeness(frames: Array) -> Array:
        return np.asarray(np.exp(-np.abs(frames[:, None] - places) / reach))

    taught = likeness(np.array(list(seen))).max(axis=0, initial=0)
    gains = np.maximum(likeness(places) - taught, 0) @ weights
    worth = np.sqrt(doubt) * np.interp(np.arange(len(doubt)), places, gains)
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
