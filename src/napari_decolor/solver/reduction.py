"""Solves frames at a fraction of their size, when too few whole ones fit the memory budget."""

from dataclasses import dataclass, replace

import numpy as np

from napari_decolor.arrays import Array, Matrices, cast_to
from napari_decolor.regions import REGIONS
from napari_decolor.settings import Settings
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints, WindowResult
from napari_decolor.solver.filters import block_mean, enlarge, maximum_filter


def to_full_size(factor: int) -> Matrices:
    """From (x, y, 1) in a reduced frame to the frame itself."""
    centre = (factor - 1) / 2
    return np.array([[factor, 0, centre], [0, factor, centre], [0, 0, 1]])


@dataclass(frozen=True)
class Reduction:
    """By block means in Y and X. A factor of 1 changes nothing."""

    factor: int
    shape: tuple[int, int]
    """The full (Y, X)."""

    def frames(self, frames: Array) -> Array:
        """(..., Y, X, C), in the same dtype; rows and columns left over are dropped."""
        step = self.factor
        if step == 1:
            return frames
        height, width = (size // step * step for size in self.shape)
        blocks = (frames[..., y:height:step, x:width:step, :] for y, x in np.ndindex(step, step))
        total = next(blocks).astype(np.result_type(frames.dtype, np.float32))
        for block in blocks:
            total += block
        return cast_to(total / step**2, frames.dtype)

    def constraints(self, constraints: Constraints) -> Constraints:
        if self.factor == 1:
            return constraints
        height, width = (size // self.factor for size in self.shape)
        means = block_mean(constraints, self.factor)[..., :height, :width]
        is_fixed = block_mean(constraints != 0, self.factor)[..., :height, :width] > 0
        return np.asarray(is_fixed * np.where(means > 0, OBJECT, BACKGROUND), np.int8)

    def settings(self, settings: Settings) -> Settings:
        centre = (self.factor - 1) / 2
        regions = {
            name: [((np.array(c) - centre) / self.factor).tolist() for c in getattr(settings, name)]
            for name in REGIONS
        }
        smallest = settings.smallest_object // self.factor**2
        return settings.replace(smallest_object=smallest, **regions)

    def masks(self, masks: Array) -> Array:
        """Back at full size, with smooth outlines. Where two values meet, the nearer wins."""
        if self.factor == 1:
            return masks
        large = np.zeros((*masks.shape[:-2], *self.shape), masks.dtype)
        for index in np.ndindex(masks.shape[:-2]):
            small = masks[index]
            if small.any():
                inside = enlarge(small != 0, self.factor, self.shape) > 0.5
                small = np.where(small, small, maximum_filter(small, 1).astype(small.dtype))
                rows, columns = (
                    np.minimum(np.arange(size) // self.factor, size // self.factor - 1)
                    for size in self.shape
                )
                large[index] = inside * small[rows][:, columns]
        return large

    def result(self, result: WindowResult) -> WindowResult:
        """Back in the full frames' coordinates."""
        if self.factor == 1:
            return result
        scale = to_full_size(self.factor)
        return replace(
            result,
            mask=self.masks(result.mask),
            backgrounds=tuple(
                replace(b, placements=scale @ b.placements) for b in result.backgrounds
            ),
            transforms=scale @ result.transforms @ np.linalg.inv(scale),
        )
