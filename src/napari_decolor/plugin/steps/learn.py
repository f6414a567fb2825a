"""Learning from corrections, and undoing that."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from napari_decolor.errors import InputError
from napari_decolor.pipeline.learn import learn_project
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import SOLVED
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.steps.segment import SOLVING_SHARE, live_view
from napari_decolor.plugin.tasks import Task, TaskFuture
from napari_decolor.plugin.tracking import update_objects
from napari_decolor.project.painting import Work
from napari_decolor.settings import Settings


def learn_current(controller: Controller, settings: Settings | None = None) -> TaskFuture:
    """`settings` are for imported labels, which have none of their own."""
    dataset = controller.prepare_current()
    session, t = dataset.started(), controller.frame(dataset)
    controller.show_mask(dataset)
    warn_of_unapplied_region(controller, dataset)
    if not (session.project.corrections.frames or session.project.history.solved.runs):
        session.editor.apply("Checked the labelled frames", _check_labelled_frames)

    def work(task: Task) -> str:
        with live_view(controller, dataset, task) as view:
            learn_project(
                session.project,
                view.monitor.part(0, SOLVING_SHARE),
                first_frame=t,
                on_window=view.on_window,
                settings=settings,
            )
        return f"Learned. {update_objects(dataset, task, start=SOLVING_SHARE)}"

    return controller.run("Learning", dataset, work, controller.say, keeps_tool=True)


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
    session.editor.set_runs(session.project.runs[:-1], "Went back to the masks from before")
    session.update_stats()
    controller.redraw(dataset, *SOLVED)
    said = "Back to the masks from before. Your edits are kept."
    work = partial(update_objects, dataset)
    controller.run("Tracking", dataset, work, lambda found: controller.say(f"{said} {found}"))


def _check_labelled_frames(work: Work) -> None:
    """Labels in at most half of the frames are taken for a set of examples."""
    objects = work.objects
    labelled = np.unique(objects.times()[objects.ids() > 0]).tolist()
    if not 0 < len(labelled) <= len(objects.frames) / 2:
        raise InputError("Check or correct the frames that should be learned from.")
    for t in labelled:
        work.set_checked(t, True)
