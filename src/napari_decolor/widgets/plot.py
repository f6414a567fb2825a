"""A strip of curves over time, on which a click goes to that frame."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_decolor.arrays import Array

# Of middling lightness, to be legible in the dark and the light theme.
AMBER, BLUE, GREEN, PINK = "#d98e04", "#2f9be0", "#1fa85a", "#e0559b"
_BACKDROP = QColor(128, 128, 128, 40)
_MARK_HEIGHT = 6


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    colour: str
    heights: Array
    """From 0 to 1 for each frame; NaN leaves a gap."""


@dataclass(frozen=True)
class Marks:
    name: str
    colour: str
    frames: Collection[int]


class TimePlot(QWidget):
    def __init__(self, go_to: Callable[[int], None]) -> None:
        super().__init__()
        self.count, self.frame = 0, 0
        self.curves: Sequence[Curve] = ()
        self.marks: Sequence[Marks] = ()
        self._go_to = go_to
        self.setFixedHeight(40)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def plot(
        self, count: int, frame: int, curves: Sequence[Curve], marks: Sequence[Marks] = ()
    ) -> None:
        if (count, frame, curves, marks) != (self.count, self.frame, self.curves, self.marks):
            self.count, self.frame, self.curves, self.marks = count, frame, curves, marks
            self.update()

    def mousePressEvent(self, event: Any) -> None:
        if self.count:
            t = int(event.position().x() / self.width() * self.count)
            self._go_to(min(max(t, 0), self.count - 1))

    def mouseMoveEvent(self, event: Any) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, _: Any) -> None:
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), _BACKDROP)
        top = self._draw_legend(painter)
        if self.count:
            for curve in self.curves:
                self._draw_curve(painter, curve, top)
            for marks in self.marks:
                self._draw_marks(painter, marks)
            painter.setPen(self.palette().windowText().color())
            x = (self.frame + 0.5) * self.width() / self.count
            painter.drawLine(QPointF(x, top), QPointF(x, self.height()))
        painter.end()

    def _draw_legend(self, painter: QPainter) -> int:
        """Returns the height that it takes."""
        font = painter.font()
        font.setPixelSize(11)
        painter.setFont(font)
        metrics, x = painter.fontMetrics(), 4
        entries: list[Curve | Marks] = [*self.curves, *self.marks]
        for entry in entries:
            painter.setPen(QColor(entry.colour))
            painter.drawText(x, metrics.ascent() + 1, entry.name)
            x += metrics.horizontalAdvance(entry.name) + 10
        return metrics.height() + 2

    def _draw_curve(self, painter: QPainter, curve: Curve, top: int) -> None:
        """One point for each pixel at most, at the highest of its frames."""
        starts = np.linspace(0, self.count, min(self.count, self.width()), endpoint=False)
        heights = np.fmax.reduceat(curve.heights, starts.astype(int))
        xs = (np.arange(len(heights)) + 0.5) * self.width() / len(heights)
        bottom = self.height() - _MARK_HEIGHT - 1
        ys = bottom - heights * (bottom - top)
        painter.setPen(QPen(QColor(curve.colour), 1))
        for piece in np.ma.clump_unmasked(np.ma.masked_invalid(ys)):
            painter.drawPolyline(QPolygonF(list(map(QPointF, xs[piece], ys[piece]))))

    def _draw_marks(self, painter: QPainter, marks: Marks) -> None:
        step, y = self.width() / self.count, self.height() - _MARK_HEIGHT
        for x in {int(t * step) for t in marks.frames}:
            painter.fillRect(QRectF(x, y, max(step, 2), _MARK_HEIGHT), QColor(marks.colour))
