"""Letting corrections spread through the stack, and taking that back."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_decolor.errors import InputError
from napari_decolor.pipeline.learn import learn_project
from napari_decolor.pipeline.segment import plan_for, segment_project
from napari_decolor.plugin.dataset import SOLVED, Dataset
from napari_decolor.plugin.session import Session
from napari_decolor.plugin.steps.files import images_for
from napari_decolor.plugin.steps.solving import live_view
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.view import set_visible
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.progress import Monitor
from napari_decolor.project.edits import NO_EDITS, FrameEdits, Pixels
from napari_decolor.settings import Settings


def why_no_images(bench: Workbench) -> str | None:
    has_images = bench.current is not None and images_for(bench, bench.current) is not None
    return None if has_images else "Open the images that this mask belongs to."


def learn_current(bench: Workbench) -> None:
    """An imported mask teaches the mask of its images, which is made first if need be."""
    teacher = bench.prepared()
    dataset, t = images_for(bench, teacher), bench.frame(teacher)
    assert dataset is not None
    bench.choose(dataset)
    bench.uncover_mask(bench.prepared())

    def work(task: Task) -> None:
        if teacher is not dataset:
            _hand_on(_lessons_of(teacher.started(), task.monitor.part(0, 0)), dataset)
        with live_view(bench, dataset, task) as view:
            project, monitor = view.session.project, view.monitor
            if not project.runs:
                plan = plan_for(dataset.stack, Settings())
                segment_project(
                    project, plan, monitor.part(0, 0.5), first_frame=t, on_window=view.on_window
                )
                monitor = monitor.part(0.5, 1)
            learn_project(project, monitor, first_frame=t, on_window=view.on_window)

    def done(_: None) -> None:
        if teacher is not dataset:
            for layer in bench.layers_of(teacher):
                set_visible(layer, False)
        bench.say("Learned. Check the next doubtful frame, or export.")

    bench.run("Learning", dataset, work, done)


def revert_learning(bench: Workbench) -> None:
    dataset = bench.prepared()
    session = dataset.started()
    bench.uncover_mask(dataset)

    def work(_: Task) -> None:
        session.project.revert_learning()
        session.measure()

    def done(_: None) -> None:
        bench.redraw(dataset, *SOLVED)
        bench.say("Back to the masks from before learning. Your edits are kept.")

    bench.run("Undoing", dataset, work, done)


def _lessons_of(imported: Session, monitor: Monitor) -> dict[int, FrameEdits]:
    """The mask's hand edits; without any, its labelled frames, if they are only some of all."""
    edited, _ = imported.edits()
    if edited:
        return {t: _binary(edits) for t, edits in edited.items()}
    mask, lessons = imported.editor.mask, {}
    for t in range(len(mask)):
        monitor.report(t / len(mask), "Reading the mask")
        if (frame := mask[t]).any():
            lessons[t] = NO_EDITS.with_checked((frame != 0).view(np.uint8))
        if len(lessons) > len(mask) / 2:
            break
    if not 0 < len(lessons) <= len(mask) / 2:
        raise InputError("Check or correct the frames of this mask that should be learned from.")
    return lessons


def _binary(edits: FrameEdits) -> FrameEdits:
    def binary(pixels: Pixels) -> Pixels:
        return replace(pixels, values=(pixels.values != 0).view(np.uint8))

    checked = None if edits.checked is None else binary(edits.checked)
    return replace(
        edits, painted=binary(edits.painted), covered=binary(edits.covered), checked=checked
    )


def _hand_on(lessons: dict[int, FrameEdits], dataset: Dataset) -> None:
    """A frame that was edited on the dataset's own mask keeps those edits."""
    session = dataset.started()
    session.editor.settle()
    for t, lesson in lessons.items():
        session.project.corrections.change(t, partial(_own_or, lesson))
    session.editor.mask.refresh()
    session.editor.scribbles.refresh()


def _own_or(lesson: FrameEdits, own: FrameEdits) -> FrameEdits:
    return own or lesson
