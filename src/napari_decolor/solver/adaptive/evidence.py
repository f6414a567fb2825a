"""The full-size data term and edge weights."""

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.solver.adaptive import noise
from napari_decolor.solver.adaptive.appearance import colour_bins
from napari_decolor.solver.adaptive.model import BackgroundModel, View
from napari_decolor.solver.filters import blur, maximum_filter
from napari_decolor.threads import kernel

RESIDUAL_BLUR = 1.3
REACH = 3
"""Pixels over which an object's own contrast sets the level of its outline."""
OUTLINE_LEVEL = 0.4
"""The share of that contrast at which the outline is drawn; lower leaves a halo."""
SHARP_ABOVE = 4.0
"""Residuals are blurred where the contrast is below this many deviations of the noise."""
STRONGEST_PULL = 3.0
APPEARANCE_COST = 0.15
EDGE_CONTRAST = 0.25
WEAKEST_EDGE = 0.15


def weigh_evidence(model: BackgroundModel, view: View, sensitivity: float) -> tuple[Floats, Floats]:
    """Each pixel's (Y, X) cost as foreground, and the (2, Y, X) affinity of its edges."""
    cost = np.empty_like(view.floor)
    affinity = np.empty((2, *cost.shape), np.float32)

    def flat(planes: Floats) -> Floats:
        return planes.reshape(-1, cost.size)

    channels, residual = len(view.frame), np.empty_like(view.frame)
    towards = model.polarity * model.palette.brightness
    _subtract(flat(view.frame), flat(view.background), towards, flat(residual), cost.reshape(-1))
    blurred = blur(residual, RESIDUAL_BLUR)
    contrast = maximum_filter(np.einsum("cyx,cyx->yx", blurred, blurred), REACH)
    odds = model.appearance.of(colour_bins(view.frame, model.palette.in_colour))
    tuning = np.array(
        [
            view.floor_gain,
            sensitivity / noise.threshold(channels),
            sensitivity**0.3 / OUTLINE_LEVEL**2,
            SHARP_ABOVE**2 * (1 - model.blurred_share[0]),
            STRONGEST_PULL,
            APPEARANCE_COST,
        ],
        np.float32,
    )
    _cost(
        residual,
        blurred,
        contrast,
        view.variance,
        view.floor,
        odds,
        model.blurred_share,
        tuning,
        cost,
    )
    _affinity(
        view.frame, contrast, view.variance[0], view.floor, EDGE_CONTRAST**2, WEAKEST_EDGE, affinity
    )
    return cost, affinity


@kernel
def _subtract(
    frame: Floats, background: Floats, towards: Floats, residual: Floats, cost: Floats
) -> None:
    """Residuals, 0 where missing or of the wrong sign; `cost` becomes 1, or NaN if missing."""
    cost.fill(0)
    for c in range(len(frame)):
        for p in range(cost.size):
            cost[p] += (frame[c, p] - background[c, p]) * towards[c]
    for c in range(len(frame)):
        for p in range(cost.size):
            residual[c, p] = frame[c, p] - background[c, p] if cost[p] >= 0 else np.float32(0)
    for p in range(cost.size):
        cost[p] = cost[p] if np.isnan(cost[p]) else np.float32(1)


@kernel
def _cost(
    residual: Floats,
    blurred: Floats,
    contrast: Floats,
    variance: Floats,
    floor: Floats,
    odds: Floats,
    blurred_share: Floats,
    tuning: Floats,
    cost: Floats,
) -> None:
    """A pixel must stand out of the noise, and reach a share of the contrast around it."""
    floor_gain, per_noise, per_contrast = tuning[0], tuning[1], tuning[2]
    sharp_above, strongest, per_odds = tuning[3], tuning[4], tuning[5]
    channels, height, width = residual.shape
    one, three, tiny = np.float32(1), np.float32(3), np.float32(1e-12)
    sharpness, score, square = (
        np.empty(width, np.float32),
        np.empty(width, np.float32),
        np.empty(width, np.float32),
    )
    for y in range(height):
        for x in range(width):
            sharpness[x] = contrast[y, x] / (
                contrast[y, x] + sharp_above * variance[0, y, x] + tiny
            )
            score[x] = square[x] = 0
        for c in range(channels):
            share = blurred_share[c]
            for x in range(width):
                value = blurred[c, y, x] + sharpness[x] * (residual[c, y, x] - blurred[c, y, x])
                left = variance[c, y, x] * (share + (one - share) * sharpness[x] ** 2)
                score[x] += value * value / (left + floor_gain * floor[y, x])
                square[x] += value * value
        for x in range(width):
            pull = min(per_noise * score[x], per_contrast * square[x] / (contrast[y, x] + tiny))
            cost[y, x] -= min(pull, one + strongest) + per_odds * min(
                max(odds[y, x], -three), three
            )


@kernel
def _affinity(
    frame: Floats,
    contrast: Floats,
    variance: Floats,
    floor: Floats,
    share: float,
    weakest: float,
    affinity: Floats,
) -> None:
    """Outlines are cheap along the frame's own edges."""
    channels, height, width = frame.shape
    least, rest = np.float32(weakest), np.float32(1 - weakest)
    for y in range(height):
        right, down = affinity[0, y], affinity[1, y]
        right.fill(0)
        down.fill(0)
        for c in range(channels):
            row, shifted, below = frame[c, y], frame[c, y, 1:], frame[c, min(y + 1, height - 1)]
            for x in range(width - 1):
                right[x] += (shifted[x] - row[x]) ** 2
            for x in range(width):
                down[x] += (below[x] - row[x]) ** 2
        for steps in (right, down):
            for x in range(width):
                scale = (
                    np.float32(share) * contrast[y, x]
                    + np.float32(4) * variance[y, x]
                    + floor[y, x]
                )
                weight = least + rest * scale / (scale + steps[x])
                steps[x] = np.float32(1) if np.isnan(weight) else weight
