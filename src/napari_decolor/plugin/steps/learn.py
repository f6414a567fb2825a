"""Learning from corrections, and undoing that."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.notifications import show_warning

from napari_decolor.errors import InputError
from napari_decolor.pipeline.learn import learn_project
from napari_decolor.pipeline.schedule import run_plan
from napari_decolor.pipeline.segment import plan_for
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import SOLVED, Dataset
from napari_decolor.plugin.notify import frame_list, reporting
from napari_decolor.plugin.steps.files import images_for
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.steps.segment import live_view
from napari_decolor.plugin.tasks import Task, TaskFuture
from napari_decolor.plugin.view import set_visible
from napari_decolor.progress import Monitor
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.edits import FrameEdits, Pixels
from napari_decolor.project.values import as_values
from napari_decolor.settings import Settings


def learn_current(
    controller: Controller, settings: Settings | None = None, **references: Any
) -> TaskFuture:
    """Learn from the current mask's corrections.

    Those of an imported mask go to the mask of its images. That mask is segmented first, with
    `settings` and `references`, unless it already was with these settings.
    """
    current = controller.prepare_current()
    dataset, t = images_for(controller, current), controller.frame(current)
    assert dataset is not None
    if current is not dataset:
        dataset.learned_from = current
    imported = dataset.learned_from if dataset.learned_from in controller.datasets else None
    controller.choose(dataset)
    controller.show_mask(controller.prepare_current())
    if imported is None:
        warn_of_unapplied_region(controller, dataset)

    def work(task: Task) -> None:
        if imported is not None and (imported is current or imported.started().has_edits):
            _import_edits(imported, dataset, task.monitor.part(0, 0))
        with live_view(controller, dataset, task) as view:
            project, monitor = view.session.project, view.monitor
            used = project.runs[0].plan.settings if project.runs else None
            wanted = (settings if imported or not used else None) or used or Settings()
            if wanted != used or view.session.is_unfinished:
                plan = plan_for(dataset.stack, wanted, monitor=monitor.part(0, 0), **references)
                run_plan(
                    project, plan, monitor.part(0, 0.5), first_frame=t, on_window=view.on_window
                )
                monitor = monitor.part(0.5, 1)
            edits = project.corrections.frames
            learn_project(project, monitor, first_frame=t, on_window=view.on_window)
            dataset.learned = project.runs[-1], edits

    def done(_: None) -> None:
        for layer in controller.layers_of(imported) if imported else ():
            set_visible(layer, False)
        controller.say("Learned. Check the next doubtful frame, or export.")

    return controller.run("Learning", dataset, work, done, keeps_tool=True)


def switch_live(controller: Controller, on: bool) -> None:
    """Switching off spreads what was learned to all frames."""
    controller.show_mask(controller.prepare_current())
    if not on and controller.live.is_ahead:
        learn_current(controller)
    controller.live.switch(on)


def learn_first(controller: Controller, then: Callable[[], object]) -> bool:
    """For work on all frames, which must see what live learning shows. False if none is due."""

    def on_done(future: Future[Any]) -> None:
        if not future.cancelled() and future.exception() is None:
            with reporting():
                if controller.current is dataset:
                    then()

    if is_due := controller.live.is_ahead:
        dataset = controller.current
        learn_current(controller).add_done_callback(on_done)
    return is_due


def revert_learning(controller: Controller) -> None:
    dataset = controller.prepare_current()
    session = dataset.started()
    controller.show_mask(dataset)
    controller.live.switch(False)

    def work(_: Task) -> None:
        session.project.revert_learning()
        session.update_stats()

    def done(_: None) -> None:
        controller.redraw(dataset, *SOLVED)
        controller.say("Back to the masks from before learning. Your edits are kept.")

    controller.run("Undoing", dataset, work, done)


def _import_edits(imported: Dataset, dataset: Dataset, monitor: Monitor) -> None:
    """A frame that was edited on the dataset's own mask keeps those edits."""
    source = imported.started()
    if not source.edits()[0]:
        _check_labelled_frames(source, monitor)
    edits = {
        t: _for_project(frame, source.mask.shape[1:]) for t, frame in source.edits()[0].items()
    }
    session = dataset.started()
    with session.steps.unrecorded():
        kept = session.project.import_edits(edits, source.project.source_entry["fingerprint"])
    if kept:
        show_warning(
            f"In {frame_list(kept)}, your edits of {dataset.name} mask outrank those of "
            f"{imported.name}."
        )


def _check_labelled_frames(session: EditSession, monitor: Monitor) -> None:
    """A mask with labels in at most half of its frames is taken for a set of examples."""
    mask, labelled = session.mask, []
    for t in range(len(mask)):
        monitor.report(t / len(mask), "Reading the mask")
        if mask[t].any():
            labelled.append(t)
        if len(labelled) > len(mask) / 2:
            break
    if not 0 < len(labelled) <= len(mask) / 2:
        raise InputError("Check or correct the frames of this mask that should be learned from.")
    for t in labelled:
        session.set_checked(t, True)


def _for_project(edits: FrameEdits, shape: tuple[int, ...]) -> FrameEdits:
    """Only a checked frame tells objects apart, since a stroke holds just a part of one."""

    def binary(pixels: Pixels) -> Pixels:
        return replace(pixels, values=(pixels.values != 0).view(np.uint8))

    if (checked := edits.checked) is not None:
        edits = edits.with_checked(as_values(edits.apply(np.zeros(shape, checked.values.dtype))))
    return replace(edits, painted=binary(edits.painted), covered=binary(edits.covered))
