"""Picks the subcommand, and turns its outcome into an exit code."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from napari_decolor.cli.console import EXPECTED, Exit, explain, plain_output, say

COMMANDS = {
    "segment": "Find the moving objects, and save them as a project.",
    "align": "Undo the motion of the camera or stage.",
    "tracks": "List the likely mistakes in a project's tracks, and mend them.",
    "classify": "Give a project's tracks classes.",
    "export": "Write a project or a mask file in another tool's format.",
    "info": "Describe recordings and projects.",
    "gui": "Open napari with the DECOLOR dock.",
}
"""Each is a module here, with `add_arguments(parser)` and `run(arguments)`."""

_EXIT_CODES = (
    "Exit codes: 0 done, 1 failed, 2 wrong usage, 3 only some inputs done, 130 interrupted."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with plain_output():
            arguments = build_parser(words[:1]).parse_args(words)
            code = int(arguments.run(arguments))
        sys.stdout.flush()
    except SystemExit as stop:  # argparse's way to end
        return int(stop.code or 0)
    except KeyboardInterrupt:
        say("Interrupted.")
        return Exit.INTERRUPTED
    except BrokenPipeError:  # as with `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.FAILED
    except EXPECTED as error:
        say(f"error: {explain(error)}")
        return Exit.FAILED
    return code


def build_parser(wanted: Sequence[str]) -> argparse.ArgumentParser:
    """Only the `wanted` subcommands get their flags, since their imports take time."""
    parser = argparse.ArgumentParser(
        prog="napari-decolor",
        description="Find moving objects in image stacks and videos, with no training data.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {version('napari-decolor')}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=_EXIT_CODES, allow_abbrev=False
        )
        if name in wanted:
            module = import_module(f"napari_decolor.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run, usage_error=command.error)
    return parser
