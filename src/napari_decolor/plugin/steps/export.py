"""Exporting the mask as the user has corrected it."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.exporters.formats import Format
from napari_decolor.pipeline.export import export
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, Tracking
from napari_decolor.plugin.steps.files import images_for
from napari_decolor.plugin.steps.learn import learn_first
from napari_decolor.plugin.steps.regions import unapplied_region, warn_of_unapplied_region
from napari_decolor.plugin.steps.track import show_tracking, snapshot, tracked
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.progress import Monitor
from napari_decolor.project.edit_session import EditSession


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
    images = images_for(controller, dataset)

    def work(task: Task) -> None:
        def retracked(tracking: Tracking) -> None:
            warm_layer("tracks")
            task.post(partial(show_tracking, controller, dataset, tracking))

        export_dataset(dataset, images, request, task.monitor, retracked)

    warn_of_unapplied_region(controller, dataset)
    caveat = unapplied_region(controller, dataset) or ""
    summary = f"Exported {request.path.name}. {caveat}".strip()
    controller.run("Exporting", dataset, work, lambda _: controller.say(summary))


def export_dataset(
    dataset: Dataset,
    images: Dataset | None,
    request: Request,
    monitor: Monitor,
    on_retracked: Callable[[Tracking], None] | None = None,
) -> None:
    """Objects keep the ids that the viewer shows, and are tracked again if the mask has changed."""
    if request.what == "aligned" and dataset.alignment is not None:
        _write(dataset.stack, replace(request, what="image"), monitor, _frames(dataset, request))
        return
    session = dataset.started()
    if session.is_unfinished:
        message = "Segmenting is unfinished, so some of the exported frames are empty."
        warnings.warn(message, DecolorWarning, stacklevel=1)
    edits, mask = session.edits(), snapshot(dataset)
    data: Any = mask
    options = session.tracking_options or (dataset.tracking.options if dataset.tracking else None)
    if request.what == "labels" and options is not None:
        tracking = tracked(dataset, options, monitor.part(0, 0.5))
        if tracking is not dataset.tracking and on_retracked is not None:
            on_retracked(tracking)
        data, monitor = tracking.labels, monitor.part(0.5, 1)
    source = (images and images.stack) if dataset.origin.is_mask else mask
    _write(data, request, monitor, _frames(dataset, request), source)
    if _holds_all_work(dataset, session, request):
        session.mark_saved_elsewhere(edits)


def _holds_all_work(dataset: Dataset, session: EditSession, request: Request) -> bool:
    """An export lacks checked frames and scribbles, but is how an imported mask is saved."""
    if request.checked_only:
        return False
    if dataset.origin.is_mask:
        return request.what == "labels" and not request.format.needs_objects
    is_mask = request.what in ("mask", "labels") and not request.format.needs_objects
    return is_mask and not (session.project.corrections or session.is_unfinished)


def _frames(dataset: Dataset, request: Request) -> tuple[int, ...] | None:
    if not request.checked_only:
        return None
    if dataset.session is None or not dataset.session.project.corrections.checked:
        raise InputError("No frame is checked. Check some, or export all frames.")
    return dataset.session.project.corrections.checked


def _write(
    data: Any, request: Request, monitor: Monitor, frames: Iterable[int] | None, source: Any = None
) -> None:
    export(
        data,
        request.path,
        format=request.format.name,
        what=request.what,
        frames=frames,
        source=source,
        overwrite=request.overwrite,
        progress=monitor.progress,
        cancel=monitor.cancel,
        **request.options,
    )
