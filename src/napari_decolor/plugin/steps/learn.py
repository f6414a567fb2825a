"""Letting corrections spread through the stack, and taking that back."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.notifications import show_warning

from napari_decolor.errors import InputError
from napari_decolor.pipeline.learn import learn_project
from napari_decolor.pipeline.segment import plan_for, segment_project
from napari_decolor.plugin.dataset import SOLVED, Dataset
from napari_decolor.plugin.notify import frame_list
from napari_decolor.plugin.steps.files import images_for
from napari_decolor.plugin.steps.segment import warn_of_unapplied_region
from napari_decolor.plugin.steps.solving import live_view
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.view import set_visible
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.progress import Monitor
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.edits import FrameEdits, Pixels
from napari_decolor.settings import Settings


def why_no_images(bench: Workbench) -> str | None:
    has_images = bench.current is not None and images_for(bench, bench.current) is not None
    return None if has_images else "Open the images that this mask belongs to."


def learn_current(bench: Workbench, settings: Settings | None = None, **references: Any) -> None:
    """Learn from the current mask's corrections.

    Those of an imported mask go to the mask of its images. That mask is segmented first, with
    `settings` and `references`, unless it already was with these settings.
    """
    current = bench.prepared()
    dataset, t = images_for(bench, current), bench.frame(current)
    assert dataset is not None
    if current is not dataset:
        dataset.learned_from = current
    imported = dataset.learned_from if dataset.learned_from in bench.datasets else None
    bench.choose(dataset)
    bench.uncover_mask(bench.prepared())
    if imported is None:
        warn_of_unapplied_region(bench, dataset)

    def work(task: Task) -> None:
        if imported is not None and (imported is current or imported.started().has_edits):
            _import_edits(imported, dataset, task.monitor.part(0, 0))
        with live_view(bench, dataset, task) as view:
            project, monitor = view.session.project, view.monitor
            used = project.runs[0].plan.settings if project.runs else None
            wanted = (settings if imported or not used else None) or used or Settings()
            if wanted != used or view.session.is_unfinished:
                plan = plan_for(dataset.stack, wanted, monitor=monitor.part(0, 0), **references)
                segment_project(
                    project, plan, monitor.part(0, 0.5), first_frame=t, on_window=view.on_window
                )
                monitor = monitor.part(0.5, 1)
            learn_project(project, monitor, first_frame=t, on_window=view.on_window)

    def done(_: None) -> None:
        for layer in bench.layers_of(imported) if imported else ():
            set_visible(layer, False)
        bench.say("Learned. Check the next doubtful frame, or export.")

    bench.run("Learning", dataset, work, done)


def revert_learning(bench: Workbench) -> None:
    dataset = bench.prepared()
    session = dataset.started()
    bench.uncover_mask(dataset)

    def work(_: Task) -> None:
        session.project.revert_learning()
        session.update_stats()

    def done(_: None) -> None:
        bench.redraw(dataset, *SOLVED)
        bench.say("Back to the masks from before learning. Your edits are kept.")

    bench.run("Undoing", dataset, work, done)


def _import_edits(imported: Dataset, dataset: Dataset, monitor: Monitor) -> None:
    """A frame that was edited on the dataset's own mask keeps those edits."""
    source = imported.started()
    if not source.edits()[0]:
        _check_labelled_frames(source, monitor)
    edits = {t: _binary(frame) for t, frame in source.edits()[0].items()}
    session = dataset.started()
    session.flush()
    kept = session.project.import_edits(edits, source.project.source_entry["fingerprint"])
    session.mask.refresh()
    session.scribbles.refresh()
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


def _binary(edits: FrameEdits) -> FrameEdits:
    def binary(pixels: Pixels) -> Pixels:
        return replace(pixels, values=(pixels.values != 0).view(np.uint8))

    checked = None if edits.checked is None else binary(edits.checked)
    return replace(
        edits, painted=binary(edits.painted), covered=binary(edits.covered), checked=checked
    )
