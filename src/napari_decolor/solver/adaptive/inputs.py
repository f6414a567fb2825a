"""What the network is shown of a frame. Training calls this too, so a change needs new weights.

Planes are (G, C, Y, X): G images that are scored separately, each with its brightness and, in
colour, two colour differences.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import float32 as F
from numpy import uintp

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.filters import blur, channel_norm, quantiles_over_time
from napari_decolor.threads import kernel, kernel_part

INPUT_COUNT = 16
RESIDUAL, CHANGES, DETAIL, COLOURS, BRIGHTNESS, BACKGROUND = 0, slice(2, 4), 6, slice(9, 11), 11, 12
"""Where some of the inputs lie."""

_LEAST_NOISE = 0.003
"""Of the contrast, so that noiseless and clipped footage looks like that of a good camera."""
_QUIET_SHARE = 0.2
"""The noise is measured at this quantile of the pixels, since objects may pass over most."""
_N = 256
"""Pixels that the kernel takes at a time."""


def residual_maps(residuals: Floats) -> Floats:
    """(G, 6, Y, X) statistics over time of (n, G, C, Y, X) residuals, in which NaN is missing.

    They are the low and high deciles; the median, mean and greatest size; and the colour's mean
    size. The mean is -1 where no frame has data.
    """
    brightness = residuals[:, :, 0]
    sizes, count = np.abs(brightness), np.isfinite(brightness).sum(axis=0, dtype=np.float32)
    typical, greatest = quantiles_over_time(sizes, (0.5, 1))
    mean, colour = (
        np.fmax(each, 0).sum(axis=0) / np.maximum(count, 1)
        for each in (sizes, channel_norm(residuals[:, :, 1:]))
    )
    mean[count == 0] = -1
    deciles = quantiles_over_time(brightness, (0.1, 0.9))
    return np.stack([*deciles, typical, mean, greatest, colour], axis=1)


@dataclass(frozen=True, eq=False)
class ResidualStatistics:
    """How a sample of frames differs from its background. These make the inputs free of units."""

    black: Floats
    """(G, 1, 1), as are the next three."""
    median: Floats
    contrast: Floats
    noise: Floats
    maps: Floats
    """(G, 5, Y, X): `residual_maps` without the greatest size."""

    @classmethod
    def of(cls, brightness: Floats, maps: Floats) -> "ResidualStatistics":
        """From some (G, k) of the frames' values, and their `residual_maps`."""
        low, high, typical, mean, greatest, colour = maps.swapaxes(0, 1)
        black, median, white = np.quantile(brightness, [0.001, 0.5, 0.999], axis=1)
        # Objects too small to reach a quantile of the values still set the contrast.
        contrast = np.maximum(white - black, blur(greatest, 1).max(axis=(1, 2)) / 2).clip(1e-4)
        noise = [np.quantile(m[m >= 0], _QUIET_SHARE) if m.max() >= 0 else 0 for m in mean]
        levels = np.array([black, median, contrast, noise + _LEAST_NOISE * contrast], np.float32)
        maps = np.stack([low, high, blur(typical, 1), mean, blur(colour, 1)], axis=1)
        return cls(*levels[..., None, None], maps)  # type: ignore[call-arg]

    def with_maps(self, maps: Floats) -> "ResidualStatistics":
        return ResidualStatistics(self.black, self.median, self.contrast, self.noise, maps)

    @cached_property
    def seen(self) -> Mask:
        """(Y, X): where there is a background to compare with."""
        return np.asarray((self.maps[:, 3] >= 0).any(axis=0))

    @cached_property
    def deviation(self) -> Floats:
        """(G, Y, X): about the standard deviation of each pixel's residual."""
        return np.asarray(1.5 * self.maps[:, 2] + self.noise)


def network_inputs(
    frame: Floats, background: Floats, neighbours: Floats, statistics: ResidualStatistics
) -> Floats:
    """(G, INPUT_COUNT, Y, X), within ±4.

    `neighbours` is (G, 2, Y, X): the brightness residuals of the two nearest frames, aligned to
    this one.
    """
    frame = np.ascontiguousarray(frame)
    if np.isnan(frame.min()):
        frame = np.where(np.isnan(frame), background, frame)
    inputs = np.empty((len(frame), INPUT_COUNT, *frame.shape[2:]), np.float32)
    inputs[:, DETAIL] = blur(frame[:, 0], 3)
    levels = statistics.black, statistics.median, statistics.contrast, statistics.noise
    for g, image in enumerate(inputs):
        planes = image, frame[g], background[g], neighbours[g], statistics.maps[g]
        flat = [np.ascontiguousarray(each, np.float32).reshape(len(each), -1) for each in planes]
        own = np.array([level[g, 0, 0] for level in levels], np.float32)
        _fill_inputs(flat[0], flat[1], flat[2], flat[3], flat[4], own)
    return inputs


@kernel
def _fill_inputs(
    inputs: Floats, frame: Floats, ground: Floats, others: Floats, maps: Floats, levels: Floats
) -> None:
    """From (planes, pixels) arrays; `inputs[DETAIL]` holds the blurred brightness."""
    median, noise, gain, floor = levels[1], levels[3], F(3) / levels[2], F(0.1) * levels[2]
    black, per_noise, coloured = levels[0] - floor, F(0.5) / noise, F(len(frame) == 3)
    a, b = 1 % len(frame), 2 % len(frame)
    # The loops vectorise only if they write to one small array at fixed offsets.
    raw = np.empty(INPUT_COUNT * _N, np.float32)
    for start in range(0, inputs.shape[1], _N):
        count = min(_N, inputs.shape[1] - start)
        for i in range(count):
            p = uintp(start + i)
            brightness, expected = frame[0, p], ground[0, p]
            residual, typical = brightness - expected, maps[2, p]
            ratio = max(brightness - black, floor / F(3)) / max(expected - black, floor / F(3))
            raw[i] = residual / (typical + noise)
            raw[i + _N] = per_noise * residual
            raw[i + 2 * _N] = per_noise * (residual - others[0, p])
            raw[i + 3 * _N] = per_noise * (residual - others[1, p])
            raw[i + 4 * _N] = per_noise * (residual - maps[0, p])
            raw[i + 5 * _N] = per_noise * (residual - maps[1, p])
            raw[i + 6 * _N] = per_noise * (brightness - inputs[DETAIL, p])
            raw[i + 11 * _N] = gain * (brightness - median)
            raw[i + 12 * _N] = gain * (expected - median)
            raw[i + 13 * _N] = ratio
            raw[i + 14 * _N] = np.sqrt(typical / noise + F(0.3))
            raw[i + 15 * _N] = np.sqrt(max(maps[3, p], F(0)) / noise + F(0.3))
        for i in range(count):
            p, ratio = uintp(start + i), raw[i + 13 * _N]
            u, v, usual_u, usual_v = frame[a, p], frame[b, p], ground[a, p], ground[b, p]
            # A shadow scales colour as it does brightness, and leaves nothing here.
            unexplained = np.sqrt((u - ratio * usual_u) ** 2 + (v - ratio * usual_v) ** 2)
            change = np.sqrt((u - usual_u) ** 2 + (v - usual_v) ** 2)
            raw[i + 7 * _N] = coloured * per_noise * unexplained
            raw[i + 8 * _N] = coloured * change / (maps[4, p] + noise)
            raw[i + 9 * _N], raw[i + 10 * _N] = coloured * gain * u, coloured * gain * v
        for i in range(9 * _N):  # half the arcsinh; a missing neighbour gives 0
            size = F(0.5) * _log(abs(raw[i]) + np.sqrt(F(1) + raw[i] ** 2))
            raw[i] = size if raw[i] > 0 else -size if raw[i] < 0 else F(0)
        for i in range(13 * _N, 16 * _N):
            raw[i] = _log(raw[i])
        for k in range(INPUT_COUNT):
            for i in range(count):
                inputs[k, uintp(start + i)] = min(max(raw[uintp(k * _N + i)], F(-4)), F(4))


@kernel_part
def _log(x: np.float32) -> np.float32:
    """Within 1e-5, from the exponent's bits and a series. numba's own is not vectorised."""
    bits = F(x).view(np.int32)
    exponent = (bits - 0x3F3504F3) >> 23  # which leaves a mantissa between √½ and √2
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    z = (mantissa - F(1)) / (mantissa + F(1))
    return F(
        F(np.int32(exponent)) * F(0.69314718) + z * (F(2) + z * z * (F(2 / 3) + F(0.4) * z * z))
    )
