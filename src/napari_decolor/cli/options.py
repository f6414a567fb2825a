"""Flags that several subcommands share; those for settings come from the Settings model."""

import argparse
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from napari_decolor.calibration import Calibration
from napari_decolor.cli.console import say
from napari_decolor.exporters.destination import Destination
from napari_decolor.exporters.formats import Format
from napari_decolor.files import absolute
from napari_decolor.readers import open_stack, source_files
from napari_decolor.regions import REGIONS
from napari_decolor.settings import Settings
from napari_decolor.stack import Stack


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--axes", help="One letter of TCZYXS for each dimension, where the file's are wrong."
    )
    parser.add_argument(
        "--series",
        type=int,
        metavar="N",
        help="Which position, well or image, counted from 0; the first by default.",
    )
    parser.add_argument(
        "--join",
        action="store_true",
        help="The files of a folder or quoted pattern are one recording, in natural order.",
    )


def add_calibration_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("calibration", "In place of the file's.").add_argument
    add(
        "--pixel-size", metavar="LENGTH", help="Such as 0.65um, or 450/612mm: 450 mm in 612 pixels."
    )
    add("--frame-interval", metavar="TIME", help="Such as 5min, 1/30s or 30fps.")
    add("--z-step", metavar="LENGTH", help="The distance between planes, such as 2um.")


def given_calibration(arguments: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `segment` and `load`. A bad value is refused here, before any work."""
    given = {field.name: getattr(arguments, field.name) for field in fields(Calibration)}
    Calibration.parse(**given)
    return given


def calibrated(stack: Stack, arguments: argparse.Namespace) -> Stack:
    return Calibration.parse(**given_calibration(arguments)).apply(stack)


def open_with_flags(path: str | Path, arguments: argparse.Namespace) -> Stack:
    return open_stack(path, axes=arguments.axes, series=arguments.series or 0, join=arguments.join)


def open_input(path: str | Path, arguments: argparse.Namespace) -> Stack:
    """Open a recording as the reading flags ask, and tell what had to be assumed."""
    stack = open_with_flags(path, arguments)
    for note in stack.notes:
        if str(absolute(path)) not in note:  # damage, which has been warned of, names the file
            say(f"note: {path}: {note}")
    if arguments.series is None and len(stack.series_names) > 1:
        count = len(stack.series_names)
        say(f"note: {path}: This is the first of {count} series; --series picks another.")
    return stack


def check_output(
    path: str, form: Format | None, overwrite: bool, source: Stack | None = None
) -> None:
    """Refuse before the work starts. `form` is None for a plain file."""
    protected = source_files(source.source.path) if source and source.source else []
    is_export = form.is_export if form else None
    Destination(absolute(path).resolve(), is_export, overwrite, protected).check()


def add_settings_flags(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    group = parser.add_argument_group("settings")
    for name in names:
        field = Settings.model_fields[name]
        default = "" if field.default in (None, ()) else f" Default: {_word(field.default)}."
        group.add_argument(
            f"--{name.replace('_', '-')}",
            default=argparse.SUPPRESS,
            help=f"{field.description}{default}".replace("%", "%%"),
            **_SPECIAL.get(name) or _parsing(field.annotation),
        )


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in Settings.model_fields}


def _word(value: object) -> str:
    return ("off", "on")[value] if isinstance(value, bool) else str(value)


def _parsing(annotation: Any) -> dict[str, Any]:
    if annotation is bool:
        return {"action": argparse.BooleanOptionalAction}
    if get_origin(annotation) is Literal:
        return {"choices": get_args(annotation)}
    if NoneType in get_args(annotation):
        return {"type": _number_or_auto, "metavar": "N|auto"}
    return {"type": annotation, "metavar": "N"}


def _number_or_auto(text: str) -> float | None:
    try:
        return None if text == "auto" else int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _channels(text: str) -> tuple[int, ...] | None:
    try:
        return None if text == "all" else tuple(map(int, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 1, or 0,2, or all") from None


def _polygon(text: str) -> list[tuple[float, float]]:
    try:
        corners = [(float(y), float(x)) for y, x in (word.split(",") for word in text.split())]
    except ValueError:
        corners = []
    if len(corners) < 3:
        raise argparse.ArgumentTypeError(
            f'{text!r} is not three or more Y,X corners, such as "0,0 0,50 20,50 20,0"'
        )
    return corners


_SPECIAL: dict[str, dict[str, Any]] = {
    "channels": {"type": _channels, "metavar": "N,N|all"},
    **{n: {"type": _polygon, "action": "append", "metavar": '"Y,X Y,X Y,X"'} for n in REGIONS},
}
