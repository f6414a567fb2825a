"""Holds frames against a background that was learned elsewhere, and is not fitted again."""

from collections.abc import Sequence

import numpy as np

from napari_decolor.arrays import Floats, Matrices
from napari_decolor.motion import register
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive import noise
from napari_decolor.solver.adaptive.coarse import Sketch
from napari_decolor.solver.adaptive.fitting import model_from, uniform_layer
from napari_decolor.solver.adaptive.model import BackgroundModel
from napari_decolor.solver.adaptive.palette import Palette
from napari_decolor.solver.adaptive.rounds import MaskRounds
from napari_decolor.solver.adaptive.sample import Sample, quantile_over_time
from napari_decolor.solver.adaptive.weighing import Weigher
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import Background, mix
from napari_decolor.solver.canvas import resample
from napari_decolor.solver.filters import block_mean
from napari_decolor.solver.reduction import to_full_size

_ROUNDS = 3
_MOST_MODES = 8


def frozen_models(
    backgrounds: Sequence[Background], aligned: AlignedClip, monitor: Monitor
) -> list[BackgroundModel]:
    """Only the noise, the objects' colours and each frame's lighting are learned anew."""
    palette, depth = Palette.of(aligned), aligned.shape[1]
    bases = [_basis_of(backgrounds, aligned.first_plane + z, aligned) for z in range(depth)]
    placement = _placement(np.stack([basis[0] for basis in bases], axis=1), aligned)
    models = []
    for z, seen in enumerate(bases):
        monitor.report(z / depth, "Measuring the noise")
        laid = resample(seen, placement, aligned.canvas.shape, outside="edge")
        basis = np.stack([palette.convert(layer) for layer in laid])
        covered = resample(np.ones_like(seen[0, 0]), placement, aligned.canvas.shape, order=0) > 0
        sample = Sample.of(aligned, palette, z, monitor).within(covered)
        models.append(
            model_from(_sketch(sample, basis, aligned, monitor), aligned, z, monitor, basis)
        )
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
    pair = np.stack(
        [aligned.flat_grey(planes) for planes in (aligned.planes(middle), aligned.pick(still))]
    )
    found = register(pair, aligned.settings.motion, reference=0, ignore=aligned.ignored)
    return np.asarray(found.transforms[1] @ aligned.canvas.placements[middle])


def _sketch(sample: Sample, basis: Floats, aligned: AlignedClip, monitor: Monitor) -> Sketch:
    deciding = sample.palette.deciding
    small = block_mean(basis[:, :deciding], sample.factor)
    small = np.concatenate(
        [small, np.broadcast_to(uniform_layer(sample.palette)[:deciding], small[:1].shape)]
    )
    # From the frames' own spread, since a parked object is far from the background in all of them.
    spread = sample.values - quantile_over_time(sample.values, 0.5)
    variance = noise.first_variance(spread, small[0], sample.usable, sample.judged)
    tolerated = variance + noise.floor(small[0], sample.palette.brightness, sample.judged)
    weigher = Weigher(small, tolerated, np.eye(len(small), dtype=np.float32)[:1])
    frames = np.where(sample.usable[:, None], sample.values, np.float32("nan"))
    weights = np.stack([weigher.weigh(frame) for frame in frames])
    rounds = MaskRounds(sample, aligned.settings, variance, small[1:-1])
    for _ in range(_ROUNDS):
        rounds.run(weights, small, monitor)
    return Sketch(rounds, weights, small, np.full(len(small), np.inf, np.float32))
