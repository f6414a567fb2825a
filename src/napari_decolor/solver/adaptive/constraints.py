"""Carries the user's constraints from one frame to the frames that look the same there."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.sample import Sample
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints
from napari_decolor.solver.components import label, struck, touched
from napari_decolor.solver.filters import channel_norm, dilate, gradient_magnitude, maximum_filter

_DOUBTED = 1e-15
_LARGEST_GROWTH = 0.1
"""The share of the frame that a stroke may claim by its colour."""
_ALIKE = 0.04
"""Of the contrast. Values that differ by less, or by less than the noise, look the same."""


def spread_constraints(sample: Sample, still: Floats) -> tuple[Floats, Mask]:
    """How far each of the (n, Y, X) pixels may count as background, and where an object rests on
    the background in every frame.

    `still` is the background so far. It holds an object if it looks like what the user calls
    one, and a ghost if it differs from what the user calls background.
    """
    values = sample.values
    known, allowed = sample.constraints, np.ones(sample.usable.shape, np.float32)
    resting, shown = np.zeros((2, *still.shape[1:]), bool)
    if not known.any():
        return allowed, resting
    noise = np.median(channel_norm(np.diff(values[..., ::3, ::3], axis=0)))
    tolerance = np.hypot(3 * noise, _ALIKE * np.ptp(np.quantile(still[0], [0.05, 0.95]))) + 1e-3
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
    return allowed, dilate(resting & hardly_shown, 2) & ~shown


def _ghosts(
    differing: Mask, known: Constraints, difference: Floats, frame: Floats, still: Floats
) -> Mask:
    """Differences that the user denies, if their outline is in `still` or if they last.

    A passing shadow is denied too, but does neither; a resting object's shadow touches it.
    """
    parts, count = label(differing)
    outline = differing & dilate(~differing, 1)
    in_frame, in_still = (
        np.bincount(parts[outline], maximum_filter(gradient_magnitude(each), 1)[outline], count)
        for each in (frame, still)
    )
    closer = difference - channel_norm(frame - still) / 3
    recurrences = sum(np.bincount(parts.ravel(), each.ravel(), count) < 0 for each in closer)
    alone = ~touched(parts, count, dilate(known == OBJECT, 1))
    lasts = alone & (recurrences > max(2, len(closer) // 8))
    denied = struck(parts, count, known == BACKGROUND) & (alone | known.all())
    return np.asarray((denied & ((in_still > in_frame) | lasts))[parts])


def _absorbed(known: Constraints, alike: Mask, still: Floats, tolerance: float) -> Mask:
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


def _object_under(stroke: Mask, alike: Mask, still: Floats, tolerance: float) -> Mask:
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
