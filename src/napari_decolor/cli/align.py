"""`napari-decolor align`"""

import argparse
from pathlib import Path

import numpy as np

from napari_decolor.cli import options
from napari_decolor.cli.console import Exit, progress_bar
from napari_decolor.exporters.formats import FORMATS, choose_format
from napari_decolor.files import absolute, storage_errors
from napari_decolor.pipeline.align import align
from napari_decolor.pipeline.export import export
from napari_decolor.readers import holds_labels

_STACK_FORMATS = [name for name, form in FORMATS.items() if "image" in form.holds]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="A recording, or a stack of labels.")
    add("-o", "--output", help="The aligned stack: a name ending in .ome.tif, .tif or .ome.zarr.")
    add("--save-transforms", metavar="FILE", help="Write the transforms as CSV.")
    add("--transforms", metavar="FILE", help="Apply saved transforms instead of measuring.")
    add("--crop", action="store_true", help="Keep only what is in view in every frame.")
    add("--labels", action="store_true", help="The values are ids: use the nearest neighbour.")
    add("--overwrite", action="store_true", help="Replace existing output.")
    options.add_reading_flags(parser)
    options.add_calibration_flags(parser)
    options.add_settings_flags(parser, ("motion", "reference_frame", "channels"))


def run(arguments: argparse.Namespace) -> Exit:
    output, table = arguments.output, arguments.save_transforms
    _check_usage(arguments)
    stack = options.calibrated(options.open_input(arguments.input, arguments), arguments)
    if output:
        options.check_output(output, choose_format(None, Path(output)), arguments.overwrite, stack)
    if table:
        options.check_output(table, None, arguments.overwrite, stack)
    labels = arguments.labels or holds_labels(arguments.input)
    with progress_bar(stack.name) as progress:
        aligned = align(
            stack,
            crop=arguments.crop,
            transforms=arguments.transforms,
            labels=labels,
            progress=progress,
            **options.given_settings(arguments),
        )
    if table:
        with storage_errors(f"write {table}"):
            absolute(table).parent.mkdir(parents=True, exist_ok=True)
        aligned.save(table)
    if output:
        with progress_bar(Path(output).name) as progress:
            what = None if labels else "image"
            export(
                aligned.stack, output, what=what, overwrite=arguments.overwrite, progress=progress
            )
    drift = np.hypot(*aligned.drift.T).max()
    print(
        f"{arguments.input}: {stack.size('T')} frames, motion {aligned.motion}, "
        f"drift up to {drift:.1f} px -> {', '.join(filter(None, (output, table)))}"
    )
    return Exit.DONE


def _check_usage(arguments: argparse.Namespace) -> None:
    output, table = arguments.output, arguments.save_transforms
    if not (output or table):
        arguments.usage_error("give -o, --save-transforms, or both")
    if output and table and absolute(output).resolve() == absolute(table).resolve():
        arguments.usage_error("-o and --save-transforms name the same file")
    if arguments.transforms and options.given_settings(arguments):
        arguments.usage_error("--transforms replaces --motion, --reference-frame and --channels")
    endings = tuple(suffix for name in _STACK_FORMATS for suffix in FORMATS[name].suffixes)
    if output and not Path(output).name.lower().endswith(endings):
        arguments.usage_error(f"the output's name must end in one of {', '.join(endings)}")
