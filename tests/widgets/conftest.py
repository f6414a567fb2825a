import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_decolor.widgets.launch import open_viewer

LEFT = Qt.MouseButton.LeftButton


class User:
    """Works a real window with mouse and keys."""

    def __init__(self, qtbot, monkeypatch, paths):
        self.viewer, self.dock = open_viewer(paths)
        self.controller, self.window = self.dock.controller, self.dock.window()
        self.canvas = self.window.centralWidget().findChildren(QOpenGLWidget)[0]
        self._qtbot, self._monkeypatch = qtbot, monkeypatch
        self.window.resize(1366, 768)
        qtbot.waitExposed(self.window)
        self.wait()

    def wait(self):
        self.wait_until(lambda: self.controller.is_idle)

    def wait_until(self, condition):
        self._qtbot.waitUntil(condition, timeout=120_000)
        QApplication.processEvents()

    def press(self, command, wait=True):
        assert command.native.isEnabled(), command.native.toolTip()
        QTest.mouseClick(command.native, LEFT)
        if wait:
            self.wait()

    def pick(self, choice, text):
        box = choice.widget.native
        assert box.findText(text) >= 0
        box.setCurrentText(text)
        box.activated.emit(box.currentIndex())

    def open_more(self, words):
        (entry,) = [entry for entry in self.dock.open.menu.actions() if words in entry.text()]
        entry.trigger()
        self.wait()

    def answer(self, path=None):
        """Stand in for the system's file dialogs; without a path, accept the suggested one."""

        def chosen(parent, title, start, *filters, **options):
            return str(path or start), ""

        for name in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QFileDialog, name, chosen)
        self._monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *a: chosen(*a)[0])

    def drag(self, layer, *points, wait=True, keys=Qt.KeyboardModifier.NoModifier):
        """Through (y, x) pixels of a layer; one point is a click."""
        first, *rest = (self.on_canvas(layer, point) for point in points)
        QTest.mousePress(self.canvas, LEFT, keys, pos=first)
        for point in rest:
            QTest.qWait(20)  # napari drops moves that come closer together.
            QTest.mouseMove(self.canvas, point)
        QTest.qWait(20)
        QTest.mouseRelease(self.canvas, LEFT, keys, pos=[first, *rest][-1])
        if wait:
            self.wait()

    def type(self, key, modifier=Qt.KeyboardModifier.ShiftModifier):
        QTest.keyClick(self.canvas, getattr(Qt.Key, f"Key_{key}"), modifier)
        self.wait()

    def enter(self, widget, text):
        widget.native.selectAll()
        QTest.keyClicks(widget.native, text)
        QTest.keyClick(widget.native, Qt.Key.Key_Return)
        self.wait()

    def close(self):
        if not self.controller.is_closed:
            self.viewer.close()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        self.wait()

    def on_canvas(self, layer, point):
        world = layer.data_to_world([0] * (layer.ndim - 2) + list(point))[-2:]
        camera = self.viewer.scene.camera
        y, x = np.subtract(world, camera.center[-2:]) * camera.zoom
        return self.canvas.rect().center() + QPoint(round(x), round(y))


@pytest.fixture
def start(qtbot, monkeypatch, notices, tmp_path):
    monkeypatch.chdir(tmp_path)
    users = []

    def start(*paths):
        users.append(User(qtbot, monkeypatch, paths))
        return users[-1]

    yield start
    for user in users:
        user.close()


@pytest.fixture
def clip_file(tmp_path, square_clip):
    tifffile.imwrite(tmp_path / "clip.ome.tif", square_clip[0], metadata={"axes": "TYX"})
    return tmp_path / "clip.ome.tif"


@pytest.fixture
def user(start, clip_file):
    user = start(clip_file)
    user.press(user.dock.segment.segment)
    return user


@pytest.fixture
def hold(monkeypatch):
    """Makes a function of a task's thread wait until the returned event is set."""
    gate = threading.Event()

    def hold(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: gate.wait(120) and function(*a, **k))
        return gate

    yield hold
    gate.set()
