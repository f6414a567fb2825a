"""Image filters over the last two axes.

The compiled ones take a quarter of the libraries' CPU time or less (benchmarks/filters.py).
"""

import math
from functools import cache

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.threads import kernel, kernel_part


def _images(planes: Array) -> Floats:
    return np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])


def blur(planes: Array, sigma: float) -> Floats:
    """A Gaussian blur, with the border repeated."""
    images = _images(planes)
    blurred = np.empty_like(images)
    _convolve(images, _gaussian(sigma), blurred)
    return blurred.reshape(planes.shape)


def maximum_filter(planes: Array, radius: int) -> Floats:
    """The maximum over a square."""
    return _maximum(np.asarray(planes, np.float32), radius)


def dilate(masks: Mask, radius: int) -> Mask:
    return _maximum(masks, radius)


def _maximum(planes: Array, radius: int) -> Array:
    maxima = planes
    for axis in (-2, -1):
        source, maxima = maxima.swapaxes(axis, 0), maxima.copy()
        target = maxima.swapaxes(axis, 0)
        for k in range(1, radius + 1):
            np.maximum(target[k:], source[:-k], out=target[k:])
            np.maximum(target[:-k], source[k:], out=target[:-k])
    return maxima


def block_mean(planes: Array, factor: int) -> Floats:
    """Block means; blocks at the far borders may be smaller."""
    if factor == 1:
        return np.asarray(planes, np.float32)
    images = _images(planes)
    height, width = (-(-size // factor) for size in images.shape[1:])
    small = np.empty((len(images), height, width), np.float32)
    _block_means(images, factor, small)
    return small.reshape(*planes.shape[:-2], height, width)


def enlarge(planes: Array, factor: float, shape: tuple[int, ...], top: int = 0) -> Floats:
    """Undo `block_mean` by linear interpolation: `shape` rows and columns from `top` on."""
    if factor == 1:
        return np.asarray(planes[..., top : top + shape[0], : shape[1]], np.float32)
    images = _images(planes)
    large = np.empty((len(images), *shape), np.float32)
    _interpolate(images, float(factor), top, np.empty(shape[1], np.uint32), large)
    return large.reshape(*planes.shape[:-2], *shape)


def zoomed(planes: Array, factor: float) -> Floats:
    """By linear interpolation, for a factor near 1."""
    return enlarge(planes, factor, tuple(math.ceil(factor * side) for side in planes.shape[-2:]))


def inpaint(planes: Array, confidence: Array) -> Floats:
    """Keep each pixel by its `confidence` (0 to 1), and fill in the rest from its surroundings."""
    confidence = np.asarray(confidence, np.float32)
    if confidence.size == 1 or confidence.min() >= 1:
        return planes
    coverage = block_mean(confidence, 2)
    coarser = block_mean(planes * confidence, 2) / np.maximum(coverage, 1e-20)
    filled = enlarge(inpaint(coarser, np.minimum(2 * coverage, 1)), 2, confidence.shape)
    return np.asarray(planes * confidence + (1 - confidence) * filled)


def quantiles_over_time(values: Floats, shares: tuple[float, ...]) -> list[Floats]:
    """Along the first axis, leaving NaN out; 0 where all are NaN."""
    ordered = np.sort(np.moveaxis(values, 0, -1), axis=-1)
    missing = np.isnan(ordered[..., -1])
    last = len(values) - 1
    quantiles = [ordered[..., round(last * share)].copy() for share in shares]
    if missing.any():
        gapped = ordered[missing]
        lasts = (last - np.isnan(gapped).sum(axis=1)).clip(0)
        for quantile, share in zip(quantiles, shares, strict=True):
            ranks = np.rint(lasts * share).astype(int)
            quantile[missing] = np.nan_to_num(gapped[np.arange(len(gapped)), ranks])
    return quantiles


def median_over_time(values: Floats) -> Floats:
    return quantiles_over_time(values, (0.5,))[0]


def channel_norm(planes: Floats) -> Floats:
    """Each pixel's Euclidean norm over the channels of (..., C, Y, X) planes."""
    return np.asarray(np.sqrt(np.einsum("...cyx,...cyx->...yx", planes, planes)))


def gradient_magnitude(planes: Floats) -> Floats:
    """The (Y, X) magnitude of the gradient of (C, Y, X) planes."""
    padded = np.pad(np.asarray(planes, np.float32), [(0, 0), (1, 1), (0, 0)], "edge")
    squares = (padded[:, 2:] - padded[:, :-2]) ** 2
    squares[..., 1:-1] += (padded[:, 1:-1, 2:] - padded[:, 1:-1, :-2]) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=0)) / 2)


@cache
def _gaussian(sigma: float) -> Floats:
    reach = max(1, round(2.3 * sigma))
    taps = np.exp(-0.5 * (np.arange(reach + 1) / sigma) ** 2)
    return np.asarray(taps / (2 * taps.sum() - taps[0]), np.float32)


@kernel
def _convolve(images: Floats, taps: Floats, out: Floats) -> None:
    count, height, width = images.shape
    reach = taps.size - 1
    padded = np.empty(width + 2 * reach, np.float32)
    line = padded[reach : reach + width]
    for i in range(count):
        for y in range(height):
            row, target = images[i, y], out[i, y]
            for x in range(width):
                line[x] = taps[0] * row[x]
            for k in range(1, reach + 1):
                _add_pair(
                    line, taps[k], images[i, max(y - k, 0)], images[i, min(y + k, height - 1)]
                )
            for k in range(reach):
                padded[k], padded[reach + width + k] = line[0], line[width - 1]
            for x in range(width):
                target[x] = taps[0] * line[x]
            for k in range(1, reach + 1):
                _add_pair(target, taps[k], padded[reach - k :], padded[reach + k :])


@kernel_part
def _add_pair(target: Floats, weight: float, first: Floats, second: Floats) -> None:
    for x in range(target.size):
        target[x] += weight * (first[x] + second[x])


@kernel
def _block_means(images: Floats, factor: int, out: Floats) -> None:
    count, height, width = images.shape
    line = np.empty(width, np.float32)
    for i in range(count):
        for y in range(out.shape[1]):
            rows = min(factor, height - y * factor)
            for x in range(width):
                line[x] = 0
            for k in range(rows):
                row = images[i, y * factor + k]
                for x in range(width):
                    line[x] += row[x]
            # Pairs are the usual case, and only a fixed stride is vectorised.
            pairs, target = width // 2 if factor == 2 else 0, out[i, y]
            for x in range(pairs):
                target[x] = (line[2 * x] + line[2 * x + 1]) / np.float32(2 * rows)
            for x in range(pairs, out.shape[2]):
                columns = min(factor, width - x * factor)
                total = np.float32(0)
                for k in range(columns):
                    total += line[np.uintp(x * factor + k)]
                target[x] = total / np.float32(rows * columns)


@kernel
def _interpolate(images: Floats, factor: float, top: int, lefts: Array, out: Floats) -> None:
    count, height, width = images.shape
    shares, line = np.empty(out.shape[2], np.float32), np.empty(width + 1, np.float32)
    line[width] = 0
    for x in range(out.shape[2]):
        position = min(max((x + 0.5) / factor - 0.5, 0), width - 1)
        lefts[x], shares[x] = int(position), position - int(position)
    for i in range(count):
        for y in range(out.shape[1]):
            position = min(max((y + top + 0.5) / factor - 0.5, 0), height - 1)
            upper, lower = images[i, int(position)], images[i, min(int(position) + 1, height - 1)]
            share, target = np.float32(position - int(position)), out[i, y]
            for x in range(width):
                line[x] = upper[x] + share * (lower[x] - upper[x])
            for x in range(target.size):
                left = line[lefts[x]]
                target[x] = left + shares[x] * (line[lefts[x] + np.uint32(1)] - left)
