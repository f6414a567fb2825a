"""`napari-decolor info`"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_decolor.cli import options
from napari_decolor.cli.batch import recordings_in
from napari_decolor.cli.console import EXPECTED, Exit, explain, say
from napari_decolor.errors import DecolorWarning
from napari_decolor.files import MANIFEST
from napari_decolor.frame_times import is_even
from napari_decolor.pipeline.load import projects_in
from napari_decolor.pipeline.result import Result
from napari_decolor.project.project import Project
from napari_decolor.settings import Settings
from napari_decolor.stack import Stack

Facts = Iterator[tuple[str, object]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="A recording, a project, or a folder of them."
    )
    options.add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> Exit:
    paths = [path for typed in arguments.inputs for path in _expanded(typed, arguments)]
    failed = 0
    for path in paths:
        try:
            facts = list(_facts(path, arguments))
        except EXPECTED as error:
            say(f"error: {explain(error)}")
            failed += 1
        else:
            print(path, *(f"  {name + ':':<12}{value}" for name, value in facts), sep="\n")
    return Exit.of(failed, len(paths))


def _expanded(typed: str, arguments: argparse.Namespace) -> list[str]:
    """A folder stands for the recordings that `segment` would find there, and its projects."""
    path = Path(typed)
    if not typed or arguments.join or arguments.series is not None:
        return [typed]
    recordings = recordings_in(path, arguments.axes)
    if recordings == [path]:
        return list(map(str, projects_in(path))) or [typed]
    return list(map(str, recordings + projects_in(path)))


def _facts(path: str, arguments: argparse.Namespace) -> Facts:
    if (Path(path) / MANIFEST).is_file():
        return _of_project(Project.open(path))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DecolorWarning)  # the notes repeat them
        return _of_stack(options.open_with_flags(path, arguments))


def _of_stack(stack: Stack) -> Facts:
    yield "axes", stack.axes
    yield "shape", " x ".join(map(str, stack.data.shape))
    yield "type", f"{stack.data.dtype}, {stack.data.nbytes / 1e6:,.1f} MB in all"
    steps = [
        f"{axis} {step:g} {unit or ''}".strip()
        for axis, step, unit in zip(stack.axes, stack.scale, stack.units, strict=True)
        if unit or step != 1
    ]
    yield "steps", ", ".join(steps) or "not calibrated"
    times, unit = stack.times()
    if not is_even(times):
        gaps = np.diff(times)
        yield "times", f"uneven, {gaps.min():g} to {gaps.max():g} {unit or 'frames'} apart"
    for number, name in enumerate(stack.channel_names):
        yield f"channel {number}", name
    for number, name in enumerate(stack.series_names if len(stack.series_names) > 1 else ()):
        yield f"series {number}", name
    for note in stack.notes:
        yield "note", note


def _of_project(project: Project) -> Facts:
    result, stack = Result(project), project.stack
    yield "source", stack.source.path if stack.source else "an array"
    if project.source_problem and stack.source:
        yield "problem", project.source_problem
    yield from _of_stack(stack)
    kept = [run.plan.windows[index] for run in project.runs[:1] for index in run.finished]
    kinds = [run.plan.kind for run in project.runs]
    yield (
        "imported" if kinds[:1] == ["imported"] else "segmented",
        f"{sum(w.keep_stop - w.keep_start for w in kept)} of {stack.size('T')} frames",
    )
    yield "motion", result.motion
    if result.unaligned:
        yield "unaligned", ", ".join(map(str, result.unaligned))
    usual = Settings()
    changed = [
        f"{name}={value}" for name, value in result.settings if value != getattr(usual, name)
    ]
    yield "settings", ", ".join(changed) or "the defaults"
    yield "edited", f"{len(project.corrections.frames)} frames, {len(result.checked)} checked"
    yield "tracks", f"{len(result.track_edits)} track edits"
    yield "learned", "yes" if "learned" in kinds else "no"
