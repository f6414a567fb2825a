"""Applies another project's background or corrections to a stack."""

from dataclasses import replace
from functools import partial

from napari_decolor.errors import InputError
from napari_decolor.files import PathLike
from napari_decolor.learning.method import solve_with_lesson
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.teaching import CORRECTED, FROZEN, digest_of, teach
from napari_decolor.progress import Monitor
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan
from napari_decolor.solver.adaptive.fitting import learn_models
from napari_decolor.solver.adaptive.frozen import frozen_models
from napari_decolor.solver.adaptive.method import ModelSource, solve_adaptively
from napari_decolor.solver.background import Background
from napari_decolor.solver.solve import SceneSolver, solve
from napari_decolor.stack import Stack
from napari_decolor.threads import single_threaded_blas

Lender = Result | PathLike


def borrow(
    plan: Plan,
    stack: Stack,
    background: Lender | None,
    corrections: Lender | None,
    monitor: Monitor,
) -> Plan:
    """The plan with a solver that uses them, and with a mark by which a rerun recognises them."""
    models_of: ModelSource = learn_models
    marks = []
    if background is not None:
        frozen = _backgrounds(_opened(background), stack)
        models_of = partial(frozen_models, frozen)
        marks.append(f"{FROZEN}:{digest_of(each.weights.tobytes() for each in frozen)}")
    method: SceneSolver = partial(solve_adaptively, models_of=models_of)
    if corrections is not None:
        teacher = _opened(corrections)
        with single_threaded_blas():
            teaching = teach(teacher, monitor)
        _check_channels(teacher, teaching.plan, stack, plan)
        method = partial(solve_with_lesson, lesson=teaching.lesson, models_of=models_of)
        edits = sorted(teacher.corrections.frames.items())
        shape = teacher.stack.mask_shape[1:]
        said = [frame.known(shape).tobytes() for _, frame in edits]
        inherited = (teaching.plan.borrowed or "").partition(f"{CORRECTED}:")[2]
        marks.append(f"{CORRECTED}:{digest_of([*said, inherited.encode()])}")
        plan = replace(plan, training_set=teaching.training_set)
    return replace(plan, borrowed=" ".join(marks), solver=partial(solve, method=method))


def _opened(lender: Lender) -> Project:
    return project_of(lender, detached=True) if isinstance(lender, Result) else Project.open(lender)


def _backgrounds(project: Project, stack: Stack) -> tuple[Background, ...]:
    """Those of the project's middle window."""
    theirs, ours = project.layers.shape[1:], stack.to_frames().shape[1:]
    if theirs != ours:
        raise InputError(
            f"The background of {project.stack.name} is for (Z, Y, X, channels) {theirs}, "
            f"but {stack.name} has {ours}. Use a recording of the same set-up."
        )
    middle = project.layers.shape[0] // 2
    run = project.layers.newest(middle)
    if run is None:
        raise InputError(f"{project.stack.name} has no background yet. Finish segmenting it.")
    return run.backgrounds(run.plan.window_of(middle))


def _check_channels(teacher: Project, taught: Plan, stack: Stack, plan: Plan) -> None:
    theirs = teacher.layers.shape[-1], teacher.stack.is_rgb, taught.settings.channels
    if theirs != (stack.to_frames().shape[-1], stack.is_rgb, plan.settings.channels):
        used = "all" if theirs[2] is None else list(theirs[2])
        raise InputError(
            f"The corrections were made on {theirs[0]} channel(s), of which {used} were segmented. "
            f"{stack.name} needs the same channels, and the same choice among them."
        )
