"""How far a pixel may stray from the background and still be background."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.sample import quantile_over_time
from napari_decolor.solver.filters import (
    blur,
    gradient_magnitude,
    inpaint,
    maximum_filter,
    regional,
)

CONTRAST_FLOOR = 0.05
BRIGHTNESS_FLOOR = 0.01
ABOVE_REGION = 2.0
"""How many times its region's variance a pixel may have."""
REGION_PERCENTILE = 25
JITTER = 0.15
"""In reduced pixels: edges may shift this far, which makes them noisier than their region."""
LIGHTING_ERROR = 0.15
THRESHOLD = 2.8
"""In standard deviations; the paper's β = 4.5 σ² amounts to 3."""


def first_variance(residuals: Floats, still: Floats, usable: Mask, judged: Mask) -> Floats:
    """(C, Y, X), from the smallest quarter of (n, C, Y, X) residuals, as there is no mask yet."""
    squares = np.where(usable[:, None], residuals**2, np.float32("nan"))
    variance = inpaint(quantile_over_time(squares, 0.25) / np.float32(0.106), judged)
    usual = _of_region(variance)
    return np.clip(blur(variance, 1.5), usual, usual * _shot_noise(still))


def bounded(variance: Floats, still: Floats, factor: int = 1) -> Floats:
    """Water and leaves are noisy over whole regions; a lone noisy spot is a slow object."""
    edges = np.float32(JITTER * factor) * maximum_filter(gradient_magnitude(still), 1)
    usual = np.float32(ABOVE_REGION) * _of_region(variance) * _shot_noise(still)
    return np.asarray(np.minimum(variance, usual + edges**2))


def floor(background: Floats, brightness: Floats, judged: Mask) -> Floats:
    """(Y, X): a variance that even a noiseless camera gets, for faint shadows and reflections.

    It is tied to the background's own contrast, and so is next to nothing in fluorescence.
    """
    grey = np.tensordot(brightness, background, 1)
    shown = grey[judged]
    low, high = (
        np.quantile(shown[:: shown.size // 20_000 | 1], [0.15, 0.85]) if shown.size else (0, 0)
    )
    deviation = CONTRAST_FLOOR * float(high - low) / 2 + BRIGHTNESS_FLOOR * np.maximum(grey, 0)
    return np.asarray((deviation + 2e-4) ** 2, np.float32)


def threshold(channels: int) -> float:
    """The sum of squared, standardised residuals at which a pixel is as likely object as not."""
    return THRESHOLD**2 * (1 + 0.15 * (channels - 1))


def _of_region(variance: Floats) -> Floats:
    return regional(variance, REGION_PERCENTILE, 1 / 2, regrow=True)


def _shot_noise(still: Floats) -> Floats:
    """The factor by which counting photons makes a spot far brighter than its region noisier."""
    ratio = maximum_filter(still, 1) / (np.abs(regional(still, 50, 1 / 2)) + np.float32(0.005))
    return np.where(still > 0, np.maximum(ratio / 2, 1), np.float32(1))
