"""Signs that the motion which was taken for the camera's may be that of the objects."""

import numpy as np
import scipy

from napari_decolor.arrays import Array, Mask, Matrices
from napari_decolor.motion.pyramid import nan_block_mean
from napari_decolor.motion.shading import fit_shading

_MOST_PIXELS = 200_000
_LEAST_BLANK = 0.25
_LARGEST_OBJECT = 0.25
"""Both are shares of the frame. Anything larger is scenery."""


def moves_one_way(transforms: Matrices, shape: tuple[int, ...]) -> bool:
    """Whether the view keeps moving in one direction, unlike shake or a single knock."""
    corners = np.array([[0, 0, shape[1], shape[1]], [0, shape[0], 0, shape[0]], [1, 1, 1, 1]])
    places = (transforms[:: max(len(transforms) // 8, 1)] @ corners)[:, :2]
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1).mean(axis=1)
    travel = np.linalg.norm(places[-1] - places[0], axis=0).mean()
    return bool(travel > 0.5 * steps.sum() and np.median(steps) > 0.25 * steps.mean())


def misses_objects_on_blank_ground(grey: Array, mask: Mask) -> bool:
    """Whether a frame shows only separate objects on a blank background, many of them unmarked."""
    factor = int(np.ceil(np.sqrt(grey.size / _MOST_PIXELS)))
    grey, marked = nan_block_mean(grey, factor), nan_block_mean(mask, factor)
    known = np.isfinite(grey)
    if min(grey.shape) < 8 or not known.any():
        return False
    grey = np.where(known, grey, np.median(grey[known]))
    # For white noise this is about twice the deviation that is left after smoothing.
    noise = np.median(np.abs(np.diff(grey, 2, axis=0))[known[1:-1]]) / 3
    smooth = scipy.ndimage.gaussian_filter(grey, 1)
    slope = np.hypot(*np.gradient(smooth))
    is_flat = known & (slope <= np.quantile(slope[known], _LEAST_BLANK))
    contrast = np.abs(smooth - np.median(smooth[is_flat]))
    for _ in range(4):
        plain = known & (contrast <= np.quantile(contrast[known], _LEAST_BLANK))
        contrast = np.abs(smooth - fit_shading(smooth, plain))
    peak = np.quantile(contrast[known], 0.999)
    if np.quantile(contrast[known], _LEAST_BLANK) > max(noise, 0.005 * peak):
        return False
    faint = scipy.ndimage.label(known & (contrast > max(2 * noise, 0.1 * peak)))[0]
    clear = scipy.ndimage.label(known & (contrast > max(3 * noise, 0.3 * peak)))[0]
    areas = np.bincount(clear.ravel())[1:]
    if not len(areas) or np.bincount(faint.ravel())[1:].max() > _LARGEST_OBJECT * faint.size:
        return False
    is_missed = np.bincount(clear.ravel(), marked.ravel())[1:] < areas / 4
    return bool(areas[is_missed].sum() > areas.sum() / 3)
