"""The separate objects of one frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from napari_decolor.arrays import Array, Mask

_NECK = 0.85
"""A blob is cut where it narrows to under this share of the smaller side's width."""


def label_blobs(frame: Array, spacing: Array, *, split_touching: bool) -> Array:
    """Number the connected regions of equal value from 1; corners connect."""
    from skimage.measure import label

    blobs: Array = label(frame)
    if split_touching:
        count = int(blobs.max())
        for number, box in enumerate(scipy.ndimage.find_objects(blobs), 1):
            pieces = _split(blobs[box] == number, spacing)
            blobs[box][pieces > 1] = pieces[pieces > 1] + count - 1
            count += int(pieces.max()) - 1
    return blobs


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

    # Pinholes would each raise a ring of false centroids.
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
