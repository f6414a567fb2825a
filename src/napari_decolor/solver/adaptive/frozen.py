"""Holds frames against a background that was learned elsewhere, and is not fitted again."""

from collections.abc import Sequence

import numpy as np

from napari_decolor.arrays import Floats, Matrices
from napari_decolor.motion import register
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.channels import ChannelTransform
from napari_decolor.solver.adaptive.coarse import CoarseBackground, sample_statistics, score_sample
from napari_decolor.solver.adaptive.coefficients import CoefficientFit
from napari_decolor.solver.adaptive.fitting import full_size_model, uniform_layer
from napari_decolor.solver.adaptive.model import BackgroundModel
from napari_decolor.solver.adaptive.sample import Sample
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import Background, mix
from napari_decolor.solver.canvas import resample
from napari_decolor.solver.filters import block_mean, median_over_time
from napari_decolor.solver.reduction import to_full_size

_MOST_MODES = 8


def frozen_models(
    backgrounds: Sequence[Background], aligned: AlignedClip, monitor: Monitor
) -> list[BackgroundModel]:
    """Only the residuals' statistics and each frame's lighting are measured anew."""
    transform, depth = ChannelTransform.of(aligned), aligned.shape[1]
    bases = [_basis_of(backgrounds, aligned.first_plane + z, aligned) for z in range(depth)]
    placement = _placement(np.stack([basis[0] for basis in bases], axis=1), aligned)
    models = []
    for z, seen in enumerate(bases):
        monitor.report(z / depth, "Measuring the noise")
        laid = resample(seen, placement, aligned.canvas.shape, outside="edge")
        basis = np.stack([transform.convert(layer) for layer in laid])
        covered = resample(np.ones_like(seen[0, 0]), placement, aligned.canvas.shape, order=0) > 0
        sample = Sample.of(aligned, transform, z, monitor).within(covered)
        models.append(full_size_model(_coarse(sample, basis, monitor), aligned, z, monitor, basis))
    return models


def _basis_of(backgrounds: Sequence[Background], z: int, aligned: AlignedClip) -> Floats:
    """(rank, C, Y, X) in the scene's units as the middle frame saw it: the mean, then modes."""
    chosen = [b for b in backgrounds if 0 <= z - b.first_plane < b.basis.shape[2]]
    background = chosen[len(chosen) // 2]
    mean = background.weights.mean(axis=0)
    _, spreads, directions = np.linalg.svd(background.weights - mean, full_matrices=False)
    modes = directions * (spreads / np.sqrt(len(background.weights)))[:, None]
    mixes = np.vstack([mean, modes[:_MOST_MODES]], dtype=np.float32)
    basis = mix(mixes, background.basis[:, :, z - background.first_plane])
    basis *= (background.gain / aligned.normalization.span)[:, None, None]
    basis[0] += ((background.offset - aligned.normalization.black) / aligned.normalization.span)[
        :, None, None
    ]
    view = np.linalg.inv(background.placements[len(background.placements) // 2])
    view = view @ to_full_size(aligned.clip.reduction)
    return resample(basis, view, aligned.canvas.frame_shape, outside="edge")


def _placement(still: Floats, aligned: AlignedClip) -> Matrices:
    """From the scene's canvas to the (C, Z, Y, X) background, since the camera may have shifted."""
    middle = aligned.shape[0] // 2
    pair = np.stack([aligned.flat_grey(middle), aligned.grey(aligned.pick(still)).mean(axis=0)])
    found = register(pair, aligned.settings.motion, reference=0, ignore=aligned.ignored)
    return np.asarray(found.transforms[1] @ aligned.canvas.placements[middle])


def _coarse(sample: Sample, basis: Floats, monitor: Monitor) -> CoarseBackground:
    deciding = sample.transform.deciding
    small = block_mean(basis[:, :deciding], sample.factor)
    uniform = np.broadcast_to(uniform_layer(sample.transform)[:deciding], small[:1].shape)
    small = np.concatenate([small, uniform])
    # From the frames' own spread, since a parked object is far from the background in all of them.
    spread = sample_statistics(sample, sample.values - median_over_time(sample.values))
    deviation = sample.transform.for_each_channel(spread.deviation)
    fit = CoefficientFit(small, deviation, np.eye(len(small), dtype=np.float32)[:1])
    frames = np.where(sample.usable[:, None], sample.values, np.float32("nan"))
    weights = np.stack([fit.of(frame[:, *fit.grid]) for frame in frames])
    backgrounds = mix(weights, small)
    statistics = sample_statistics(sample, sample.values - backgrounds)
    masks = score_sample(sample, backgrounds, statistics, monitor) > 0
    ridge = np.full(len(small), np.inf, np.float32)
    return CoarseBackground(sample, weights, small, ridge, masks, (~masks).astype(np.float32))
