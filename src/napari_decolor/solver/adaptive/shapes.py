"""What the sketch's masks say about the kind of objects in the scene."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.filters import blur, dilate, maximum_filter

GLOW_WIDTH = 6
"""Of out-of-focus light, in reduced pixels."""


def typical_radius(masks: Mask) -> float:
    """The radius of a disc with the masks' ratio of area to outline; 0 if they are empty."""
    outline = sum(np.count_nonzero(np.diff(masks, axis=axis)) for axis in (1, 2))
    return float(8 / np.pi * np.count_nonzero(masks) / max(outline, 1))


def has_bright_halo(masks: Mask, residuals: Floats) -> bool:
    """Whether objects are dark inside a bright rim, as under phase contrast."""
    rim = masks & dilate(~masks, 1)
    inside = residuals[masks & ~rim]
    if inside.size < 50:
        return False
    dark, bright = np.sum(inside[inside < 0] ** 2), np.sum(inside[inside > 0] ** 2)
    return bool(np.mean(residuals[rim] > 0) > 0.85 and dark > 0.5 * bright)


def glow_share(masks: Mask, residuals: Floats) -> float:
    """How much of the bright objects' light, widely blurred, is found just outside them.

    It errs high, since the glow is only ever taken off what is there.
    """
    light = np.maximum(np.nan_to_num(residuals), 0)
    if not masks.any():
        return 0
    cores = masks & (
        light > np.maximum(maximum_filter(light, 4), np.quantile(light[masks], 0.9)) / 2
    )
    ring = dilate(cores, 3) & ~dilate(cores, 2)
    # Only where nearly all objects are bright; elsewhere the ring is mostly other objects.
    if np.count_nonzero(ring) < 50 or np.mean(residuals[masks] > 0) < 0.9:
        return 0
    share = float(np.quantile(residuals[ring] / (blur(light, GLOW_WIDTH)[ring] + 1e-9), 0.35))
    return min(2.5 * share, 0.6) if share > 0.08 else 0
