"""Opens a path as a dataset: images, a mask from elsewhere, or a project."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari.components import ViewerModel
from napari.utils.notifications import show_info, show_warning

from napari_decolor.errors import InputError, StorageError
from napari_decolor.files import MANIFEST, PathLike, absolute, is_project
from napari_decolor.pipeline.importing import import_labels
from napari_decolor.pipeline.load import open_project
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import report_failed_save
from napari_decolor.plugin.placement import Placement
from napari_decolor.progress import Monitor
from napari_decolor.project import recovery
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin
from napari_decolor.readers import holds_labels, open_stack
from napari_decolor.stack import Stack


def project_folder(path: PathLike) -> Path | None:
    """The project that `path` is, or is the manifest of."""
    folder = absolute(path)
    folder = folder.parent if folder.name == MANIFEST else folder
    return folder if is_project(folder) else None


def open_dataset(
    path: PathLike, monitor: Monitor, *, as_mask: bool = False, series: int = 0, join: bool = False
) -> Dataset:
    if folder := project_folder(path):
        return _reopen(folder, monitor)
    stack = open_stack(path, series=series, join=join)
    for note in stack.notes:
        show_info(f"{stack.name}: {note}")
    if len(stack.series_names) > 1:
        stack = replace(stack, name=f"{stack.name} {stack.series_names[series]}")
    return labels_dataset(stack, monitor) if as_mask or holds_labels(path) else Dataset(stack)


def labels_dataset(stack: Stack, monitor: Monitor, placement: Placement | None = None) -> Dataset:
    """A project of labels from another tool. Their own file or array never changes."""
    project = Project.create(stack, folder := recovery.new_folder(), origin=Origin(is_mask=True))
    try:
        import_labels(project, monitor)
    except BaseException:
        recovery.discard(folder)
        raise
    return Dataset(stack, project.origin, _session_on(project), placement or {})


def _reopen(folder: Path, monitor: Monitor) -> Dataset:
    project = Project.open(folder)
    if project.source_problem is not None:
        project = _with_reread_source(folder, project.origin) or project
    if project.origin.is_mask and not project.runs:  # Format 2 held only the edits.
        if project.source_problem is not None:
            raise InputError(f"The mask that {folder} holds edits for is missing or has changed.")
        import_labels(project, monitor)
    elif project.source_problem is not None and not project.origin.is_mask:
        if not (project.runs or project.corrections):
            raise InputError(f"{folder} has no masks yet, and its images are missing.")
        show_warning(
            f"The images of {project.stack.name} are missing or have changed. The masks are all "
            "there; choose Locate in the DECOLOR dock to point to them."
        )
    session = _session_on(project)
    return Dataset(session.project.stack, project.origin, session)


def _with_reread_source(folder: Path, origin: Origin) -> Project | None:
    """The project with its frames read again by the plugin that first read them."""
    if origin.path is None or not Path(origin.path).exists():
        return None
    with suppress(ValueError):  # The plugin has gone, or refuses the file.
        for layer in ViewerModel().open(origin.path, plugin=origin.reader):
            with suppress(InputError):
                return open_project(folder, layer.data[0] if layer.multiscale else layer.data)
    return None


def _session_on(project: Project) -> EditSession:
    """A project that is in use or read-only is left alone, and the work goes on in a copy."""
    try:
        return EditSession(project, report_failed_save)
    except StorageError as error:
        show_warning(f"{error} You are now working on a copy, which Save project will name.")
    session = EditSession(project.save_as(recovery.new_folder()), report_failed_save)
    session.mark_saved_elsewhere(session.project.corrections)
    return session
