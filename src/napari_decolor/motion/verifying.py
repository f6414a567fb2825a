"""Checks that measured motion is the camera's, and not that of a large object."""

from collections.abc import Sequence

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.motion.warping import warp

_BLOCK = 6
_AREA = 80_000


def more_rests_than_moves(
    reference: Array, others: Sequence[tuple[Array, Matrices]], weight: int
) -> bool:
    """Whether more blocks of the other frames match as they are than under their transforms.

    A block that matches as it is counts `weight` times.
    """
    step = max(1, int(np.sqrt(reference.size / _AREA)))
    shape = reference[::step, ::step].shape
    grid = np.diag([step, step, 1.0])
    fixed = _blocks(reference[::step, ::step])
    resting = moving = 0
    for frame, matrix in others:
        as_it_is = np.sum(fixed * _blocks(frame[::step, ::step]), axis=1)
        aligned = np.sum(fixed * _blocks(warp(frame, matrix @ grid, shape)), axis=1)
        # Interpolation smooths noise, so only a clear difference in correlation counts.
        resting += int(np.sum((as_it_is > 0.8) & (aligned < 0.5)))
        moving += int(np.sum((aligned > 0.8) & (as_it_is < 0.5)))
    return weight * resting > moving and resting > 2 * len(others)


def _blocks(image: Array) -> Floats:
    """One row for each block, with mean 0 and length 1; NaN if it is flat or incomplete."""
    rows, columns = image.shape[0] // _BLOCK, image.shape[1] // _BLOCK
    tiles = image[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    blocks = tiles.swapaxes(1, 2).reshape(rows * columns, _BLOCK**2).astype(np.float64)
    with np.errstate(invalid="ignore", divide="ignore"):
        blocks -= blocks.mean(axis=1, keepdims=True)
        return np.asarray(blocks / np.linalg.norm(blocks, axis=1, keepdims=True), np.float32)
