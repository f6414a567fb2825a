"""Fits a clip's background, and compares each frame with it."""

from collections.abc import Sequence

import numpy as np

from napari_decolor.arrays import Floats, Mask, Matrices
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.fitting import learn_models
from napari_decolor.solver.adaptive.frozen import frozen_models
from napari_decolor.solver.adaptive.model import BackgroundModel, View, view_frame
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import Background
from napari_decolor.solver.clip import WindowResult
from napari_decolor.threads import in_parallel


class BackgroundFit:
    """A model for each plane of a clip, with each frame's weights and refined placement."""

    def __init__(self, aligned: AlignedClip, models: Sequence[BackgroundModel]) -> None:
        self.aligned, self.models = aligned, models
        self._weights = [np.zeros((aligned.shape[0], len(m.basis)), np.float32) for m in models]
        self._placements = aligned.canvas.placements.copy()

    def views(self, t: int) -> list[View]:
        """Fit frame t to each plane's model. Threads may do so for different frames at once."""
        canvas, realign, views = self.aligned.canvas, len(self.models) == 1, []
        for z, model in enumerate(self.models):
            frame, placement = self._frame(t, z), self._placements[t]
            view, self._placements[t] = view_frame(model, frame, canvas, placement, realign)
            self._weights[z][t] = view.weights
            views.append(view)
        return views

    def result(self, masks: Mask, doubt: Matrices, monitor: Monitor) -> WindowResult:
        """The clip's result, once `views` has been called for each of its wanted frames."""
        aligned, placements = self.aligned, self._placements.copy()
        context = [t for t in range(aligned.shape[0]) if t not in aligned.wanted]
        in_parallel(self._fit_weights, context, monitor)
        units = aligned.normalization.black, aligned.normalization.span
        bases = (model.palette.restore(model.basis)[:, :, None] for model in self.models)
        backgrounds = tuple(
            Background(basis, self._weights[z], placements, *units, first_plane=z)
            for z, basis in enumerate(bases)
        )
        return WindowResult(masks, backgrounds, doubt, placements, aligned.canvas.model)

    def _fit_weights(self, t: int) -> None:
        placement = self._placements[t] if self.aligned.canvas.moves else None
        for z, model in enumerate(self.models):
            self._weights[z][t] = model.weigher.weigh(self._frame(t, z), placement)

    def _frame(self, t: int, z: int) -> Floats:
        return self.aligned.plane(t, z, self.models[z].palette.deciding_rows)


def fit_background(
    aligned: AlignedClip, frozen: Sequence[Background], monitor: Monitor
) -> BackgroundFit:
    """From the clip's own frames, unless there is a `frozen` background from elsewhere."""
    models = frozen_models(frozen, aligned, monitor) if frozen else learn_models(aligned, monitor)
    return BackgroundFit(aligned, models)
