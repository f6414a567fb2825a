"""Fits a clip's background, and compares each frame with it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.candidates import changes_hold_objects
from napari_decolor.solver.adaptive.drawn import has_step_edges
from napari_decolor.solver.adaptive.fitting import fit_models
from napari_decolor.solver.adaptive.frozen import frozen_models
from napari_decolor.solver.adaptive.model import BackgroundModel
from napari_decolor.solver.adaptive.network import Comparison
from napari_decolor.solver.adaptive.sample import neighbours_of
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import Background
from napari_decolor.solver.canvas import resample
from napari_decolor.solver.clip import WindowResult
from napari_decolor.solver.filters import block_mean
from napari_decolor.solver.reduction import to_full_size
from napari_decolor.threads import CORES, in_parallel

_PROBES = 4


class BackgroundFit:
    """A model for each plane of a clip. Threads may ask it about different frames at once."""

    def __init__(self, aligned: AlignedClip, models: Sequence[BackgroundModel]) -> None:
        self.aligned, self.models = aligned, models
        self._fitted: dict[tuple[int, int], tuple[Floats, Matrices]] = {}
        self._residuals: dict[tuple[int, int], Floats] = {}

    def planes(self, t: int, z: int, channels: int | None = None) -> tuple[Floats, Floats]:
        """Some deciding channels of a frame and of its background, where the frame lies."""
        model, (weights, placement) = self.models[z], self._fit(t, z)
        frame = self.aligned.plane(t, z, model.transform.deciding_rows[:channels])
        return frame, self.aligned.canvas.to_frame(model.image(weights, channels), placement, 3)

    def comparisons(self, t: int, z: int) -> list[Comparison]:
        """What the network needs of one plane, at the model's scale and at twice that."""
        model, canvas, placement = self.models[z], self.aligned.canvas, self._fit(t, z)[1]
        frame, background = map(model.transform.grouped, self.planes(t, z))
        neighbours = np.empty((len(frame), 2, *canvas.frame_shape), np.float32)
        for index, other in enumerate(neighbours_of(t, self.aligned.shape[0])):
            residual = self._brightness_residual(other, z, len(frame))
            between = self._fit(other, z)[1] @ np.linalg.inv(placement)
            neighbours[:, index] = resample(residual, between, canvas.frame_shape, order=1)
        comparisons = []
        for factor, statistics in model.statistics.items():
            planes = [block_mean(each, factor) for each in (frame, background, neighbours)]
            if canvas.moves:
                grid = to_full_size(factor)
                to_canvas = np.linalg.inv(placement @ grid) @ grid
                maps = resample(statistics.maps, to_canvas, planes[0].shape[2:], 1, "edge")
                statistics = replace(statistics, maps=maps)
            is_drawn = factor == 1 and model.is_drawn
            comparisons.append(Comparison(planes[0], planes[1], planes[2], statistics, is_drawn))
        return comparisons

    def result(self, masks: Array, doubt: Matrices, monitor: Monitor) -> WindowResult:
        aligned, backgrounds = self.aligned, []
        units = aligned.normalization.black, aligned.normalization.span
        for z, model in enumerate(self.models):
            fits = in_parallel(partial(self._fit, z=z), range(aligned.shape[0]), monitor)
            weights, placements = map(np.stack, zip(*fits, strict=True))
            basis = model.transform.restore(model.basis)[:, :, None]
            backgrounds.append(Background(basis, weights, placements, *units, first_plane=z))
        return WindowResult(masks, tuple(backgrounds), doubt, placements, aligned.canvas.model)

    def probed(self, z: int) -> BackgroundModel:
        """The plane's model, with what a few frames show of the kind of footage."""
        model = self.models[z]
        times = np.unique(np.linspace(0, self.aligned.shape[0] - 1, _PROBES).astype(int))
        is_drawn = False
        if model.scale == 1:
            noise = model.statistics[1].noise
            residuals = [np.subtract(*self.planes(t, z, len(noise))) for t in times]
            is_drawn = has_step_edges(np.abs(residuals) / noise)
        is_sparse = changes_hold_objects(lambda t: self.comparisons(t, z)[1], times)
        return replace(model, is_drawn=is_drawn, is_sparse=is_sparse)

    def _brightness_residual(self, t: int, z: int, images: int) -> Floats:
        """The frames on both sides need it, so it is kept from its first use to its second."""
        if (residual := self._residuals.pop((t, z), None)) is None:
            if len(self._residuals) > (CORES + 2) * len(self.models):  # frames came out of order
                self._residuals.clear()
            residual = self._residuals[t, z] = np.subtract(*self.planes(t, z, images))
        return residual

    def _fit(self, t: int, z: int) -> tuple[Floats, Matrices]:
        """A plane's weights on the basis, and its placement; that is refined unless in a volume."""
        if (t, z) not in self._fitted:
            model, canvas = self.models[z], self.aligned.canvas
            fit, rows = model.coefficients, model.transform.deciding_rows
            placement = canvas.placements[t]
            if canvas.moves:
                frame = self.aligned.plane(t, z, rows)
                weights = fit.of(fit.on_grid(frame, placement))
                if len(self.models) == 1:
                    placement = model.realigned(frame, weights, canvas, t)
            else:
                weights = fit.of(self.aligned.plane(t, z, rows, fit.grid))
            self._fitted[t, z] = weights, placement
        return self._fitted[t, z]


def fit_background(
    aligned: AlignedClip, frozen: Sequence[Background], monitor: Monitor
) -> BackgroundFit:
    """From the clip's own frames, unless there is a `frozen` background from elsewhere."""
    models = frozen_models(frozen, aligned, monitor) if frozen else fit_models(aligned, monitor)
    fit = BackgroundFit(aligned, models)
    return BackgroundFit(aligned, [fit.probed(z) for z in range(len(models))])
