"""What the network is shown of a frame. Training calls this too, so a change needs new weights.

Planes are (G, C, Y, X): G images that are scored separately, each with its brightness and, in
colour, two colour differences.
"""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.solver.filters import blur, channel_norm, quantiles_over_time

INPUT_COUNT = 16
RESIDUAL, DETAIL, COLOURS, BRIGHTNESS, BACKGROUND = 0, 6, slice(9, 11), 11, 12
"""Where some of the inputs lie."""

_LEAST_NOISE = 0.003
"""Of the contrast, so that noiseless and clipped footage looks like that of a good camera."""
_QUIET_SHARE = 0.2
"""The noise is measured at this quantile of the pixels, since objects may pass over most."""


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

    @property
    def seen(self) -> Mask:
        """(Y, X): where there is a background to compare with."""
        return np.asarray((self.maps[:, 3] >= 0).any(axis=0))

    @property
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
    frame = np.where(np.isnan(frame), background, frame)
    low, high, typical, mean, colour = statistics.maps.swapaxes(0, 1)
    noise, gain = statistics.noise, 3 / statistics.contrast
    brightness, expected = frame[:, 0], background[:, 0]
    residual, floor = brightness - expected, 0.1 * statistics.contrast
    lit, usual = (
        np.maximum(v - (statistics.black - floor), floor / 3) for v in (brightness, expected)
    )
    ratio = lit / usual

    batch = np.zeros((len(frame), INPUT_COUNT, *frame.shape[2:]), np.float32)
    inputs = batch.swapaxes(0, 1)
    inputs[RESIDUAL] = residual / (typical + noise)
    inputs[1] = residual
    inputs[2:4] = residual - neighbours.swapaxes(0, 1)
    inputs[2:4][np.isnan(inputs[2:4])] = 0
    inputs[4], inputs[5] = residual - low, residual - high
    inputs[DETAIL] = brightness - blur(brightness, 3)
    if frame.shape[1] == 3:
        # A shadow scales colour as it does brightness, and leaves nothing here.
        shaded: Array = ratio[:, None] * background[:, 1:]
        inputs[7] = channel_norm(frame[:, 1:] - shaded)
        inputs[8] = channel_norm(frame[:, 1:] - background[:, 1:]) / (colour + noise)
        inputs[COLOURS] = gain * frame[:, 1:].swapaxes(0, 1)
    inputs[1:8] *= 0.5 / noise
    np.arcsinh(inputs[:9], out=inputs[:9])
    inputs[:9] *= np.float32(0.5)
    inputs[BRIGHTNESS] = gain * (brightness - statistics.median)
    inputs[BACKGROUND] = gain * (expected - statistics.median)
    inputs[13] = np.log(ratio)
    inputs[14:] = np.log(np.stack([typical, mean.clip(0)]) / noise + np.float32(0.3)) / 2
    return np.asarray(np.clip(batch, -4, 4, out=batch))
