"""Exporting the objects as the user has corrected them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_decolor.errors import InputError, warn
from napari_decolor.exporters.formats import Format
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.track import track
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.steps.learn import learn_first
from napari_decolor.plugin.steps.regions import unapplied_region, warn_of_unapplied_region
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.tracking import track_if_needed
from napari_decolor.progress import Monitor
from napari_decolor.project.project import Project


@dataclass(frozen=True)
class Request:
    path: Path
    format: Format
    what: str
    checked_only: bool = False
    overwrite: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    """The keywords of `export` that only some formats take."""


def export_current(controller: Controller, request: Request) -> None:
    if learn_first(controller, partial(export_current, controller, request)):
        return
    dataset = controller.prepare_current()

    def work(task: Task) -> None:
        try:
            export_dataset(dataset, request, task.monitor)
        finally:
            if dataset.session is not None:
                task.post(dataset.session.editor.announce)

    warn_of_unapplied_region(controller, dataset)
    caveat = unapplied_region(controller, dataset) or ""
    summary = f"Exported {request.path.name}. {caveat}".strip()
    controller.run("Exporting", dataset, work, lambda _: controller.say(summary))


def export_dataset(dataset: Dataset, request: Request, monitor: Monitor) -> None:
    """The mask and the objects are those that the viewer shows."""
    if request.what == "aligned" and dataset.alignment is not None:
        _write(dataset.stack, replace(request, what="image"), monitor, _frames(dataset, request))
        return
    session = dataset.started()
    if session.is_unfinished:
        warn("Segmenting is unfinished, so some of the exported frames are empty.")
    is_shown = request.what in ("mask", "labels")
    if is_shown and not session.project.has_current_objects:
        track_if_needed(dataset, monitor.part(0, 0.5))
        monitor = monitor.part(0.5, 1)
    if is_shown and dataset.tracking_options not in (None, session.editor.objects.options):
        warn("The tracks were made before you changed their options. Press Track to apply those.")
    result = Result(session.project)
    _write(track(result) if is_shown else result, request, monitor, _frames(dataset, request))
    if _holds_all_work(project := project_of(result, detached=True), request):
        session.mark_saved_elsewhere(project.corrections)


def _holds_all_work(project: Project, request: Request) -> bool:
    """An image of the labels lacks classes, mothers, deleted objects and what Learn was taught."""
    saved = project.corrections
    if request.checked_only or request.format.needs_objects or any(r.pending for r in project.runs):
        return False
    if project.history.solved.runs:
        return request.what in ("mask", "labels") and not saved
    lineage = saved.objects and (saved.objects.mothers or saved.objects.class_names)
    return request.what == "labels" and not (lineage or saved.track_edits or saved.checked)


def _frames(dataset: Dataset, request: Request) -> tuple[int, ...] | None:
    if not request.checked_only:
        return None
    if dataset.session is None or not dataset.session.project.corrections.checked:
        raise InputError("No frame is checked. Check some, or export all frames.")
    return dataset.session.project.corrections.checked


def _write(data: Any, request: Request, monitor: Monitor, frames: Iterable[int] | None) -> None:
    export(
        data,
        request.path,
        format=request.format.name,
        what=request.what,
        frames=frames,
        overwrite=request.overwrite,
        progress=monitor.progress,
        cancel=monitor.cancel,
        **request.options,
    )
