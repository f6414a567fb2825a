"""`napari-decolor classify`"""

import argparse
from collections import Counter
from pathlib import Path

from napari_decolor.cli.console import Exit, progress_bar
from napari_decolor.errors import InputError
from napari_decolor.objects.pointing import rename_record
from napari_decolor.objects.tracked import objects_of
from napari_decolor.pipeline.load import load
from napari_decolor.pipeline.track import track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("project", metavar="PROJECT", help="Its tracks have the ids that `export` writes.")
    add(
        "--assign",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=ID,ID",
        help="Give these tracks a class; with no name, take theirs away. Repeat it for more.",
    )
    add(
        "--remove",
        action="append",
        default=[],
        metavar="NAME",
        help="Remove a class from the project.",
    )
    add("--accept", action="store_true", help="Give the other tracks their suggested classes.")


def run(arguments: argparse.Namespace) -> Exit:
    result = load(arguments.project)
    with progress_bar(Path(arguments.project).name) as progress:
        labels = track(result, progress=progress)
    edits = list(labels.edits)
    edits += [rename_record(objects_of(labels), name, None) for name in arguments.remove]
    edits += [labels.class_edit(ids, name) for name, ids in arguments.assign]
    labels = labels.with_edits(edits)
    if arguments.accept:
        if len(set(labels.classes.values())) < 2:
            raise InputError("There are no suggestions until two classes have a track each.")
        labels = labels.with_edits([*edits, *labels.accept_edits()])
    if labels.edits != result.track_edits:
        result.save_objects(labels)
    assigned, suggested = (
        Counter(labels.classes.values()),
        Counter(labels.suggested_classes.values()),
    )
    for name in labels.class_names:
        print(f"{name}: {assigned[name]} assigned, {suggested[name]} suggested")
    print(f"{len(labels.classes)} of {len(labels.summary()['id'])} tracks have a class.")
    return Exit.DONE


def _assignment(text: str) -> tuple[str | None, list[int]]:
    name, equals, listed = text.rpartition("=")
    ids = listed.replace(",", " ").split()
    if not equals or not all(map(str.isdecimal, ids)):
        raise argparse.ArgumentTypeError(f"{text!r} is not like car=3,7")
    return name or None, list(map(int, ids))
