"""The separate objects of one frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from napari_decolor.arrays import Array, Mask
from napari_decolor.solver.lines import Lines

_NECK = 0.85
"""A blob is cut where it narrows to under this share of the smaller side's width."""
_STRAY = 1 / 16
"""Loose pixels have under this share of their object's area."""


def foreground(frame: Array) -> tuple[Array, ...]:
    """As `np.nonzero`, which is several times slower."""
    return np.unravel_index(np.flatnonzero(frame != 0), frame.shape)


def label_blobs(frame: Array) -> Array:
    """Number the connected regions of equal value from 1; corners connect."""
    from skimage.measure import label

    blobs, lines = np.zeros(frame.shape, np.int32), Lines.through(frame != 0)
    if len(lines.rows):
        lines.put(label(lines.taken(frame)), blobs)
    return blobs


def join_strays(blobs: Array, labels: Array) -> None:
    """In instance labels, give a few loose pixels to the nearby blob of their value."""
    where = foreground(blobs)
    rows = blobs[where] - 1
    areas = np.bincount(rows)
    values = np.zeros(len(areas), labels.dtype)
    values[rows] = labels[where]
    order = np.argsort(-areas, kind="stable")
    kinds, largest, kind = np.unique(values[order], return_index=True, return_inverse=True)
    if len(kinds) == len(areas) or kinds.tolist() in ([1], [255]):
        return
    host = order[largest][kind][np.argsort(order)]
    centres = np.array([np.bincount(rows, axis) for axis in where]) / areas
    reach = np.sqrt(np.bincount(rows, ((where - centres[:, rows]) ** 2).sum(axis=0)) / areas)
    near = np.linalg.norm(centres - centres[:, host], axis=0) < 3 * reach[host]
    host = np.where(near & (areas < _STRAY * areas[host]), host, np.arange(len(areas)))
    blobs[where] = np.unique(host, return_inverse=True)[1][rows] + 1


def split_at_necks(blobs: Array, spacing: Array, whole: Array | None) -> None:
    """Cut the blobs where they narrow, but for those that are nonzero in `whole`."""
    count = int(blobs.max())
    for number, box in enumerate(scipy.ndimage.find_objects(blobs), 1):
        blob = blobs[box] == number
        if whole is None or not whole[box][blob].any():
            pieces = _split(blob, spacing)
            blobs[box][pieces > 1] = pieces[pieces > 1] + count - 1
            count += int(pieces.max()) - 1


def distance_transform(blob: Mask, spacing: Array | None = None) -> Array:
    """Each pixel's distance from the outside. An axis of length 1 has no outside."""
    margins = [int(size > 1 or blob.size == 1) for size in blob.shape]
    depth: Array = scipy.ndimage.distance_transform_edt(
        np.pad(blob, np.c_[margins, margins]), spacing
    )
    return depth[tuple(slice(m, m + size) for m, size in zip(margins, blob.shape, strict=True))]


def _split(blob: Mask, spacing: Array) -> Array:
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    # Pinholes would each raise a ring of false centres.
    depth = distance_transform(scipy.ndimage.binary_fill_holes(blob), spacing)
    floor = np.maximum(np.minimum(depth * _NECK, depth - 1), 0)
    if not floor.any():
        return blob.astype(int)
    peaks = local_maxima(reconstruction(floor, depth)) & blob
    markers, count = scipy.ndimage.label(peaks, np.ones((3,) * blob.ndim))
    if count < 2:
        return blob.astype(int)
    pieces: Array = watershed(-depth, markers, connectivity=blob.ndim, mask=blob)
    return pieces


def objects_in(labels: Array, **options: Any) -> Iterator[tuple[int, Any]]:
    """Each id in a frame with its scikit-image region, however large the ids are."""
    from skimage.measure import regionprops

    found = labels != 0
    ids, numbers = np.unique(labels[found], return_inverse=True)
    numbered = np.zeros(labels.shape, np.int32)
    numbered[found] = numbers + 1
    return zip(ids.tolist(), regionprops(numbered, **options), strict=True)
