"""Finds where in a frame something may be, so that the network can leave out the rest."""

import numpy as np

from napari_decolor.arrays import Mask
from napari_decolor.solver.adaptive.network import STRIDE, Box, Comparison
from napari_decolor.solver.filters import block_mean, channel_norm, dilate

_CELL = STRIDE // 2
"""Boxes are made of cells of this side, and have a margin of one."""
_UNUSUAL = 10
"""A change is this many times the frame's median one, each in its pixel's deviations."""
_VISIBLE = 0.08
"""Or it is this share of the contrast: objects that fill the view make no change unusual."""
_POOLING = 4
"""Changes are also sought in blocks of this side, where a large faint object rises above noise."""


def where_to_look(coarse: Comparison, sensitivity: float) -> tuple[Mask, list[Box]]:
    """The pixels that may have changed, and boxes around them.

    If the boxes would save less than half the work, the whole frame counts as changed.
    """
    residuals = block_mean(coarse.frame - coarse.background, 2)
    deviations, contrast = block_mean(coarse.statistics.deviation, 2), coarse.statistics.contrast

    def stand_out(side: int) -> Mask:
        sizes = channel_norm(block_mean(residuals, side))
        scores = sizes / block_mean(deviations, side)
        known = scores[:, ::3, ::3].reshape(len(scores), -1)
        known = known[:, ~np.isnan(known).any(axis=0)]
        usual = np.sort(known)[:, known.shape[1] // 2, None, None] if known.size else 0
        found = (sensitivity * scores >= _UNUSUAL * usual) | (sensitivity * sizes >= _VISIBLE * contrast)
        return np.asarray(found.any(axis=0))

    changed = stand_out(1)
    boxes = boxes_around(changed | _repeated(stand_out(_POOLING), _POOLING, changed.shape), coarse.shape)
    changed = _repeated(changed, 2, coarse.shape)
    if 2 * sum(changed[box].size for box in boxes) > changed.size:
        return np.ones_like(changed), [np.s_[:, :]]
    return changed, boxes


def boxes_around(candidates: Mask, shape: tuple[int, ...]) -> list[Box]:
    """Boxes with a margin, in an image of `shape` that is twice the size of `candidates`."""
    from scipy import ndimage

    cells = dilate(block_mean(candidates, _CELL // 2) > 0, 1)
    while True:
        boxes = ndimage.find_objects(ndimage.label(cells)[0])
        if all(cells[box].all() for box in boxes):
            return [(_span(y, shape[0]), _span(x, shape[1])) for y, x in boxes]
        for box in boxes:
            cells[box] = True


def _span(cells: slice, size: int) -> slice:
    """The cells' pixels, and as many more as the network would otherwise be given as padding."""
    start, stop = cells.start * _CELL, min(cells.stop * _CELL, size)
    length = stop - start + (start - stop) % STRIDE
    stop = min(start + length, size)
    return slice(max(stop - length, 0), stop)


def _repeated(mask: Mask, factor: int, shape: tuple[int, ...]) -> Mask:
    return np.asarray(mask.repeat(factor, 1).repeat(factor, 0)[: shape[0], : shape[1]])
