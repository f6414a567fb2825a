"""Delivers a workbench's finished work from Qt's event loop, whether or not a dock is open."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, ref

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication, QWidget

from napari_decolor.plugin.tasks import POLL_SECONDS
from napari_decolor.plugin.workbench import Workbench

_DRIVERS: WeakKeyDictionary[Workbench, "Driver"] = WeakKeyDictionary()


class Driver:
    def __init__(self, bench: Workbench) -> None:
        self._bench = ref(bench)
        self._is_polling = self._is_watching = False
        bench.changed.connect(self._schedule)
        bench.runner.repaint = partial(
            QApplication.processEvents, QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents
        )

    @classmethod
    def of(cls, viewer: Any) -> tuple[Workbench, "Driver"]:
        bench = Workbench.of(viewer)
        if bench not in _DRIVERS:
            _DRIVERS[bench] = cls(bench)
        return bench, _DRIVERS[bench]

    def close_with(self, window: QWidget) -> None:
        """A window that is closed by its own button does not empty its list of layers."""
        if not self._is_watching:
            self._is_watching = True
            window.destroyed.connect(lambda: self._close())

    def _schedule(self) -> None:
        bench = self._bench()
        if bench is not None and not bench.runner.is_idle and not self._is_polling:
            self._is_polling = True
            QTimer.singleShot(round(1000 * POLL_SECONDS), self._poll)

    def _poll(self) -> None:
        try:
            # A result that arrived in mid-stroke would share the stroke's undo step.
            is_dragging = QApplication.mouseButtons() != Qt.MouseButton.NoButton
            if (bench := self._bench()) and not is_dragging:
                bench.runner.poll()
        finally:
            self._is_polling = False
        self._schedule()

    def _close(self) -> None:
        if bench := self._bench():
            bench.close()
