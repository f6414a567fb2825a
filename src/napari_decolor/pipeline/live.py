"""Answers corrections in single frames, quickly enough to follow the brush."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.learning.classifier import LearnedScorer, PixelClassifier
from napari_decolor.learning.clicks import Click, outline
from napari_decolor.learning.features import Features, features_of
from napari_decolor.pipeline.trainer import Trainer, other_frames
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.project import Project
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.cutting import cut_frames
from napari_decolor.solver.adaptive.scoring import PixelScorer
from napari_decolor.solver.components import clean
from napari_decolor.threads import single_threaded_blas

_MOST_KEPT_VOXELS = 1_500_000
"""Features take about 320 bytes for each."""


class LiveModel(Trainer):
    """For one thread at a time. It stores nothing in the project.

    A window's background is fitted once, with the edits of that moment.
    """

    def __init__(self, project: Project) -> None:
        super().__init__(project)
        self.classifier: PixelClassifier | None = None
        self._in_view: list[tuple[BackgroundFit, int]] = []
        self._kept: dict[tuple[BackgroundFit, int], list[Features]] = {}
        if np.prod(project.history.shape[1:4]) <= _MOST_KEPT_VOXELS:
            self._features = self._kept_features

    @single_threaded_blas()
    def prepare(self, t: int, monitor: Monitor = SILENT) -> None:
        """Do all that can be done before the first stroke on frame t."""
        self._view(t, monitor)
        frames = {t, *other_frames(self.fit(t, monitor).window)}
        self._update_examples(frames, self.project.corrections.frames, monitor)

    def retrain(self, monitor: Monitor = SILENT) -> None:
        """Learn from the project's corrections as they are now; there may be none."""
        if not self.has_examples:
            self.classifier = None
            return
        if monitor.frame_in_view is not None:
            self._view(monitor.frame_in_view, monitor)
        self.classifier = self.train(monitor).classifier

    @single_threaded_blas()
    def objects(self, t: int, monitor: Monitor = SILENT) -> Array:
        """Frame t's (Z, Y, X) uint8 values under the current classifier, without its edits."""
        planes, job = [], self.fit(t, monitor)
        for fit, index in self._view(t, monitor):
            clip = replace(fit.aligned.clip, wanted=slice(index, index + 1), constraints=None)
            settings = fit.aligned.settings.replace(temporal_smoothness=0)
            aligned = replace(fit.aligned, clip=clip, settings=settings)
            objects, _ = cut_frames(aligned, self._scorer(fit), Monitor(cancel=monitor.cancel))
            planes.append(objects[index])
            clean(planes[-1], settings.smallest_object, aligned.constraints(index))
        return job.reduction.masks(np.concatenate(planes))

    @single_threaded_blas()
    def outline(self, t: int, clicks: Sequence[Click], monitor: Monitor = SILENT) -> Mask:
        """The (Z, Y, X) mask of the one object that the clicks point at."""
        job = self.fit(t, monitor)
        fits = self._view(t, monitor)
        planes = [(fit, i, z) for fit, i in fits for z in range(len(fit.models))]
        factor = job.reduction.factor
        reduced = [((z, y // factor, x // factor), is_object) for (z, y, x), is_object in clicks]
        return job.reduction.masks(outline(planes, reduced, self.classifier, monitor))

    def _kept_features(self, fit: BackgroundFit, t: int, z: int) -> Iterable[Features]:
        if (fit, t) not in self._in_view:
            return features_of(fit, t, z)
        if (fit, z) not in self._kept:
            self._kept[fit, z] = list(features_of(fit, t, z))
        return self._kept[fit, z]

    def _scorer(self, fit: BackgroundFit) -> PixelScorer:
        classifier = self.classifier
        return LearnedScorer(fit, classifier, self._features) if classifier else PixelScorer(fit)

    def _view(self, t: int, monitor: Monitor) -> list[tuple[BackgroundFit, int]]:
        if (fits := self.fit(t, monitor).fits_at(t)) != self._in_view:
            self._in_view, self._kept = fits, {}
        return fits
