"""Progress reports, cancelling and draft masks, for long-running work."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

from napari_decolor.arrays import Mask
from napari_decolor.errors import Cancelled, InputError
from napari_decolor.windows import Window

OnProgress = Callable[[float, str], None]
"""Called with the finished share, from 0 to 1, and a few words on the current step."""

ShouldCancel = Callable[[], bool]
"""Polled often, from any thread; `threading.Event().is_set` is one."""

OnDraft = Callable[[int, Mask], None]
"""Called with a first frame number and the unfinished (n, Z, Y, X) masks from there on."""


@dataclass(frozen=True)
class Monitor:
    """The caller's callbacks, bundled so that they pass through every layer as one."""

    progress: OnProgress | None = None
    cancel: ShouldCancel | None = None
    draft: OnDraft | None = None
    frame_in_view: int | None = None
    """The frame whose draft is wanted first."""

    def __post_init__(self) -> None:
        if not (self.progress is None or callable(self.progress)):
            raise InputError(
                f"progress is {self.progress!r}, but must be a function of the finished share and "
                "the step, such as progress=print."
            )
        if not (self.cancel is None or callable(self.cancel)):
            raise InputError(
                f"cancel is {self.cancel!r}, but must be a function, such as an Event's is_set."
            )

    def check(self) -> None:
        """Raise `Cancelled` if the caller has asked to stop."""
        if self.cancel is not None and self.cancel():
            raise Cancelled("Cancelled.")

    def report(self, done: float, step: str) -> None:
        """Report the finished share; also a chance to stop."""
        self.check()
        if self.progress is not None:
            self.progress(done, step)

    def frames(self, numbers: Collection[int]) -> Iterator[int]:
        """The frames in turn, each reported as it is begun."""
        for done, t in enumerate(numbers):
            self.report(done / len(numbers), f"Frame {t}")
            yield t

    def part(self, start: float, end: float) -> "Monitor":
        """A monitor for a sub-task whose 0 to 1 is this one's `start` to `end`."""
        outer = self.progress
        if outer is None:
            return self
        return replace(self, progress=lambda done, step: outer(start + done * (end - start), step))

    def drafting(self, window: Window) -> "Monitor":
        """A monitor for work on a window: drafts count from its start, and lose its context."""
        outer = self.draft
        if outer is None:
            return self

        def draft(first: int, masks: Mask) -> None:
            first += window.start
            start, stop = max(first, window.keep_start), min(first + len(masks), window.keep_stop)
            if start < stop:
                outer(start, masks[start - first : stop - first])

        in_view = None if self.frame_in_view is None else self.frame_in_view - window.start
        return replace(self, draft=draft, frame_in_view=in_view)


SILENT = Monitor()
