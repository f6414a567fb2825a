"""Gaussian pyramids of despeckled frames."""

import math
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask, Matrices
from napari_decolor.threads import kernel

_MAX_PIXELS = 1_100_000
_SMALLEST_SIDE = 24


@dataclass(frozen=True, eq=False)
class Pyramid:
    """Each level is half the size of the one before. Level 0 of a large frame is binned."""

    levels: tuple[Floats, ...]

    @classmethod
    def of(cls, frame: Array, ignore: Mask | None) -> "Pyramid":
        if ignore is not None:
            frame = np.where(ignore, np.float32(np.nan), frame)
        image = nan_block_mean(frame, _binning(frame.shape))
        levels = [smooth(_despeckled(np.pad(image, 1, "reflect")))]
        # On a smaller level, nearly every patch would see some of a large object, and follow it.
        while min(levels[-1].shape) >= (2 if len(levels) == 1 else 3.5) * _SMALLEST_SIDE:
            levels.append(smooth(nan_block_mean(levels[-1], 2)))
        return cls(tuple(levels))


def to_frame(shape: tuple[int, ...]) -> Matrices:
    """Takes (x, y, 1) on level 0 to the frame's own pixels."""
    factor = _binning(shape)
    return np.array([[factor, 0, (factor - 1) / 2], [0, factor, (factor - 1) / 2], [0, 0, 1]])


def nan_block_mean(image: Array, factor: int) -> Floats:
    """The means of square blocks, with missing pixels left out."""
    image = np.asarray(image, np.float32)
    if factor == 1:
        return image
    with np.errstate(all="ignore"):
        means: Floats = _block_sums(image, factor) / np.float32(factor**2)
        if np.isfinite(means).all():
            return means
        known = np.isfinite(image)
        counts = _block_sums(known.astype(np.float32), factor)
        return np.asarray(_block_sums(np.where(known, image, 0), factor) / counts, np.float32)


def _binning(shape: tuple[int, ...]) -> int:
    wanted = math.ceil(math.sqrt(shape[0] * shape[1] / _MAX_PIXELS))
    return max(1, min(wanted, min(shape) // (2 * _SMALLEST_SIDE)))


def neighbourhood_sums(image: Floats) -> Floats:
    """Over each whole 3×3 square, with binomial weights that add up to 16."""
    rows = image[:-2] + 2 * image[1:-1] + image[2:]
    return np.asarray(rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:])


def smooth(image: Floats) -> Floats:
    padded = np.pad(np.asarray(image, np.float32), 2, "reflect")
    with np.errstate(all="ignore"):
        return _binomial(_binomial(padded, 0), 1)


def _block_sums(image: Floats, factor: int) -> Floats:
    height, width = (size // factor * factor for size in image.shape)
    rows = image[:height].reshape(height // factor, factor, image.shape[1]).sum(axis=1)
    return np.asarray(sum(rows[:, k:width:factor] for k in range(factor)))


def _binomial(image: Floats, axis: int) -> Floats:
    """Five taps along an axis, which gets shorter by four. Gaps do not grow."""
    a, b, c, d, e = (
        image[:, k : k - 4 or None] if axis else image[k : k - 4 or None] for k in range(5)
    )
    blurred = b + d
    blurred *= 4
    for term in (a, e, 6 * c):
        blurred += term
    blurred *= 1 / 16
    np.copyto(blurred, c, where=np.isnan(blurred))
    return blurred


@kernel
def _despeckled(padded: Floats) -> Floats:
    """Replace hot, dead and lone missing pixels, which stay put however the scene moves."""
    out = np.empty((padded.shape[0] - 2, padded.shape[1] - 2), np.float32)
    reach = np.float32(8)
    for y in range(out.shape[0]):
        above, line, below = padded[y], padded[y + 1], padded[y + 2]
        for x in range(out.shape[1]):
            # The second highest and lowest neighbours, since hot pixels also come in pairs.
            low = next_low = np.float32(math.inf)
            high = next_high = np.float32(-math.inf)
            for value in (above[x + 1], line[x], line[x + 2], below[x + 1]):
                under, over = high if value > high else value, low if value < low else value
                next_high = under if under > next_high else next_high
                next_low = over if over < next_low else next_low
                low, high = value if value < low else low, value if value > high else high
            value = line[x + 1]
            normal = value - next_high <= reach * (next_high - low)
            normal &= next_low - value <= reach * (high - next_low)
            out[y, x] = value if normal else (next_low + next_high) * np.float32(0.5)
    return out
