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
    mask.data[4, 38:43] = 1
    before = mask.data[:] > 0
    user.press(correct.erase)
    mask.brush_size = 3
    user.viewer.cursor.position = (4, 24, 20)
    QTest.keyClick(user.canvas, Qt.Key.Key_X, SHIFT)
    task = user.controller.runner.active
    QTest.mousePress(user.canvas, LEFT, pos=user.on_canvas(mask, (40, 10)))
    task.join()
    QTest.qWait(200)
    QTest.mouseMove(user.canvas, user.on_canvas(mask, (40, 30)))
    QTest.qWait(100)
    stroked = mask.data[:] > 0
    QTest.mouseRelease(user.canvas, LEFT, pos=user.on_canvas(mask, (40, 30)))
    user.wait()
    assert not mask.data[4, 40, 12:29].any() and not mask.data[:, :35].any()
    assert (
        user.dock.status.text.text() == "Deleted from frames 0–15. That includes checked frame 9."
    )
    user.type("Z", CONTROL)
    assert np.array_equal(mask.data[:] > 0, stroked)
    assert user.controller.session.project.corrections.checked == (9,)
    user.type("Z", CONTROL)
    assert np.array_equal(mask.data[:] > 0, before)


def test_undo_during_learn_does_not_leave_a_changed_frame_checked(user, hold, notices):
    mask, correct = user.viewer.layers["clip mask"], user.dock.correct
    t = user.controller.frame(user.controller.current)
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
    assert not mask.data[t, 40].any() and user.controller.session.project.corrections.checked == ()
    assert f"frame {t}: no longer checked" in notices.pop().message
    user.wait_until(lambda: correct.check.native.text() == "Check frame")
    QTest.keyClick(user.canvas, Qt.Key.Key_Z, CONTROL | SHIFT)
    assert mask.data[t, 40, 20] and user.controller.session.project.corrections.checked == (t,)
    user.press(user.dock.status.cancel, wait=False)
    gate.set()
    user.wait()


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


def test_delete_object_takes_click_after_click_and_tracks_show_again(user):
    mask, dock = user.viewer.layers["clip mask"], user.dock
    user.press(dock.track.track)
    assert dock.status.text.text() == "1 track."
    user.press(dock.correct.delete)
    for t in (0, 1):
        user.viewer.dims.set_current_step(0, t)
        user.drag(mask, (24, 8 + 3 * t))
    assert not mask.data[:2].any() and not user.viewer.layers["clip tracks"].visible
    user.press(dock.track.track)
    assert user.viewer.layers["clip tracks"].visible and user.controller.picker.prompt is None
