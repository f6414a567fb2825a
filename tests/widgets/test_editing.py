"""Edits, undo and checked frames, while other things happen in the window."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_decolor.plugin.steps import learn, segment

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
LEFT = Qt.MouseButton.LeftButton


def test_a_long_edit_is_one_undo_step_beside_a_stroke(user):
    mask, correct, dims = user.viewer.layers["clip mask"], user.dock.correct, user.viewer.dims
    dims.set_current_step(0, 9)
    user.press(correct.check)
    dims.set_current_step(0, 4)
    mask.data[4, 38:43] = 7
    before = mask.data[:] > 0
    user.press(correct.erase)
    mask.brush_size = 3
    QTest.keyClick(user.canvas, Qt.Key.Key_M, SHIFT)
    task = user.controller.runner.active
    QTest.mousePress(user.canvas, LEFT, pos=user.on_canvas(mask, (40, 10)))
    task.join()
    QTest.qWait(200)
    QTest.mouseMove(user.canvas, user.on_canvas(mask, (40, 30)))
    QTest.qWait(100)
    stroked = mask.data[:] > 0
    QTest.mouseRelease(user.canvas, LEFT, pos=user.on_canvas(mask, (40, 30)))
    user.wait()
    assert not mask.data[4, 40, 12:29].any() and mask.data[:, 24, 20].all()
    assert user.dock.status.text.text().endswith("That includes checked frame 9.")
    user.type("Z", CONTROL)
    assert np.array_equal(mask.data[:] > 0, stroked)
    assert user.controller.session.project.corrections.checked == (9,)
    user.type("Z", CONTROL)
    assert np.array_equal(mask.data[:] > 0, before)


def test_check_frame_is_a_step_of_undo_even_during_learn(user, hold):
    mask, correct = user.viewer.layers["clip mask"], user.dock.correct
    t, project = user.controller.frame(user.controller.current), user.controller.session.project
    user.press(correct.paint)
    mask.brush_size = 3
    user.drag(mask, (40, 10), (40, 30))
    user.press(correct.check)
    user.drag(mask, (8, 10), (8, 30))
    user.type("Z", CONTROL)
    assert correct.check.native.text() == "✓ Checked", "back at the mask that was checked"
    gate = hold(learn, "learn_project")
    user.press(correct.learn, wait=False)
    QTest.keyClick(user.canvas, Qt.Key.Key_Z, CONTROL)
    assert mask.data[t, 40, 20] and project.corrections.checked == ()
    assert correct.check.native.text() == "Check frame"
    QTest.keyClick(user.canvas, Qt.Key.Key_Z, CONTROL | SHIFT)
    assert project.corrections.checked == (t,)
    user.press(user.dock.status.cancel, wait=False)
    gate.set()
    user.wait()


def test_ctrl_z_works_on_each_layer_and_goes_to_the_frame(user):
    mask, dims = user.viewer.layers["clip mask"], user.viewer.dims
    for layer in list(user.viewer.layers):
        dims.set_current_step(0, 4)
        user.press(user.dock.track.split)
        user.drag(mask, (24, 20))
        new = mask.data[4, 24, 20]
        dims.set_current_step(0, 12)
        user.viewer.layers.selection.active = layer
        user.type("Z", CONTROL)
        assert (mask.data[4, 24, 20], dims.current_step[0]) == (1, 4)
        assert f"Undo: Object 1 is {new} from frame 4 on" in user.dock.status.text.text()
        user.type("Z", CONTROL | SHIFT)
        assert mask.data[4, 24, 20] == new
        user.type("Z", CONTROL)
        user.controller.picker.cancel()
    assert new == len(user.viewer.layers) + 1, "no id was given twice"


def test_the_eraser_is_put_down_for_a_region_whose_absence_from_exports_is_told(
    user, hold, notices, tmp_path
):
    mask, dock = user.viewer.layers["clip mask"], user.dock
    before = mask.data[:]
    user.press(dock.correct.erase)
    gate = hold(segment, "warm_layer")
    user.press(dock.segment.ignore, wait=False)
    user.drag(mask, (24, 5), (24, 60), wait=False)
    gate.set()
    user.wait()
    assert np.array_equal(mask.data, before)

    user.viewer.reset_view()
    user.drag(mask, (10, 1), (20, 10), (40, 30))
    user.answer()
    user.press(dock.export.export)
    mask.save(str(tmp_path / "saved.ome.tif"))
    for told in (notices.pop().message, notices.pop().message, dock.status.text.text()):
        assert "region to ignore" in told
    user.press(dock.segment.segment)
    user.press(dock.export.export)
    assert "region" not in dock.status.text.text() and not mask.data[:, :, 3:28].any()


def test_delete_takes_click_after_click_and_a_grey_object_comes_back(user):
    mask, dock = user.viewer.layers["clip mask"], user.dock
    assert dock.status.text.text().endswith("1 track.")
    user.press(dock.correct.delete)
    for t in (0, 1):
        user.viewer.dims.set_current_step(0, t)
        user.drag(mask, (24, 8 + 3 * t), keys=SHIFT)
    assert not mask.data[:2].any() and mask.data[2].any() and mask.visible
    assert user.viewer.layers["clip tracks"].data[0, :2].tolist() == [1, 2]
    user.press(dock.track.track)
    assert not mask.data[:2].any() and user.controller.picker.prompt is None
    user.drag(mask, (24, 11))
    assert not mask.data[:2].any(), "it is not shown, so it cannot be clicked"
    dock.correct.left_out.value = True
    assert user.viewer.layers["clip left out"].data[1, 24, 11]
    user.drag(mask, (24, 11))
    assert mask.data[0, 24, 8] == mask.data[1, 24, 11] == 1
