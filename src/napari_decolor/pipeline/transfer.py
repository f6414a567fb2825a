"""Applies a reference project's background or corrections to another stack."""

from dataclasses import replace
from itertools import chain

from napari_decolor.errors import InputError
from napari_decolor.files import PathLike
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.trainer import BACKGROUND_MARK, CORRECTIONS_MARK, Trainer, digest_of
from napari_decolor.progress import Monitor
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan
from napari_decolor.solver.background import Background
from napari_decolor.stack import Stack

ReferenceProject = Result | PathLike


def transfer(
    plan: Plan,
    stack: Stack,
    background: ReferenceProject | None,
    corrections: ReferenceProject | None,
    monitor: Monitor,
) -> Plan:
    """The plan with a frozen background or a classifier, and digests that identify them."""
    marks = []
    if background is not None:
        plan = replace(plan, frozen=frozen_background(background, stack))
        marks.append(BACKGROUND_MARK + digest_of(each.weights.tobytes() for each in plan.frozen))
    if corrections is not None:
        project = _opened(corrections)
        trained = Trainer(project).train(monitor)
        _check_channels(project, trained, stack, plan)
        plan = replace(plan, classifier=trained.classifier, training_set=trained.training_set)
        shape, edits = project.stack.mask_shape[1:], sorted(project.corrections.frames.items())
        own = (frame.constraints(shape).tobytes() for _, frame in edits)
        apart = (each.tobytes() for _, frame in edits if (each := frame.instances(shape)).any())
        inherited = (trained.transferred or "").partition(CORRECTIONS_MARK)[2]
        marks.append(CORRECTIONS_MARK + digest_of(chain(own, apart, [inherited.encode()])))
    return replace(plan, transferred=" ".join(marks) or None)


def _opened(given: ReferenceProject) -> Project:
    return project_of(given, detached=True) if isinstance(given, Result) else Project.open(given)


def frozen_background(reference: ReferenceProject, stack: Stack) -> tuple[Background, ...]:
    """That of the project's middle window."""
    project = _opened(reference)
    theirs, ours = project.history.shape[1:], stack.to_frames().shape[1:]
    if theirs != ours:
        raise InputError(
            f"The background of {project.stack.name} is for (Z, Y, X, channels) {theirs}, "
            f"but {stack.name} has {ours}. Use a recording of the same set-up."
        )
    middle = project.history.shape[0] // 2
    run = project.history.newest(middle)
    if run is None:
        raise InputError(f"{project.stack.name} has no background yet. Finish segmenting it.")
    return run.backgrounds(run.plan.window_of(middle))


def _check_channels(project: Project, trained: Plan, stack: Stack, plan: Plan) -> None:
    theirs = project.history.shape[-1], project.stack.is_rgb, trained.settings.channels
    if theirs != (stack.to_frames().shape[-1], stack.is_rgb, plan.settings.channels):
        used = "all" if theirs[2] is None else list(theirs[2])
        raise InputError(
            f"The corrections were made on {theirs[0]} channel(s), of which {used} were segmented. "
            f"{stack.name} needs the same channels, and the same choice among them."
        )
