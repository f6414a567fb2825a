"""`napari-decolor segment`"""

import argparse
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from napari_decolor.cli import options
from napari_decolor.cli.batch import project_names, recordings_in
from napari_decolor.cli.console import EXPECTED, Exit, explain, progress_bar, say
from napari_decolor.errors import InputError
from napari_decolor.files import absolute, is_project
from napari_decolor.pipeline.inputs import as_settings
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.segment import segment
from napari_decolor.project.manifest import read_manifest
from napari_decolor.readers.paths import IMAGE_SUFFIXES, TIFF_SUFFIXES, VIDEO_SUFFIXES
from napari_decolor.settings import PRESETS, Settings

_PRESETS = {name.replace(" ", "-"): changes for name, changes in PRESETS.items()}
_REFERENCE_FLAGS = ("background", "corrections")
_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="A recording, or a folder of recordings.")
    add(
        "-o",
        "--output",
        required=True,
        help="The project folder; for a batch, a folder of projects. An unfinished run goes on.",
    )
    add("--overwrite", action="store_true", help="Replace an earlier result. Hand edits are kept.")
    options.add_reading_flags(parser)
    options.add_calibration_flags(parser)
    add("--settings", metavar="FILE", help="Saved settings; a preset and flags go on top.")
    add(
        "--preset",
        type=lambda name: name.replace(" ", "-"),
        choices=_PRESETS,
        help="Settings that suit a kind of footage.",
    )
    add("--background", metavar="PROJECT", help="Use this project's background, frozen.")
    add("--corrections", metavar="PROJECT", help="Apply what this project's corrections teach.")
    add("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    options.add_settings_flags(parser, Settings.model_fields)


def run(arguments: argparse.Namespace) -> Exit:
    changes = {**_PRESETS.get(arguments.preset, {}), **options.given_settings(arguments)}
    shared: dict[str, Any] = {"settings": as_settings(arguments.settings, changes)}
    shared |= options.given_calibration(arguments)
    for name in _REFERENCE_FLAGS:
        if (project := getattr(arguments, name)) is not None:
            read_manifest(Path(project))  # fail once, not for each input
            shared[name] = project
    jobs = _jobs(arguments)
    failed = []
    with _cluster(arguments.scheduler):
        for number, (recording, output) in enumerate(jobs, 1):
            title = recording.name + (f" ({number}/{len(jobs)})" if len(jobs) > 1 else "")
            try:
                _segment_one(recording, output, title, arguments, shared)
            except KeyboardInterrupt:
                say(_resume_hint(output, arguments.overwrite))
                return Exit.INTERRUPTED
            except Exception as error:
                if len(jobs) == 1:
                    raise
                if not isinstance(error, EXPECTED):
                    traceback.print_exc()
                say(f"error: {recording}: {explain(error)}")
                failed.append(str(recording))
    if failed:
        say(f"{len(failed)} of {len(jobs)} recordings failed: {', '.join(failed)}")
    return Exit.of(len(failed), len(jobs))


def _jobs(arguments: argparse.Namespace) -> list[tuple[Path, Path]]:
    """Each recording, with its project folder."""
    if not all((*arguments.inputs, arguments.output)):
        arguments.usage_error("a path is empty")
    inputs, output = [Path(text) for text in arguments.inputs], Path(arguments.output)
    if len(inputs) > 1 and all(p.suffix.lower() in IMAGE_SUFFIXES and p.is_file() for p in inputs):
        raise InputError(
            "Each input is a recording by itself, but these are single images. To use them as "
            "frames, give their folder, or put the pattern in quotes."
        )
    if not arguments.join:
        found = [item for path in inputs for item in recordings_in(path, arguments.axes)]
    elif len(found := inputs) > 1 and any(path.is_file() for path in inputs):
        arguments.usage_error('--join needs a folder, or a pattern in quotes such as "trial_*.mp4"')
    if len(inputs) == 1 and found == inputs:
        if output.suffix.lower() in (*TIFF_SUFFIXES, *VIDEO_SUFFIXES):
            say(f"note: {output} will be a project folder. `export` makes files from it.")
        return [(inputs[0], output)]
    if is_project(output) or output.is_file():
        raise InputError(f"{output} cannot hold a project for each recording. Name another folder.")
    recordings = list({absolute(path): path for path in found}.values())
    names = project_names(recordings)
    return [(path, output / name) for path, name in zip(recordings, names, strict=True)]


def _segment_one(
    recording: Path, output: Path, title: str, arguments: argparse.Namespace, shared: dict[str, Any]
) -> None:
    start = time.perf_counter()
    stack = options.open_input(recording, arguments)
    with progress_bar(title) as progress:
        result = segment(
            stack, output=output, overwrite=arguments.overwrite, progress=progress, **shared
        )
    seconds = time.perf_counter() - start
    print(f"{recording}: {_summary(result)}, {seconds:.1f} s -> {output}", flush=True)


def _summary(result: Result) -> str:
    count, *shape = result.stack.mask_shape
    area = project_of(result).history.per_frame("area").mean()
    share = area / result.stack.size("Z") / shape[-2] / shape[-1]
    size = "x".join(map(str, reversed(shape)))
    return f"{count} frames of {size}, motion {result.motion}, {share:.1%} foreground"


def _resume_hint(output: Path, overwrite: bool) -> str:
    again = "Run the same command again" + " without --overwrite" * overwrite
    kept = f" The finished frames are saved in {output}." if is_project(output) else ""
    return f"Interrupted.{kept} {again} to go on where it stopped."


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    """While a client is open, `segment` uses it."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs dask.distributed: pip install "napari-decolor[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address} ({error}). Check the address that "
            "`dask scheduler` printed."
        ) from error
    with client:
        yield
