"""Finds the moving objects in a stack of any length."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_decolor.calibration import Amount, Calibration
from napari_decolor.errors import DecolorError, InputError
from napari_decolor.files import PathLike, absolute, is_project
from napari_decolor.pipeline.align import warn_of_unaligned
from napari_decolor.pipeline.inputs import (
    as_settings,
    as_stack,
    check_segmentable,
    warn_of_reduction,
)
from napari_decolor.pipeline.result import Result
from napari_decolor.pipeline.schedule import new_plan, run_plan
from napari_decolor.pipeline.transfer import ReferenceProject, transfer
from napari_decolor.progress import SILENT, Monitor, OnProgress, ShouldCancel
from napari_decolor.project import source
from napari_decolor.project.project import SUCCESSOR, Project
from napari_decolor.project.run import Plan
from napari_decolor.settings import Settings, warn_of_other_frame_size, with_frame_size
from napari_decolor.stack import Stack


def segment(
    source: Any,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    axes: str | None = None,
    pixel_size: Amount | None = None,
    frame_interval: Amount | None = None,
    z_step: Amount | None = None,
    settings: Settings | PathLike | None = None,
    background: ReferenceProject | None = None,
    corrections: ReferenceProject | None = None,
    progress: OnProgress | None = None,
    cancel: ShouldCancel | None = None,
    **changes: Any,
) -> Result:
    """Find the moving objects.

    An object that rests for most of the stack counts as background; `learn` can put that right.

    Parameters
    ----------
    source
        A Stack, a path, an Alignment, or an array of shape (T, Y, X) or (T, Y, X, 3).
    output
        A project folder to write as frames are finished. If it holds this very run, that is
        taken up where it stopped.
    overwrite
        Replace another result in `output`, once the new one is complete. Hand edits are kept.
    axes
        The source's axes, such as "TCYX", where the guess would be wrong.
    pixel_size, frame_interval, z_step
        A calibration in place of the source's, as for `open_stack`. The project saves it.
    settings
        A `Settings`, or a file saved by one.
    background
        A Result or project of the same view, whose background is used as it is. An object that
        was not there then stays foreground, however long it rests.
    corrections
        A Result or project of the same set-up, whose hand edits are learned from.
    progress, cancel
        Called with the finished share and the step; polled for whether to raise `Cancelled`.
    **changes
        Any of `Settings`' fields, such as `method="paper"`, `motion="affine"` or `sensitivity=2`.

    Returns
    -------
    Result
        The masks, the background and the camera's motion.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> result = nd.segment("sample_data/cells.tif", output="cells.decolor", polarity="brighter")
    >>> result.mask.shape
    (48, 208, 208)
    """
    calibration = Calibration.parse(pixel_size, frame_interval, z_step)
    chosen, given = as_settings(settings, changes), as_stack(source, axes)
    stack = calibration.apply(given)
    monitor = Monitor(progress, cancel)
    plan = plan_for(stack, chosen, background, corrections, monitor.part(0, 0))
    if output is None:
        project = Project(stack)
        run_plan(project, plan, monitor)
    else:
        project = _segment_into(absolute(output), given, calibration, plan, monitor, overwrite)
    result = Result(project)
    warn_of_unaligned(result.unaligned)
    return result


def plan_for(
    stack: Stack,
    settings: Settings,
    background: ReferenceProject | None = None,
    corrections: ReferenceProject | None = None,
    monitor: Monitor = SILENT,
) -> Plan:
    """Check that the stack can be segmented, and lay windows over it."""
    warn_of_other_frame_size(settings, stack.mask_shape[-2:])
    check_segmentable(stack, settings)
    settings = with_frame_size(settings, stack.mask_shape[-2:])
    if background is not None or corrections is not None:
        settings = settings.replace(method="adaptive")
    plan = new_plan("segmented", stack, settings)
    warn_of_reduction(stack, settings, plan.reduction)
    return transfer(plan, stack, background, corrections, monitor)


def _segment_into(
    folder: Path,
    given: Stack,
    calibration: Calibration,
    plan: Plan,
    monitor: Monitor,
    overwrite: bool,
) -> Project:
    stack = calibration.apply(given)
    if not is_project(folder):
        project = Project.create(stack, folder)
    else:
        project = Project.open(folder, stack, skip_damaged=overwrite)
        if source.difference(stack, project.source_entry):
            return _replace_source(project, folder, plan, monitor, overwrite)
        if project.runs and not (overwrite or project.run_for(plan)):
            raise _taken(folder, "made with other settings")
        stack = calibration.apply(source.with_newest_calibration(given, project.source_entry))
        if stack.source and stack.source.path != (project.source_entry["file"] or {}).get("path"):
            project.point_to(stack)
        project.calibrate(stack)
    run_plan(project, plan, monitor, resume=not overwrite)
    return project


def _replace_source(
    project: Project, folder: Path, plan: Plan, monitor: Monitor, overwrite: bool
) -> Project:
    """Segment `project.stack` beside the result for the folder's source, and then swap."""
    stack, inner, successor = project.stack, folder / SUCCESSOR, None
    with project.locked():
        if project.corrections:
            raise InputError(
                f"{folder} already holds hand edits for another source, which would be lost. "
                "Choose another name, or delete that folder yourself."
            )
        with suppress(DecolorError):
            begun = Project.open(inner, stack)
            if begun.run_for(plan) and not source.difference(stack, begun.source_entry):
                successor = begun
        if successor is None:
            if project.runs and not overwrite:
                raise _taken(folder, "for another source")
            shutil.rmtree(inner, ignore_errors=True)
            successor = Project.create(stack, inner)
        successor.point_to(stack)
        run_plan(successor, plan, monitor)
        project.adopt(successor)
    return project


def _taken(folder: Path, what: str) -> InputError:
    return InputError(
        f"{folder} already holds a result {what}. Choose another name, or ask to overwrite it "
        "(overwrite=True, --overwrite)."
    )
