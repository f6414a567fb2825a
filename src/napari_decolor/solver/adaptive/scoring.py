"""Scores each pixel: its log-odds of being an object, and of being an object's inner part."""

import math

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.candidates import boxes_around, strong_changes
from napari_decolor.solver.adaptive.network import (
    IS_INNER,
    IS_OBJECT,
    IS_OBJECT_OR_SHADOW,
    Box,
    Comparison,
    scaled,
)
from napari_decolor.solver.clip import POLARITY_SIGNS
from napari_decolor.solver.filters import blur, enlarge

RULED_OUT = -6.0
"""Log-odds below which the coarse pass is not checked at the fine scale."""
UNLIKELY = -2.0
"""The same in a sparse frame, unless a strong change may be an object too small for that pass."""
COARSE_SHARE = 0.3
"""Enough to fill large objects and to veto specks; more would blur the outlines."""
BIAS = 0.8
"""F is highest when pixels are marked from a probability of about 0.3, not 0.5."""
LOG_ODDS_PER_SENSITIVITY = 3.0
"""For each factor of e. The setting's range then spans the log-odds that the network gives."""


class PixelScorer:
    """Scores with the network. It ignores the constraints, and threads may share it."""

    def __init__(self, background: BackgroundFit) -> None:
        self.background, self.aligned = background, background.aligned

    def score(self, t: int) -> Floats:
        """(2, Z, Y, X) log-odds where the frame lies: of an object, and of its inner part."""
        shape, models = self.aligned.shape[2:], self.background.models
        planes = [enlarge(self.log_odds(t, z), each.scale, shape) for z, each in enumerate(models)]
        return np.stack(planes, axis=1) if len(planes) > 1 else planes[0][:, None]

    def log_odds(self, t: int, z: int) -> Floats:
        """One plane's (2, Y, X), at its model's scale."""
        fit = self.background
        boxes = fit.changed_boxes(t, z) if fit.models[z].is_sparse else None
        return self.of_whole_plane(t, z) if boxes is None else self.of_boxes(t, z, boxes)

    def of_whole_plane(self, t: int, z: int) -> Floats:
        fine, coarse = self.background.comparisons(t, z)
        return _two_passes(fine, coarse, self.aligned.settings, RULED_OUT)

    def of_boxes(self, t: int, z: int, boxes: list[Box]) -> Floats:
        """The boxes are at the coarse scale, and all outside them is ruled out."""
        fit, model, settings = self.background, self.background.models[z], self.aligned.settings
        shape = model.statistics[model.scale].maps.shape[2:]
        log_odds = np.full((2, *shape), RULED_OUT, np.float32)
        for box in boxes:
            fine, coarse = fit.comparisons(t, z, box)
            least = np.where(strong_changes(coarse), RULED_OUT, UNLIKELY)
            log_odds[:, *scaled(box, 2)] = _two_passes(fine, coarse, settings, least)
        return log_odds


def _two_passes(
    fine: Comparison, coarse: Comparison, settings: Settings, least: Array | float
) -> Floats:
    """The coarse pass sees large objects whole. The fine one sees outlines, above the `least`."""
    rough = as_set(coarse.log_odds(), settings)
    log_odds = enlarge(rough, 2, fine.shape)
    boxes = boxes_around(rough[IS_OBJECT] > least, fine.shape)
    found = [combined(as_set(fine[box].log_odds(), settings), log_odds[:, *box]) for box in boxes]
    for box, own in zip(boxes, found, strict=True):  # only now, since boxes may overlap
        log_odds[:, *box] = own
    log_odds[IS_OBJECT, excluded(fine, settings)] = RULED_OUT
    return log_odds


def as_set(log_odds: Floats, settings: Settings) -> Floats:
    """The two of the network's planes that the settings ask for, moved by the sensitivity."""
    wanted = IS_OBJECT if settings.remove_shadows else IS_OBJECT_OR_SHADOW
    chosen = log_odds.take([wanted, IS_INNER], axis=0)
    chosen[IS_OBJECT] += BIAS + LOG_ODDS_PER_SENSITIVITY * math.log(settings.sensitivity)
    return chosen


def combined(fine: Floats, coarse: Floats) -> Floats:
    """The coarse pass has no say in the inner parts, since it cannot see narrow gaps."""
    log_odds = fine.copy()
    log_odds[IS_OBJECT] += COARSE_SHARE * (coarse[IS_OBJECT] - fine[IS_OBJECT])
    return log_odds


def excluded(comparison: Comparison, settings: Settings) -> Mask:
    """Where there is no data, or the frame differs from its background against the polarity."""
    out = ~comparison.statistics.seen
    if np.isnan(comparison.frame[:, 0].min()):  # a lone missing pixel goes with its surroundings
        missing = np.asarray(np.isnan(comparison.frame[:, 0]).all(axis=0))
        out |= missing & (blur(missing, 1) > 0.5)
    if sign := POLARITY_SIGNS[settings.polarity]:
        residual = np.nan_to_num(comparison.frame[:, 0] - comparison.background[:, 0])
        out |= sign * blur((residual / comparison.statistics.noise).mean(axis=0), 1) < -1
    return out
