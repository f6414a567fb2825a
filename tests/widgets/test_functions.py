"""Segment and Align, as magicgui functions."""

import inspect
from concurrent.futures import CancelledError

import numpy as np
import pytest
from magicgui.widgets import FunctionGui
from napari.layers import Image

import napari_decolor as nd
from napari_decolor.plugin.steps import segment as segment_step
from napari_decolor.widgets import functions


def test_the_segment_widget_has_every_setting_and_follows_its_image(start, square_clip, hold):
    user = start()
    frames, truth = square_clip
    _, widget = user.viewer.window.add_plugin_dock_widget("napari-decolor", "Segment")
    parameters = inspect.signature(widget).parameters
    assert isinstance(widget, FunctionGui) and next(iter(parameters)) == "image"
    assert widget.image.annotation is Image
    assert nd.Settings(**{name: widget[name].value for name in nd.Settings.model_fields}) == (
        nd.Settings()
    )
    assert not widget.call_button.enabled
    first, second = (user.viewer.add_image(frames, name=name) for name in "ab")
    user.wait_until(lambda: widget.image.value is second)
    widget.image.value, widget.smallest_object.value, widget.window.value = first, 3, 10

    gate, status = hold(segment_step, "plan_for"), widget.panel.status
    user.press(widget.call_button, wait=False)
    user.wait_until(lambda: status.bar.isVisible() and not widget.call_button.enabled)
    user.press(status.cancel, wait=False)
    gate.set()
    user.wait()
    assert len(user.viewer.layers) == 2 and status.text.text().startswith("Cancelled.")

    user.press(widget.call_button)
    assert ((user.viewer.layers["a mask"].data[:] > 0) != truth).sum() < 0.2 * truth.sum()
    assert user.controller.session.project.runs[0].plan.settings == nd.Settings(
        smallest_object=3, window=10
    )
    assert widget.image.value is first

    user.viewer.layers.clear()
    user.viewer.add_image(np.stack([frames] * 3, 1), axis_labels=tuple("tcyx"))
    user.wait_until(lambda: widget.channels.visible)
    widget.channels.native.item(0).setSelected(False)
    assert widget.channels.value == widget.step.settings().channels == (1, 2)


def test_both_are_called_from_a_script(start, square_clip, hold, notices):
    user = start()
    frames, _ = square_clip
    segment, image = functions.segment(), Image(frames, name="a")
    gate = hold(segment_step, "plan_for")
    future = segment(image)
    assert future.cancel()
    gate.set()
    user.wait()
    assert list(user.viewer.layers) == [image]
    with pytest.raises(CancelledError):
        future.result()

    *_, mask = segment(image, motion="none", sensitivity=2).result(120)
    assert np.array_equal(mask.data[:] > 0, nd.segment(frames, motion="none", sensitivity=2).mask)
    with pytest.raises(nd.InputError, match="Image layer"):
        segment(frames)
    with pytest.raises(nd.InputError, match="single image"):
        functions.align()(Image(frames[0])).result(120)
    assert "single image" in notices.pop().message

    user.viewer.layers.clear()
    (pan,) = user.viewer.open_sample("napari-decolor", "pan")
    part = np.asarray(pan.data[:6])
    user.viewer.layers.clear()
    moving = Image(part, name="part")
    (aligned,) = functions.align()(moving, motion="translation", crop=False).result(120)
    assert np.array_equal(
        np.asarray(aligned.data), np.asarray(nd.align(part, motion="translation").frames)
    )
