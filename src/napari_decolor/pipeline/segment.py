"""Finds the moving objects in a stack of any length."""

import shutil
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.errors import DecolorError, DecolorWarning, InputError
from napari_decolor.files import PathLike, absolute
from napari_decolor.pipeline.align import warn_of_unaligned
from napari_decolor.pipeline.borrowing import Lender, borrow
from napari_decolor.pipeline.checks import check_segmentable
from napari_decolor.pipeline.inputs import as_settings, as_stack
from napari_decolor.pipeline.jobs import reduction_for
from napari_decolor.pipeline.result import Result
from napari_decolor.pipeline.schedule import OnWindow, finish_run
from napari_decolor.progress import SILENT, Monitor, OnProgress, ShouldCancel
from napari_decolor.project import source
from napari_decolor.project.manifest import is_project
from napari_decolor.project.project import SUCCESSOR, Project
from napari_decolor.project.run import Plan, Run, current_revision
from napari_decolor.settings import Settings
from napari_decolor.solver.budget import frames_that_fit
from napari_decolor.solver.solve import solve
from napari_decolor.stack import Stack
from napari_decolor.windows import split_into_windows


def segment(
    source: Any,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    axes: str | None = None,
    settings: Settings | PathLike | None = None,
    background: Lender | None = None,
    corrections: Lender | None = None,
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
    """
    chosen, stack = as_settings(settings, changes), as_stack(source, axes)
    monitor = Monitor(progress, cancel)
    plan = plan_for(stack, chosen, background, corrections, monitor.part(0, 0))
    if output is None:
        project = Project(stack)
        segment_project(project, plan, monitor)
    else:
        project = _segment_into(absolute(output), stack, plan, monitor, overwrite)
    result = Result(project)
    if unaligned := result.unaligned:
        warn_of_unaligned(unaligned)
    return result


def plan_for(
    stack: Stack,
    settings: Settings,
    background: Lender | None = None,
    corrections: Lender | None = None,
    monitor: Monitor = SILENT,
) -> Plan:
    """Check that the stack can be segmented, and lay windows over it."""
    check_segmentable(stack, settings)
    borrows = background is not None or corrections is not None
    if borrows:
        settings = settings.replace(method="adaptive")
    frames = stack.with_gaps().to_frames()
    length = settings.window or frames_that_fit(frames.shape[1:], frames.itemsize, settings)
    if (factor := reduction_for(stack.with_gaps(), settings).factor) > 1:
        warnings.warn(
            f"To fit a memory budget of {settings.memory_gb:g} GB, {stack.name} is solved at "
            f"1/{factor} of its width and height. Raise memory_gb for finer outlines.",
            DecolorWarning,
            stacklevel=3,
        )
    windows = split_into_windows(len(frames), length)
    plan = Plan("segmented", settings, windows, revision=current_revision(settings))
    return borrow(plan, stack, background, corrections, monitor) if borrows else plan


def segment_project(
    project: Project,
    plan: Plan,
    monitor: Monitor,
    *,
    resume: bool = True,
    on_window: OnWindow | None = None,
    first_frame: int = 0,
) -> None:
    """Carry out a plan. Without `resume`, a run in force is replaced even if it has this plan."""
    with project.locked():
        run = run_to_finish(project, plan, resume)
        finish_run(project, run, monitor, plan.solver or solve, on_window, first_frame)


def run_to_finish(project: Project, plan: Plan, resume: bool = True) -> Run:
    """The run that was begun for this plan, if it can be carried on; else a new one."""
    run = project.run_for(plan)
    if run is not None and run.pending and run.plan.is_outdated:
        warnings.warn(
            f"The unfinished run for {project.stack.name} was begun by another release, whose "
            "method differs. It starts afresh, so that all masks come from one method.",
            DecolorWarning,
            stacklevel=5,
        )
    elif run is not None and run in project.unfinished:
        run.drop_damaged(project.layers.shape[1:4])  # or a damaged run would replace a sound one
        return run
    elif run is not None and resume:
        return run
    return project.new_run(plan, spill=must_spill(project.stack, plan))


def must_spill(stack: Stack, plan: Plan) -> bool:
    """Whether the masks and backgrounds would take too much of the memory budget."""
    voxels = int(np.prod(stack.mask_shape[1:]))
    basis = 32 * stack.size("C") * stack.size("S")
    held = voxels * sum(window.stop - window.start + basis for window in plan.windows)
    return len(plan.windows) > 1 and held > plan.settings.memory_gb * 1e9 / 8


def _segment_into(
    folder: Path, stack: Stack, plan: Plan, monitor: Monitor, overwrite: bool
) -> Project:
    if not is_project(folder):
        project = Project.create(stack, folder)
    else:
        project = Project.open(folder, stack, skip_damaged=overwrite)
        if source.difference(stack, project.source_entry):
            return _replace_source(project, folder, plan, monitor, overwrite)
        if project.runs and not (overwrite or project.run_for(plan)):
            raise _taken(folder, "made with other settings")
        stack = source.with_newest_calibration(stack, project.source_entry)
        if stack.source and stack.source.path != (project.source_entry["file"] or {}).get("path"):
            project.point_to(stack)
        project.calibrate(stack)
    segment_project(project, plan, monitor, resume=not overwrite)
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
        segment_project(successor, plan, monitor)
        project.adopt(successor)
    return project


def _taken(folder: Path, what: str) -> InputError:
    return InputError(
        f"{folder} already holds a result {what}. Choose another name, or ask to overwrite it "
        "(overwrite=True, --overwrite)."
    )
