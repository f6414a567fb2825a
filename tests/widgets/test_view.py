"""The window shows the stack that the dock works on."""

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollBar

from napari_decolor.plugin import view


def slider(user):
    bars = user.window.centralWidget().findChildren(QScrollBar)
    (bar,) = [b for b in bars if b.isVisible() and b.orientation() == Qt.Orientation.Horizontal]
    return bar


def visible(user):
    return [layer.name for layer in user.viewer.layers if layer.visible]


def test_opening_or_choosing_a_stack_shows_it(start, notices):
    user = start()
    viewer = user.viewer
    (pan,) = viewer.open_sample("napari-decolor", "pan")
    (cells,) = viewer.open_sample("napari-decolor", "cells")

    def assert_shown(layer):
        last = len(layer.data) - 1
        assert visible(user) == [layer.name] and slider(user).maximum() == last
        slider(user).setValue(last)
        assert user.controller.frame(user.controller.current) == last
        assert viewer.scene.camera.center[-2:] == pytest.approx(layer.extent.world.mean(0)[-2:])

    assert_shown(cells)
    viewer.layers.remove(viewer.add_points(ndim=3, units=cells.units))
    assert viewer.dims.current_step[0] == slider(user).maximum() == 47
    user.pick(user.dock.open.chooser.stack, "pan")
    assert_shown(pan)
    viewer.layers.selection.active = cells
    assert_shown(cells)
    viewer.layers.remove(cells)
    assert_shown(pan)
    # napari's own remark on pixels beside micrometres
    notices[:] = [notice for notice in notices if "Inconsistent units" not in notice.message]


def test_only_the_frame_on_screen_can_be_checked(start, square_clip, tmp_path):
    frames = np.concatenate([square_clip[0]] * 2)
    for name, count in (("long", 32), ("short", 20), ("twin", 20)):
        tifffile.imwrite(tmp_path / f"{name}.ome.tif", frames[:count], metadata={"axes": "TYX"})
    user = start(tmp_path / "long.ome.tif")
    slider(user).setValue(24)
    user.answer(tmp_path / "short.ome.tif")
    user.press(user.dock.open.open)
    user.press(user.dock.segment.segment)
    user.press(user.dock.correct.check)
    assert user.controller.session.project.corrections.checked == (slider(user).value(),) == (19,)

    user.answer(tmp_path / "twin.ome.tif")
    user.press(user.dock.open.open)
    user.pick(user.dock.open.chooser.stack, "short")
    assert visible(user) == ["twin", "short background", "short", "short tracks", "short mask"]
    user.viewer.dims.roll()
    user.wait_until(lambda: not user.dock.correct.check.native.isEnabled())
    assert "No single frame" in user.dock.correct.check.native.toolTip()


def test_a_long_stack_is_never_read_whole_for_the_3d_view(user, clip_file, monkeypatch, notices):
    dims, background = user.viewer.dims, user.viewer.layers["clip background"].data
    monkeypatch.setattr(view, "_MOST_PIXELS_AT_ONCE", background.size - 1)
    read, frames = user.controller.session.background, set()
    monkeypatch.setattr(
        user.controller.session, "background", lambda t, d: frames.add(t) or read(t, d)
    )
    t = dims.current_step[0]
    for key in "YE":
        user.type(key, Qt.KeyboardModifier.ControlModifier)
        assert "too long" in notices.pop().message
        assert (dims.ndisplay, dims.order, dims.current_step[0]) == (2, (0, 1, 2), t)
        assert frames <= {t} and slider(user).value() == t

    user.viewer.layers.clear()
    user.viewer.add_image(np.zeros((4, 8, 8)))
    dims.ndisplay = 3
    assert dims.ndisplay == 3, "another plugin's layer is not held back"
    user.viewer.open(clip_file, plugin="napari-decolor")
    assert dims.ndisplay == 2 and "too long" in notices.pop().message


def test_a_split_recording_opens_as_one_stack(start, square_clip, tmp_path):
    (tmp_path / "trial").mkdir()
    for number, part in enumerate(np.split(square_clip[0], 2)):
        tifffile.imwrite(tmp_path / "trial" / f"{number}.tif", part, metadata={"axes": "TYX"})
    user = start()
    user.answer(tmp_path / "trial")
    user.open_more("parts of one recording")
    assert np.array_equal(np.asarray(user.viewer.layers[0].data), square_clip[0])
