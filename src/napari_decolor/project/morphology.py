"""Operations on a frame in which an object is a connected region of one nonzero value."""

import numpy as np
from scipy import ndimage
from skimage import measure

from napari_decolor.arrays import Array, Mask

_WIDEST_RIM = 0.5
"""As a share of an object's inner radius."""


def values_around(frame: Array, region: Mask) -> set[int]:
    """Those of the pixels that touch a region."""
    box = box_of(region, 1)
    around = ndimage.binary_dilation(region[box], np.ones((3,) * region.ndim)) & ~region[box]
    return set(np.unique(frame[box][around]).tolist())


def grow_into(values: Array, into: Mask) -> Array:
    """With each pixel of `into` given to the nearest object that it is connected with."""
    from skimage.segmentation import watershed

    if not into.any():
        return values
    box, result = box_of(into, 1), values.copy()
    seeds = np.where(into[box], 0, values[box])
    allowed = into[box] | (seeds != 0)
    for connectivity in (1, seeds.ndim):  # Corners come last, or the borders would run askew.
        seeds = watershed(np.zeros(seeds.shape), seeds, connectivity, mask=allowed)
    result[box] = seeds
    return result


def touching(regions: Array, wanted: Mask) -> Mask:
    """The connected regions of one value that have a pixel in `wanted`."""
    numbered, count = measure.label(regions, return_num=True)
    chosen = np.zeros(count + 1, bool)
    chosen[numbered[wanted]], chosen[0] = True, False
    return np.asarray(chosen[numbered])


def rims(own: Array, solved: Array) -> Mask:
    """The thin remains of `solved` objects around the `own` ones that cover them."""
    covered = own != 0
    remains: Mask = touching(solved, covered) & ~covered
    if not remains.any():
        return remains
    box = box_of(remains | covered, 1)
    own, covered = own[box], covered[box]
    inner = covered & (ndimage.minimum_filter(own, 3) == ndimage.maximum_filter(own, 3))
    objects, count = measure.label(own, return_num=True)
    radius = np.zeros(count + 1)
    np.maximum.at(radius, objects[covered], ndimage.distance_transform_edt(inner)[covered] + 1)
    distance, nearest = ndimage.distance_transform_edt(~covered, return_indices=True)
    is_far = distance >= _WIDEST_RIM * radius[objects[tuple(nearest)]]
    remains[box] &= ~touching(solved[box] * remains[box], is_far)
    return remains


def box_of(region: Mask, margin: int = 0) -> tuple[slice, ...]:
    """The slices that hold a region, which must not be empty."""
    axes = set(range(region.ndim))
    spans = (np.flatnonzero(region.any(tuple(axes - {axis}))) for axis in range(region.ndim))
    return tuple(slice(max(span[0] - margin, 0), span[-1] + margin + 1) for span in spans)
