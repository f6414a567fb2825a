"""Turns a project's hand edits into a lesson."""

import hashlib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.learning.classifier import Classifier
from napari_decolor.learning.examples import Examples, TrainingSet
from napari_decolor.learning.method import Lesson, Pupil
from napari_decolor.pipeline.jobs import WindowJob, job_for
from napari_decolor.progress import Monitor
from napari_decolor.project.edits import FrameEdits
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan, current_revision
from napari_decolor.solver.adaptive.fitting import learn_models
from napari_decolor.solver.adaptive.frozen import frozen_models
from napari_decolor.solver.adaptive.method import ModelSource
from napari_decolor.solver.budget import frames_that_fit
from napari_decolor.solver.scene import Scene
from napari_decolor.solver.staging import Staging, stage
from napari_decolor.windows import split_into_windows

FROZEN = "background"
"""How `Plan.borrowed` begins if the background is frozen."""
CORRECTED = "corrections"

_MOST_WINDOWS = 4


@dataclass(frozen=True, eq=False)
class Teaching:
    """A lesson, and the last window that was studied for it, which need not be fitted again."""

    plan: Plan
    lesson: Lesson
    models_of: ModelSource
    training_set: TrainingSet
    job: WindowJob | None
    staging: Staging | None
    pupils: dict[Scene, Pupil]


def teach(project: Project, monitor: Monitor, in_view: int = 0) -> Teaching:
    """Study the most edited windows; the one that holds frame `in_view` last, if it is edited."""
    plan, edits = _plan(project), project.corrections.frames
    models_of: ModelSource = learn_models
    if (plan.borrowed or "").startswith(FROZEN):
        models_of = partial(frozen_models, project.runs[0].backgrounds(0))
    windows = _windows_to_study(plan, edits, in_view)
    inherited = _inherited(project)
    if not edits and inherited is None:
        raise InputError(
            f"There is nothing to learn from in {project.stack.name} yet. Correct a frame and mark "
            "it as checked, or scribble on an object or on the background."
        )
    examples = [inherited.examples] if inherited else []
    levels = inherited.levels if inherited else None
    job, staging = None, None
    pupils: dict[Scene, Pupil] = {}
    for number, index in enumerate(windows):
        watcher = monitor.part(*(0.7 * (number + i) / len(windows) for i in range(2)))
        staging, pupils = None, {}  # frees the window before
        job = job_for(project.stack.with_gaps(), plan.windows[index], plan.settings, edits)
        staging = stage(
            job.clip(watcher.part(0, 0.1)),
            job.reduction.settings(job.settings),
            watcher.part(0.1, 0.2),
        )
        for scene in (part.scene for part in staging.parts):
            levels = levels or scene.levels
            pupils[scene] = Pupil(models_of(scene, watcher.part(0.2, 0.9)), scene, levels)
            examples += pupils[scene].examples(watcher)
    joined = Examples.joined(examples)
    if not joined.weights.size:
        raise InputError("All the edited pixels are missing data or lie in the region to ignore.")
    assert levels
    lesson = Lesson(Classifier.train(joined.reconciled(), monitor.part(0.7, 1)), levels)
    weights = (array.tobytes() for layer in lesson.classifier.layers for array in layer)
    plan = replace(
        plan,
        trained_on=digest_of(
            [*weights, *(f"{t}{edits[t].digest}".encode() for t in sorted(edits))]
        ),
    )
    return Teaching(plan, lesson, models_of, TrainingSet(joined, levels), job, staging, pupils)


def digest_of(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()[:16]


def _inherited(project: Project) -> TrainingSet | None:
    """The examples from another project's corrections that this one was segmented with."""
    run = project.runs[0]
    inherited = None if run.plan.is_outdated else run.training_set()
    if inherited is None and f"{CORRECTED}:" in (run.plan.borrowed or ""):
        warnings.warn(
            f"{project.stack.name} was segmented by another release, with another project's "
            "corrections. What they taught is left out. To keep it, segment again with those "
            "corrections and overwrite; hand edits are kept.",
            DecolorWarning,
            stacklevel=5,
        )
    return inherited


def _plan(project: Project) -> Plan:
    if project.source_problem is not None:
        raise InputError(project.source_problem)
    if not project.runs or project.runs[0].pending:
        raise InputError("Segmenting is unfinished. Segment again to finish it, and then learn.")
    solved = project.runs[0].plan
    # Learning needs each pixel's noise and evidence, which only the adaptive method has.
    settings = solved.settings.replace(method="adaptive")
    frames = project.stack.with_gaps().to_frames()
    length = settings.window or frames_that_fit(frames.shape[1:], frames.itemsize, settings)
    windows = split_into_windows(len(frames), length)
    return Plan("learned", settings, windows, solved.borrowed, current_revision(settings))


def _windows_to_study(plan: Plan, edits: dict[int, FrameEdits], in_view: int) -> list[int]:
    worth: dict[int, float] = {}
    for t, frame in sorted(edits.items()):
        index = plan.window_of(t)
        worth[index] = worth.get(index, 0) + (1 if frame.checked is not None else 0.01)
    chosen = sorted(worth, key=worth.__getitem__, reverse=True)[:_MOST_WINDOWS]
    return sorted(chosen, key=lambda index: index == plan.window_of(in_view))
