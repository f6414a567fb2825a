"""`napari-decolor tracks`"""

import argparse
from pathlib import Path

from napari_decolor.cli.console import Exit, progress_bar
from napari_decolor.errors import InputError
from napari_decolor.objects.tracked import joined
from napari_decolor.pipeline.load import load
from napari_decolor.pipeline.track import track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "project", metavar="PROJECT", help="Its tracks have the ids that `export` writes."
    )
    # One at a time, since an edit can change the ids that the next would name.
    add = parser.add_mutually_exclusive_group().add_argument
    add("--join", type=int, nargs="+", action=_Once, metavar="ID", help="Make these tracks one.")
    add(
        "--break",
        dest="split",
        type=int,
        nargs=2,
        action=_Once,
        metavar=("ID", "FRAME"),
        help="Give this object a new id from this frame on, counted from 0.",
    )
    add("--delete", type=int, nargs="+", action="extend", metavar="ID", help="Leave these out.")
    add("--undo", action="store_true", help="Take back the last edit of tracks or classes.")


def run(arguments: argparse.Namespace) -> Exit:
    if arguments.join and len(set(arguments.join)) < 2:
        arguments.usage_error("--join needs two or more different ids")
    result = load(arguments.project)
    if arguments.undo and not result.track_edits:
        raise InputError("The project has no edit of tracks to take back.")
    with progress_bar(Path(arguments.project).name) as progress:
        labels = track(result, progress=progress)
    if arguments.join:
        labels = joined(labels, set(arguments.join))
    elif arguments.split:
        labels = labels.with_edits([*labels.edits, labels.split_edit(*arguments.split)])
    elif arguments.delete:
        labels = labels.with_edits([*labels.edits, labels.delete_edit(arguments.delete)])
    elif arguments.undo:
        labels = labels.with_edits(labels.edits[:-1])
    if labels.edits != result.track_edits:
        result.save_track_edits(labels.edits)
    mistakes = labels.likely_mistakes()
    for mistake in mistakes:
        y, x = mistake.centroid[-2:]
        print(f"frame {mistake.frame}, y {y:.0f}, x {x:.0f}: {mistake.advice}")
    print(f"Tracks: {len(labels.summary()['id'])}. Likely mistakes: {len(mistakes)}.")
    return Exit.DONE


class _Once(argparse.Action):
    """argparse would silently keep only the last use of a flag."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"give {option_string} once, and run the command again for the next")
        setattr(namespace, self.dest, values)
