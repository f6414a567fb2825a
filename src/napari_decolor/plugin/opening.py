"""Opens a path as a dataset: images, a mask from elsewhere, or a project."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from napari.utils.notifications import show_info, show_warning

from napari_decolor.errors import DecolorError, InputError, StorageError
from napari_decolor.files import MANIFEST, PathLike, absolute, is_project
from napari_decolor.objects.masks import single_channel
from napari_decolor.pipeline.load import open_project
from napari_decolor.pipeline.trainer import was_learned_from
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import report_failed_save
from napari_decolor.plugin.placement import Placement
from napari_decolor.project import recovery
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin, TrackingOptions
from napari_decolor.readers import holds_labels, open_stack
from napari_decolor.stack import Stack


def project_folder(path: PathLike) -> Path | None:
    """The project that `path` is, or is the manifest of."""
    folder = absolute(path)
    folder = folder.parent if folder.name == MANIFEST else folder
    return folder if is_project(folder) else None


def open_dataset(
    path: PathLike, *, as_mask: bool = False, series: int = 0, join: bool = False
) -> Dataset:
    if folder := project_folder(path):
        return _reopen(folder)
    stack = open_stack(path, series=series, join=join)
    for note in stack.notes:
        show_info(f"{stack.name}: {note}")
    if len(stack.series_names) > 1:
        stack = replace(stack, name=f"{stack.name} {stack.series_names[series]}")
    return mask_dataset(stack) if as_mask or holds_labels(path) else Dataset(stack)


def mask_dataset(stack: Stack, placement: Placement | None = None) -> Dataset:
    """A mask from elsewhere, ready to be painted on. Its own file or array never changes."""
    dataset = Dataset(_as_ids(stack), Origin(is_mask=True), placement=placement or {})
    dataset.started()
    return dataset


def _as_ids(stack: Stack) -> Stack:
    if stack.axes != stack.mask_axes:  # Its file would then no longer match it.
        stack = replace(single_channel(stack), source=None)
    dtype = stack.data.dtype
    if dtype.kind == "f" and (np.asarray(stack.data[len(stack.data) // 2]) % 1 != 0).any():
        raise InputError(f"{stack.name} holds fractions, so it is not a mask. Threshold it first.")
    wanted = {"b": np.uint8, "f": np.uint32}.get(dtype.kind, dtype.newbyteorder("="))
    return replace(stack, data=stack.data.astype(wanted))


def _reopen(folder: Path) -> Dataset:
    origin = Origin.load(folder)
    project = Project.open(folder)
    if project.source_problem is not None:
        project = _with_reread_source(folder, origin) or project
    if origin.channel_names:
        project.stack = replace(project.stack, channel_names=tuple(origin.channel_names))
    if origin.is_mask:
        if project.source_problem is not None:
            raise InputError(f"The mask that {folder} holds edits for is missing or has changed.")
        project.stack = _as_ids(project.stack)
    elif project.source_problem is not None:
        if not (project.runs or project.corrections):
            raise InputError(f"{folder} has no masks yet, and its images are missing.")
        show_warning(
            f"The images of {project.stack.name} are missing or have changed. The masks are all "
            "there; choose Locate in the DECOLOR dock to point to them."
        )
    session = _session_on(project, origin)
    try:
        session.set_tracking_options(TrackingOptions.load(folder))
    except DecolorError as error:
        show_warning(str(error))
    was_tracked = bool(session.tracking_options or project.corrections.track_edits)
    dataset = Dataset(session.project.stack, origin, session, was_tracked=was_tracked)
    runs, edits = session.project.runs, session.project.corrections.frames
    if runs and not runs[-1].pending and was_learned_from(runs[-1].plan, edits):
        dataset.learned = runs[-1], edits
    return dataset


def _with_reread_source(folder: Path, origin: Origin) -> Project | None:
    """The project with its frames read again by the plugin that first read them."""
    if origin.path is None or not Path(origin.path).exists():
        return None
    with suppress(ValueError):  # The plugin has gone, or refuses the file.
        for layer in ViewerModel().open(origin.path, plugin=origin.reader):
            with suppress(InputError):
                return open_project(folder, layer.data[0] if layer.multiscale else layer.data)
    return None


def _session_on(project: Project, origin: Origin) -> EditSession:
    """A project that is in use or read-only is left alone, and the work goes on in a copy."""
    try:
        return EditSession(project, report_failed_save, origin)
    except StorageError as error:
        show_warning(f"{error} You are now working on a copy, which Save project will name.")
    session = EditSession(recovery.copy_of(project, origin), report_failed_save, origin)
    session.mark_saved_elsewhere(session.edits())
    return session
