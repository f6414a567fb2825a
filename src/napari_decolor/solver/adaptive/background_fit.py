"""Compares each frame of a clip with its fitted background."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.candidates import changed_boxes
from napari_decolor.solver.adaptive.model import BackgroundModel
from napari_decolor.solver.adaptive.network import WHOLE, Box, Comparison, scaled
from napari_decolor.solver.adaptive.sample import recorded_neighbours
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import Background, mix
from napari_decolor.solver.canvas import resample
from napari_decolor.solver.clip import WindowResult
from napari_decolor.solver.filters import block_mean
from napari_decolor.solver.reduction import to_full_size
from napari_decolor.threads import CORES, in_parallel


class BackgroundFit:
    """A model for each plane of a clip. Threads may ask it about different frames at once."""

    def __init__(self, aligned: AlignedClip, models: Sequence[BackgroundModel]) -> None:
        self.aligned, self.models = aligned, models
        self._fitted: dict[tuple[int, int], tuple[Floats, Matrices]] = {}
        self._residuals: dict[tuple[int, int], Floats] = {}

    def planes(
        self, t: int, z: int, channels: int | None = None, part: Box = WHOLE
    ) -> tuple[Floats, Floats]:
        """Some deciding channels of a frame and of its background, where the frame lies."""
        model, canvas, (weights, placement) = self.models[z], self.aligned.canvas, self._fit(t, z)
        frame = self.aligned.plane(t, z, model.transform.deciding_rows[:channels], part)
        background = model.image(weights, channels, part)
        return frame, canvas.to_frame(background, placement, 3) if canvas.moves else background

    def comparisons(self, t: int, z: int, box: Box = WHOLE) -> list[Comparison]:
        """What the network needs of one plane, at the model's scale and at twice that.

        The `box` is at the second scale. Only a still camera's frames can be taken in parts.
        """
        model, canvas = self.models[z], self.aligned.canvas
        part = scaled(box, 2 * model.scale)
        frame, background = map(model.transform.grouped, self.planes(t, z, part=part))
        neighbours = np.empty((len(frame), 2, *frame.shape[2:]), np.float32)
        for index, other in enumerate(recorded_neighbours(t, self.aligned.recorded)):
            neighbours[:, index] = self._neighbour(t, other, z, len(frame), part)
        comparisons = []
        for factor, statistics in model.statistics.items():
            planes = [block_mean(each, factor) for each in (frame, background, neighbours)]
            maps = statistics.maps[..., *scaled(box, 2 * model.scale // factor)]
            if canvas.moves:
                grid = to_full_size(factor)
                to_canvas = np.linalg.inv(self._fit(t, z)[1] @ grid) @ grid
                maps = resample(maps, to_canvas, planes[0].shape[2:], 1, "edge")
            statistics = statistics.with_maps(maps)
            is_drawn = factor == 1 and model.is_drawn
            comparisons.append(Comparison(planes[0], planes[1], planes[2], statistics, is_drawn))
        return comparisons

    def changed_boxes(self, t: int, z: int) -> list[Box] | None:
        """Those of a still camera's frame, if it is sparse."""
        model, sensitivity = self.models[z], self.aligned.settings.sensitivity
        frame = block_mean(self.aligned.plane(t, z, model.transform.deciding_rows), 4 * model.scale)
        residuals = model.transform.grouped(frame - mix(self._fit(t, z)[0], model.small_basis))
        return changed_boxes(residuals, model.statistics[2 * model.scale], sensitivity)

    def result(self, masks: Array, doubt: Matrices, monitor: Monitor) -> WindowResult:
        aligned, backgrounds = self.aligned, []
        units = aligned.normalization.black, aligned.normalization.span
        for z, model in enumerate(self.models):
            fits = in_parallel(partial(self._fit, z=z), range(aligned.shape[0]), monitor)
            weights, placements = map(np.stack, zip(*fits, strict=True))
            basis = model.transform.restore(model.basis)[:, :, None]
            backgrounds.append(Background(basis, weights, placements, *units, first_plane=z))
        return WindowResult(masks, tuple(backgrounds), doubt, placements, aligned.canvas.model)

    def _neighbour(self, t: int, other: int, z: int, images: int, part: Box) -> Floats:
        """The brightness residual of another frame, where frame t lies."""
        if part != WHOLE:
            return np.asarray(np.subtract(*self.planes(other, z, images, part)))
        # The frames on both sides need a whole one, so it is kept from its first use to its second.
        if (residual := self._residuals.pop((other, z), None)) is None:
            if len(self._residuals) > (CORES + 2) * len(self.models):  # frames came out of order
                self._residuals.clear()
            residual = self._residuals[other, z] = np.subtract(*self.planes(other, z, images))
        between = self._fit(other, z)[1] @ np.linalg.inv(self._fit(t, z)[1])
        return resample(residual, between, self.aligned.canvas.frame_shape, order=1)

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
