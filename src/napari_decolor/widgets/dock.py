"""The dock with all the steps, and the panel that holds steps."""

from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QFrame, QScrollArea, QSizePolicy, QWidget

from napari_decolor.plugin import warming
from napari_decolor.widgets.align_step import AlignStep
from napari_decolor.widgets.correct_step import CorrectStep
from napari_decolor.widgets.driver import Driver
from napari_decolor.widgets.export_step import ExportStep
from napari_decolor.widgets.open_step import OpenStep
from napari_decolor.widgets.parts import Fold, column, line_up_labels
from napari_decolor.widgets.recovery_banner import RecoveryBanner
from napari_decolor.widgets.segment_step import SegmentStep
from napari_decolor.widgets.status_bar import StatusBar
from napari_decolor.widgets.track_step import TrackStep

_WIDTH = 300
_REFRESH_MILLISECONDS = 200
"""Strokes, saving and progress happen without the workbench hearing of them."""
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


class Panel(QWidget):
    """Parts that scroll, above a status bar that stays in view."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.bench, self._driver = Driver.of(napari_viewer)
        self.status = StatusBar(self.bench)
        self._parts: list[Any] = [self.status]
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
        self._timer = QTimer(self)
        self._timer.setInterval(_REFRESH_MILLISECONDS)
        self._timer.timeout.connect(self.refresh)

    def fill(self, *parts: Any) -> None:
        for part in parts:
            self._rows.addWidget(getattr(part, "native", part))
        self._rows.addStretch()
        for fold in self.findChildren(Fold):
            fold.heading.clicked.connect(self._reveal)
        self._parts += parts
        self.bench.changed.connect(self.refresh)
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
        self.bench.viewer.events.theme.connect(self._take_theme)
        self._take_theme()
        line_up_labels(self)
        self._timer.start()
        warming.begin()

    def hideEvent(self, _: Any) -> None:
        self.bench.viewer.events.theme.disconnect(self._take_theme)
        self._timer.stop()

    def _reveal(self) -> None:
        """Scroll to what a heading has just opened."""
        heading = self.sender()
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        if isinstance(heading, QWidget):
            self.scroller.ensureWidgetVisible(heading.parentWidget(), 0, 0)

    def _take_theme(self) -> None:
        theme = get_theme(self.bench.viewer.theme)
        colours = {
            name: getattr(theme, name).as_hex() for name in ("current", "foreground", "text")
        }
        self.setStyleSheet(_STYLE.format(**colours))


class DecolorDock(Panel):
    """All the steps, in working order."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        bench = self.bench
        self.recovery, self.open, self.align = (
            RecoveryBanner(bench),
            OpenStep(bench),
            AlignStep(bench),
        )
        self.segment = SegmentStep(bench)
        self.correct = CorrectStep(bench, self.segment)
        self.track, self.export = TrackStep(bench), ExportStep(bench)
        steps = self.open, self.align, self.segment, self.correct, self.track, self.export
        self.fill(self.recovery, *steps)
