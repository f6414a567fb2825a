"""Finds objects that never leave their place, such as cells that barely move.

No frame shows what lies behind them, so this works only where the background is plain enough
to be filled in from around.
"""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.sample import quantile_over_time
from napari_decolor.solver.components import label
from napari_decolor.solver.filters import (
    blur,
    channel_norm,
    dilate,
    inpaint,
    maximum_filter,
    regional,
)

PLAINNESS = 0.025
"""The most texture in a plain background, as a share of what moving objects change."""
LEAST_ACTIVITY = 0.01
"""The share of a blob's contrast that must be gone at times. Fixed debris loses none."""
BLOB_HEIGHT = 4.0
"""In standard deviations of the background's texture."""
CORE_LEVEL = 0.3
WAVERING = 0.15
"""The share of its contrast that fixed debris may lose at its rim, in a full-size frame."""


_LEVELS = 3


def find_residents(
    values: Floats, usable: Mask, noise: Floats, brightness: Floats, factor: int
) -> tuple[Mask, Mask]:
    """Where the temporal median holds such objects, and which frames are clear there.

    The first is (Y, X) and the second (n, Y, X).
    """
    still = quantile_over_time(values, 0.5)
    residents = np.zeros(still.shape[1:], bool)
    change = float(np.quantile(channel_norm(values[..., ::2, ::2] - still[..., ::2, ::2]), 0.995))
    ground = _ground(still, brightness)
    height = channel_norm(still - ground)
    texture = _texture(height)
    distances = np.where(usable, channel_norm(values - ground), np.float32("nan"))
    # Noise, jitter and uneven bleaching take a little even from debris.
    # The rim of a slow object passes for noise, except from one frame to the next.
    noise = np.minimum(
        noise, blur(quantile_over_time(channel_norm(np.diff(values, axis=0)), 0.5), 0.7)
    )
    wavering = WAVERING / factor
    lost = height - quantile_over_time(distances, 0.08)
    vanishing = np.maximum(lost - 2 * noise - wavering * maximum_filter(height, 1), 0)
    # An object of the other sign that passes over a fixed blob also makes it vanish.
    along = np.einsum("tcyx,cyx->tyx", values - ground, still - ground).min(axis=0)
    vanishing[along < -height * np.maximum(height, 2 * BLOB_HEIGHT * texture)] = 0
    brighter = np.tensordot(brightness, still - ground, 1) > 0
    blobs = height > 3 * texture
    # Cells and particles all lie on one side of their ground, or all move; scenery does neither.
    sown = blobs.any() and (
        abs(brighter[blobs].mean() - 0.5) > 0.45 or vanishing[blobs].sum() > height[blobs].sum() / 3
    )
    if texture > (4 * PLAINNESS * max(change, height.max()) if sown else PLAINNESS * change):
        return residents, usable
    # Strong blobs first, so that a dim cell or a fixed spot that touches one is judged alone.
    for _ in range(_LEVELS):
        free = (height > BLOB_HEIGHT * texture) & ~dilate(residents, 1)
        for side in (brighter, ~brighter):
            residents |= _active_cores(free & side, height, vanishing, texture)
    residents = dilate(residents, 2)
    covered = dilate(~(distances < 3 * (texture + noise)), 1)
    return residents, usable & ~(residents & covered)


def _active_cores(candidates: Mask, height: Floats, vanishing: Floats, texture: float) -> Mask:
    blobs, count = label(candidates)
    mass, lost, contrast = (
        np.bincount(blobs.ravel(), weight.ravel(), count) + 1e-12
        for weight in (height, vanishing, height * vanishing)
    )
    contrast /= lost
    moves = (lost > LEAST_ACTIVITY * mass) & (contrast > 2 * BLOB_HEIGHT * texture)
    moves[0] = False
    return np.asarray(moves[blobs] & (height > CORE_LEVEL * contrast[blobs]))


def _ground(still: Floats, brightness: Floats) -> Floats:
    """The smooth level from which blobs stand out."""
    low, middle, high = np.quantile(np.tensordot(brightness, still, 1), [0.1, 0.5, 0.9])
    skew = (high - middle + 1e-6) / (middle - low + 1e-6)
    # Crowded objects would be the regional median themselves, and fill most blocks in part.
    sign = 1 if skew > 2 else -1 if skew < 1 / 2 else 0
    gaps = -sign * maximum_filter(-sign * blur(still, 0.7), 3) if sign else still
    gaps = np.where(brightness[:, None, None] > 0, gaps, still)
    ground = regional(gaps, 50 - 25 * sign, 1 / 3)
    for _ in range(2):
        height = channel_norm(still - ground)
        ground = blur(inpaint(still, ~dilate(height > 3 * _texture(height), 1)), 3)
    return ground


def _texture(height: Floats) -> float:
    """A standard deviation, from the lowest 30 % of absolute values."""
    return float(np.quantile(height, 0.3)) / 0.385 + 1e-4
