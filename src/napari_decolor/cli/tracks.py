"""`napari-decolor tracks`"""

import argparse
from pathlib import Path

from napari_decolor.cli.console import Exit, progress_bar
from napari_decolor.cli.export import add_tracking_flags, given_tracking
from napari_decolor.errors import InputError
from napari_decolor.objects.pointing import in_order_of_start
from napari_decolor.objects.tracked import TrackedLabels, objects_of
from napari_decolor.pipeline.load import load
from napari_decolor.pipeline.track import track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", metavar="PROJECT", help="An edit stores its objects and ids.")
    parser.add_argument(
        "--save",
        action="store_true",
        help="Store the objects even without an edit, so that their ids last.",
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
    add(
        "--swap",
        type=int,
        nargs=3,
        action=_Once,
        metavar=("ID", "ID", "FRAME"),
        help="Exchange these two ids from this frame on.",
    )
    add(
        "--mother",
        type=int,
        nargs="+",
        action=_Once,
        metavar="ID",
        help="The mother, and then its daughters. A mother of 0 removes theirs.",
    )
    add("--delete", type=int, nargs="+", action="extend", metavar="ID", help="Leave these out.")
    add("--undo", action="store_true", help="Take back the last edit of tracks or classes.")
    add_tracking_flags(parser)


def run(arguments: argparse.Namespace) -> Exit:
    if arguments.join and len(set(arguments.join)) < 2:
        arguments.usage_error("--join needs two or more different ids")
    if arguments.mother and len(arguments.mother) < 2:
        arguments.usage_error("--mother needs the mother's id, and then those of its daughters")
    result = load(arguments.project)
    if arguments.undo and not result.track_edits:
        raise InputError("The project has no edit of tracks to take back.")
    with progress_bar(Path(arguments.project).name) as progress:
        labels = track(result, **given_tracking(arguments), progress=progress)
    labels = _edited(labels, arguments)
    if arguments.save or labels.edits != result.track_edits:
        result.save_objects(labels)
    mistakes = labels.likely_mistakes()
    for mistake in mistakes:
        y, x = mistake.centroid[-2:]
        print(f"frame {mistake.frame}, y {y:.0f}, x {x:.0f}: {mistake.advice}")
    left_out = f" Left out: {labels.left_out}." if labels.left_out else ""
    print(f"Tracks: {len(labels.summary()['id'])}. Likely mistakes: {len(mistakes)}.{left_out}")
    return Exit.DONE


def _edited(labels: TrackedLabels, arguments: argparse.Namespace) -> TrackedLabels:
    if arguments.undo:
        return labels.with_edits(labels.edits[:-1])
    edits = []
    if arguments.join:
        first, *others = in_order_of_start(objects_of(labels), arguments.join)
        for label in others:
            labels = labels.with_edits([*labels.edits, labels.join_edit(first, label)])
    elif arguments.split:
        edits = [labels.split_edit(*arguments.split)]
    elif arguments.swap:
        edits = [labels.swap_edit(*arguments.swap)]
    elif arguments.mother:
        edits = [labels.parent_edit(arguments.mother[1:], arguments.mother[0] or None)]
    elif arguments.delete:
        edits = [labels.delete_edit(arguments.delete)]
    return labels.with_edits([*labels.edits, *edits])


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
