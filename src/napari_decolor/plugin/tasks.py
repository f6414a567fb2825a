"""Runs long work on a thread, one task after another, and hands its results to the GUI thread.

napari's `thread_worker` does not fit: it needs Qt, swallows RuntimeError without finishing, cannot
stop a function, and skips a generator's `finally` (and so the project's lock) on `quit`.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from napari.utils import cancelable_progress

from napari_decolor.plugin import warmup
from napari_decolor.plugin.notify import report, reporting, showing_warnings
from napari_decolor.progress import Monitor

POLL_SECONDS = 0.025
_POLL_BUDGET_SECONDS = 0.03
_LONGEST_PAUSE_SECONDS = 0.3
_STEPS = 100

Item = TypeVar("Item")


class TaskFuture(Future[Any]):
    """What a task's `done` returns, or its error. Cancelling it stops the task."""

    runner: "Runner"

    def result(self, timeout: float | None = None) -> Any:
        return super().result(self._deliver(timeout))

    def exception(self, timeout: float | None = None) -> BaseException | None:
        return super().exception(self._deliver(timeout))

    def _deliver(self, timeout: float | None) -> float | None:
        """Results arrive on the GUI thread, which must not just block. Returns the time left."""
        if threading.current_thread() is not threading.main_thread():
            return timeout
        end = time.perf_counter() + (math.inf if timeout is None else timeout)
        while not self.done() and time.perf_counter() < end:
            self.runner.repaint()
            self.runner.poll()
            time.sleep(POLL_SECONDS)
        return 0


class Task:
    """`work` gets the task, for its `monitor` and `post`; `done` gets what `work` returns."""

    def __init__(
        self,
        title: str,
        subject: object,
        work: Callable[["Task"], Any],
        done: Callable[[Any], Any] | None = None,
        failed: Callable[[Exception], None] = report,
    ) -> None:
        self.title, self.subject = title, subject
        self.share, self.step = 0.0, title
        self.cancelled = self.abandoned = False
        self._began = time.perf_counter()
        self.monitor = Monitor(self._advance, self._should_stop)
        self._work, self._done, self._failed = work, done, failed
        self._posted: deque[Callable[[], object]] = deque()
        self._unpaused = threading.Event()
        self._unpaused.set()
        self._thread: threading.Thread | None = None
        self.future = TaskFuture()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def post(self, call: Callable[[], object]) -> None:
        """Have the GUI thread make a call, unless the same call is last in the queue."""
        with suppress(IndexError):
            if self._posted[-1] is call:
                return
        self._posted.append(call)

    def start(self, after: "Task | None") -> None:
        self._thread = threading.Thread(target=self._run, args=(after,), name="decolor-task")
        self._thread.start()

    def join(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def deliver(self, deadline: float) -> bool:
        """Make posted calls until the deadline; true once there will be no more."""
        has_ended = not self.is_running
        while self._posted and time.perf_counter() < deadline:
            call = self._posted.popleft()
            if not self.abandoned:
                self._make(call)
        return has_ended and not self._posted

    def _succeed(self, outcome: Any) -> None:
        try:
            value = None if self._done is None else self._done(outcome)
        except Exception as error:
            self._fail(error)
        else:
            with suppress(InvalidStateError):
                self.future.set_result(value)

    def _fail(self, error: Exception) -> None:
        with suppress(InvalidStateError):
            self.future.set_exception(error)
        self._failed(error)

    def pause(self, is_paused: bool) -> None:
        """Hold the work back for a moment, so that the GUI thread has the GIL."""
        (self._unpaused.clear if is_paused else self._unpaused.set)()

    def _make(self, call: Callable[[], object]) -> None:
        self.pause(True)
        with reporting():
            call()
        self.pause(False)

    def _run(self, after: "Task | None") -> None:
        if after is not None:
            after.join()
        try:
            with warmup.paused(), showing_warnings():
                outcome = self._work(self)
        except Exception as error:
            self.post(partial(self._fail, error))
        else:
            self.post(partial(self._succeed, outcome))

    def _advance(self, share: float, step: str) -> None:
        self.share, self.step = share, step

    def _should_stop(self) -> bool:
        self._unpaused.wait(_LONGEST_PAUSE_SECONDS)
        if self.future.cancelled():
            self.cancelled = True
        return self.cancelled or not threading.main_thread().is_alive()


class Runner:
    """A queue of tasks. A cancelled one stops being `active` at once, though it may run on."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._tasks: list[Task] = []
        self._on_change = on_change
        self._is_polling = False
        self.repaint: Callable[[], None] = lambda: None
        """Draws the window without taking input; set by whoever runs the event loop."""

    @property
    def active(self) -> Task | None:
        """The task that the user is waiting for."""
        return next((task for task in self._tasks if not task.cancelled), None)

    @property
    def is_idle(self) -> bool:
        return not self._tasks

    def is_working_on(self, subject: object) -> bool:
        return any(task.subject is subject and task.is_running for task in self._tasks)

    def start(self, task: Task) -> None:
        task.start(after=self._tasks[-1] if self._tasks else None)
        task.future.runner = self
        self._tasks.append(task)
        self._on_change()

    def pause(self, is_paused: bool) -> None:
        for task in self._tasks:
            task.pause(is_paused)

    def cancel(self) -> None:
        if task := self.active:
            task.cancelled = True
            self._on_change()

    def abandon(self, subject: object) -> None:
        """Cancel a closed subject's tasks, and drop their results."""
        for task in self._tasks:
            if task.subject is subject:
                task.cancelled = task.abandoned = True
                task.future.cancel()

    def poll(self) -> None:
        """To be called often, on the GUI thread, until the runner is idle."""
        if self._is_polling:  # napari may process events while it adds a layer.
            return
        self._is_polling, deadline = True, time.perf_counter() + _POLL_BUDGET_SECONDS
        try:
            while self._tasks and self._tasks[0].deliver(deadline):
                del self._tasks[0]
                self._on_change()
        finally:
            self._is_polling = False


def run_with_progress(title: str, work: Callable[[Monitor], Item]) -> Item:
    """For napari's readers and writers, which block. Its progress bar keeps the window alive."""
    shares, has_left = deque([0.0], maxlen=1), threading.Event()
    bar = cancelable_progress(total=_STEPS, desc=title)
    monitor = Monitor(
        lambda share, _: shares.append(share), lambda: bar.is_canceled or has_left.is_set()
    )
    with showing_warnings(), bar, ThreadPoolExecutor(1, "decolor-task") as thread:
        done = thread.submit(work, monitor)
        try:
            while wait([done], POLL_SECONDS).not_done:
                bar.update(round(shares[0] * _STEPS) - bar.n)
        finally:
            has_left.set()
    return done.result()
