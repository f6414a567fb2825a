"""Saves labels as a new project, which is what `export` does for a name that ends in .decolor."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.errors import InputError, StorageError, warn
from napari_decolor.exporters.destination import Destination
from napari_decolor.files import PROJECT_SUFFIX
from napari_decolor.objects.store import Objects
from napari_decolor.objects.survey import looks_like_labels
from napari_decolor.objects.tracked import TrackedLabels, objects_of
from napari_decolor.pipeline.export_calibration import calibrated_mask, fill_calibration
from napari_decolor.pipeline.export_data import Inputs, open_inputs
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.track import import_objects, track
from napari_decolor.progress import Monitor
from napari_decolor.project.importing import add_imported_run
from napari_decolor.project.manifest import read_manifest, write_manifest
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin
from napari_decolor.project.source import FRAMES_FILE, keep_frames, relative_to
from napari_decolor.stack import Stack


def names_project(format_name: str | None, path: Path) -> bool:
    return format_name is None and path.name.lower().endswith(PROJECT_SUFFIX)


def check_is_new(path: Path) -> None:
    if path.exists():
        raise StorageError(
            f"{path} already exists, and a project is never overwritten. Choose another name."
        )


def export_project(data: Any, path: Path, what: str | None, source: Any, monitor: Monitor) -> None:
    """A Result, as `source` or else behind `data`, is copied. The labels become its objects."""
    if what not in (None, "labels"):
        raise InputError(f"A project is made of labels, so what cannot be {what!r}. Leave it out.")
    check_is_new(path)
    inputs = open_inputs(data, source)
    result, given = inputs.result, inputs.data
    mask = calibrated_mask(given, result.stack if result else inputs.images)
    # Fractions are refused when the ids are read.
    is_whole = mask.data.dtype.kind != "f"
    if what is None and isinstance(given, Stack) and is_whole and not looks_like_labels(given):
        raise InputError(
            f"{given.name} looks like an image, not like labels. To make a project of images, "
            'segment them. If these are labels, pass what="labels" or --what labels.'
        )
    labels = _labels(given, mask, monitor.part(0, 0.6))
    destination = Destination(path, lambda _: False, overwrite=False, protected=())
    with destination.staged() as staging:
        project = _create(inputs, mask, staging)
        _store(project, objects_of(labels), monitor.part(0.6, 0.8))
        has_no_file = not (project.stack.source or (staging / FRAMES_FILE).exists())
        if has_no_file and not (project.origin.is_mask or project.source_problem):
            keep_frames(project.stack, staging, monitor.part(0.8, 1))
        if not (
            labels.transforms is None or np.allclose(labels.transforms, project.history.transforms)
        ):
            warn(
                f"{path.name} does not keep the camera's motion that the labels were tracked "
                "with, so the speeds and distances that are measured in it include that motion."
            )
        # The source's relative path must hold from the final place.
        saved = read_manifest(staging)
        entry = relative_to(project.source_entry, path)
        write_manifest(staging, entry, saved.runs, saved.unfinished, saved.has_edits)
        monitor.report(1, "Exporting")


def _labels(data: Result | TrackedLabels | Stack, mask: Stack, monitor: Monitor) -> TrackedLabels:
    if isinstance(data, Result):
        return track(data, progress=monitor.progress, cancel=monitor.cancel)
    if isinstance(data, Stack):  # Its own file may hold mothers and classes.
        return TrackedLabels(import_objects(replace(mask, source=data.source), monitor))
    return data


def _create(inputs: Inputs, mask: Stack, folder: Path) -> Project:
    data, result, images = inputs
    if result is not None:
        return project_of(result, detached=True).save_as(folder)
    if images is not None:
        return Project.create(fill_calibration(images, mask), folder)
    own = data.source if isinstance(data, TrackedLabels) else data
    stack = own if isinstance(own, Stack) else mask
    return Project.create(stack, folder, origin=Origin(is_mask=True))


def _store(project: Project, objects: Objects, monitor: Monitor) -> None:
    with project.locked():
        if objects.basis != project.basis:
            objects = add_imported_run(project, objects, monitor)
        if (stored := project.corrections.objects) is not None:
            objects = replace(objects, next_id=max(objects.next_id, stored.next_id))
        project.corrections = project.corrections.with_objects(objects)
        project.save_corrections()
