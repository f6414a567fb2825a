"""Lets a few corrections spread through the whole stack."""

from collections.abc import Mapping
from functools import partial
from operator import index as as_index
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.learning.method import solve_with_lesson
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.schedule import OnWindow, finish_run, store_window
from napari_decolor.pipeline.segment import run_to_finish
from napari_decolor.pipeline.teaching import Teaching, teach
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.project.edits import BACKGROUND_SCRIBBLE, FrameEdits
from napari_decolor.project.project import Project
from napari_decolor.solver.problem import Outcome, Solution
from napari_decolor.solver.scene import Scene
from napari_decolor.solver.solve import solve, solve_staged
from napari_decolor.threads import single_threaded_blas


def learn(
    result: Result,
    *,
    checked: Mapping[int, Any] | None = None,
    scribbles: Any = None,
    progress: OnProgress | None = None,
    cancel: ShouldCancel | None = None,
) -> Result:
    """Fit the background again and train a pixel classifier, from all corrections so far.

    What was checked, painted or scribbled comes back unchanged. A result with a project folder
    has its corrections and the new masks saved there.

    Parameters
    ----------
    checked
        Whole, correct masks by frame number; nonzero is foreground.
    scribbles
        1 on objects, 2 on background and 0 elsewhere: by frame number, or as one array of the
        mask's shape.
    progress, cancel
        Called with the finished share and the step; polled for whether to raise `Cancelled`.
    """
    if not isinstance(result, Result):
        raise InputError(f"learn needs what segment or load returned, not {type(result).__name__}.")
    shape = result.stack.mask_shape
    masks, strokes = _by_frame(checked, shape, "checked"), _by_frame(scribbles, shape, "scribbles")
    for t, frame in strokes.items():
        if not np.isin(frame, range(BACKGROUND_SCRIBBLE + 1)).all():
            raise InputError(
                f"The scribbles of frame {t} hold values from {frame.min()} to {frame.max()}. Use "
                "1 for object, 2 for background and 0 elsewhere."
            )
    project = project_of(result, detached=result.path is None)
    with project.locked():
        for t, mask in masks.items():
            binary = (mask != 0).view(np.uint8)
            project.corrections.change(t, partial(FrameEdits.with_checked, mask=binary))
        for t, frame in strokes.items():
            project.corrections.change(t, partial(_add_scribbles, frame.astype(np.uint8)))
        project.save_corrections()
        learn_project(project, Monitor(progress, cancel))
        return Result(project)


def learn_project(
    project: Project, monitor: Monitor, *, first_frame: int = 0, on_window: OnWindow | None = None
) -> None:
    """Learn from the project's corrections, and publish a run that begins at `first_frame`."""
    with project.locked(), single_threaded_blas():
        teaching = teach(project, monitor.part(0, 0.3), first_frame)
        plan, lesson, models_of = teaching.plan, teaching.lesson, teaching.models_of
        run = run_to_finish(project, plan)
        rest = monitor.part(0.3, 1)
        index = plan.window_of(first_frame)
        if teaching.job and teaching.job.window == plan.windows[index] and index in run.pending:
            solution = _apply_to_studied(teaching, first_frame, rest.part(0, 1 / len(plan.windows)))
            with project.showing(run):
                store_window(project, run, index, solution, on_window)
            del solution
        del teaching
        method = partial(solve_with_lesson, lesson=lesson, models_of=models_of)
        finish_run(project, run, rest, partial(solve, method=method), on_window, first_frame)


def _apply_to_studied(teaching: Teaching, first_frame: int, monitor: Monitor) -> Solution:
    assert teaching.job and teaching.staging
    window = teaching.job.window
    starts = {part.scene: window.start + part.span.start for part in teaching.staging.parts}

    def apply(scene: Scene, watcher: Monitor) -> Outcome:
        first = first_frame - starts[scene]
        return teaching.pupils[scene].apply(teaching.lesson.classifier, watcher, first)

    return teaching.job.finish(
        partial(solve_staged, teaching.staging, apply), monitor.drafting(window)
    )


def _by_frame(given: Any, shape: tuple[int, ...], name: str) -> dict[int, Array]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if np.shape(given) != shape or name == "checked":
            raise InputError(
                f"Give {name} by frame number, such as {{12: image}}, with images of shape "
                f"{shape[1:]}."
            )
        frames = ((t, np.asarray(given[t])) for t in range(shape[0]))
        return {t: frame for t, frame in frames if frame.any()}
    images = {}
    for number, image in given.items():
        if not isinstance(number, int | np.integer) or not 0 <= number < shape[0]:
            raise InputError(f"{name} names frame {number!r}; frames go from 0 to {shape[0] - 1}.")
        if np.shape(image) != shape[1:]:
            raise InputError(
                f"{name} has shape {np.shape(image)} for frame {number}, and needs {shape[1:]}."
            )
        images[as_index(number)] = np.asarray(image)
    return images


def _add_scribbles(added: Array, edits: FrameEdits) -> FrameEdits:
    return edits.with_scribbles(
        np.where(added, added, edits.scribbles.drawn_on(np.zeros_like(added)))
    )
