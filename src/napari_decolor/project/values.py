"""The uint8 values that tell a frame's objects apart. An object is a connected region of one."""

from collections import Counter
from itertools import chain

import numpy as np
from scipy import ndimage
from skimage import measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.solver.adaptive.separating import neighbours_of
from napari_decolor.solver.lines import Lines

PLAIN = 1
"""Paint of this value says only "object", and joins the object that it touches."""
AUTOMATIC = range(128, 256)
"""The values that we give out. Those from 2 up to these are left for the user's own ids."""
HUES = 7
"""Values that differ by a multiple of this are shown in shades of one hue."""

_GRID = 11
_WIDEST_RIM = 0.5
"""As a share of an object's inner radius."""


def as_values(labels: Array) -> Array:
    """Any mask as uint8 with the same objects. One value, or fractions, give `PLAIN` alone."""
    found = labels != 0
    ids, numbers = np.unique(labels[found], return_inverse=True)
    if len(ids) < 2 or not np.isfinite(ids).all() or (ids % 1).any():
        return np.asarray(found, np.uint8)
    if ids[0] > 0 and ids[-1] <= AUTOMATIC[-1]:
        return labels.astype(np.uint8)
    compact = np.zeros(labels.shape, np.int32)
    compact[found] = numbers + 1
    return with_own_values(compact, np.zeros(labels.shape, np.uint8))


def with_own_values(objects: Array, given: Array) -> Array:
    """`given`, plus each of `objects` in a value that no other has, or at least no neighbour.

    The value follows from an object's place, so it seldom changes from frame to frame.
    Neighbours also differ in hue, where they can.
    """
    lines = Lines.through((objects != 0) | (given != 0))
    result, height, width = given.copy(order="C"), *given.shape[-2:]
    if not objects.any():
        return result
    regions, count = measure.label(lines.taken(objects), return_num=True)
    regions, given = regions.astype(np.int32, copy=False), lines.taken(given)
    where = np.flatnonzero(regions != 0)
    numbers, (*_, y, x) = regions.ravel()[where] - 1, np.unravel_index(where, regions.shape)
    areas = np.bincount(numbers, minlength=count)
    rows = np.bincount(numbers, lines.rows[y], count) / areas * _GRID // height
    columns = np.bincount(numbers, lines.columns[x], count) / areas * _GRID // width
    preferred = (rows * _GRID + columns).astype(int).tolist()
    values = np.zeros(count, np.uint8)
    taken = set(np.unique(given[given >= AUTOMATIC.start]).tolist())
    neighbours = neighbours_of(np.where(regions, regions, -given.astype(regions.dtype)))
    # Those with the most neighbours come first, so that they find a value left.
    for number in sorted(range(count), key=lambda n: (-len(neighbours[n + 1]), -areas[n])):
        near = {int(values[n - 1]) if n > 0 else -n for n in neighbours[number + 1]} - {0}
        if taken.issuperset(AUTOMATIC):
            taken.clear()
        start, hues = preferred[number], {value % HUES for value in near}
        ordered = [*AUTOMATIC[start:], *AUTOMATIC[:start]]
        choices = chain(
            (value for value in ordered if value not in taken and value % HUES not in hues),
            (value for value in ordered if value % HUES not in hues),
            (value for value in ordered if value not in near),
        )
        values[number] = value = next(choices, ordered[0])
        taken.add(value)
    given.put(where, values[numbers])
    lines.put(given, result)
    return result


def new_value(frame: Array, region: Mask | None = None) -> int:
    """A high value for a new object: if possible unused, and in no hue that touches it."""
    highest = min(np.iinfo(frame.dtype).max, np.iinfo(np.uint16).max)
    values = range(highest, max(highest - len(AUTOMATIC), PLAIN), -1)
    used = set(np.unique(frame[frame != 0]).tolist())
    near = set() if region is None else values_around(frame, region) - {0}
    near_hues, hues = {value % HUES for value in near}, Counter(value % HUES for value in used)
    return min(values, key=lambda v: (v in near, v in used, v % HUES in near_hues, hues[v % HUES]))


def values_around(frame: Array, region: Mask) -> set[int]:
    """Those of the pixels that touch a region."""
    box = box_of(region, 1)
    around = ndimage.binary_dilation(region[box], np.ones((3,) * region.ndim)) & ~region[box]
    return set(np.unique(frame[box][around]).tolist())


def grown(values: Array, into: Mask) -> Array:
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
