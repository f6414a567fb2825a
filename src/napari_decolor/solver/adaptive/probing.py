"""Fits a clip's background, and tries a few frames to learn how the rest can be scored."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.drawn import has_step_edges
from napari_decolor.solver.adaptive.fitting import fit_models
from napari_decolor.solver.adaptive.frozen import frozen_models
from napari_decolor.solver.adaptive.network import IS_OBJECT
from napari_decolor.solver.adaptive.scoring import PixelScorer
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import Background
from napari_decolor.solver.components import label
from napari_decolor.threads import in_parallel

_PROBES = 4
_FEWEST_FRAMES = 4 * _PROBES
"""In a shorter clip, the probes would cost more than they can save."""
_LEAST_AGREEMENT = 0.8
"""Specks differ between any two views of a frame, so clear footage reaches about 0.9."""


def fit_background(
    aligned: AlignedClip, frozen: Sequence[Background], monitor: Monitor
) -> BackgroundFit:
    """From the clip's own frames, unless there is a `frozen` background from elsewhere."""
    models = frozen_models(frozen, aligned, monitor) if frozen else fit_models(aligned, monitor)
    fit = BackgroundFit(aligned, models)
    times = np.unique(np.linspace(0, aligned.shape[0] - 1, _PROBES).astype(int))
    for z in range(len(models)):  # The fit sees these changes, since it holds the same list.
        models[z] = replace(models[z], is_drawn=_is_drawn(fit, z, times))
        models[z] = replace(models[z], is_sparse=_is_sparse(fit, z, times, monitor))
    return fit


def _is_drawn(fit: BackgroundFit, z: int, times: Array) -> bool:
    if fit.models[z].scale > 1:
        return False
    noise = fit.models[z].statistics[1].noise
    residuals = in_parallel(lambda t: np.subtract(*fit.planes(t, z, len(noise))), times)
    return has_step_edges(np.abs(residuals) / noise)


def _is_sparse(fit: BackgroundFit, z: int, times: Array, monitor: Monitor) -> bool:
    """Whether scoring only the changes finds what scoring whole frames does.

    It does not find faint objects, which only the network can tell from noise.
    """
    if fit.aligned.canvas.moves or fit.aligned.shape[0] < _FEWEST_FRAMES:
        return False
    scorer = PixelScorer(fit)

    def compare(t: int) -> Array | None:
        if (boxes := fit.changed_boxes(t, z)) is None:
            return None
        both = scorer.of_boxes(t, z, boxes), scorer.of_whole_plane(t, z)
        return _overlap(*(each[IS_OBJECT] > 0 for each in both))

    overlaps = [each for each in in_parallel(compare, times, monitor) if each is not None]
    if not overlaps:
        return False
    shared, either = np.sum(overlaps, axis=0)
    return bool(shared >= _LEAST_AGREEMENT * either)


def _overlap(first: Mask, second: Mask) -> Array:
    """Intersection and union. An object counts by its width, so that small ones matter too."""
    objects, count = label(first | second)
    areas = np.bincount(objects[objects > 0], minlength=count)
    shared = np.bincount(objects[first & second], minlength=count)
    return np.asarray((np.array([shared, areas]) / np.sqrt(np.maximum(areas, 1))).sum(axis=1))
