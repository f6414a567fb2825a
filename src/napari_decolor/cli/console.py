"""Terminal output: results on standard output; progress, notes and errors on standard error."""

import io
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from tqdm import tqdm

from napari_decolor.errors import DecolorError, DecolorWarning

EXPECTED = (DecolorError, OSError, MemoryError)
"""Errors that the user can fix, which are shown without a traceback."""

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
_LOG_EVERY_SECONDS = 30


class Exit(IntEnum):
    """argparse adds 2, for wrong usage."""

    DONE = 0
    FAILED = 1
    PARTLY_DONE = 3
    INTERRUPTED = 130

    @classmethod
    def of(cls, failed: int, total: int) -> "Exit":
        return cls.DONE if not failed else cls.FAILED if failed == total else cls.PARTLY_DONE


def say(line: str) -> None:
    """Write to standard error, above any progress bar."""
    tqdm.write(line, file=sys.stderr)


def explain(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Close other programs, or segment with a lower --memory-gb."
    return str(error)


@contextmanager
def plain_output() -> Iterator[None]:
    """Show warnings as plain lines, and names in any script in any console."""

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        say(f"warning: {message}")

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", DecolorWarning)
        warnings.showwarning = show
        yield


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, str], None]]:
    """A `progress` callback. A log file gets a line now and then instead of a bar."""
    if not sys.stderr.isatty():
        yield _progress_lines(title)
        return
    style: dict[str, Any] = {"bar_format": _BAR, "leave": False, "dynamic_ncols": True}
    with tqdm(desc=title, total=1.0, miniters=0, smoothing=0, **style) as bar:

        def report(done: float, step: str) -> None:
            bar.set_postfix_str(step, refresh=False)
            bar.update(max(min(done, 1.0) - bar.n, 0))

        yield report


def _progress_lines(title: str) -> Callable[[float, str], None]:
    last = time.monotonic()

    def report(done: float, step: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_EVERY_SECONDS:
            last = time.monotonic()
            say(f"{title} {done:.0%}, {step}")

    return report
