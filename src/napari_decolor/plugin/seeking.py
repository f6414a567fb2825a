"""Keeps the slider moving in a video, by seeking to far frames off the GUI thread."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image

from napari_decolor.plugin.tasks import Runner, Task
from napari_decolor.plugin.view import connect_first
from napari_decolor.readers import stand_ins


class Seeker:
    """A nearby picture stands in until the seek ends.

    That is only while the user drags or a task runs, so that a script gets the frame that it set.
    """

    def __init__(self, viewer: Any, tasks: Runner, on_change: Callable[[], None]) -> None:
        self.runner = Runner(on_change)
        self.is_dragging: Callable[[], bool] = lambda: False
        """Set by whoever runs the event loop."""
        self._viewer, self._tasks = viewer, tasks
        self._is_seeking = False
        connect_first(self._before_slicing, viewer.dims.events.point)
        viewer.dims.events.point.connect(self._after_slicing)

    def _before_slicing(self) -> None:
        self._tasks.pause(True)
        if self._is_seeking or self.is_dragging() or not self._tasks.is_idle:
            stand_ins.allow()

    def _after_slicing(self) -> None:
        """A seek under way is left to end; the redraw after it then finds what is still missing."""
        self._tasks.pause(False)
        if (seeks := stand_ins.stop()) and not self._is_seeking:
            self._is_seeking = True
            task = Task("Seeking", None, lambda _: [seek() for seek in seeks], self._end, self._end)
            self.runner.start(task)

    def _end(self, outcome: object) -> None:
        """After a failure the frame is read as usual, which reports the damage."""
        self._is_seeking = False
        if not isinstance(outcome, Exception):
            stand_ins.allow()
        try:
            for layer in self._viewer.layers:
                if isinstance(layer, Image):
                    layer.refresh(extent=False)
        finally:
            self._after_slicing()
