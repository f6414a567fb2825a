"""Fits the background of the reduced sample, in turns with the network's masks."""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.progress import Monitor
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive.constraints import spread_constraints
from napari_decolor.solver.adaptive.ground import changed_ground
from napari_decolor.solver.adaptive.inputs import ResidualStatistics, residual_maps
from napari_decolor.solver.adaptive.median import WeightedMedian
from napari_decolor.solver.adaptive.network import Comparison
from napari_decolor.solver.adaptive.sample import Sample, neighbours_of
from napari_decolor.solver.filters import blur, channel_norm, inpaint, maximum_filter
from napari_decolor.solver.regression import regress
from napari_decolor.threads import in_parallel

ROUNDS = 2
"""Of network and median. A third gains nothing."""
COLOUR_WEIGHT = 4.0
"""Lets colour outvote the network where that takes a resting object for the background."""
SUREST = 5.0
"""The log-odds up to which the network counts in the median, so that it can be outvoted."""
MOST_MODES = 8
"""Sharp bars that roll through the picture need about this many."""
LEAST_MODE = 0.0225
"""A mode's mean square, in variances of the noise, below which it is not worth having."""
OUTLIER = 4.0
"""In standard deviations: a residual that noise does not reach."""

_SETTLED = 0.05
"""Of the objects' area. If less of the background has changed, a further round finds the same."""
_STEP = "Fitting the background"


@dataclass(frozen=True, eq=False)
class CoarseBackground:
    """The reduced sample's background `weights @ basis`, and the masks that go with it."""

    sample: Sample
    weights: Floats
    """(n, rank)"""
    basis: Floats
    """(rank, C, Y, X)"""
    ridge: Floats
    """(rank,)"""
    masks: Mask
    """(n, Y, X)"""
    pixel_weights: Floats
    """(n, Y, X), from 0 to 1: how far each pixel counts as background."""


def fit_coarse(sample: Sample, settings: Settings, monitor: Monitor) -> CoarseBackground:
    """First the background is one image, so that no slow object can hide in it.

    Only when the masks have settled may it gain further modes.
    """
    values, count = sample.values, len(sample.values)
    median, weights = WeightedMedian(values), sample.usable + np.float32(1e-9)
    allowed, hidden = spread_constraints(sample, median.of(weights))
    weights *= allowed
    still, changed = inpaint(median.of(weights), ~hidden), np.zeros_like(hidden)
    for round_ in range(ROUNDS):
        monitor.report(0.9 * round_ / ROUNDS, _STEP)
        statistics = sample_statistics(sample, values - still)
        log_odds = score_sample(sample, np.broadcast_to(still, values.shape), statistics, monitor)
        changed |= changed_ground(sample, log_odds > 0)
        log_odds[changed & (sample.constraints <= 0)] = -SUREST
        masks = log_odds > 0
        log_odds = maximum_filter(log_odds, 1)  # outlines and halos reach beyond the masks
        covered = log_odds > 0
        log_odds += COLOUR_WEIGHT * _colour_log_odds(sample, masks, covered)
        before, still = still, inpaint(median.of(weights / (1 + np.exp(log_odds))), ~hidden)
        visible = np.minimum(3 * statistics.noise, 0.02 * statistics.contrast).min()
        if np.mean(channel_norm(still - before) > visible) < _SETTLED * masks.mean():
            break

    residuals = values - still
    deviation = sample.transform.for_each_channel(sample_statistics(sample, residuals).deviation)
    standard = residuals / deviation
    pixel_weights = (allowed * (sample.usable & ~covered & ~hidden)).astype(np.float32)
    pixel_weights /= 1 + (channel_norm(standard) / OUTLIER) ** 2
    pixel_weights /= np.maximum(pixel_weights.max(axis=0), 0.05)
    most = (settings.background_complexity or 1 + MOST_MODES) - 1
    curves, stiffness = _further_modes(standard.clip(-3, 3) * (pixel_weights > 0)[:, None], most)
    curves = np.hstack([np.ones((count, 1)), curves], dtype=np.float32)
    ridge = np.array([0.02, *stiffness], np.float32)
    basis = regress(residuals, pixel_weights, curves, ridge)
    basis[0] += still
    return CoarseBackground(sample, curves, basis, ridge, masks, pixel_weights)


def sample_statistics(sample: Sample, residuals: Floats) -> ResidualStatistics:
    residuals = np.where(sample.usable[:, None], residuals, np.float32("nan"))
    maps = residual_maps(sample.transform.grouped(residuals[sample.representative]))
    return ResidualStatistics.of(sample.brightness_values, maps)


def score_sample(
    sample: Sample, backgrounds: Floats, statistics: ResidualStatistics, monitor: Monitor
) -> Floats:
    """(n, Y, X) log-odds of an object of either polarity, since neither is background."""
    grouped = sample.transform.grouped
    frames = grouped(np.where(sample.usable[:, None], sample.values, np.float32("nan")))
    backgrounds = grouped(backgrounds)
    residuals = frames[:, :, 0] - backgrounds[:, :, 0]

    def score(t: int) -> Floats:
        neighbours = residuals[neighbours_of(t, len(frames))].swapaxes(0, 1)
        background = backgrounds[t].copy()  # a read-only one would be compiled for separately
        return np.asarray(Comparison(frames[t], background, neighbours, statistics).log_odds()[0])

    limit = np.float32(SUREST)
    log_odds = np.stack(in_parallel(score, range(len(frames)), monitor)).clip(-limit, limit)
    log_odds[~sample.usable] = -limit
    return np.where(sample.constraints == 0, log_odds, limit * sample.constraints)


def _colour_log_odds(sample: Sample, masks: Mask, covered: Mask) -> Floats:
    """(n, Y, X): how much more often a pixel's colour is seen on objects than where none passes."""
    from scipy.ndimage import gaussian_filter

    channels = sample.values[:, :3].swapaxes(0, 1)
    size = 32 if len(channels) == 1 else 16
    bins = np.zeros(masks.shape, np.int16)
    for values in channels:
        low, high = values.min(), values.max()
        bins = bins * size + ((values - low) * ((size - 0.5) / (high - low + 1e-6))).astype(
            np.int16
        )
    busy = blur(maximum_filter(covered.mean(axis=0, dtype=np.float32), 4), 2)
    quiet = (sample.usable & ~covered)[::2] * (0.03 + np.exp(-busy / 0.07))
    counts = (
        np.bincount(bins[::2].ravel(), side.ravel(), size ** len(channels))
        for side in (masks[::2], quiet)
    )
    on, off = (
        gaussian_filter(c.reshape((size,) * len(channels)), 0.6).ravel() / (c.sum() + 1)
        for c in counts
    )
    rare = 0.02 / len(on) ** 0.75
    return blur(np.log((on + rare) / (off + rare)).astype(np.float32)[bins], 1).clip(-4, 4)


def _further_modes(residuals: Floats, most: int) -> tuple[Array, Array]:
    """The (n, k) curves that stand out of the standardised residuals, and a ridge for each."""
    count = len(residuals)
    series = residuals.reshape(count, -1)[:, ::3]
    series = series - series.mean(axis=0)
    strengths, curves = np.linalg.eigh(series @ series.T / series.size)
    strengths, curves = strengths[::-1], curves[:, ::-1] * np.sqrt(count)
    least = LEAST_MODE + 2 * strengths[count // 3]
    extra = min(most, count // 4, np.count_nonzero(strengths > least))
    return curves[:, :extra], 0.1 * count * np.maximum(least / strengths[:extra], 0.02)
