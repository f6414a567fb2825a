"""Carries what the user said of one frame to the frames that look the same there."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.outlines import outline_strengths
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints
from napari_decolor.solver.components import label, struck, touched
from napari_decolor.solver.filters import channel_norm, dilate

_DOUBTED = 1e-12
_LARGEST_GROWTH = 0.1
"""The share of the frame that a stroke may claim by its colour."""


def apply_verdicts(
    values: Floats,
    known: Constraints,
    still: Floats,
    tolerance: Floats,
    allowed: Floats,
    unseen: Mask,
) -> None:
    """Correct, in place, the (n, Y, X) `allowed` trust and where no frame shows the background.

    `still` is the background so far. It holds an object if it looks like what the user calls
    one, and a ghost if it differs from what the user calls background. `tolerance` is the
    difference up to which two values look the same.
    """
    resting, shown = np.zeros((2, *unseen.shape), bool)
    for t in np.flatnonzero(known.any(axis=(1, 2))):
        difference, from_still = channel_norm(values - values[t]), channel_norm(still - values[t])
        alike = from_still < tolerance
        ghosts = _ghosts(~alike & (known[t] != OBJECT), known[t], difference, values[t], still)
        confirmed = alike & (known[t] == BACKGROUND) & ~dilate(known[t] == OBJECT, 2)
        allowed[confirmed & (difference < tolerance)] = 1
        allowed[:, ghosts] = np.where(difference > from_still / 2, _DOUBTED, 1)[:, ghosts]
        absorbed = _absorbed(known[t], alike, still, tolerance)
        allowed[absorbed & (difference < tolerance)] = _DOUBTED
        resting |= absorbed
        shown |= ghosts | confirmed
    allowed[known == OBJECT] = 0
    hardly_shown = np.count_nonzero(allowed == 1, axis=0) < max(2, len(values) // 16)
    unseen |= dilate(resting & hardly_shown, 2)
    unseen &= ~shown


def _ghosts(
    differing: Mask, known: Constraints, difference: Floats, frame: Floats, still: Floats
) -> Mask:
    """Differences that the user denies, if their outline is in `still` or if they last.

    A passing shadow is denied too, but does neither; a resting object's shadow touches it.
    """
    parts, count = label(differing)
    in_frame, in_still, _ = outline_strengths(parts, count, frame, still)
    closer = difference - channel_norm(frame - still) / 3
    recurrences = sum(np.bincount(parts.ravel(), each.ravel(), count) < 0 for each in closer)
    alone = ~touched(parts, count, dilate(known == OBJECT, 1))
    lasts = alone & (recurrences > max(2, len(closer) // 8))
    denied = struck(parts, count, known == BACKGROUND) & (alone | known.all())
    return np.asarray((denied & ((in_still > in_frame) | lasts))[parts])


def _absorbed(known: Constraints, alike: Mask, still: Floats, tolerance: Floats) -> Mask:
    """Objects that mostly look like the background; parts of others just happen to."""
    parts, count = label(known == OBJECT)
    absorbed = np.zeros_like(alike)
    for part in np.flatnonzero(np.bincount(parts.ravel(), alike.ravel() - 0.5, count)[1:] > 0) + 1:
        marked = parts == part
        is_stroke = (known[dilate(marked, 2)] == 0).any()
        absorbed |= (
            _object_under(marked, alike & (known != BACKGROUND), still, tolerance)
            if is_stroke
            else marked
        )
    return absorbed


def _object_under(stroke: Mask, alike: Mask, still: Floats, tolerance: Floats) -> Mask:
    """The patch of `still` that has the stroke's colour, if it is small and stands out.

    A stroke beside something that moves only adds a faint part to that, and claims nothing.
    """
    distance = channel_norm(still - np.median(still[:, stroke], axis=1)[:, None, None])
    limit = tolerance + 3 * np.median(distance[stroke])
    pieces, count = label((distance < limit) & alike)
    patch = touched(pieces, count, stroke)[pieces] | stroke
    around = dilate(patch, 3) & ~dilate(patch, 1)
    if patch.mean() > _LARGEST_GROWTH or not around.any() or alike[around].mean() < 0.9:
        return np.zeros_like(patch)
    return np.asarray(patch & (np.median((distance - 3 * limit)[around]) > 0))
