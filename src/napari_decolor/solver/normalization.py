"""Scales pixels of any dtype and range to float32 near 0..1, robustly against hot pixels."""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.threads import in_parallel, kernel

_COMPILED_DTYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.float32, np.float64)))
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Normalization:
    """For each channel, the values that become 0 and 1."""

    black: Matrices
    span: Matrices
    repair_hot_pixels: bool = True

    @classmethod
    def of(
        cls, frames: Array, rgb: bool, repair_hot_pixels: bool = True, monitor: Monitor = SILENT
    ) -> "Normalization":
        """The extremes that a whole 2×2 block reaches, which no lone hot or dead pixel moves."""
        blocks = np.array(in_parallel(_block_extremes, frames, monitor))
        low, high = np.fmin.reduce(blocks[:, 0]), np.fmax.reduce(blocks[:, 1])
        if rgb:
            low[:3], high[:3] = np.fmin.reduce(low[:3]), np.fmax.reduce(high[:3])
        for channel in np.flatnonzero(~(high > low)):
            low[channel], high[channel] = _finite_extremes(frames[..., channel])
        return cls(low, np.where(high > low, high - low, 1.0), repair_hot_pixels)

    def normalise(self, pixels: Array, mixing: Floats | None = None) -> Floats:
        """(..., C) pixels as (C, ...) float32, with NaN wherever they are not finite.

        With a (k, C) `mixing` matrix, its k mixtures of the channels instead.
        """
        if pixels.dtype not in _COMPILED_DTYPES:
            pixels = pixels.astype(np.float64)
        flat = np.ascontiguousarray(pixels).reshape(-1)
        flat.flags.writeable = False  # one compiled version serves both kinds of array
        channels = len(self.black)
        mixing = np.eye(channels, dtype=np.float32) if mixing is None else mixing
        planes = np.empty((len(mixing), flat.size // channels), np.float32)
        _normalise(flat, self.black, 1 / self.span, self.repair_hot_pixels, mixing, planes)
        return planes.reshape(-1, *pixels.shape[:-1])

    def holds(self, frame: Array) -> bool:
        """Whether nothing but lone pixels of a further frame lies far outside this range."""
        darkest, brightest = (_block_extremes(frame) - self.black) / self.span
        return not ((darkest < -0.5).any() or (brightest > 1.5).any())


def _block_extremes(frame: Array) -> Matrices:
    darkest = brightest = frame
    if frame.shape[1] > 1:
        darkest = np.minimum(frame[:, :-1:2], frame[:, 1::2])
        brightest = np.maximum(frame[:, :-1:2], frame[:, 1::2])
    if frame.shape[2] > 1:
        darkest = np.minimum(darkest[:, :, :-1], darkest[:, :, 1:])
        brightest = np.maximum(brightest[:, :, :-1], brightest[:, :, 1:])
    return np.array([_by_channel(np.fmin, brightest), _by_channel(np.fmax, darkest)], np.float64)


def _by_channel(extreme: np.ufunc, planes: Array) -> Array:
    if planes.dtype.kind == "f" and np.isinf(planes).any():
        planes = np.where(np.isinf(planes), np.nan, planes)
    # Whole rows first: numpy is slow to reduce across a short last axis.
    row = extreme.reduce(planes.reshape(-1, *planes.shape[2:]))
    return np.asarray(extreme.reduce(row))


def _finite_extremes(values: Array) -> tuple[float, float]:
    finite = (frame[np.isfinite(frame)] for frame in values)
    ends = [float(end) for frame in finite if frame.size for end in (frame.min(), frame.max())]
    return min(ends, default=0.0), max(ends, default=0.0)


@kernel
def _normalise(
    flat: Array, black: Matrices, gain: Matrices, repair: bool, mixing: Floats, planes: Floats
) -> None:
    channels = black.size
    scratch = np.empty((channels, _CHUNK), np.float32)
    for start in range(0, planes.shape[1], _CHUNK):
        count = min(_CHUNK, planes.shape[1] - start)
        _separate(flat[start * channels :], black, gain, scratch, count)
        for c in range(channels):
            _repair(scratch[c, :count], repair)
        for k in range(len(planes)):
            target = planes[k, start : start + count]
            target.fill(0)
            for c in range(channels):
                # A NaN in a channel that is left out must not spread.
                for p in range(count if mixing[k, c] else 0):
                    target[p] += mixing[k, c] * scratch[c, p]


@kernel
def _separate(flat: Array, black: Matrices, gain: Matrices, planes: Floats, count: int) -> None:
    """Grey and RGB get loops of their own, since only fixed strides are vectorised."""
    if black.size == 1:
        for p in range(count):
            planes[0, p] = (flat[p] - black[0]) * gain[0]
    elif black.size == 3:
        red, green, blue = planes[0], planes[1], planes[2]
        (b0, b1, b2), (g0, g1, g2) = (black[0], black[1], black[2]), (gain[0], gain[1], gain[2])
        for p in range(count):
            red[p] = (flat[3 * p] - b0) * g0
            green[p] = (flat[3 * p + 1] - b1) * g1
            blue[p] = (flat[3 * p + 2] - b2) * g2
    else:
        for p in range(count):
            for c in range(black.size):
                planes[c, p] = (flat[p * black.size + c] - black[c]) * gain[c]


@kernel
def _repair(values: Floats, repair: bool) -> None:
    """A value a whole span beyond the extremes is a sensor fault, and takes its neighbour's."""
    faults = 0
    for p in range(values.size):
        faults += int(abs(values[p] - np.float32(0.5)) > np.float32(1.5))
    neighbour = np.float32(np.nan)
    for p in range(values.size if faults else 0):
        if np.isinf(values[p]):
            values[p] = np.nan
        elif abs(values[p] - 0.5) > 1.5:
            values[p] = neighbour if repair else min(max(values[p], -1), 2)
        else:
            neighbour = values[p]
