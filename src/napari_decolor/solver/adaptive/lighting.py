"""Finds the changes that most of the scene shares: light, exposure, bleaching."""

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.solver.adaptive.sample import Sample
from napari_decolor.solver.background import mix
from napari_decolor.solver.filters import channel_norm, dilate, inpaint, median_over_time
from napari_decolor.solver.regression import regress

LEAST_SHARE = 0.25
"""A change counts as lighting if it explains this much of the median pixel's variation."""

FAINTEST = 0.03
"""Of the scene's contrast. A fainter change needs no mode."""
STRONGEST_RESPONSE = 4.0

_POINTS = 2000
_GRAIN = 0.002
"""Changes below this share of the range of values are taken for rounding."""


def find_lighting(sample: Sample, most: int) -> tuple[Floats, Floats]:
    """(n, 1 + modes) weights, the first all ones, and the basis for the modes among them.

    An object, however slow or large, changes different pixels at different times, and so does
    not pass for lighting.
    """
    count, brightness = len(sample.values), sample.transform.brightness
    points = np.flatnonzero(sample.judged)
    points = points[:: len(points) // _POINTS | 1]
    series = brightness @ sample.values.reshape(count, len(brightness), -1)[..., points]
    weights = np.ones((count, 1), np.float32)
    low, high = np.quantile(series, [0.15, 0.85]) if len(points) else (0, 0)
    while weights.shape[1] <= min(most, count // 4) and len(points):
        left = series - weights @ _robust_fit(series[:, None], np.ones_like(series), weights)[:, 0]
        curve = _shared_curve(left, FAINTEST * float(high - low))
        if curve is None:
            break
        curve -= weights @ np.linalg.lstsq(weights, curve)[0]
        weights = np.column_stack([weights, curve / (curve.std() + 1e-12)]).astype(np.float32)
    if weights.shape[1] == 1:
        return weights, np.zeros_like(sample.values[:1])
    basis = _robust_fit(sample.values, sample.usable.astype(np.float32), weights)
    # An object that happens to come with the light responds far more than the scenery does.
    for layer in basis[1:]:
        strength = channel_norm(layer)
        limit = STRONGEST_RESPONSE * np.quantile(strength.ravel()[points], 0.9)
        layer[:] = inpaint(layer, ~dilate(strength > limit, 1))
    return weights, basis


def _shared_curve(series: Floats, faintest: float) -> Floats | None:
    series = series - median_over_time(series)
    scale = 2 * np.median(np.abs(series), axis=0) + _GRAIN
    votes = np.clip(series / scale, -1, 1)
    votes -= votes.mean(axis=0)
    curve = np.linalg.eigh(votes @ votes.T)[1][:, -1]
    share = np.median((curve @ votes) ** 2 / (np.sum(votes**2, axis=0) + 1e-6))
    # With few frames, any curve explains a good share of pure noise.
    if share < max(LEAST_SHARE, 2.5 / len(series)):
        return None
    response = curve @ np.clip(series, -2 * scale, 2 * scale)
    for _ in range(3):
        error = series - curve[:, None] * response
        trust = (1 + (error / (3 * np.median(np.abs(error), axis=0) + _GRAIN)) ** 2) ** -2
        curve = (trust * series) @ response / (trust @ response**2 + 1e-12)
        curve -= curve.mean()
        curve /= np.linalg.norm(curve) + 1e-12
        response = curve @ (trust * series) / (curve**2 @ trust + 1e-3)
    swing = np.quantile(np.abs(response), 0.9) * np.ptp(curve)
    return np.asarray(curve, np.float32) if swing > faintest else None


def _robust_fit(values: Floats, usable: Floats, weights: Floats) -> Floats:
    median = median_over_time(values)
    ridge = np.array([1e-6] + [0.01 * len(values)] * (weights.shape[1] - 1))
    centred = error = values - median
    for _ in range(3):
        squares = np.einsum("tc...,tc...->t...", error, error)
        trust = usable / (1 + squares / (4 * median_over_time(squares) + 1e-5)) ** 2
        basis = regress(centred, trust, weights, ridge)
        error = centred - mix(weights, basis)
    basis[0] += median
    return basis
