"""Gaussian pyramids of despeckled frames."""

import math
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask, Matrices
from napari_decolor.motion.warping import kernel_input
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
    return _block_means(kernel_input(image), factor) if factor > 1 else image


def _binning(shape: tuple[int, ...]) -> int:
    wanted = math.ceil(math.sqrt(shape[0] * shape[1] / _MAX_PIXELS))
    return max(1, min(wanted, min(shape) // (2 * _SMALLEST_SIDE)))


def neighbourhood_sums(image: Floats) -> Floats:
    """Over each whole 3×3 square, with binomial weights that add up to 16."""
    rows = image[:-2] + 2 * image[1:-1] + image[2:]
    return np.asarray(rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:])


def smooth(image: Floats) -> Floats:
    return _binomial(np.pad(np.asarray(image, np.float32), 2, "reflect"))


@kernel
def _block_means(image: Floats, factor: int) -> Floats:
    out = np.empty((image.shape[0] // factor, image.shape[1] // factor), np.float32)
    width = image.shape[1]
    totals, counts = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(out.shape[0]):
        for x in range(width):
            totals[x] = counts[x] = 0
        for y in range(row * factor, (row + 1) * factor):
            line = image[y]
            for x in range(width):
                known = abs(line[x]) < math.inf
                totals[x] += line[x] if known else np.float32(0)
                counts[x] += np.float32(known)
        for column in range(out.shape[1]):
            total = count = np.float32(0)
            x = column * factor
            while x < (column + 1) * factor:
                total, count, x = total + totals[x], count + counts[x], x + 1
            out[row, column] = total / count
    return out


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


@kernel
def _binomial(padded: Floats) -> Floats:
    """A five-tap blur in which gaps do not grow."""
    out = np.empty((padded.shape[0] - 4, padded.shape[1] - 4), np.float32)
    line = np.empty(padded.shape[1], np.float32)
    four, six, sixteenth = np.float32(4), np.float32(6), np.float32(1 / 16)
    for y in range(out.shape[0]):
        a, b, c, d, e = padded[y], padded[y + 1], padded[y + 2], padded[y + 3], padded[y + 4]
        for x in range(len(line)):
            value = (a[x] + e[x] + four * (b[x] + d[x]) + six * c[x]) * sixteenth
            line[x] = c[x] if math.isnan(value) else value
        for x in range(out.shape[1]):
            value = line[x] + line[x + 4] + four * (line[x + 1] + line[x + 3]) + six * line[x + 2]
            out[y, x] = line[x + 2] if math.isnan(value) else value * sixteenth
    return out
