"""Tells a solver's specks and flickers from objects, by the clip's own objects."""

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.linking import BIRTH
from napari_decolor.objects.tracklets import MEMORY, Tracklets, norm, weighted_quantile

_SPECK = 1 / 8
"""A speck has under this share of a typical object's area times contrast."""
_BRIEF = 4
"""In frames. What lasts longer may be smaller in proportion, as a person is beside cars."""
_SHORTEST = 3
_STEADY = 40
"""A tracklet of this many frames, or of the whole clip, is no flicker of noise."""


def shortest_track(tracklets: Tracklets) -> float:
    """For how many frames a typical object must be seen to count as one."""
    return float(np.clip(tracklets.lifetime / 4, 0.5, _SHORTEST))


def object_evidence(tracklets: Tracklets) -> Array:
    """For each detection, the gain from taking it for an object; below 0 for a speck.

    A small or dim blob is no speck if it travels, or if it is steady and of ordinary contrast.
    """
    detections = tracklets.detections
    mass = detections.area * (detections.contrast.astype(float) + 1e-30)
    # The square root keeps both many specks and one large colony from setting the scale.
    weights = np.sqrt(mass) * np.minimum(tracklets.frames, MEMORY)
    size = mass / weighted_quantile(mass, weights)
    rows, frames = np.arange(len(detections)), len(detections.blobs)
    first, last = tracklets.shifted(rows, -frames), tracklets.shifted(rows, frames)
    length, contrast, usual_size = (
        np.bincount(tracklets.id, values)[tracklets.id] / tracklets.frames
        for values in (detections.length, detections.contrast, size)
    )
    travels = norm(detections.displacement(first, last)) > 2 * length
    travels &= tracklets.noise < length  # Specks that happen to lie near each other form no course.
    travels &= tracklets.frames >= np.clip(tracklets.lifetime, 3, MEMORY)
    steady = tracklets.frames >= min(frames, max(tracklets.lifetime, _STEADY))
    steady &= contrast >= weighted_quantile(detections.contrast, weights) / 4
    usual_size *= np.clip(tracklets.frames / _BRIEF, 1, 4)
    real = (usual_size >= _SPECK) | travels | steady | detections.painted
    full = 2 * BIRTH / shortest_track(tracklets)
    evidence: Array = np.where(real, np.clip(2 * size, _SPECK, 1) * full, -0.3)
    return evidence
