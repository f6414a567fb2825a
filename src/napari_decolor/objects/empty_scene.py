"""The scene without its objects: each pixel's median over the frames in which none covers it.

The solver's background will not do for measuring, since it absorbs part of a slow object.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.motion.pyramid import nan_block_mean
from napari_decolor.motion.shading import fit_shading

_COMPARED_PIXELS = 2000
_SMOOTHING_STEPS = 20
_CHECKED_WIDTH = 5


class EmptyScene(NamedTuple):
    """Both are (C, Z, Y, X)."""

    values: Floats
    """Interpolated where no frame shows the background; NaN in a plane where none is seen."""
    error: Floats
    """A rough size of the interpolation's error; 0 where the background is seen."""


def empty_scene(frames: list[Floats]) -> EmptyScene:
    """From aligned (C, Z, Y, X) frames with NaN on and near their objects."""
    model = max(frames, key=lambda frame: np.count_nonzero(np.isfinite(frame)))
    values, error = np.empty_like(model), np.zeros_like(model)
    for index in np.ndindex(model.shape[:2]):
        seen = known_median(_match_light(frame[index], model[index]) for frame in frames)
        values[index], unseen = _interpolate(seen), np.isnan(seen)
        if unseen.any():
            # The same interpolation is tried on a band around the gaps, where the truth is known.
            band = dilate(unseen, _CHECKED_WIDTH)
            missed = np.where(band, values[index] - _interpolate(np.where(band, np.nan, seen)), 0)
            missed = np.abs(scipy.ndimage.uniform_filter(np.nan_to_num(missed), 3))
            error[index] = unseen * _fill(np.where(band & ~unseen, missed, np.nan))
    return EmptyScene(values, error)


def known_median(layers: Iterable[Array]) -> Array:
    """As `np.nanmedian` over the layers, which is many times slower and warns."""
    ordered = np.sort(layers if isinstance(layers, np.ndarray) else np.stack([*layers]), axis=0)
    count = np.count_nonzero(~np.isnan(ordered), axis=0)[None]
    low, high = (np.take_along_axis(ordered, (count - k) // 2, axis=0)[0] for k in (1, 0))
    return np.asarray(low / 2 + high / 2)


def dilate(mask: Mask, reach: int) -> Mask:
    """By a square, along the last two axes."""
    grown = mask.copy()
    for view in (grown, grown.swapaxes(-1, -2)):
        done = 0
        while done < reach:
            step = min(done + 1, reach - done)
            view[..., step:, :] |= view[..., :-step, :]
            view[..., :-step, :] |= view[..., step:, :]
            done += step
    return grown


def contrast_ratio(target: Array, source: Array) -> float:
    """The gain from one set of values to the other; 1 if they share no pattern."""
    known = np.isfinite(target) & np.isfinite(source)
    if np.count_nonzero(known) < 10:
        return 1.0
    pair, gain = np.array([target[known], source[known]], float), 1.0
    for _ in range(2):
        # Objects that the mask misses are left out.
        rest = pair[0] - gain * pair[1]
        rest = np.abs(rest - np.median(rest))
        (a, shared), (_, b) = np.cov(pair[:, rest <= 5 * np.median(rest)])
        if not shared > 0:
            return 1.0
        # With noise in both, the gain lies between the slopes of the two regressions.
        gain = float(np.clip(1, shared / b, a / shared))
    return gain


def sparse_grid(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Enough of the last two axes' pixels to compare two images by."""
    step = max(int(np.sqrt(np.prod(shape) / _COMPARED_PIXELS)), 1)
    return np.s_[: shape[-2] : step, : shape[-1] : step]


def _match_light(plane: Floats, model: Floats) -> Floats:
    """The plane as it would look in the model's light."""
    grid = sparse_grid(plane.shape)
    plane = plane * np.float32(contrast_ratio(model[grid], plane[grid]))
    return np.asarray(plane + _trend(model - plane), np.float32)


def _trend(plane: Floats) -> Floats | np.float32:
    """Its shading; only its level if too little is known to extend that. Outliers are left out."""
    grid = sparse_grid(plane.shape)
    known = np.isfinite(plane)
    some = plane[grid][known[grid]] if known[grid].any() else plane[known]
    trend: Floats | np.float32 = np.float32(np.median(some) if len(some) else np.nan)
    if known[grid].mean() > 0.5:
        for _ in range(2):
            rest = np.abs(plane - trend)
            trend = fit_shading(plane, rest <= 5 * np.median(rest[grid][known[grid]]))
    return trend


def _interpolate(plane: Floats) -> Floats:
    if np.isfinite(plane).all():
        return plane
    trend = _trend(plane)
    return np.asarray(_fill(plane - trend) + trend, np.float32)


def _fill(plane: Floats) -> Floats:
    """Each NaN becomes about the mean of its neighbours, from coarse to fine."""
    y, x = np.nonzero(np.isnan(plane))
    if len(y) in (0, plane.size):
        return plane
    height, width = plane.shape
    coarse = _fill(nan_block_mean(np.pad(plane, ((0, height % 2), (0, width % 2)), "edge"), 2))
    filled, gaps = plane.flatten(), y * width + x
    around = gaps + np.array(
        [-width * (y > 0), width * (y < height - 1), -1 * (x > 0), x < width - 1]
    )
    filled[gaps] = coarse[y // 2, x // 2]
    for _ in range(_SMOOTHING_STEPS):
        filled[gaps] = filled.take(around).mean(axis=0)
    return filled.reshape(plane.shape)
