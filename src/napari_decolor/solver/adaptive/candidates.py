"""Finds where in a frame something may be, so that the network can leave out the rest."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.inputs import ResidualStatistics
from napari_decolor.solver.adaptive.network import STRIDE, Box, Comparison
from napari_decolor.solver.components import label
from napari_decolor.solver.filters import block_mean, channel_norm, dilate

_CELL = STRIDE // 2
"""Boxes are made of cells of this side, and have a margin of one."""
_BOX_COST = 3000
"""Starting the network takes as long as this many pixels do."""
_POOLING = 4
"""Changes are also sought in blocks of this side, where a large faint object rises above noise."""
_MOST_UNUSUAL = 20
"""Times the frame's median change. No tail of the noise is taken to reach further."""
_VISIBLE = 0.15
"""Of the contrast. This is a change even where objects are so common that none is unusual."""
_STRONG = 16
"""In deviations of the pixel."""


def changed_boxes(
    residuals: Floats, statistics: ResidualStatistics, sensitivity: float
) -> list[Box] | None:
    """Boxes at the coarse scale, which is that of `statistics`, from residuals of half that size.

    None if scoring them would take nearly as long as scoring the whole frame.
    """
    shape, contrast = statistics.maps.shape[2:], statistics.contrast
    deviations = block_mean(statistics.deviation, 2)
    changed = np.zeros(residuals.shape[2:], bool)
    for side in (_POOLING, 1):
        sizes = channel_norm(block_mean(residuals, side))
        scores = sizes / block_mean(deviations, side)
        found = scores > _noise_limit(scores) / sensitivity
        found |= sizes > _VISIBLE * contrast / (side * sensitivity)
        changed |= _repeated(found, side, changed.shape)
    boxes = boxes_around(changed, shape)
    cost = sum(_BOX_COST + (y.stop - y.start) * (x.stop - x.start) for y, x in boxes)
    return boxes if cost < 0.8 * shape[0] * shape[1] else None


def strong_changes(comparison: Comparison) -> Mask:
    """Where there may be an object that is too small to stand out at this scale."""
    sizes = channel_norm(comparison.frame - comparison.background)
    return np.asarray((sizes > _STRONG * comparison.statistics.deviation).any(axis=0))


def boxes_around(candidates: Mask, shape: tuple[int, ...]) -> list[Box]:
    """Boxes with a margin, in an image of `shape` that is twice the size of `candidates`."""
    from scipy import ndimage

    if not candidates.any():
        return []
    cells = dilate(block_mean(candidates, _CELL // 2) > 0, 1)
    while True:
        boxes = ndimage.find_objects(label(cells)[0])
        if len(boxes) == 1 or all(cells[box].all() for box in boxes):
            return [(_span(y, shape[0]), _span(x, shape[1])) for y, x in boxes]
        for box in boxes:
            cells[box] = True


def _span(cells: slice, size: int) -> slice:
    """The cells' pixels, and as many more as the network would otherwise be given as padding."""
    start, stop = cells.start * _CELL, min(cells.stop * _CELL, size)
    length = stop - start + (start - stop) % STRIDE
    stop = min(start + length, size)
    return slice(max(stop - length, 0), stop)


def _noise_limit(scores: Floats) -> Floats:
    """(G, 1, 1): about 6σ for normal noise, and more for the long tail of compressed video."""
    limits = np.zeros((len(scores), 1, 1), np.float32)
    for limit, image in zip(limits, scores[:, ::3, ::3], strict=True):
        if (known := np.sort(image[image > 0])).size:
            median, decile = known[len(known) // 2], known[len(known) * 9 // 10]
            limit[:] = median * min(1.5 * (decile / median) ** 2, _MOST_UNUSUAL)
    return limits


def _repeated(masks: Mask, factor: int, shape: tuple[int, ...]) -> Mask:
    """The union of (G, y, x) masks, enlarged."""
    return np.asarray(masks.any(axis=0).repeat(factor, 1).repeat(factor, 0)[: shape[0], : shape[1]])
