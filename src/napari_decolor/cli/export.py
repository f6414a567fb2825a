"""`napari-decolor export`"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_decolor.cli import options
from napari_decolor.cli.console import Exit, progress_bar
from napari_decolor.errors import InputError
from napari_decolor.exporters.formats import FORMATS, KINDS, Format, choose_format, options_for
from napari_decolor.files import MANIFEST, is_project
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.export_calibration import calibrated_mask
from napari_decolor.pipeline.export_data import tracking_defaults
from napari_decolor.pipeline.export_project import check_is_new, names_project
from napari_decolor.pipeline.inputs import as_stack
from napari_decolor.pipeline.load import load, load_if_project, projects_in
from napari_decolor.pipeline.result import Result
from napari_decolor.pipeline.track import DEFAULT_OPTIONS, track
from napari_decolor.readers import open_stack
from napari_decolor.stack import Stack


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="INPUT",
        help="A project, or a file or folder of masks; for a report also a folder of projects.",
    )
    add(
        "-o",
        "--output",
        required=True,
        help="The file or folder to make; NAME.decolor makes a project.",
    )
    add(
        "--format",
        choices=FORMATS,
        metavar="FORMAT",
        help="By default, the one that the output's ending stands for. "
        + " ".join(f"{form.name}: {form.description}." for form in FORMATS.values()),
    )
    add("--what", choices=KINDS, help="By default the mask, tracked if the format needs objects.")
    add("--source", metavar="PATH", help="A project's moved source, or the images of a mask file.")
    add("--no-check-source", action="store_true", help="Accept a source whose content differs.")
    add("--checked-only", action="store_true", help="Write only the project's checked frames.")
    add(
        "--frames",
        type=_frames,
        metavar="N,N-N",
        help="Write only these frames, counted from 0, such as 0,10-19 (both ends included).",
    )
    add("--overwrite", action="store_true", help="Replace an earlier export.")
    add("--polygons", action="store_true", help="In COCO, write polygons instead of run lengths.")
    add(
        "--validation",
        type=float,
        default=0,
        metavar="SHARE",
        help="In yolo and coco-dataset, the last frames, such as 0.2 of all, are for validation.",
    )
    add("--annotate", action="store_true", help="In a video, show the ids, frame and time.")
    options.add_reading_flags(parser)
    options.add_calibration_flags(parser)
    add_tracking_flags(parser)


def add_tracking_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "tracking", "A flag that is not given takes the project's saved value."
    ).add_argument
    add(
        "--split-touching",
        action=argparse.BooleanOptionalAction,
        help="Cut blobs where they narrow. Good for round cells; it cuts people apart.",
    )
    add(
        "--divisions",
        action=argparse.BooleanOptionalAction,
        help="Follow objects that divide. Without a saved value, on for ctc only.",
    )
    add("--max-distance", type=float, metavar="PIXELS", help="The farthest move in one frame.")
    add("--max-gap", type=int, metavar="FRAMES", help="For how long an object may be missing.")
    add(
        "--min-length",
        type=int,
        metavar="FRAMES",
        help="Leave out shorter tracks. By default a project loses its specks; 1 keeps all.",
    )
    add(
        "--min-size",
        type=float,
        metavar="SIZE",
        help="Leave out tracks of a lower mean area or volume, in calibrated units.",
    )
    add("--count", type=int, metavar="N", help="The number of animals, if none comes or goes.")
    add(
        "--keep-ids",
        action="store_true",
        default=None,
        help="Take the values of another tool's labels as the ids, and do not link them.",
    )


def given_tracking(arguments: argparse.Namespace) -> dict[str, Any]:
    names = *DEFAULT_OPTIONS, "keep_ids"
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def run(arguments: argparse.Namespace) -> Exit:
    output = Path(arguments.output)
    form = (
        None if names_project(arguments.format, output) else choose_format(arguments.format, output)
    )
    tracking = given_tracking(arguments)
    is_tracked = bool(tracking)
    if is_tracked and arguments.what not in (None, "labels"):
        arguments.usage_error(f"tracking options make labels, not --what {arguments.what}")
    choices = {name: getattr(arguments, name) for name in ("polygons", "validation", "annotate")}
    if form is None:
        check_is_new(output.expanduser())
    else:
        options_for(form, **choices)
        if form.name == "report" and projects_in(Path(arguments.input)):
            return _export_batch(arguments, form, is_tracked)
    masks = _open(arguments)
    frames = _chosen(arguments.frames, masks)
    data: Any = masks
    if is_tracked:
        if form is not None:
            options.check_output(arguments.output, form, arguments.overwrite)
        data = _tracked(masks, form, arguments, tracking)
    with progress_bar(Path(arguments.output).name) as progress:
        export(
            data,
            arguments.output,
            format=arguments.format,
            what=arguments.what,
            checked_only=arguments.checked_only,
            frames=frames,
            source=None if isinstance(masks, Result) else _images(arguments),
            overwrite=arguments.overwrite,
            progress=progress,
            **choices,
        )
    print(f"{arguments.input}: {form.name if form else 'project'} -> {arguments.output}")
    return Exit.DONE


def _export_batch(arguments: argparse.Namespace, form: Format, is_tracked: bool) -> Exit:
    is_calibrated = any(options.given_calibration(arguments).values())
    if is_tracked or is_calibrated or arguments.frames or arguments.source:
        arguments.usage_error(
            "in a folder of projects, each has its own source, calibration, frames and tracking"
        )
    with progress_bar(Path(arguments.output).name) as progress:
        export(
            arguments.input,
            arguments.output,
            format=form.name,
            what=arguments.what,
            checked_only=arguments.checked_only,
            overwrite=arguments.overwrite,
            progress=progress,
        )
    print(f"{arguments.input}: {form.name} -> {arguments.output}")
    return Exit.DONE


def _open(arguments: argparse.Namespace) -> Result | Stack:
    if not (Path(arguments.input) / MANIFEST).is_file():
        if arguments.checked_only:
            arguments.usage_error("--checked-only needs a project")
        return options.calibrated(options.open_input(arguments.input, arguments), arguments)
    if arguments.axes or arguments.join or arguments.series is not None:
        arguments.usage_error(
            "--join, --axes and --series are for mask files; a project knows its own"
        )
    check = not arguments.no_check_source
    return load(
        arguments.input,
        source=arguments.source,
        check_source=check,
        **options.given_calibration(arguments),
    )


def _tracked(
    masks: Result | Stack, form: Format | None, arguments: argparse.Namespace, given: dict[str, Any]
) -> TrackedLabels:
    source = masks if isinstance(masks, Result) else load_if_project(_images(arguments))
    if isinstance(masks, Stack) and source is not None:
        # The mask's own file may hold mothers and classes.
        masks = replace(calibrated_mask(masks, as_stack(source)), source=masks.source)
    with progress_bar(Path(arguments.input).name) as progress:
        defaults = {} if arguments.keep_ids else tracking_defaults(source, form)
        return track(masks, **defaults | given, progress=progress)


def _images(arguments: argparse.Namespace) -> Any:
    """A mask file's images. Their calibration outranks the mask's, so the flags apply to them."""
    source, given = arguments.source, options.given_calibration(arguments)
    if source is None or not any(given.values()):
        return source
    return load(source, **given) if is_project(Path(source)) else open_stack(source, **given)


def _frames(text: str) -> list[range]:
    spans = []
    for part in text.split(","):
        ends = [end.strip() for end in part.split("-")]
        if len(ends) > 2 or not all(map(str.isdecimal, ends)) or int(ends[0]) > int(ends[-1]):
            raise argparse.ArgumentTypeError(f"{part!r} is not like 7 or 10-19")
        spans.append(range(int(ends[0]), int(ends[-1]) + 1))
    return spans


def _chosen(spans: list[range] | None, masks: Result | Stack) -> list[int] | None:
    if spans is None:
        return None
    count = (masks.stack if isinstance(masks, Result) else masks).size("T")
    if (last := max(span[-1] for span in spans)) >= count:
        raise InputError(f"There is no frame {last}. Choose from 0 to {count - 1}.")
    return [t for span in spans for t in span]
