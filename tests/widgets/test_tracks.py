import json

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDockWidget

import napari_decolor as nd
from napari_decolor.widgets.track_table import COLUMNS

LEFT, CONTROL = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ControlModifier


@pytest.fixture
def tracked(start, tmp_path):
    """Two wide objects, a tall one that is lost for two frames, and a brief speck."""
    mask = np.zeros((12, 100, 120), np.uint8)
    for t, frame in enumerate(mask):
        frame[10:16, 10 + 2 * t : 28 + 2 * t] = frame[25:31, 10 + 3 * t : 27 + 3 * t] = 1
        frame[50:62, 50 + t : 54 + t] = t not in (6, 7)
        frame[80:83, 30:33] = t in (3, 4)
    tifffile.imwrite(tmp_path / "mask.tif", mask, metadata={"axes": "TYX"})
    user = start()
    user.answer(tmp_path / "mask.tif")
    user.open_more("Mask file")
    user.dock.track.max_gap.value = 0
    user.press(user.dock.track.track)
    user.press(user.dock.track.table)
    return user, user.dock.track.panel


def cells(panel, name):
    model = panel.table.model()
    return [model.index(row, COLUMNS.index(name)).data() for row in range(model.rowCount())]


def click(panel, label, name="id", modifier=Qt.KeyboardModifier.NoModifier):
    table = panel.table
    index = table.model().index(cells(panel, "id").index(str(label)), COLUMNS.index(name))
    table.scrollTo(index)
    QTest.mouseClick(table.viewport(), LEFT, modifier, table.visualRect(index).center())


def test_the_table_sorts_goes_to_objects_and_follows_the_calibration(tracked):
    user, panel = tracked
    assert cells(panel, "distance") == ["22.0", "33.0", "5.00", "0", "3.00"]
    click(panel, 3, "last_frame")
    assert user.viewer.dims.current_step[0] == 5
    assert user.viewer.layers["mask ids"].data.tolist() == [[55.5, 56.5]]
    panel.table.sortByColumn(COLUMNS.index("distance"), Qt.SortOrder.DescendingOrder)
    assert cells(panel, "id") == list("21354") and panel.table.selected_ids() == (3,)
    user.drag(user.viewer.layers["mask"], (13, 29))
    assert panel.table.selected_ids() == (1,)
    user.viewer.scene.camera.zoom *= 20
    QTest.qWait(100)
    click(panel, 4)
    assert user.viewer.dims.current_step[0] == 4 and user.viewer.scene.camera.center[1:] == (81, 31)
    user.enter(user.dock.open.calibration.fields["pixel_size"], "2 mm")
    assert cells(panel, "distance")[0] == "66.0"
    assert user.window.height() == 768 and not user.dock.scroller.verticalScrollBar().maximum()


def test_a_click_on_a_heading_shows_the_top_of_the_new_order(tracked):
    _, panel = tracked
    heading = panel.table.horizontalHeader()
    panel.table.setFixedHeight(heading.height() + 2 * panel.table.rowHeight(0))
    click(panel, 2)
    x = heading.sectionViewportPosition(COLUMNS.index("distance")) + 20
    QTest.mouseClick(heading.viewport(), LEFT, pos=QPoint(x, 10))
    assert cells(panel, "id") == list("45312") and panel.table.selected_ids() == (2,)
    assert panel.table.rowAt(0) == 0


def test_mistakes_are_visited_and_mended_and_each_command_is_one_undo_step(tracked):
    user, panel = tracked
    user.press(user.dock.track.next_mistake)
    assert "Track 3 ends" in user.controller.status and panel.table.selected_ids() == (3,)
    click(panel, 5, modifier=CONTROL)
    user.press(panel.join)
    panel.smallest.value = 10
    assert panel.drop.native.text() == "Drop 1"
    user.press(panel.drop)
    assert cells(panel, "frames") == ["12", "12", "10"]
    user.press(user.dock.track.next_mistake)
    assert user.controller.status.startswith("No more")
    panel.table.selectAll()
    user.press(panel.delete)
    assert not cells(panel, "id") and user.viewer.layers["mask"].visible
    user.type("Z", CONTROL)
    assert np.unique(user.viewer.layers["mask tracks"].data[:, 0]).tolist() == [1, 2, 3]
    user.viewer.layers["mask"].paint((0, 90, 90), 1)
    assert cells(panel, "id") == list("123") and float(cells(panel, "size")[0]) > 108


def test_joining_two_that_are_seen_apart_offers_a_swap(tracked):
    user, _ = tracked
    mask, asked = user.viewer.layers["mask"], []

    def answer(words):
        box = QApplication.activeModalWidget()
        asked.append(box.text())
        QTest.mouseClick(next(b for b in box.buttons() if words in b.text()), LEFT)

    user.viewer.dims.set_current_step(0, 5)
    user.press(user.dock.correct.join)
    for words, expected in (("Cancel", [1, 2]), ("Swap", [2, 1]), ("anyway", [1, 1])):
        user.drag(mask, (13, 29))
        QTimer.singleShot(500, lambda words=words: answer(words))
        user.drag(mask, (28, 33))
        assert mask.data[5, [13, 28], [29, 33]].tolist() == expected
    assert mask.data[4, 13, 29] == 1 and "both in 12 of the frames" in asked[0]


def test_a_swap_and_a_mother_are_made_by_clicking(tracked):
    user, panel = tracked
    mask, track, dims = user.viewer.layers["mask"], user.dock.track, user.viewer.dims
    dims.set_current_step(0, 3)
    user.press(track.swap)
    user.drag(mask, (13, 25))
    user.drag(mask, (28, 28))
    assert mask.data[2:4, 13, 25].tolist() == [1, 2]
    user.press(track.mother)
    user.drag(mask, (28, 28))
    user.drag(mask, (81, 31))
    assert dict(zip(cells(panel, "id"), cells(panel, "parent"), strict=True)) == {
        "1": "", "2": "", "3": "", "4": "1", "5": "", "6": "1"
    }  # fmt: skip
    assert user.viewer.layers["mask tracks"].graph == {4: [1], 6: [1]}
    user.drag(mask, (81, 31), keys=Qt.KeyboardModifier.ShiftModifier)
    assert cells(panel, "parent") == [""] * 5 + ["1"]


def test_classes_are_assigned_suggested_accepted_and_exported(tracked, tmp_path):
    user, panel = tracked
    user.dock.track.show_ids.value = True
    for label, name in ((1, "car"), (3, "person")):
        click(panel, label)
        panel.class_name.setEditText(name)
        user.press(panel.assign)
    assert cells(panel, "class")[:3] == ["car", "car?", "person"]
    assert "2 car?" in user.viewer.layers["mask ids"].features["label"].tolist()
    click(panel, 5)
    assert panel.accept.native.text() == "Accept"
    user.press(panel.accept)
    assert cells(panel, "class")[1::3] == ["car?", "person"]
    assert panel.accept.native.text() == "Accept all", "the selected track has its class"
    user.press(panel.accept)
    user.pick(user.dock.export.format, "coco")
    assert user.dock.export.polygons.visible and not user.dock.export.annotate.visible
    user.dock.export.polygons.value = True
    user.answer(tmp_path / "coco.json")
    user.press(user.dock.export.export)
    coco = json.loads((tmp_path / "coco.json").read_text())
    assert [category["name"] for category in coco["categories"]] == ["car", "person"]
    assert [found["category_id"] for found in coco["annotations"][:3]] == [1, 1, 2]
    assert isinstance(coco["annotations"][0]["segmentation"], list)
    user.type("Z", CONTROL)
    assert cells(panel, "class")[1] == "car?"


def test_a_typed_class_is_not_completed_to_a_longer_one(tracked):
    user, panel = tracked
    for label, name in ((1, "cart"), (2, "car")):
        click(panel, label)
        panel.class_name.lineEdit().selectAll()
        QTest.keyClicks(panel.class_name, name + "\r")
        user.wait()
    assert cells(panel, "class")[:2] == ["cart", "car"]


def test_the_layer_list_gets_its_room_back_from_the_table(user):
    (layers,) = [d for d in user.window.findChildren(QDockWidget) if d.objectName() == "layer list"]
    user.press(user.dock.track.track)
    height = layers.height()
    user.press(user.dock.track.table)
    user.wait_until(lambda: layers.height() < height)
    user.viewer.window.remove_dock_widget(user.dock.track.panel)
    QTest.qWait(100)
    assert layers.height() == pytest.approx(height, abs=10)


def test_tracks_and_classes_come_back_with_the_project(user, tmp_path):
    track = user.dock.track
    track.count.value = 1
    user.press(track.track)
    user.press(track.table)
    click(track.panel, 1)
    track.panel.class_name.setEditText("square")
    user.press(track.panel.assign)
    user.answer()
    user.press(user.dock.open.save)
    assert track.panel.count.text().startswith("1 track"), "saving does not outdate them"
    user.viewer.layers.clear()
    assert not cells(track.panel, "id")
    user.answer(tmp_path / "clip.decolor")
    user.press(user.dock.open.open)
    user.wait_until(lambda: "clip tracks" in user.viewer.layers)
    assert cells(track.panel, "class") == ["square"] and track.count.value == 1
    assert nd.track(tmp_path / "clip.decolor").classes == {1: "square"}


def test_each_stack_has_its_own_options(user, tmp_path, square_clip):
    track, first = user.dock.track, user.controller.current
    user.enter(user.dock.open.calibration.fields["pixel_size"], "2 mm")
    user.enter(track.min_size, "1000")
    user.press(track.track)
    assert user.controller.status == "0 tracks, 1 left out."
    user.answer()
    user.press(user.dock.open.save)
    assert nd.track(tmp_path / "clip.decolor").max() == 0
    assert nd.track(tmp_path / "clip.decolor", min_size=150).max() == 1
    user.enter(user.dock.open.calibration.fields["pixel_size"], "8 mm")
    user.press(track.track)
    assert first.labels.max() == 1, "it comes back with its id"

    user.viewer.add_image(square_clip[0], units=user.viewer.layers["clip"].units)
    user.wait()
    assert user.controller.current is not first and track.min_size.value == 0
    user.pick(user.dock.open.chooser.stack, "clip")
    assert track.min_size.value == 1000
