"""Turns errors and warnings into napari notifications."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

from napari.utils.notifications import notification_manager, show_error, show_warning

from napari_decolor.errors import Cancelled, DecolorError, DecolorWarning

_MOST_SPANS = 5


class _WarningRouter:
    """Shows each DecolorWarning as a notification, where napari would show it once or not at all.

    The hook and the filter are process-wide and commands overlap, so the last to end restores
    them. `warnings.catch_warnings` would also revert the hook that napari installs meanwhile.
    """

    _FILTER = ("always", None, DecolorWarning, None, 0)

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users, self._had_filter = 0, False
        self._previous: Callable[..., None] = warnings.showwarning

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if self._users and issubclass(category, DecolorWarning):
            show_warning(str(message))
        else:
            self._previous(message, category, *place, **more)

    @contextmanager
    def installed(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._had_filter = self._FILTER in warnings.filters
                warnings.simplefilter("always", DecolorWarning)
                if warnings.showwarning is not self:
                    self._previous, warnings.showwarning = warnings.showwarning, self
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._restore()

    def _restore(self) -> None:
        if warnings.showwarning is self:
            warnings.showwarning = self._previous
        if not self._had_filter and self._FILTER in warnings.filters:
            warnings.filters.remove(self._FILTER)  # type: ignore[attr-defined]


showing_warnings = _WarningRouter().installed


def report(error: Exception) -> None:
    """A user's mistake is a plain message; anything else comes with its traceback."""
    if isinstance(error, MemoryError):
        show_error("Out of memory. Lower the memory budget under More settings, and try again.")
    elif not isinstance(error, DecolorError):
        notification_manager.receive_error(type(error), error, error.__traceback__)
    elif not isinstance(error, Cancelled):
        show_error(str(error))


def report_failed_save(error: Exception) -> None:
    show_error(f"{error} Your edits are still in memory. Make room, or save the project elsewhere.")


@contextmanager
def reporting() -> Iterator[None]:
    """Whatever goes wrong inside becomes a notification."""
    try:
        with showing_warnings():
            yield
    except Exception as error:
        report(error)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def frame_list(frames: Iterable[int]) -> str:
    """Such as "frames 3, 7–12"."""
    ordered = sorted(set(frames))
    groups = groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])
    runs = [[t for _, t in group] for _, group in groups]
    spans = [f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    if len(spans) > _MOST_SPANS:
        return f"{len(ordered):,} frames between {ordered[0]} and {ordered[-1]}"
    return f"frame{'s' * (len(ordered) > 1)} {', '.join(spans)}"
