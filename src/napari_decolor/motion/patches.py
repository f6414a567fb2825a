"""Selecting patches in a key frame, and Lucas-Kanade tracking of them."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.motion.pyramid import Pyramid, nan_block_mean, neighbourhood_sums
from napari_decolor.threads import kernel, kernel_part

RADIUS = 6
SIDE = 2 * RADIUS + 1
SMALLEST_FRAME = SIDE + 7
_MAX_PATCHES = 200
_BLOCK = 4
_MAX_STEPS = 8

_DOWN, _ACROSS = (np.mgrid[:SIDE, :SIDE].reshape(2, -1) - RADIUS).astype(np.float32)
_PLANE = np.stack([np.ones_like(_DOWN), _ACROSS, _DOWN])
_PLANE /= np.linalg.norm(_PLANE, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Patches:
    """The patches of one level. Their brightness, its slope and their contrast are factored out."""

    level: int
    centres: Matrices
    """(n, 2): x and y, in level 0's pixels."""
    filters: Floats
    """(n, 3, SIDE²): the pattern with length 1, and what turns a sample into steps in x and y."""
    anisotropy: Matrices
    """(n, 2, 2): down-weights displacement along an edge (the aperture problem)."""

    @classmethod
    def extract(cls, pyramid: Pyramid, level: int, places: Array) -> "Patches":
        image, size = pyramid.levels[level], 2**level
        reach = RADIUS + 1
        at = np.clip(places // size, reach, np.array(image.shape[::-1]) - reach - 1)
        windows = sliding_window_view(image, (SIDE + 2, SIDE + 2))
        pixels = _normalised(windows[at[:, 1] - reach, at[:, 0] - reach], axis=(1, 2))
        across = (pixels[:, 1:-1, 2:] - pixels[:, 1:-1, :-2]) / 2
        down = (pixels[:, 2:, 1:-1] - pixels[:, :-2, 1:-1]) / 2
        filters = np.stack([pixels[:, 1:-1, 1:-1], across, down], axis=1).reshape(-1, 3, SIDE**2)
        filters -= filters @ _PLANE.T @ _PLANE
        with np.errstate(all="ignore"):
            contrast = np.linalg.norm(filters[:, :1], axis=2, keepdims=True)
            filters = np.where(contrast > 1e-3, filters / contrast, np.float32(0))
        pattern, slopes = filters[:, :1], filters[:, 1:]
        slopes -= slopes @ pattern.mT * pattern
        strengths, axes = np.linalg.eigh((slopes @ slopes.mT).astype(np.float64))
        strengths, strongest = np.abs(strengths), strengths[:, 1:] + 1e-12
        inverse = axes / (strengths + 0.02 * strongest)[:, None] @ axes.mT
        filters[:, 1:] = inverse.astype(np.float32) @ slopes
        anisotropy = np.sqrt(np.minimum(3 * strengths / strongest, 1))[..., None] * axes.mT
        return cls(level, at * size + (size - 1) / 2, filters, anisotropy)

    def track(self, pyramid: Pyramid, matrix: Matrices, shifts: Matrices) -> Matrices:
        """Improve `shifts` in place, so that patch p lies at `matrix` @ (p + shift).

        Returns each patch's correlation there: 0 if it was lost, NaN if it is out of view.
        """
        correlation = np.zeros(len(shifts))
        image, size = pyramid.levels[self.level], 2.0**self.level
        matrix = np.ascontiguousarray(matrix)
        _track(image, size, matrix, self.centres, self.filters, _PLANE, shifts, correlation)
        return correlation


def select_corners(pyramid: Pyramid) -> Array:
    """(n, 2) x and y of the best corner in each cell of a grid.

    One patch a cell, however strong, weights an object by its area and not by its contrast.
    """
    image = _normalised(pyramid.levels[0], axis=(0, 1))
    across, down = image[1:-1, 2:] - image[1:-1, :-2], image[2:, 1:-1] - image[:-2, 1:-1]
    products = across * across, across * down, down * down
    xx, xy, yy = (neighbourhood_sums(nan_block_mean(each, _BLOCK)) for each in products)
    cornerness = np.nan_to_num(xx + yy - 0.98 * np.hypot(xx - yy, 2 * xy))
    cell = max(1, math.ceil(math.sqrt(cornerness.size / _MAX_PATCHES)))
    cornerness = np.pad(cornerness, [(0, -side % cell) for side in cornerness.shape])
    cells = sliding_window_view(cornerness, (cell, cell))[::cell, ::cell]
    cells = cells.reshape(*cells.shape[:2], -1)
    rows, columns = np.nonzero(cells.max(axis=2) > 0)
    y, x = np.divmod(cells.argmax(axis=2)[rows, columns], cell)
    blocks = np.column_stack([columns * cell + x, rows * cell + y])
    return np.asarray(blocks * _BLOCK + RADIUS + 1)


def _normalised(pixels: Floats, axis: tuple[int, ...]) -> Floats:
    """Scaled to 0..1, so that squares neither overflow nor vanish; NaN if flat."""
    low = np.fmin.reduce(pixels, axis, keepdims=True)
    with np.errstate(all="ignore"):
        scaled: Floats = (pixels - low) / (np.fmax.reduce(pixels, axis, keepdims=True) - low)
    return scaled


@kernel
def _track(
    image: Floats,
    size: float,
    matrix: Matrices,
    centres: Matrices,
    filters: Floats,
    plane: Floats,
    shifts: Matrices,
    correlation: Matrices,
) -> None:
    """Lucas-Kanade steps for each patch, with its shape given by the matrix."""
    sample = np.empty(SIDE * SIDE)
    for k in range(len(centres)):
        dx, dy, score = shifts[k, 0], shifts[k, 1], 0.0
        for taken in range(_MAX_STEPS):
            if not _sample(image, size, matrix, centres[k, 0] + dx, centres[k, 1] + dy, sample):
                score = math.nan
                break
            gain = pull_x = pull_y = mean = tilt_x = tilt_y = energy = 0.0
            for i in range(SIDE * SIDE):
                value = sample[i] - sample[0]
                gain += value * filters[k, 0, i]
                pull_x += value * filters[k, 1, i]
                pull_y += value * filters[k, 2, i]
                mean += value * plane[0, i]
                tilt_x += value * plane[1, i]
                tilt_y += value * plane[2, i]
                energy += value * value
            contrast = math.sqrt(energy - mean * mean - tilt_x * tilt_x - tilt_y * tilt_y)
            score = gain / contrast
            if not 0.15 * min(taken, 4) < score < 1.01:
                score = math.nan if math.isnan(energy) else 0.0
                break
            step = math.sqrt(pull_x * pull_x + pull_y * pull_y) / gain
            stride = size / gain / max(1.0, step / 1.5)
            dx, dy = dx - stride * pull_x, dy - stride * pull_y
            if step < 0.03 * size:
                break
        else:
            score = min(score, 0.5) if step > 0.2 else score
        correlation[k] = score
        if score > 0.5:
            shifts[k, 0], shifts[k, 1] = dx, dy


@kernel_part
def _sample(image: Floats, size: float, m: Matrices, x: float, y: float, out: Matrices) -> bool:
    """Read the patch that `m` takes (x, y) to; False if it is out of view."""
    depth = m[2, 0] * x + m[2, 1] * y + m[2, 2]
    u = (m[0, 0] * x + m[0, 1] * y + m[0, 2]) / depth
    v = (m[1, 0] * x + m[1, 1] * y + m[1, 2]) / depth
    ux, uy = (m[0, 0] - u * m[2, 0]) / depth, (m[0, 1] - u * m[2, 1]) / depth
    vx, vy = (m[1, 0] - v * m[2, 0]) / depth, (m[1, 1] - v * m[2, 1]) / depth
    u, v = (u + 0.5) / size - 0.5, (v + 0.5) / size - 0.5
    right, bottom = image.shape[1] - 1.001, image.shape[0] - 1.001
    # Coarse patches are large, and would seldom be wholly in view.
    reach = RADIUS if size == 1 else RADIUS / 2
    wide, tall = reach * (abs(ux) + abs(uy)), reach * (abs(vx) + abs(vy))
    if not (depth > 0 and wide <= u <= right - wide and tall <= v <= bottom - tall):
        return False
    left, top = int(u) - RADIUS, int(v) - RADIUS
    unturned = abs(ux - 1) + abs(uy) + abs(vx) + abs(vy - 1) < 1e-3
    if unturned and left >= 0 and top >= 0 and u + RADIUS <= right and v + RADIUS <= bottom:
        # All pixels share their weights, which is several times faster.
        fx, fy = u - int(u), v - int(v)
        for row in range(SIDE):
            for column in range(SIDE):
                x0, y0 = np.uint64(left + column), np.uint64(top + row)
                out[row * SIDE + column] = _blend(image, x0, y0, fx, fy)
        return True
    for row in range(SIDE):
        for column in range(SIDE):
            px = min(max(u + ux * (column - RADIUS) + uy * (row - RADIUS), 0.0), right)
            py = min(max(v + vx * (column - RADIUS) + vy * (row - RADIUS), 0.0), bottom)
            x0, y0 = np.uint64(int(px)), np.uint64(int(py))
            out[row * SIDE + column] = _blend(image, x0, y0, px - int(px), py - int(py))
    return True


@kernel_part
def _blend(image: Floats, x0: np.uint64, y0: np.uint64, fx: float, fy: float) -> float:
    x1, y1 = x0 + np.uint64(1), y0 + np.uint64(1)
    upper = image[y0, x0] + fx * (image[y0, x1] - image[y0, x0])
    lower = image[y1, x0] + fx * (image[y1, x1] - image[y1, x0])
    value: float = upper + fy * (lower - upper)
    return value
