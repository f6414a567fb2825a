"""Which pixels of the reference a frame shows."""

from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array, Mask, Matrices
from napari_decolor.errors import InputError
from napari_decolor.motion.warping import warp


class Box(NamedTuple):
    """A rectangle of the reference frame's pixels."""

    top: int
    left: int
    shape: tuple[int, int]


def covered(matrix: Matrices, frame_shape: tuple[int, ...], shape: tuple[int, ...]) -> Mask:
    """The pixels of a `shape` image that `matrix` takes into the frame."""
    first, last = _spans(matrix, frame_shape, shape)
    columns = np.arange(shape[1])
    return (columns >= first[:, None]) & (columns <= last[:, None])


def nearest_pixels(
    matrix: Matrices, frame_shape: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Mask, Array, Array]:
    """The `covered` pixels, and the frame's row and column for each: exact for any dtype."""
    inside = covered(matrix, frame_shape, shape)
    rows, columns = (
        warp(grid, matrix, shape, order=0, outside="edge")[inside].astype(np.intp)
        for grid in np.indices(frame_shape, np.float32)
    )
    return inside, rows, columns


def common_box(transforms: Matrices, shape: tuple[int, ...]) -> Box:
    """The largest rectangle of the reference that every frame shows."""
    first, last = np.zeros(shape[0], int), np.full(shape[0], shape[1] - 1)
    for matrix in transforms:
        own_first, own_last = _spans(matrix, shape, shape)
        first, last = np.maximum(first, own_first), np.minimum(last, own_last)
    best, best_area = None, 0
    for top in np.flatnonzero(last >= first).tolist():
        lefts = np.maximum.accumulate(first[top:])
        widths = np.minimum.accumulate(last[top:]) - lefts + 1
        areas = widths * np.arange(1, len(widths) + 1)
        k = int(areas.argmax())
        if areas[k] > best_area:
            best, best_area = Box(top, int(lefts[k]), (k + 1, int(widths[k]))), areas[k]
    if best is None:
        raise InputError(
            "No area is in view in every frame, so there is nothing to crop to. "
            "Turn cropping off, or align a shorter run of frames."
        )
    return best


def _spans(
    matrix: Matrices, frame_shape: tuple[int, ...], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The first and last covered column of each row. Frame edges stay straight lines."""
    u, v, depth = matrix
    right, bottom = frame_shape[1] - 0.5, frame_shape[0] - 0.5
    first, last = np.zeros(shape[0]), np.full(shape[0], shape[1] - 1.0)
    edges = u + depth / 2, right * depth - u, v + depth / 2, bottom * depth - v
    for slope, rise, offset in edges:
        # The slack keeps rounding from deciding points that lie just on the edge.
        margin = rise * np.arange(shape[0]) + offset + 1e-9
        if slope > 1e-14:
            first = np.maximum(first, -margin / slope)
        elif slope < -1e-14:
            last = np.minimum(last, -margin / slope)
        else:
            last[margin < 0] = -1
    return np.ceil(first.clip(max=shape[1])).astype(int), np.floor(last.clip(-1)).astype(int)
