"""The dock with all the steps, and the panel that holds steps."""

from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, ref

from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QEventLoop, QObject, QPoint, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QDockWidget,
    QFrame,
    QLayout,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

from napari_decolor.plugin import warmup
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.tasks import POLL_SECONDS
from napari_decolor.widgets.align_step import AlignStep
from napari_decolor.widgets.correct_step import CorrectStep
from napari_decolor.widgets.export_step import ExportStep
from napari_decolor.widgets.open_step import OpenStep, RecoveryBanner
from napari_decolor.widgets.parts import Fold, column, line_up_labels
from napari_decolor.widgets.segment_step import SegmentStep
from napari_decolor.widgets.step import StatusBar
from napari_decolor.widgets.track_step import TrackStep

_DRIVERS: WeakKeyDictionary[Controller, "Driver"] = WeakKeyDictionary()
_WIDTH = 316
_LIVE_POLL_MILLISECONDS = 8
"""Each answer to a stroke waits for two polls."""
_STYLE = """
QPushButton {{ padding: 3px 5px; }}
QComboBox {{ padding-top: 2px; padding-bottom: 2px; }}
QPushButton#main:enabled {{ background: {current}; }}
QPushButton#step, QPushButton#fold, QPushButton#alert {{
    background: transparent; text-align: left; border-radius: 0; padding: 1px 0;
}}
QPushButton#step {{ font-weight: bold; border-top: 1px solid {foreground}; padding-top: 3px; }}
QPushButton#alert {{ font-weight: bold; color: #d98e04; }}
QListView::item:selected {{ background: {current}; color: {text}; }}
"""


def _is_dragging() -> bool:
    return bool(QApplication.mouseButtons() != Qt.MouseButton.NoButton)


class Driver(QObject):
    """Delivers finished work from Qt's event loop, whether or not a dock is open."""

    def __init__(self, controller: Controller) -> None:
        super().__init__()
        controller.wake = self._wake
        self._controller = ref(controller)
        self._is_polling = self._is_watching = False
        controller.changed.connect(self._schedule)
        controller.seeker.is_dragging = _is_dragging
        controller.runner.repaint = partial(
            QApplication.processEvents, QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents
        )

    @classmethod
    def of(cls, viewer: Any) -> tuple[Controller, "Driver"]:
        controller = Controller.of(viewer)
        if controller not in _DRIVERS:
            _DRIVERS[controller] = cls(controller)
        return controller, _DRIVERS[controller]

    def close_with(self, window: QWidget) -> None:
        """A window that is closed by its own button does not empty its list of layers."""
        if not self._is_watching:
            self._is_watching = True
            window.destroyed.connect(lambda: self._close())

    def _wake(self) -> None:
        with suppress(RuntimeError):  # Qt has shut down.
            QApplication.postEvent(self, QEvent(QEvent.Type.User))

    def customEvent(self, _: Any) -> None:
        if controller := self._controller():
            controller.changed.emit()

    def _schedule(self) -> None:
        if (controller := self._controller()) is None or self._is_polling:
            return
        if controller.live.is_on or not controller.is_idle:
            self._is_polling = True
            wait = _LIVE_POLL_MILLISECONDS if controller.live.is_on else round(1000 * POLL_SECONDS)
            QTimer.singleShot(wait, self._poll)

    def _poll(self) -> None:
        try:
            if controller := self._controller():
                controller.live.poll()
                controller.seeker.runner.poll()
                # A result that arrived in mid-stroke would share the stroke's undo step.
                if not _is_dragging():
                    controller.runner.poll()
        finally:
            self._is_polling = False
        self._schedule()

    def _close(self) -> None:
        if controller := self._controller():
            controller.close()


class Panel(QWidget):
    """Parts that scroll, above a status bar that stays in view."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.controller, self._driver = Driver.of(napari_viewer)
        self._apply_theme()
        self.status = StatusBar(self.controller)
        self._parts: list[Any] = [self.status]
        self._foldable: list[Fold] = []
        self._folded: set[Fold] = set()
        content = QWidget()
        self._rows = column(content)
        self._rows.setContentsMargins(0, 0, 2, 0)
        self.scroller = QScrollArea()
        self.scroller.setWidget(content)
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        outer = column(self)
        outer.setContentsMargins(6, 2, 4, 2)
        outer.addWidget(self.scroller, 1)
        outer.addWidget(self.status)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def fill(self, *parts: Any) -> None:
        for part in parts:
            self._rows.addWidget(getattr(part, "native", part))
        self._rows.addStretch()
        for fold in self.findChildren(Fold):
            fold.heading.clicked.connect(self._make_room)
        self._parts += parts
        self.controller.changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        for part in self._parts:
            part.refresh()

    def minimumSizeHint(self) -> QSize:
        return QSize(_WIDTH, 120)

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, self._rows.sizeHint().height() + self.status.minimumHeight() + 12)

    def showEvent(self, _: Any) -> None:
        dock = self.parentWidget()
        if isinstance(dock, QDockWidget) and (window := dock.parentWidget()):
            self._driver.close_with(window)
        self.controller.viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()
        line_up_labels(self)
        warmup.begin()
        self.refresh()

    def hideEvent(self, _: Any) -> None:
        self.controller.viewer.events.theme.disconnect(self._apply_theme)

    def _make_room(self) -> None:
        """Fit what a heading has just opened: fold other steps, and scroll if that is too little.

        They unfold again at the next click on a heading, if there is room.
        """
        heading: object = self.sender()
        (fold,) = [fold for fold in self.findChildren(Fold) if fold.heading is heading]
        for step in self._folded - {fold}:
            step.set_open(True)
        self._folded.clear()
        others = [step for step in self._foldable if step.is_open and not step.isAncestorOf(fold)]
        top = fold.heading.mapToGlobal(QPoint()).y()
        others.sort(key=lambda step: abs(step.mapToGlobal(step.rect().center()).y() - top))
        while self._overflows() and others:
            self._folded.add(step := others.pop())
            step.set_open(False)
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self.scroller.ensureWidgetVisible(fold, 0, 0)

    def _overflows(self) -> bool:
        # Inside out, since Qt would update one level for each turn of its event loop.
        for layout in reversed(self.scroller.findChildren(QLayout)):
            layout.activate()
        return self._rows.sizeHint().height() > self.scroller.height()

    def _apply_theme(self) -> None:
        theme = get_theme(self.controller.viewer.theme)
        colours = {
            name: getattr(theme, name).as_hex() for name in ("current", "foreground", "text")
        }
        # Restyling the whole dock takes most of a second.
        if self.styleSheet() != (style := _STYLE.format(**colours)):
            self.setStyleSheet(style)


class DecolorDock(Panel):
    """All the steps, in working order."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        controller = self.controller
        self.recovery, self.open, self.align = (
            RecoveryBanner(controller),
            OpenStep(controller),
            AlignStep(controller),
        )
        self.segment = SegmentStep(controller)
        self.correct = CorrectStep(controller, self.segment)
        self.track, self.export = TrackStep(controller, self.correct), ExportStep(controller)
        steps = self.open, self.align, self.segment, self.correct, self.track, self.export
        self._foldable += steps[1:-1]
        self._fitted_for: int | None = None
        self.fill(self.recovery, *steps)

    def refresh(self) -> None:
        """Track gives way to a new stack's series and channels."""
        super().refresh()
        if self.isVisible() and self._fitted_for != id(self.controller.current):
            self._fitted_for = id(self.controller.current)
            if self.track.is_open and self._overflows():
                self._folded.add(self.track)
                self.track.set_open(False)
