"""Scales pixels of any dtype and range to float32 near 0..1, robustly against hot pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.threads import in_parallel, kernel

_CHUNK = 1 << 15
_LOWEST, _HIGHEST = -1, 2
"""A value a whole span beyond the extremes is a sensor fault."""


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
        flat = pixels.reshape(-1, len(self.black))
        mixing = np.eye(len(self.black), dtype=np.float32) if mixing is None else mixing
        planes = np.empty((len(mixing), len(flat)), np.float32)
        is_sound = flat.dtype == np.uint8 and self._admits_any_byte
        if is_sound and len(self.black) == 1:
            np.subtract(flat.T, np.float32(self.black[0]), out=planes)
            planes *= (mixing / self.span).astype(np.float32)
            return planes.reshape(len(mixing), *pixels.shape[:-1])
        if is_sound and len(self.black) == 3:
            data = flat.ravel()
            # One compiled version serves both kinds of array, and numba finds this one sooner.
            data = data if data.flags.writeable else data.copy()
            _mix_rgb(data, mixing / self.span, self.black, planes)
            return planes.reshape(len(mixing), *pixels.shape[:-1])
        exact = np.float32 if pixels.dtype.kind in "biu" and pixels.itemsize <= 2 else np.float64
        black, gain = self.black[:, None].astype(exact), (1 / self.span)[:, None].astype(exact)
        mix = np.matmul if len(black) > 1 else np.multiply  # The first is slow for one channel.
        for start in range(0, len(flat), _CHUNK):
            scaled: Array = flat[start : start + _CHUNK].T.astype(exact, order="C")
            with np.errstate(over="ignore"):
                scaled -= black
                scaled *= gain
                scaled = scaled.astype(np.float32, copy=False)
            mixed = planes[:, start : start + _CHUNK]
            if scaled.min() >= _LOWEST and scaled.max() <= _HIGHEST:  # and so none is NaN
                mix(mixing, scaled, out=mixed)
                continue
            _repair(scaled, self.repair_hot_pixels)
            missing = np.isnan(scaled)
            mix(mixing, np.where(missing, 0, scaled), out=mixed)
            # A NaN in a channel that is left out must not spread.
            for target, shares in zip(mixed, mixing, strict=True):
                target[missing[shares != 0].any(axis=0)] = np.nan
        return planes.reshape(len(mixing), *pixels.shape[:-1])

    @cached_property
    def _admits_any_byte(self) -> bool:
        """Whether no value from 0 to 255 would be a fault."""
        ends = (np.array([[0], [255]]) - self.black) / self.span
        return bool(ends.min() >= _LOWEST and ends.max() <= _HIGHEST)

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
def _mix_rgb(data: Array, factors: Matrices, black: Matrices, planes: Floats) -> None:
    """Colour video is read several times over, and numpy is slow to part its channels."""
    for k in range(len(planes)):
        a, b, c = np.float32(factors[k, 0]), np.float32(factors[k, 1]), np.float32(factors[k, 2])
        offset, target = np.float32(a * black[0] + b * black[1] + c * black[2]), planes[k]
        for p in range(len(target)):
            red, green, blue = data[3 * p], data[3 * p + 1], data[3 * p + 2]
            target[p] = a * np.float32(red) + b * np.float32(green) + c * np.float32(blue) - offset


def _repair(channels: Floats, from_neighbour: bool) -> None:
    """A fault takes the last sound value before it, or is clipped. Infinity becomes NaN."""
    faults, infinite = (channels < _LOWEST) | (channels > _HIGHEST), np.isinf(channels)
    if not faults.any():
        return
    if from_neighbour:
        sound = np.maximum.accumulate(np.where(faults, -1, np.arange(faults.shape[1])), axis=1)
        channels[:] = np.where(sound < 0, np.nan, np.take_along_axis(channels, sound, axis=1))
    else:
        channels.clip(_LOWEST, _HIGHEST, out=channels)
    channels[infinite] = np.nan
