"""The tools for objects, and live learning, worked with the mouse."""

import threading

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt, QTimer
from qtpy.QtTest import QTest
from skimage.measure import label

import napari_decolor as nd
from napari_decolor.pipeline.live import LiveModel
from napari_decolor.plugin import writer
from napari_decolor.plugin.steps import learn

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


@pytest.fixture
def mask(user):
    """At frame 4, where the square covers rows 20 to 27 and columns 16 to 23."""
    user.viewer.dims.set_current_step(0, 4)
    layer = user.viewer.layers["clip mask"]
    layer.brush_size = 3
    return layer


def count(mask, t=4):
    return label(mask.data[t]).max()


def test_cut_join_and_new_object_are_single_steps_that_reach_the_tracks(user, mask, tmp_path):
    correct, before, centre = user.dock.correct, mask.data[4], user.viewer.scene.camera.center
    user.press(correct.cut)
    user.drag(mask, (14, 20), (24, 20), (34, 20))
    assert count(mask) == 2 and np.array_equal(mask.data[4] > 0, before > 0)
    assert user.viewer.scene.camera.center == centre and correct.cut.native.isChecked()
    assert not np.allclose(*(mask.get_color(mask.data[4, 24, x]) for x in (17, 22)), atol=0.2)
    user.press(correct.join)
    user.drag(mask, (24, 17))
    user.drag(mask, (24, 22))
    assert count(mask) == 1 and not correct.cut.native.isChecked()
    user.press(correct.new_object)
    assert not correct.join.native.isChecked()
    user.drag(mask, (29, 14), (29, 26))
    counts = [count(mask)]
    for keys in [CONTROL] * 3 + [CONTROL | SHIFT]:
        user.type("Z", keys)
        counts.append(count(mask))
    assert counts == [2, 1, 2, 1, 2]

    user.answer()
    user.press(user.dock.open.save)
    result = nd.load(tmp_path / "clip.decolor")
    labels = nd.track(result)
    assert 0 != labels[4, 24, 17] != labels[4, 24, 22] != 0 and result.mask.max() == 1
    user.viewer.layers.selection.active = mask
    user.type("Z", CONTROL)
    assert np.array_equal(mask.data[4], before), "undo outlasts saving"


def test_paint_joins_an_object_but_another_id_stays_apart(user, mask):
    user.press(user.dock.correct.paint)
    user.drag(mask, (24, 34), (24, 20))
    assert count(mask) == 1 and mask.data[4, 24, 33] == mask.data[4, 21, 17]
    user.drag(mask, (5, 5), (5, 12))
    user.drag(mask, (5, 40), (5, 50))
    assert mask.data[4, [24, 5, 5], [33, 8, 45]].tolist() == [1, 2, 3]
    mask.selected_label = 12
    user.drag(mask, (18, 16), (18, 23))
    user.press(user.dock.track.track)
    assert mask.data[4, [18, 24, 24], [20, 20, 33]].tolist() == [12, 1, 1]


def test_the_trail_has_the_colour_of_its_object(user, mask):
    mask.data[2:9, 40:44, 5:9] = 300
    trails = user.viewer.layers["clip tracks"]
    for own, colour in zip(trails.data[:, 0], trails.track_colors, strict=True):
        assert np.allclose(colour, mask.get_color(int(own)), atol=0.01)
    assert set(trails.data[:, 0]) == {1, 300}


def test_a_stroke_that_changes_no_pixel_teaches_and_can_be_undone(user, mask):
    correct, before = user.dock.correct, mask.data[4]
    assert not correct.learn.native.isEnabled()
    user.press(correct.erase)
    user.drag(mask, (40, 10), (40, 30))
    user.press(correct.paint)
    user.drag(mask, (24, 19), (24, 21))
    said = user.controller.session.project.corrections[4].constraints((48, 64))
    assert (said[40, 20], said[24, 20]) == (-1, 1) and np.array_equal(mask.data[4], before)
    assert correct.learn.native.isEnabled()
    user.type("Z", CONTROL)
    user.type("Z", CONTROL)
    assert not correct.learn.native.isEnabled()


def test_a_frame_or_a_range_is_reverted_in_one_step_and_outlines_are_one_key(user, mask):
    correct, solved = user.dock.correct, mask.data[:]
    mask.data[2:8, 40:44, 5:9] = 7
    user.press(correct.check)
    edited = mask.data[:]
    user.type("R")
    assert np.array_equal(mask.data[4], solved[4]) and mask.data[5, 41, 6]
    correct.in_range.value = True
    user.press(correct.revert_frames)
    assert np.array_equal(mask.data, solved) and not user.controller.session.project.corrections
    user.type("Z", CONTROL)
    user.type("Z", CONTROL)
    assert np.array_equal(mask.data, edited) and correct.check.native.text() == "✓ Checked"
    contours = []
    for _ in range(2):
        user.type("H")
        contours.append(mask.contour)
    assert contours == [1, 0]


@pytest.fixture
def scene(start, tmp_path):
    """A bright square and a dark one that cross the frame, and a bright one that rests."""
    random = np.random.default_rng(0)
    frames = random.uniform(105, 115, (64, 80)) + random.normal(0, 2, (16, 64, 80))
    frames[:, 46:58, 30:42] += 110
    for t, frame in enumerate(frames):
        frame[6:16, 4 + 4 * t : 14 + 4 * t] += 110
        frame[26:36, 4 + 4 * t : 14 + 4 * t] -= 90
    tifffile.imwrite(tmp_path / "clip.ome.tif", frames.astype(np.uint8), metadata={"axes": "TYX"})
    user = start(tmp_path / "clip.ome.tif")
    user.press(user.dock.segment.segment)
    user.viewer.dims.set_current_step(0, 4)
    return user, user.viewer.layers["clip mask"]


def test_clicks_add_trim_grow_and_follow_a_resting_object(scene):
    user, mask = scene
    correct, resting = user.dock.correct, np.s_[46:58, 30:42]
    assert not mask.data[4][resting].any()
    user.press(correct.add_object)
    user.drag(mask, (51, 34))
    assert (mask.data[4][resting] > 0).mean() > 0.7 > 0.02 > (mask.data[4, 40:, 46:] > 0).mean()
    user.drag(mask, (52, 40))
    assert mask.data[4, 51, 34] and not mask.data[4, 52, 40]
    user.drag(mask, (52, 44), keys=SHIFT)
    assert mask.data[4, 52, 44] == mask.data[4, 51, 34]
    for _ in range(3):
        user.type("Z", CONTROL)
    assert not user.controller.session.project.corrections and correct.add_object.native.isChecked()
    user.press(correct.add_object)
    assert user.controller.picker.prompt is None

    user.press(correct.add_all)
    user.drag(mask, (52, 36))
    assert mask.data[:, 52, 36].all()
    user.press(correct.delete)
    for point in ((31, 25), (52, 36)):
        user.drag(mask, point)
    assert not mask.data[:, 22:].any() and mask.data[9, 11, 45]


def test_live_answers_strokes_and_scrubbing_and_spreads_before_tracking(scene, hold):
    user, mask = scene
    correct, project = user.dock.correct, user.controller.session.project
    user.press(correct.live)
    user.press(correct.erase)
    mask.brush_size = 18
    user.drag(mask, (31, 23), (31, 27))
    user.viewer.dims.set_current_step(0, 10)
    user.wait()
    assert mask.data[10, 11, 49] and not mask.data[10, 31, 49]
    assert len(project.runs) == 1 and project.history.mask(10)[0, 31, 49]
    user.type("Z", CONTROL)
    assert user.viewer.dims.current_step[0] == 4
    user.wait_until(lambda: mask.data[10, 31, 49] > 0)

    gate = hold(LiveModel, "objects")
    QTest.keyClick(user.canvas, Qt.Key.Key_Z, CONTROL | SHIFT)
    user.wait_until(lambda: "Learning live" in user.dock.status.text.text())
    user.drag(mask, (55, 70), (55, 72), wait=False)
    assert project.corrections[4].constraints((64, 80))[55, 71] == -1, "painting goes on"
    gate.set()
    user.press(user.dock.track.track)
    assert len(project.runs) == 2 and not mask.data[13, 31, 61]
    assert correct.live.native.isChecked() and not user.controller.session.editor.live


def test_switching_live_off_spreads_it_unless_that_is_cancelled(user, mask, hold):
    correct, project = user.dock.correct, user.controller.session.project
    user.press(correct.check)
    user.press(correct.live)
    gate = hold(learn, "learn_project")
    user.press(correct.live, wait=False)
    user.press(correct.erase, wait=False)
    user.drag(mask, (24, 18), (24, 22), wait=False)
    user.press(user.dock.status.cancel, wait=False)
    gate.set()
    user.wait()
    assert (
        len(project.runs) == 1
        and not mask.data[4, 24, 20]
        and not user.controller.session.editor.live
    )
    user.press(correct.live)
    user.press(correct.live)
    assert len(project.runs) == 2 and not correct.live.native.isChecked()


def test_the_window_runs_on_during_save_layer(user, mask, hold, tmp_path):
    gate, threads = hold(writer, "export_dataset"), []

    def release():
        threads.extend(thread.name for thread in threading.enumerate())
        gate.set()

    QTimer.singleShot(1000, release)
    mask.save(str(tmp_path / "saved.ome.tif"))
    assert any(name.startswith("decolor-task") for name in threads)
    assert np.array_equal(tifffile.imread(tmp_path / "saved.ome.tif"), mask.data)
