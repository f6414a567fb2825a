"""The motion that all objects share, as when a colony slides over a still background."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from napari_decolor.arrays import Array, Mask, Matrices
from napari_decolor.objects.blobs import foreground

_RIGID = 0.7
"""The share of the smaller frame's objects that must lie on the other's, once they are shifted."""
_GAIN = 0.1
"""By how much more that must be than without the shift, in the mean over a recording."""


def common_shift(before: Mask, after: Mask) -> tuple[Array, float]:
    """The shift of the objects' joint centre, and the overlap that it gains; or zeros."""
    first, second = (np.transpose(foreground(frame)) for frame in (before, after))
    if least := min(len(first), len(second)):
        shift = np.rint(second.mean(axis=0) - first.mean(axis=0)).astype(int)
        moved = first + shift
        moved = moved[((moved >= 0) & (moved < after.shape)).all(axis=1)]
        still, shifted = (after[tuple(places.T)].sum() / least for places in (first, moved))
        if shifted > max(still, _RIGID):
            return shift, shifted - still
    return np.zeros(before.ndim, int), 0


def drift_of(frames: Iterable[Array]) -> Matrices | None:
    """Transforms that move with the objects, if that matters in this recording."""
    steps = [common_shift(*pair) for pair in pairwise(frame != 0 for frame in frames)]
    if not steps or np.mean([gain for _, gain in steps]) < _GAIN:
        return None
    transforms = np.tile(np.eye(3), (len(steps) + 1, 1, 1))
    transforms[1:, :2, 2] = np.cumsum([shift[:-3:-1] for shift, _ in steps], axis=0)
    return transforms
