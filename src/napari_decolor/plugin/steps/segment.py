"""Segmenting and previewing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_decolor.arrays import Array, Mask
from napari_decolor.frame_array import FrameArray
from napari_decolor.learning.doubt import implausibility
from napari_decolor.pipeline.align import warn_of_unaligned
from napari_decolor.pipeline.inputs import check_segmentable
from napari_decolor.pipeline.result import Result
from napari_decolor.pipeline.schedule import run_plan
from napari_decolor.pipeline.segment import plan_for
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import SOLVED, Dataset
from napari_decolor.plugin.notify import counted
from napari_decolor.plugin.tasks import Task, TaskFuture
from napari_decolor.plugin.tracking import update_objects
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.project.project import Project
from napari_decolor.settings import Settings
from napari_decolor.windows import Window

PREVIEW_FRAMES = 24
SOLVING_SHARE = 0.7
"""Of the progress bar; the rest is tracking."""


class LiveView:
    """Shows a run's masks as they form, from the task's thread. A deleted layer stays deleted."""

    def __init__(self, controller: Controller, dataset: Dataset, task: Task) -> None:
        self.session = dataset.started()
        warm_layer("labels")
        self.monitor = replace(task.monitor, draft=self._on_draft)
        self._controller, self._dataset, self._task = controller, dataset, task
        self._redraw_mask = partial(controller.redraw, dataset, "mask")
        self._has_mask = self._has_background = False

    def on_window(self, window: Window) -> None:
        self.session.update_stats()
        self._drop_drafts(range(window.keep_start, window.keep_stop))
        self._show_mask()
        if not self._has_background:
            self._has_background = True
            # The first background may compile, which must not happen on the GUI thread.
            self.session.background(window.keep_start, np.dtype(np.float32))
            for describe in (layers.backgrounds, layers.residuals):
                for described in describe(self._dataset, self.session):
                    self._task.post(partial(self._controller.show, described))

    def end(self) -> None:
        """A run that did not finish gives way to the masks from before."""
        self.session.update_stats()
        self._drop_drafts(range(self._dataset.stack.size("T")))
        if self._task.cancelled and self.session.project.runs and not self.session.is_unfinished:
            self._task.post(partial(self._controller.say, "Cancelled. The earlier masks are kept."))

    def _on_draft(self, first: int, masks: Mask) -> None:
        self.session.editor.drafts.update(enumerate(masks, first))
        self._show_mask()
        self._task.post(self._redraw_mask)

    def _drop_drafts(self, frames: range) -> None:
        for t in frames:
            self.session.editor.drafts.pop(t, None)
        self._task.post(partial(self._controller.redraw, self._dataset, *SOLVED))

    def _show_mask(self) -> None:
        if not self._has_mask:
            self._has_mask = True
            self._task.post(
                partial(self._controller.show, layers.mask(self._dataset, self.session))
            )


@contextmanager
def live_view(controller: Controller, dataset: Dataset, task: Task) -> Iterator[LiveView]:
    """However the run ends, no draft is left showing."""
    view = LiveView(controller, dataset, task)
    try:
        yield view
    finally:
        view.end()


def segment_current(controller: Controller, settings: Settings, **references: Any) -> TaskFuture:
    """`references` names the projects whose `background` or `corrections` to apply.

    The future gives the background, residual and mask layers, from the bottom up.
    """
    dataset = controller.prepare_current()
    resume, t = (
        dataset.session is not None and dataset.session.is_unfinished,
        controller.frame(dataset),
    )
    had_learned = dataset.session is not None and len(dataset.session.project.runs) > 1
    controller.show_mask(dataset)

    def work(task: Task) -> str:
        plan = plan_for(dataset.stack, settings, monitor=task.monitor.part(0, 0), **references)
        with live_view(controller, dataset, task) as view:
            project, monitor = view.session.project, view.monitor.part(0, SOLVING_SHARE)
            run_plan(project, plan, monitor, resume=resume, first_frame=t, on_window=view.on_window)
        found = update_objects(dataset, task, start=SOLVING_SHARE)
        result = Result(project)
        if result.unaligned:
            warn_of_unaligned(result.unaligned)
        frames = counted(dataset.stack.size("T"), "frame")
        camera = "still camera" if result.motion == "none" else f"{result.motion} motion"
        summary = f"{frames} in {task.seconds:.1f} s, {camera}. {found}"
        if had_learned:
            return f"{summary} Your edits are kept; learn again."
        marked = view.session.stats.area / np.prod(dataset.stack.mask_shape[1:])
        return f"{summary} {implausibility(marked, view.session.stats.doubt) or ''}".strip()

    def done(summary: str) -> list[Layer]:
        controller.say(summary)
        return controller.layers_of(dataset, *SOLVED)

    return controller.run("Segmenting", dataset, work, done)


def would_resume(dataset: Dataset, settings: Settings) -> bool:
    run = None if dataset.session is None else dataset.session.project.resumable
    return run is not None and run.plan.settings == settings


def preview_current(controller: Controller, settings: Settings, **references: Path) -> None:
    """Segment a few frames around the one in view, into a layer of their own."""
    dataset = controller.prepare_current()
    stack, count = dataset.stack, dataset.stack.size("T")
    first = max(0, min(controller.frame(dataset) - PREVIEW_FRAMES // 2, count - PREVIEW_FRAMES))
    frames = range(first, min(first + PREVIEW_FRAMES, count))

    def work(task: Task) -> Array:
        check_segmentable(stack, settings)
        warm_layer("labels")
        data = stack.from_frames(stack.to_frames()[frames.start : frames.stop])
        part = replace(stack, data=data, source=None, frame_names=(), timestamps=())
        complexity = settings.background_complexity
        fitted = settings.replace(
            reference_frame=None,
            background_complexity=complexity and min(complexity, len(frames) - 1),
        )
        project = Project(part)
        plan = plan_for(part, fitted, monitor=task.monitor.part(0, 0), **references)
        run_plan(project, plan, task.monitor)
        return np.asarray(Result(project).mask)

    def done(masks: Array) -> None:
        blank = np.zeros_like(masks[0])
        shown = FrameArray(
            lambda t: masks[t - first] if t in frames else blank, stack.mask_shape, np.uint8
        )
        controller.show(layers.preview(dataset, shown)).visible = True
        controller.say(f"Preview of frames {first} to {frames[-1]}. A whole run may differ.")

    controller.run("Previewing", dataset, work, done)
