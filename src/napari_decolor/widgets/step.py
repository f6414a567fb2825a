"""One step of the dock, buttons that say why they are disabled, and the status bar."""

from collections.abc import Callable
from functools import cache
from typing import Any

from magicgui.widgets import FunctionGui, PushButton
from napari.utils.notifications import show_info
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QProgressBar, QWidget

from napari_decolor.plugin import warmup
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.preconditions import Precondition, first_unmet
from napari_decolor.plugin.tasks import Task
from napari_decolor.widgets.parts import Fold, column, note, row, wrapped

_PROGRESS_MILLISECONDS = 200


class Command:
    """A button, and perhaps a key, for something that may not be possible just now."""

    def __init__(
        self,
        controller: Controller,
        text: str,
        tip: str,
        action: Callable[[], object],
        *preconditions: Precondition,
    ) -> None:
        self.tip, self.preconditions = tip, preconditions
        self._controller, self._action = controller, action
        self._button = PushButton(text=text)
        self.native = self._button.native
        self.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # The canvas keeps its keys.
        self.native.clicked.connect(self._clicked)

    def use_call_button(self, function: FunctionGui[..., Any]) -> None:
        """Let a magicgui function's call button stand for the command."""
        button = function.call_button
        assert button is not None
        button.native.setObjectName(self.native.objectName())
        self._button, self.native = button, button.native

    def run(self, action: Callable[[], object] | None = None) -> None:
        """Carry out the command, or in its place a variant with the same preconditions."""
        if reason := first_unmet(self._controller, self.preconditions):
            show_info(reason)
            return
        with reporting():
            (action or self._action)()
        self._controller.changed.emit()

    def refresh(self, check: Callable[[Precondition], str | None] | None = None) -> None:
        """Commands can share a `check` that remembers its answers."""
        reasons = map(check or self._check, self.preconditions)
        reason = next(filter(None, reasons), None)
        self.native.setEnabled(reason is None)
        self.native.setToolTip(wrapped(reason or self.tip))

    def highlight(self, is_next: bool) -> None:
        """Mark it as the thing to do, as long as it is enabled."""
        if self.native.objectName() != (name := "main" * is_next):
            self.native.setObjectName(name)
            self.native.style().polish(self.native)

    def _check(self, precondition: Precondition) -> str | None:
        return precondition(self._controller)

    def _clicked(self) -> None:
        self.run()


class Step(Fold):
    """`refresh` makes it show the controller's state, and is called whenever that may differ."""

    def __init__(self, controller: Controller, title: str, is_open: bool = True) -> None:
        super().__init__(title, is_open=is_open, is_step=True)
        self.controller = controller
        self.commands: list[Command] = []

    def command(
        self,
        text: str,
        tip: str,
        action: Callable[[], object],
        *preconditions: Precondition,
        is_main: bool = False,
    ) -> Command:
        command = Command(self.controller, text, tip, action, *preconditions)
        command.highlight(is_main)
        self.commands.append(command)
        return command

    def refresh(self) -> None:
        check = cache(lambda precondition: precondition(self.controller))
        for command in self.commands:
            command.refresh(check)


class StatusBar(QWidget):
    """What is going on, how far it is, and the button that stops it."""

    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller = controller
        self.text = note()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedHeight(10)
        self.cancel = Command(
            controller,
            "Cancel",
            "Stop. Earlier masks stay, and Segment can be resumed.",
            controller.cancel,
        )
        self.cancel.refresh()
        message = QWidget()
        lines = column(message)
        lines.addWidget(self.text)
        lines.addWidget(self.bar)
        column(self).addWidget(row(message, self.cancel, stretch=(1, 0)))
        self._clock = QTimer(self)  # It runs only while there is progress to show.
        self._clock.timeout.connect(self.refresh)
        # Room for two lines, so that the steps above do not jump.
        self.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 6)

    def refresh(self) -> None:
        controller, picker = self._controller, self._controller.picker
        task, prompt = controller.runner.active or controller.live.slow_task, picker.prompt
        status = _describe(task) if task else controller.status
        said = [status if task or picker.tool or not prompt else "", prompt]
        share = task.share if task else None
        compiled = warmup.compiling(background=task is None)
        if compiled is not None and task:
            said[0], share = "Compiling, first run only…", compiled
        elif compiled is not None and not prompt:
            said[1], share = "Compiling once, in the background…", compiled
        self.text.setText(" ".join(filter(None, said)))
        self.bar.setVisible(share is not None)
        self.cancel.native.setVisible(bool(task or prompt))
        if controller.is_idle and not warmup.is_under_way() and compiled is None:
            self._clock.stop()
        elif not self._clock.isActive():
            self._clock.start(_PROGRESS_MILLISECONDS)
        self.bar.setValue(round((share or 0) * self.bar.maximum()))


def _describe(task: Task) -> str:
    """With a clock, since an animated bar redraws the window, which is slow without a GPU."""
    return f"{task.step}… {task.seconds:.0f} s" if task.seconds > 2 else f"{task.step}…"
