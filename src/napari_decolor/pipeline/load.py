"""Opens a saved project."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from natsort import natsorted, ns

from napari_decolor.calibration import Amount, Calibration
from napari_decolor.errors import InputError, StorageError, warn
from napari_decolor.files import PROJECT_SUFFIX, PathLike, is_project
from napari_decolor.pipeline.align import Alignment
from napari_decolor.pipeline.inputs import as_stack
from napari_decolor.pipeline.result import Result
from napari_decolor.project.manifest import read_manifest
from napari_decolor.project.project import Project
from napari_decolor.project.source import as_recorded, difference, reopen, with_newest_calibration
from napari_decolor.stack import Stack


def load(
    path: PathLike,
    *,
    source: Any = None,
    check_source: bool = True,
    pixel_size: Amount | None = None,
    frame_interval: Amount | None = None,
    z_step: Amount | None = None,
) -> Result:
    """Open a project folder.

    If its source is missing or has changed, a warning says so: the masks and the background can
    still be read, but not the frames.

    Parameters
    ----------
    path
        The project folder.
    source
        Where the frames are now, as a path, Stack or array. A path is remembered, and so is a
        scale or unit that was set on a Stack.
    check_source
        False accepts a `source` of the right shape whose content differs.
    pixel_size, frame_interval, z_step
        A new calibration, as for `open_stack`. The project saves it.

    Returns
    -------
    Result
        With the calibration that the project records.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> _ = nd.segment("sample_data/cells.tif", output="cells.decolor")
    >>> nd.load("cells.decolor").complete
    True
    """
    calibration = Calibration.parse(pixel_size, frame_interval, z_step)
    project = open_project(path, source, check_source)
    if calibration != Calibration():
        stack = calibration.apply(project.stack)
        try:
            project.calibrate(stack)
        except StorageError as error:
            project.stack = stack
            warn(f"{error} The calibration is used, but not saved.")
    result = Result(project)
    if project.source_problem is not None and project.source_entry["file"] is not None:
        warn(project.source_problem)
    if not result.complete:
        advice = (
            "so some of its masks are empty. Segment its source into it again, with the same "
            "settings, to go on where it stopped."
        )
        if project.runs and not project.runs[0].pending:
            advice = "so only some of its masks follow the last corrections. Learn again."
        warn(f"{path} is unfinished, {advice}")
    return result


def load_if_project(data: Any) -> Any:
    """The Result for a project's path; anything else as it is."""
    is_path = isinstance(data, str | os.PathLike)
    return load(data) if is_path and is_project(Path(data)) else data


def projects_in(path: Path) -> list[Path]:
    """The projects that a batch left in a folder."""
    with suppress(OSError):
        folders = (child for child in path.iterdir() if child.suffix == PROJECT_SUFFIX)
        return natsorted(filter(is_project, folders), key=str, alg=ns.IGNORECASE)
    return []


def open_project(path: PathLike, source: Any = None, check_source: bool = True) -> Project:
    if source is None:
        return Project.open(path)
    entry = read_manifest(Path(path)).source.model_dump()
    if isinstance(source, str | os.PathLike):
        stack = as_recorded(reopen(entry, source), entry)
    elif isinstance(source, Stack | Alignment):
        stack = with_newest_calibration(as_stack(source), entry)
    else:
        stack = as_recorded(Stack.from_array(source, entry["axes"]), entry)
    if different := difference(stack, entry, check_source):
        anyway = " To use it anyway, pass check_source=False or --no-check-source."
        remedy = "" if difference(stack, entry, False) else anyway
        raise InputError(f"{stack.name} is not the source of {path}: {different}.{remedy}")
    project = Project.open(path, stack)
    with suppress(StorageError):  # a read-only or busy project still opens
        if stack.source is None:
            project.calibrate(stack)
        else:
            project.point_to(stack)
    return project
