"""Connected components of a mask, and its final clean-up."""

from functools import cache

import numpy as np
import scipy
from numpy.typing import NDArray

from napari_decolor.arrays import Array, Mask
from napari_decolor.solver.clip import OBJECT, Constraints

Labels = NDArray[np.int32]


@cache
def _faces(dimensions: int) -> Mask:
    """scipy would build this for each call, which takes as long as labelling a small image."""
    return np.asarray(scipy.ndimage.generate_binary_structure(dimensions, 1))


def label(mask: Mask) -> tuple[Labels, int]:
    """Number the 4-connected parts from 1; also returns one more than the highest number."""
    labels, count = scipy.ndimage.label(mask, _faces(mask.ndim))
    return labels, count + 1


def touched(parts: Labels, count: int, region: Mask) -> Mask:
    """For each part, whether it meets the region."""
    meets = np.zeros(count, bool)
    meets[parts[region]], meets[0] = True, False
    return meets


def struck(parts: Labels, count: int, stroke: Mask) -> Mask:
    """For each part, whether a stroke runs through its thickest place rather than its fringe."""
    depth = scipy.ndimage.distance_transform_edt(parts)
    deepest, reached = np.zeros((2, count))
    np.maximum.at(deepest, parts, depth)
    np.maximum.at(reached, parts[stroke], depth[stroke])
    covered = np.bincount(parts.ravel(), stroke.ravel() - 0.05, count) > 0
    return np.asarray(covered & (reached > 0.7 * deepest))


def clean(mask: Array, smallest: int, constraints: Constraints | None) -> None:
    """Drop the small blobs of a (Z, Y, X) mask and enforce its constraints, in place."""
    if constraints is not None:
        mask *= constraints >= 0
    if smallest > 1 and mask.any():
        from skimage import measure

        labels = measure.label(mask != 0)  # as in tracking, diagonal neighbours touch
        mask *= (np.bincount(labels.ravel()) >= smallest)[labels]
    if constraints is not None:
        mask[(constraints == OBJECT) & (mask == 0)] = 1
