"""Trains a pixel classifier on a project's corrections, and segments again with it."""

import hashlib
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from operator import index as as_index
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.learning.classifier import PixelClassifier
from napari_decolor.learning.examples import Examples, TrainingSet
from napari_decolor.learning.scoring import FeatureExtractor
from napari_decolor.pipeline.jobs import WindowJob, fit_window, job_for
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.schedule import OnWindow, new_plan, run_plan
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.project.edits import BACKGROUND_SCRIBBLE, FrameEdits
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan
from napari_decolor.project.values import as_values
from napari_decolor.threads import single_threaded_blas
from napari_decolor.windows import Window

BACKGROUND_MARK, CORRECTIONS_MARK = "background:", "corrections:"
"""In `Plan.transferred`, each is followed by a digest of what was transferred."""

_MOST_WINDOWS = 4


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
        Whole, correct masks by frame number; nonzero is foreground. In a mask of several whole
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
        for t, mask in masks.items():
            project.corrections.change(t, partial(FrameEdits.with_checked, mask=as_values(mask)))
        for t, frame in strokes.items():
            project.corrections.change(t, partial(_add_scribbles, frame.astype(np.uint8)))
        project.save_corrections()
        learn_project(project, Monitor(progress, cancel))
        return Result(project)


def learn_project(
    project: Project, monitor: Monitor, *, first_frame: int = 0, on_window: OnWindow | None = None
) -> None:
    """Learn from the project's corrections, and publish a run that begins at `first_frame`."""
    with project.locked():
        plan, fitted = train(project, monitor.part(0, 0.3), first_frame)
        plan, rest = replace(plan, training_set=None), monitor.part(0.3, 1)
        run_plan(project, plan, rest, on_window=on_window, first_frame=first_frame, fitted=fitted)


@single_threaded_blas()
def train(
    project: Project, monitor: Monitor, in_view: int = 0
) -> tuple[Plan, dict[Window, WindowJob]]:
    """A plan with a trained classifier, and the last window that was fitted for its examples."""
    plan, edits, inherited = _plan(project), project.corrections.frames, _inherited(project)
    if not edits and inherited is None:
        raise InputError(
            f"There is nothing to learn from in {project.stack.name} yet. Correct a frame and mark "
            "it as checked, or scribble on an object or on the background."
        )
    examples, units = ([inherited.examples], inherited.normalization) if inherited else ([], None)
    stack, windows = project.stack.with_gaps(), _most_edited_windows(plan, edits, in_view)
    fitted: dict[Window, WindowJob] = {}
    for number, window in enumerate(windows):
        step = monitor.part(0.7 * number / len(windows), 0.7 * (number + 1) / len(windows))
        fitted.clear()  # one window at a time fits the memory budget
        fitted[window] = fit_window(job_for(stack, plan, window, edits), step)
        for fit in fitted[window].fitted.values():
            units = units or fit.aligned.normalization
            examples += FeatureExtractor(fit, units).examples(step)
        del fit
    joined = Examples.joined(examples)
    if units is None or not joined.weights.size:
        raise InputError("All the edited pixels are missing data or lie in an excluded region.")
    training_set = TrainingSet(joined, units)
    classifier = PixelClassifier.train(training_set, monitor.part(0.7, 1))
    weights = (array.tobytes() for layer in classifier.layers for array in layer)
    digest = digest_of([*weights, *(f"{t}{edits[t].digest}".encode() for t in sorted(edits))])
    plan = replace(plan, trained_on=digest, classifier=classifier, training_set=training_set)
    return plan, fitted


def digest_of(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()[:16]


def _plan(project: Project) -> Plan:
    if project.source_problem is not None:
        raise InputError(project.source_problem)
    if not project.runs or project.runs[0].pending:
        raise InputError("Segmenting is unfinished. Segment again to finish it, and then learn.")
    run = project.runs[0]
    # The features need each pixel's noise and score, which only the adaptive method has.
    plan = new_plan("learned", project.stack, run.plan.settings.replace(method="adaptive"))
    frozen = run.backgrounds(0) if BACKGROUND_MARK in (run.plan.transferred or "") else ()
    return replace(plan, transferred=run.plan.transferred, frozen=frozen)


def _inherited(project: Project) -> TrainingSet | None:
    """The examples of the reference project that this one was segmented with."""
    run = project.runs[0]
    inherited = None if run.plan.is_outdated else run.training_set()
    if inherited is None and CORRECTIONS_MARK in (run.plan.transferred or ""):
        warnings.warn(
            f"{project.stack.name} was segmented by another release, with another project's "
            "corrections. What they taught is left out. To keep it, segment again with those "
            "corrections and overwrite; hand edits are kept.",
            DecolorWarning,
            stacklevel=6,
        )
    return inherited


def _most_edited_windows(plan: Plan, edits: Mapping[int, FrameEdits], in_view: int) -> list[Window]:
    """The one that holds frame `in_view` comes last, since it is solved first."""
    worth: dict[int, float] = {}
    for t, frame in sorted(edits.items()):
        index = plan.window_of(t)
        worth[index] = worth.get(index, 0) + (1 if frame.checked is not None else 0.01)
    chosen = sorted(worth, key=worth.__getitem__, reverse=True)[:_MOST_WINDOWS]
    chosen.sort(key=lambda index: index == plan.window_of(in_view))
    return [plan.windows[index] for index in chosen]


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
