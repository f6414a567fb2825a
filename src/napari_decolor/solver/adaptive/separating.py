"""Tells touching objects apart, by a watershed from their inner parts."""

from collections import defaultdict
from itertools import count, product

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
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
    kept = (areas > 0) & (areas * sums >= LEAST_SEED * squares)
    seed_counts = np.bincount(blob_of[kept], minlength=count + 1)
    if seed_counts.max() < 2:
        return values
    own, boxes = mask.astype(np.uint8), ndimage.find_objects(blobs)
    for number in np.flatnonzero(seed_counts > 1):
        box, chosen = boxes[number - 1], kept & (blob_of == number)
        blob = blobs[box] == number
        objects = watershed(-inner[box], (np.cumsum(chosen) * chosen)[seeds[box]], mask=blob)
        if not objects[blob].all():  # parts that touch only at a corner
            objects = watershed(-inner[box], objects, mask.ndim, mask=blob)
        few = seed_counts[number] < 256
        own[box][blob] = (objects if few else _graph_colours(objects)[objects])[blob]
    lines.put(own, values[planes])
    return values


def _seeds(inner: Floats) -> Array:
    """The inner parts, each split where a higher level leaves several large pieces of it."""
    from scipy import ndimage

    seeds, count = ndimage.label(inner > SEED_LEVELS[0])
    for level in SEED_LEVELS[1:]:
        inside = inner > level
        pieces, found = ndimage.label(inside)
        numbers = pieces[inside]
        parents, areas = np.zeros(found + 1, int), np.bincount(numbers, minlength=found + 1)
        parents[numbers] = seeds[inside]
        peaks = np.bincount(numbers, inner[inside] > level + 1, found + 1) > 0
        largest = np.zeros(count + 1, int)
        np.maximum.at(largest, parents, areas)
        large = peaks & (areas >= LEAST_SEED * largest[parents])
        split = (np.bincount(parents[large], minlength=count + 1) > 1).take(seeds)
        seeds[split] = (large * (count + np.arange(found + 1)))[pieces[split]]
        count += found
    return np.asarray(seeds)


def _graph_colours(objects: Array) -> Array:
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
