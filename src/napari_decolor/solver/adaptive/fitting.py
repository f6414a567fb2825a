"""Carries the coarse background to full size."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.channels import ChannelTransform
from napari_decolor.solver.adaptive.coarse import OUTLIER, CoarseBackground, fit_coarse
from napari_decolor.solver.adaptive.inputs import ResidualStatistics, residual_maps
from napari_decolor.solver.adaptive.model import BackgroundModel
from napari_decolor.solver.adaptive.sample import Sample
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import mix
from napari_decolor.solver.filters import block_mean, channel_norm, enlarge
from napari_decolor.solver.regression import regress
from napari_decolor.threads import in_parallel

LARGEST_RADIUS = 32
"""In pixels. Frames are halved until the typical object is no larger, as most are in training."""


def fit_models(aligned: AlignedClip, monitor: Monitor) -> list[BackgroundModel]:
    """One for each plane."""
    aligned = aligned.widened()
    transform, depth = ChannelTransform.of(aligned), aligned.shape[1]
    models = []
    for z in range(depth):
        sample = Sample.of(aligned, transform, z, monitor)
        coarse = fit_coarse(sample, aligned.settings, monitor.part(z / depth, (z + 0.8) / depth))
        models.append(full_size_model(coarse, aligned, z, monitor))
    return models


def uniform_layer(transform: ChannelTransform) -> Floats:
    """Every basis ends with it, for a change of brightness that no sampled frame showed."""
    return transform.convert(np.full((len(transform.matrix), 1, 1), 0.1, np.float32))


def full_size_model(
    coarse: CoarseBackground,
    aligned: AlignedClip,
    z: int,
    monitor: Monitor,
    frozen: Floats | None = None,
) -> BackgroundModel:
    """The model of plane z; with the `frozen` basis, if there is one."""
    sample, scale = coarse.sample, 1
    radius = sample.factor * _typical_radius(coarse.masks)
    while radius > scale * LARGEST_RADIUS:
        scale *= 2
    transform, rank = sample.transform, len(coarse.basis if frozen is None else frozen)
    basis = np.empty((rank + 1, len(transform.matrix), *aligned.canvas.shape), np.float32)
    basis[rank] = uniform_layer(transform)
    if frozen is not None:
        basis[:rank] = frozen

    def fit_band(rows: range) -> list[Floats]:
        values = aligned.band(sample.numbers, z, rows, transform.matrix)
        layers = basis[: len(coarse.basis), :, rows.start : rows.stop]
        if frozen is None:
            _regress_band(coarse, values, rows, layers)
        chosen, deciding = sample.representative, transform.deciding
        residuals = values[chosen, :deciding] - mix(coarse.weights[chosen], layers[:, :deciding])
        residuals[..., ~_at_full_size(sample.judged, sample, rows, values.shape[-1])] = np.nan
        reduced = (block_mean(residuals, factor) for factor in (scale, 2 * scale))
        return [residual_maps(transform.grouped(each)) for each in reduced]

    bands = in_parallel(fit_band, aligned.bands(len(sample.numbers), 2 * scale), monitor)
    statistics = {
        factor: ResidualStatistics.of(sample.brightness_values, np.concatenate(maps, axis=2))
        for factor, maps in zip((scale, 2 * scale), zip(*bands, strict=True), strict=True)
    }
    usual_weights = np.pad(coarse.weights, [(0, 0), (0, len(basis) - len(coarse.basis))])
    return BackgroundModel(transform, basis, usual_weights, scale, statistics)


def _typical_radius(masks: Mask) -> float:
    """The radius of a disc with the masks' ratio of area to outline; 0 if they are empty."""
    outline = sum(np.count_nonzero(np.diff(masks, axis=axis)) for axis in (1, 2))
    return float(8 / np.pi * np.count_nonzero(masks) / max(outline, 1))


def _at_full_size(planes: np.ndarray, sample: Sample, rows: range, width: int) -> np.ndarray:
    band = planes[..., np.array(rows) // sample.factor, :].repeat(sample.factor, axis=-1)
    return np.ascontiguousarray(band[..., :width])


def _regress_band(coarse: CoarseBackground, values: Floats, rows: range, layers: Floats) -> None:
    """Fill in some rows of the basis, from those rows of the sampled frames."""
    sample, weights, deciding = coarse.sample, coarse.weights, coarse.sample.transform.deciding
    # Where no mask is made there is still a background.
    given = _at_full_size(coarse.pixel_weights, sample, rows, values.shape[-1])
    given[:, ~_at_full_size(sample.judged, sample, rows, values.shape[-1])] = 1
    layers[:, :deciding] = enlarge(coarse.basis, sample.factor, values.shape[2:], rows.start)
    robust = given
    # Objects too small for the coarse masks are still in the sample; they lose weight each pass.
    for _ in range(2):
        left = mix(weights, layers[:, :deciding])
        np.subtract(values[:, :deciding], left, out=left)
        robust = _reweighed(left, given, robust)
        layers[:, :deciding] += regress(left, robust, weights, coarse.ridge)
    if values.shape[1] > deciding:
        others = values[:, deciding:]
        layers[:, deciding:] = regress(others, robust + 1e-3, weights, coarse.ridge / 1e4)


def _reweighed(residuals: Floats, given: Floats, robust: Floats) -> Floats:
    """`given`, lowered where a residual is far beyond its pixel's usual size under `robust`."""
    sizes = channel_norm(residuals)
    if (missing := np.isnan(sizes)).any():
        sizes, given, robust = (np.where(missing, 0, each) for each in (sizes, given, robust))
    usual = np.einsum("t...,t...->...", robust, sizes) / (robust.sum(axis=0) + 1e-9)
    sizes /= OUTLIER * usual + 1e-6
    return np.asarray(given / (1 + np.square(np.square(sizes, out=sizes), out=sizes)))
