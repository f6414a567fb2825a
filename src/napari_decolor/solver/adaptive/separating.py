"""Tells touching objects apart, by a watershed from their inner parts."""

from collections import defaultdict
from itertools import count, product

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.solver.components import label
from napari_decolor.solver.lines import Lines

INNER_LEVEL = 0.45
"""An inner part is where the distance to the outline is this share of its greatest."""
SEED_LEVELS = (-1, 0)
"""Log-odds of the inner part. Faint cells need the first and packed ones the second; higher
levels cut people and rods into pieces."""
LEAST_SEED = 0.1
"""Of the area of the inner parts beside it. A smaller one is a limb or a speck."""


def separate(mask: Mask, inner: Floats) -> Array:
    """(Z, Y, X) uint8 in which an object is a connected region of one value."""
    from scipy import ndimage
    from skimage.segmentation import watershed

    values = mask.astype(np.uint8)
    if not mask.any():
        return values
    planes = 0 if len(mask) == 1 else slice(None)  # the libraries are quicker in two dimensions
    lines = Lines.through(mask)
    mask, inner = lines.taken(mask[planes]), lines.taken(inner[planes])
    blobs, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    seeds = _seeds(np.where(mask, inner, -np.inf))
    seeded = seeds > 0
    areas = np.bincount(seeds[seeded], minlength=1)
    blob_of = np.zeros(len(areas), int)
    blob_of[seeds[seeded]] = blobs[seeded]
    squares, sums = (np.bincount(blob_of, each, count + 1)[blob_of] for each in (areas**2, areas))
    kept = np.flatnonzero((areas > 0) & (areas * sums >= LEAST_SEED * squares))
    kept = kept[np.bincount(blob_of[kept])[blob_of[kept]] > 1]
    if not len(kept):
        return values
    kept = kept[np.argsort(blob_of[kept], kind="stable")]
    markers, shared = np.zeros(len(areas), np.int32), np.zeros(count + 1, bool)
    markers[kept], shared[blob_of[kept]] = np.arange(1, len(kept) + 1), True
    within = Lines.through(split := shared.take(blobs))
    split, depth = within.taken(split), -within.taken(inner)
    objects = watershed(depth, markers.take(within.taken(seeds)), mask=split)
    if not objects[split].all():  # parts that touch only at a corner
        objects = watershed(depth, objects, mask.ndim, mask=split)
    # Each blob numbers its objects from 1.
    numbers = np.r_[1, 1 + np.arange(len(kept)) - np.searchsorted(blob_of[kept], blob_of[kept])]
    own = mask.astype(np.uint8)
    numbers = numbers if numbers.max() < 256 else graph_colours(objects)
    within.put(np.where(split, numbers.take(objects), within.taken(own)), own)
    lines.put(own, values[planes])
    return values


def _seeds(inner: Floats) -> Array:
    """The inner parts, each split where a higher level leaves several large pieces of it."""
    seeds, count = label(inner > SEED_LEVELS[0])
    for level in SEED_LEVELS[1:]:
        inside = inner > level
        pieces, found = label(inside)
        numbers = pieces[inside]
        parents, areas = np.zeros(found, int), np.bincount(numbers, minlength=found)
        parents[numbers] = seeds[inside]
        peaks = np.bincount(numbers, inner[inside] > level + 1, found) > 0
        largest = np.zeros(count, int)
        np.maximum.at(largest, parents, areas)
        large = peaks & (areas >= LEAST_SEED * largest[parents])
        split = (np.bincount(parents[large], minlength=count) > 1).take(seeds)
        seeds[split] = (large * (count + np.arange(found)))[pieces[split]]
        count += found
    return np.asarray(seeds)


def graph_colours(objects: Array) -> Array:
    """For each label, the least value from 1 that no earlier neighbour has."""
    neighbours, colours = neighbours_of(objects), list[int]()
    for number in range(objects.max() + 1):
        taken = {colours[each] for each in neighbours[number] if each < number}
        colours.append(next(value for value in count(1) if value not in taken))
    return np.minimum(colours, 255).astype(np.uint8)


def neighbours_of(regions: Array) -> defaultdict[int, set[int]]:
    """For each nonzero value, the others that touch it, even at a corner."""
    padded = np.pad(np.atleast_1d(regions.squeeze()), 1)
    flat, strides = padded.ravel(), np.cumprod([1, *padded.shape[:0:-1]])
    where, neighbours = np.flatnonzero(flat != 0), defaultdict(set)
    own = flat[where]
    for offset in np.array(list(product((-1, 0, 1), repeat=len(strides)))) @ strides:
        if offset > 0:
            other = flat[where + offset]
            meet = (other != own) & (other != 0)
            for a, b in set(zip(own[meet].tolist(), other[meet].tolist(), strict=True)):
                neighbours[a].add(b)
                neighbours[b].add(a)
    return neighbours


def inner_parts(labels: Array, necks: bool = True) -> Mask:
    """What the network is taught to give for objects that are numbered from 1.

    With `necks`, an inner part is widened until it is in one piece, so that a head is no object.
    """
    from scipy import ndimage

    inner = np.zeros(labels.shape, bool)
    for number, box in enumerate(ndimage.find_objects(labels), start=1):
        if box is not None:
            box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in box)
            depth = ndimage.distance_transform_edt(labels[box] == number)
            # At least one pixel from the outline, so that thin neighbours stay apart.
            levels = np.maximum(INNER_LEVEL * depth.max() * np.array([1, 0.7, 0.45, 0.25]), 1.3)
            part = depth >= min(levels[0], depth.max())
            if necks and ndimage.label(part)[1] > 1:
                wider = [ndimage.label(depth >= level)[0] for level in levels]
                part |= min(wider, key=lambda pieces: len(np.unique(pieces[part]))) > 0
            inner[box] |= part
    return inner
