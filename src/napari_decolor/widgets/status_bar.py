"""What is going on, how far it is, and the button that stops it."""

from qtpy.QtWidgets import QProgressBar, QWidget

from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.widgets.parts import column, note, row
from napari_decolor.widgets.step import Command


class StatusBar(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.text = note()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedHeight(10)
        self.cancel = Command(
            bench, "Cancel", "Stop. Earlier masks stay, and Segment can be resumed.", bench.cancel
        )
        self.cancel.refresh()
        message = QWidget()
        lines = column(message)
        lines.addWidget(self.text)
        lines.addWidget(self.bar)
        column(self).addWidget(row(message, self.cancel, stretch=(1, 0)))
        # Room for two lines, so that the steps above do not jump.
        self.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 6)

    def refresh(self) -> None:
        task, prompt = self._bench.runner.active, self._bench.picker.prompt
        self.text.setText(prompt or (_describe(task) if task else self._bench.status))
        self.bar.setVisible(task is not None)
        self.cancel.native.setVisible(bool(task or prompt))
        if task is not None:
            self.bar.setValue(round(task.share * self.bar.maximum()))


def _describe(task: Task) -> str:
    """A clock shows life. An animated bar would redraw the window, which is slow without a GPU."""
    return f"{task.activity}… {task.seconds:.0f} s" if task.seconds > 2 else f"{task.activity}…"
