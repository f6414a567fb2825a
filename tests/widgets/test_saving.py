"""File > Save Selected Layers, through napari's menu and Qt's own dialog."""

import json

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit, QPushButton

import napari_decolor as nd
from napari_decolor.widgets.dock import DecolorDock


@pytest.fixture
def painted(start, clip_file):
    """A mask from the Segment widget, with a second object painted on it."""
    user = start(clip_file)
    user.viewer.window.remove_dock_widget(user.dock)
    _, widget = user.viewer.window.add_plugin_dock_widget("napari-decolor", "Segment")
    user.press(widget.step.segment)
    mask = user.viewer.layers["clip mask"]
    mask.mode, mask.brush_size = "paint", 3
    user.drag(mask, (40, 10), (40, 30))
    return user, mask, widget


def save_as(user, path):
    """With napari's own writer chosen under "Files of type"."""

    def answer():
        dialog = QApplication.activeModalWidget()
        if not isinstance(dialog, QFileDialog):
            return QTimer.singleShot(50, answer)
        dialog.selectNameFilter(next(f for f in dialog.nameFilters() if "napari builtins" in f))
        name = dialog.findChild(QLineEdit, "fileNameEdit")
        name.setText(str(path))
        return QTest.keyClick(name, Qt.Key.Key_Return)

    (entry,) = [a for a in user.viewer.window.file_menu.actions() if "Save Selected" in a.text()]
    QTimer.singleShot(50, answer)
    user.viewer.window.file_menu.aboutToShow.emit()
    entry.trigger()
    user.wait()


def test_the_ending_chooses_the_format_and_each_writer_saves_what_is_shown(painted, tmp_path):
    user, mask, _ = painted
    for name in ("p.coco.json", "p.tracks.csv", "p.ome.tif", "p.tif"):
        save_as(user, tmp_path / name)
    coco = json.loads((tmp_path / "p.coco.json").read_text())
    assert sorted(each["track_id"] for each in coco["annotations"]) == [1] * 16 + [2]
    assert len((tmp_path / "p.tracks.csv").read_text("utf-8").splitlines()) == 3
    assert nd.readers.holds_labels(tmp_path / "p.ome.tif")
    for name in ("p.ome.tif", "p.tif"):
        assert np.array_equal(tifffile.imread(tmp_path / name), mask.data)


def test_an_ending_that_names_no_format_is_explained(painted, tmp_path, qtbot):
    with qtbot.captureExceptions() as errors:
        save_as(painted[0], tmp_path / "p.xyz")
    assert "p.xyz was not saved. End the name in .tif, .ome.tif" in str(errors[0][1])


def test_the_segment_widget_leads_on_to_the_dock(painted):
    user, _, widget = painted
    (button,) = [b for b in widget.native.findChildren(QPushButton) if "Correct and" in b.text()]
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)
    (dock,) = [each for each in user.window.findChildren(DecolorDock) if each.isVisible()]
    assert dock.export.export.native.isEnabled() and not widget.native.isVisible()
