"""Trains a pixel classifier on a project's corrections, and segments again with it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.schedule import OnWindow, run_plan
from napari_decolor.pipeline.trainer import Trainer
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.project.edits import BACKGROUND_SCRIBBLE, Pixels
from napari_decolor.project.project import Project
from napari_decolor.settings import Settings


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
    result
        What `segment`, `load` or `learn` returned.
    checked
        Whole, correct masks by frame number; nonzero is foreground. Give each object its own value
        to teach how touching objects are told apart. In a mask of several whole
        numbers, different values are different objects.
    scribbles
        1 on objects, 2 on background and 0 elsewhere: by frame number, or as one array of the
        mask's shape.
    progress, cancel
        Called with the finished share and the step; polled for whether to raise `Cancelled`.

    Returns
    -------
    Result
        A new result; the given one stays as it was. If learning is cancelled, the project keeps
        the corrections and its earlier masks.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> result = nd.segment("sample_data/cells.tif")
    >>> correct = nd.open_stack("sample_data/cells_truth.tif").data[12]
    >>> nd.learn(result, checked={12: correct}).checked
    (12,)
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
        saved = project.corrections
        saved = saved.with_frames({t: saved[t].with_checked(mask) for t, mask in masks.items()})
        added = {t: saved[t].with_scribbles(Pixels.nonzero(each)) for t, each in strokes.items()}
        project.corrections = saved.with_frames(added)
        project.save_corrections()
        learn_project(project, Monitor(progress, cancel))
        return Result(project)


def learn_project(
    project: Project,
    monitor: Monitor,
    *,
    first_frame: int = 0,
    on_window: OnWindow | None = None,
    settings: Settings | None = None,
) -> None:
    """Learn from the project's corrections, and publish a run that begins at `first_frame`.

    `settings` are for imported masks, which have none of their own.
    """
    with project.locked():
        trainer = Trainer(project, settings)
        plan = trainer.train(replace(monitor.part(0, 0.3), frame_in_view=first_frame))
        plan, rest, fitted = replace(plan, training_set=None), monitor.part(0.3, 1), trainer.fitted
        run_plan(project, plan, rest, on_window=on_window, first_frame=first_frame, fitted=fitted)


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
        images[int(number)] = np.asarray(image)
    return images
