import numpy as np
import pytest

import napari_decolor as nd


def test_a_calibration_is_typed_or_drawn_and_saved(user, tmp_path, notices):
    form, layers = user.dock.open.calibration, user.viewer.layers
    form.set_open(True)
    user.answer()
    user.press(user.dock.open.save)
    user.viewer.dims.set_current_step(0, 5)
    user.enter(form.fields["frame_interval"], "25 fps")
    user.enter(form.fields["pixel_size"], "3")
    assert "unit of length" in notices.pop().message and not form.fields["pixel_size"].value
    user.press(form.draw)
    user.drag(layers["clip"], (10, 10), (25, 30), (40, 50))
    user.wait_until(lambda: form.length.enabled)
    user.enter(form.length, "10 cm")
    stack = nd.load(tmp_path / "clip.decolor").stack
    assert stack.scale == pytest.approx((0.04, 0.2, 0.2), rel=0.01)
    assert stack.units == ("s", "cm", "cm") and form.fields["frame_interval"].value == "0.04 s"
    assert all(np.array_equal(layer.scale, stack.scale[-layer.ndim :]) for layer in layers)
    assert user.controller.frame(user.controller.current) == 5
    user.press(form.draw)
    assert layers["clip ruler"].visible and not layers["clip ruler"].nshapes


def test_a_new_line_takes_the_keyboard_and_a_click_is_no_line(user, notices):
    form, image = user.dock.open.calibration, user.viewer.layers["clip"]
    form.set_open(True)
    user.press(form.draw)
    for points in ([(10, 10)], [(10, 10), (10, 30), (10, 50)]):
        user.canvas.setFocus()
        user.drag(image, *points)
        user.wait_until(lambda: user.window.focusWidget() is form.length.native)
        assert user.controller.current.stack.unit("X") is None
        user.enter(form.length, "400 mm")
    assert "too short" in notices.pop().message
    assert user.controller.current.stack.step("X") == pytest.approx(10, rel=0.02)


def test_only_inside_a_drawn_region_is_marked_and_it_comes_back(user, tmp_path):
    step, layers = user.dock.segment, user.viewer.layers
    user.press(step.inside)
    user.drag(layers["clip"], (10, 20), (20, 30), (40, 40))
    user.press(step.segment)
    marked = np.flatnonzero(np.any(layers["clip mask"].data, axis=(0, 1)))
    assert (marked.min(), marked.max()) == pytest.approx((20, 39), abs=1)
    user.answer()
    user.press(user.dock.open.save)
    drawn = step.settings()
    layers.clear()
    user.answer(tmp_path / "clip.decolor")
    user.press(user.dock.open.open)
    assert step.settings() == drawn and layers["clip inside"].nshapes == 1


def test_an_uncropped_aligned_stack_s_borders_are_not_marked(start):
    user = start()
    (image,) = user.viewer.open_sample("napari-decolor", "pan")
    image.data = np.asarray(image.data[:8, ::2, ::2])
    user.dock.align.fields.crop.value = False
    user.press(user.dock.align.align)
    user.press(user.dock.segment.segment)
    outside = ~np.asarray(user.controller.current.alignment.valid)
    assert outside.sum() > 1000
    marked = np.asarray(user.viewer.layers["pan aligned mask"].data) > 0
    assert marked[outside].mean() < 0.05, "only where a walker reaches the border"
