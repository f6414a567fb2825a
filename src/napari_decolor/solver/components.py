"""Connected components of a mask, and its final clean-up."""

import numpy as np
from numpy import uintp as at
from numpy.typing import NDArray

from napari_decolor.arrays import Array, Mask
from napari_decolor.solver.clip import OBJECT, Constraints
from napari_decolor.threads import kernel

Labels = NDArray[np.int32]


def label(mask: Mask) -> tuple[Labels, int]:
    """Number the 4-connected parts from 1; also returns one more than the highest number.

    On a sparse mask it takes under half of scipy's CPU time (benchmarks/filters.py).
    """
    labels = np.zeros(mask.shape, np.int32)
    return labels, _label(np.ascontiguousarray(mask).reshape(-1), mask.shape[1], labels.reshape(-1))


def touched(parts: Labels, count: int, region: Mask) -> Mask:
    """For each part, whether it meets the region."""
    meets = np.zeros(count, bool)
    meets[parts[region]], meets[0] = True, False
    return meets


def struck(parts: Labels, count: int, stroke: Mask) -> Mask:
    """For each part, whether a stroke runs through its thickest place rather than its fringe."""
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(parts)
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


@kernel
def _label(mask: Mask, width: int, labels: Labels) -> int:
    stack = np.empty(mask.size, np.int32)
    count = 1
    for seed in range(mask.size):
        if not mask[seed] or labels[seed]:
            continue
        labels[seed], stack[0], top = count, seed, 1
        while top:
            top -= 1
            p = int(stack[at(top)])
            x = p % width
            for q in (p - 1 if x else p, p + 1 if x + 1 < width else p, p - width, p + width):
                if 0 <= q < mask.size and mask[at(q)] and not labels[at(q)]:
                    labels[at(q)], stack[at(top)] = count, q
                    top += 1
        count += 1
    return count
