"""Keeps the frame in view up to date with the corrections, on a thread beside the tasks'."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari_decolor.arrays import Array
from napari_decolor.pipeline.live import LiveModel
from napari_decolor.pipeline.trainer import has_learned
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.tasks import Runner, Task
from napari_decolor.progress import Monitor
from napari_decolor.project.project import Project

Work = Callable[[LiveModel, Monitor], Any]

_KEPT_FRAMES = 32
_UNNOTICED_SECONDS = 0.7
"""Quicker work is not announced, or the status bar would flash at each stroke."""


class Live:
    """Owns the model of one dataset. Work on it goes one at a time, and blocks no command."""

    def __init__(
        self,
        frame_of: Callable[[Dataset], int],
        redraw: Callable[[Dataset], None],
        on_failure: Callable[[Exception], None],
        on_change: Callable[[], None],
    ) -> None:
        self.is_on = False
        self.is_held = False
        """During a stroke, nothing is begun or shown."""
        self._frame_of, self._redraw = frame_of, redraw
        self._on_failure, self._on_change = on_failure, on_change
        self._runner = Runner(on_change)
        self._waiting: deque[Task] = deque()
        self._dataset: Dataset | None = None
        self._model: LiveModel | None = None
        self._made_for: object = None
        self._prepared_for: object = None
        self._trained_on: object = None
        self._answered: set[int] = set()

    @property
    def is_idle(self) -> bool:
        return self._runner.is_idle and not self._waiting and self._unanswered() is None

    @property
    def slow_task(self) -> Task | None:
        task = self._runner.active
        return task if task and task.seconds > _UNNOTICED_SECONDS else None

    @property
    def is_ahead(self) -> bool:
        """Whether it shows what the project's masks have yet to learn."""
        dataset = self._dataset
        if not self.is_on or dataset is None or dataset.session is None:
            return False
        project = dataset.session.project
        if dataset.session.is_unfinished or not project.runs:
            return False
        return bool(project.corrections.frames) and not has_learned(project)

    def follow(self, dataset: Dataset | None) -> None:
        """Switch off, and free the model."""
        self.cancel()
        self._runner.abandon(self._dataset)
        self._dataset, self._model, self._made_for = dataset, None, None

    def switch(self, on: bool) -> None:
        self.is_on = on
        if on:
            self.prepare()
        else:
            self._forget_answers()
        self._on_change()

    def cancel(self) -> None:
        self._waiting.clear()
        self._prepared_for = None
        self._runner.cancel()
        self.switch(False)

    def prepare(self) -> None:
        """Fit the background in view and catch up with Learn, ahead of a stroke or a click."""
        assert self._dataset is not None
        t, runs = self._frame_of(self._dataset), self._dataset.started().project.runs

        def work(model: LiveModel, monitor: Monitor) -> None:
            if len(runs) > 1:
                model.retrain(replace(monitor, frame_in_view=t))
            model.objects(t, monitor)
            if self.is_on:
                model.prepare(t, monitor)

        if (runs, self.is_on) != self._prepared_for and not self.is_ahead:
            self._prepared_for, self._trained_on = (runs, self.is_on), None
            self.run("Preparing", work)

    def run(self, title: str, work: Work, done: Callable[[Any], None] | None = None) -> None:
        """`work` begins only after the `done` of all earlier work."""
        self._waiting.append(self._task(title, work, done, self._on_failure))
        self._on_change()

    def poll(self) -> None:
        """To be called often, on the GUI thread, while it is on or not idle."""
        if self.is_held:
            return
        self._runner.poll()
        if not self._runner.is_idle or self._dataset is None or self._dataset.session is None:
            return
        if self._dataset.session.editor.live and not self.is_ahead:
            self._forget_answers()
        if self._waiting:
            self._start(self._waiting.popleft())
        elif (t := self._unanswered()) is not None:
            work = partial(self._answer, self._dataset.session.project, t)
            done = partial(self._show, t)
            self._start(self._task("Learning live", work, done, self._fail))

    def _unanswered(self) -> int | None:
        if self._dataset is None or not self.is_ahead:
            return None
        t, session = self._frame_of(self._dataset), self._dataset.started()
        is_current = self._trained_on == (self._source(), session.project.corrections.digest)
        return None if is_current and t in self._answered else t

    def _source(self) -> object:
        """What a model is fitted to."""
        assert self._dataset is not None
        project = self._dataset.started().project
        return project, project.runs[:1]

    def _task(self, title: str, work: Work, done: Any, failed: Callable[[Exception], None]) -> Task:
        def on_model(task: Task) -> Any:
            assert self._model is not None
            return work(self._model, task.monitor)

        return Task(title, self._dataset, on_model, done, failed)

    def _start(self, task: Task) -> None:
        assert self._dataset is not None
        if self._made_for != self._source():
            self._made_for, self._trained_on = self._source(), None
            self._model = LiveModel(self._dataset.started().project)
        self._runner.start(task)

    def _answer(
        self, project: Project, t: int, model: LiveModel, monitor: Monitor
    ) -> tuple[object, Array]:
        wanted = self._made_for, project.corrections.digest
        if wanted != self._trained_on:
            model.retrain(replace(monitor, frame_in_view=t))
        return wanted, model.objects(t, monitor)

    def _show(self, t: int, answer: tuple[object, Array]) -> None:
        assert self._dataset is not None
        frames = self._dataset.started().editor.live
        if answer[0] != self._trained_on:
            self._trained_on = answer[0]
            # The frame in view keeps its older answer until the next comes.
            for stale in frames.keys() - {self._frame_of(self._dataset)}:
                del frames[stale]
            self._answered.clear()
        if self.is_on:
            frames[t] = answer[1]
            self._answered.add(t)
            if len(frames) > _KEPT_FRAMES:
                self._answered.discard(farthest := max(frames, key=lambda other: abs(other - t)))
                del frames[farthest]
            self._redraw(self._dataset)

    def _fail(self, error: Exception) -> None:
        self._trained_on = None
        self.switch(False)
        self._on_failure(error)

    def _forget_answers(self) -> None:
        self._answered.clear()
        if (dataset := self._dataset) and dataset.session and dataset.session.editor.live:
            dataset.session.editor.live.clear()
            self._redraw(dataset)
