"""Answers corrections in single frames, without storing anything in the project."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from skimage import measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.pipeline.jobs import WindowJob, fit_window, job_for, solve_window
from napari_decolor.pipeline.learn import train
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan
from napari_decolor.windows import Window


class LiveModel:
    """For one thread at a time."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._plan: Plan | None = None
        self._fitted: dict[Window, WindowJob] = {}

    def retrain(self, monitor: Monitor = SILENT) -> None:
        """Learn from the project's corrections as they are now; there may be none."""
        self._plan, self._fitted = None, {}
        if self._project.corrections.frames:
            self._plan, self._fitted = train(self._project, monitor, monitor.frame_in_view or 0)

    def objects(self, t: int, monitor: Monitor = SILENT) -> Array:
        """Frame t's (Z, Y, X) uint8 values under the current classifier."""
        project, plan = self._project, self._plan
        if plan is None:
            return project.history.objects(t)
        window = plan.windows[plan.window_of(t)]
        if window not in self._fitted:
            job = job_for(project.stack.with_gaps(), plan, window, project.corrections.frames)
            self._fitted = {window: fit_window(job, monitor)}
        solved = solve_window(replace(self._fitted[window], classifier=plan.classifier), monitor)
        return np.asarray(solved.mask[t - window.start], np.uint8)

    def outline(
        self, t: int, clicks: Sequence[tuple[tuple[int, ...], bool]], monitor: Monitor = SILENT
    ) -> Mask:
        """The (Z, Y, X) region around the clicks that looks more like them than like the frame."""
        frame = self._project.stack.to_frames()[t].compute(scheduler="synchronous").astype(float)
        grid = np.moveaxis(np.indices(frame.shape[:3]), 0, -1)
        nearest = np.argmin([np.linalg.norm(grid - at, axis=-1) for at, _ in clicks], axis=0)
        allowed = np.array([is_object for _, is_object in clicks])[nearest]
        usual = np.linalg.norm(frame - np.median(frame, axis=(0, 1, 2)), axis=-1)
        region = np.zeros(frame.shape[:3], bool)
        for at in (at for at, is_object in clicks if is_object):
            monitor.check()
            parts = measure.label(allowed & (np.linalg.norm(frame - frame[at], axis=-1) < usual))
            region |= (parts == parts[at]) & (parts != 0)
        return region
