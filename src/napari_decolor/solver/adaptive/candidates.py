"""Finds where in a frame something may be, so that the network can leave out the rest."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.network import IS_OBJECT, STRIDE, Box, Comparison
from napari_decolor.solver.components import label
from napari_decolor.solver.filters import block_mean, channel_norm, dilate
from napari_decolor.threads import in_parallel

_CELL = STRIDE // 2
"""Boxes are made of cells of this side, and have a margin of one."""
_BOX_COST = 3000
"""Starting the network takes as long as this many pixels do."""
_POOLING = 4
"""Changes are also sought in blocks of this side, where a large faint object rises above noise."""
_MOST_UNUSUAL = 16
"""Times the frame's median change. No tail of the noise is taken to reach further."""
_VISIBLE = 0.15
"""Of the contrast. This is a change even where objects are so common that none is unusual."""
_STRONG = 12
"""In deviations of the pixel."""
_MOST_MISSED = 0.1


class Changes(NamedTuple):
    """Where a frame differs from its background, at the coarse scale."""

    boxes: list[Box]
    strong: Mask


def find_changes(coarse: Comparison, sensitivity: float = 1) -> Changes | None:
    """None if scoring the boxes would take nearly as long as scoring the whole frame."""
    residuals = sensitivity * block_mean(coarse.frame - coarse.background, 2)
    deviations, contrast = block_mean(coarse.statistics.deviation, 2), coarse.statistics.contrast
    changed = np.zeros(residuals.shape[2:], bool)
    for side in (_POOLING, 1):
        sizes = channel_norm(block_mean(residuals, side))
        scores = sizes / block_mean(deviations, side)
        found = (scores > _noise_limit(scores)) | (side * sizes > _VISIBLE * contrast)
        changed |= _repeated(found, side, changed.shape)
    boxes = boxes_around(changed, coarse.shape)
    cost = sum(_BOX_COST + (y.stop - y.start) * (x.stop - x.start) for y, x in boxes)
    if cost > 0.8 * coarse.frame[0, 0].size:
        return None
    return Changes(boxes, _repeated(scores > _STRONG, 2, coarse.shape))


def changes_hold_objects(coarse_of: Callable[[int], Comparison], times: Iterable[int]) -> bool:
    """Whether some frames are sparse, with nearly all the network's objects among their changes.

    Faint objects are not: only the network can tell them from noise.
    """

    def count_objects(t: int) -> tuple[int, int, int]:
        if (changes := find_changes(coarse := coarse_of(t))) is None:
            return 0, 0, 0
        objects, count = label(coarse.log_odds()[IS_OBJECT] > 0)
        outside = np.arange(count) > 0
        for box in changes.boxes:
            outside[objects[box]] = False
        return 1, count - 1, np.count_nonzero(outside)

    sparse_frames, found, missed = np.sum(in_parallel(count_objects, times), axis=0)
    return bool(sparse_frames and missed <= _MOST_MISSED * found)


def boxes_around(candidates: Mask, shape: tuple[int, ...]) -> list[Box]:
    """Boxes with a margin, in an image of `shape` that is twice the size of `candidates`."""
    from scipy import ndimage

    cells = dilate(block_mean(candidates, _CELL // 2) > 0, 1)
    while True:
        boxes = ndimage.find_objects(label(cells)[0])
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


def _noise_limit(scores: Floats) -> Floats:
    """(G, 1, 1): about 5σ for normal noise, and more for the long tail of compressed video."""
    limits = np.zeros((len(scores), 1, 1), np.float32)
    for limit, image in zip(limits, scores[:, ::3, ::3], strict=True):
        if (known := np.sort(image[image > 0])).size:
            median, decile = known[len(known) // 2], known[len(known) * 9 // 10]
            limit[:] = median * min(1.2 * (decile / median) ** 2, _MOST_UNUSUAL)
    return limits


def _repeated(masks: Mask, factor: int, shape: tuple[int, ...]) -> Mask:
    """The union of (G, y, x) masks, enlarged."""
    return np.asarray(masks.any(axis=0).repeat(factor, 1).repeat(factor, 0)[: shape[0], : shape[1]])
