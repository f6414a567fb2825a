"""Cast shadows: they darken the background evenly, and keep its hue and its texture."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.components import label
from napari_decolor.solver.filters import blur, dilate, gradient_magnitude
from napari_decolor.threads import kernel

DARKEST = 0.2
HUE_TOLERANCE = 0.12
TEXTURE_TOLERANCE = 0.055
SHOWS_THROUGH = 0.7
SHADOW_COST = 0.5

_BLACK = 0.03
"""Added to brightness, so that ratios in the dark are not all noise."""


def discount_shadows(cost: Floats, frame: Floats, background: Floats) -> Mask:
    """Raise `cost` in place where colour planes look shaded; returns where that turned it."""
    ratio, hue = np.empty((2, *cost.shape), np.float32)
    _compare(frame.reshape(3, -1), background.reshape(3, -1), ratio.reshape(-1), hue.reshape(-1))
    hue, texture = blur(hue, 1), blur(gradient_magnitude(ratio[None]), 1.5)
    # Where the ground's texture shows through, it is a shadow for certain, and so is its edge.
    hidden = blur(gradient_magnitude(background[:1]), 1.5) / (background[0] + np.float32(_BLACK))
    certain = (texture < SHOWS_THROUGH * ratio * hidden) & (ratio < 0.9) & (hue < HUE_TOLERANCE)
    texture[dilate(~dilate(~certain, 1), 4)] = 0
    turned = np.empty(cost.shape, bool)
    tuning = np.array([DARKEST, HUE_TOLERANCE**-2, TEXTURE_TOLERANCE**-2, SHADOW_COST], np.float32)
    _discount(ratio.ravel(), hue.ravel(), texture.ravel(), cost.ravel(), turned.ravel(), tuning)
    return turned


def fill_false_shadows(mask: Mask, turned: Mask) -> None:
    """A plain grey patch that an object's outline encloses is part of it: add it in place."""
    rows = np.flatnonzero(turned.any(axis=1))
    if not rows.size:
        return
    band = slice(max(rows[0] - 1, 0), rows[-1] + 2)
    mask, hollow = mask[band], turned[band] & ~mask[band]
    parts, count = label(hollow)
    lies_open = np.zeros(count, bool)
    lies_open[parts[hollow & dilate(~(mask | hollow), 1)]] = True
    mask[hollow] = ~lies_open[parts[hollow]]


@kernel
def _compare(frame: Floats, background: Floats, ratio: Floats, hue: Floats) -> None:
    black = np.float32(_BLACK)
    for p in range(ratio.size):
        lit = max(background[0, p], np.float32(0)) + black
        share = (frame[0, p] + black) / lit
        # True black may lie below the darkest pixel, and then colour fades less than brightness.
        u, v = background[1, p], background[2, p]
        fading = (frame[1, p] * u + frame[2, p] * v) / (u * u + v * v + np.float32(1e-9))
        fading = min(max(fading, share), np.float32(0.5) * (share + np.float32(1)))
        first, second = frame[1, p] - fading * u, frame[2, p] - fading * v
        shift = np.sqrt((first * first + second * second) / lit)
        ratio[p] = np.float32(1) if np.isnan(shift) else share
        hue[p] = np.float32(0) if np.isnan(shift) else shift


@kernel
def _discount(
    ratio: Floats, hue: Floats, texture: Floats, cost: Floats, turned: Mask, tuning: Floats
) -> None:
    darkest, per_hue, per_texture, shadow_cost = tuning[0], tuning[1], tuning[2], tuning[3]
    zero, one = np.float32(0), np.float32(1)
    for p in range(cost.size):
        unlike = per_hue * hue[p] ** 2 + per_texture * texture[p] ** 2
        likeness = min(np.float32(2) / (one + unlike / np.float32(8)) ** 8, one)
        likeness *= min(max(np.float32(10) * (ratio[p] - darkest), zero), one)
        applies = (ratio[p] < one) & (cost[p] < shadow_cost)
        raised = cost[p] + likeness * (shadow_cost - cost[p]) if applies else cost[p]
        turned[p] = (cost[p] < zero) & (raised >= zero)
        cost[p] = raised
