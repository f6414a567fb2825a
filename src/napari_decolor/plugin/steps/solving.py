"""Shows a run's masks as they form, for segmenting and for learning."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from napari_decolor.arrays import Mask
from napari_decolor.plugin import layers
from napari_decolor.plugin.dataset import SOLVED, Dataset
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.warming import warm_layer
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.windows import Window


class LiveView:
    """Called on the task's thread. It adds each layer once, so one that is deleted stays so."""

    def __init__(self, bench: Workbench, dataset: Dataset, task: Task) -> None:
        self.session = dataset.started()
        warm_layer("labels")
        self.monitor = replace(task.monitor, draft=self._on_draft)
        self._bench, self._dataset, self._task = bench, dataset, task
        self._redraw_mask = partial(bench.redraw, dataset, "mask")
        self._has_mask = self._has_background = False

    def on_window(self, window: Window) -> None:
        self.session.update_stats()
        self._drop_drafts(range(window.first, window.last))
        self._show_mask()
        if not self._has_background:
            self._has_background = True
            # The first background may compile, which must not happen on the GUI thread.
            self.session.background(window.first, np.dtype(np.float32))
            for describe in (layers.backgrounds, layers.residuals):
                for described in describe(self._dataset, self.session):
                    self._task.post(partial(self._bench.show, described))

    def end(self) -> None:
        """A run that did not finish gives way to the masks from before."""
        self.session.update_stats()
        self._drop_drafts(range(self._dataset.stack.size("T")))
        if self._task.cancelled and self.session.project.runs and not self.session.is_unfinished:
            self._task.post(partial(self._bench.say, "Cancelled. The earlier masks are kept."))

    def _on_draft(self, first: int, masks: Mask) -> None:
        self.session.drafts.update(enumerate(masks, first))
        self._show_mask()
        self._task.post(self._redraw_mask)

    def _drop_drafts(self, frames: range) -> None:
        for t in frames:
            self.session.drafts.pop(t, None)
        self._task.post(partial(self._bench.redraw, self._dataset, *SOLVED))

    def _show_mask(self) -> None:
        if not self._has_mask:
            self._has_mask = True
            self._task.post(partial(self._bench.show, layers.mask(self._dataset, self.session)))


@contextmanager
def live_view(bench: Workbench, dataset: Dataset, task: Task) -> Iterator[LiveView]:
    """However the run ends, no draft is left showing."""
    view = LiveView(bench, dataset, task)
    view.session.flush()
    try:
        yield view
    finally:
        view.end()
