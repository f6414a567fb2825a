import threading

import numpy as np
import pytest

from napari_decolor.plugin.steps.files import open_path
from napari_decolor.readers import video_frames
from tests.readers.test_video import straight, write


@pytest.fixture
def video(controller, finish, tmp_path, monkeypatch):
    """Its layer and its frames. All but the next few frames are a long way off."""
    monkeypatch.setattr(video_frames, "CACHE_BYTES", 4 * 64 << 10)
    monkeypatch.setattr(video_frames, "_QUICK_BYTES", 3 * 64 << 10)
    path = write(tmp_path / "long.avi", "msmpeg4", {"g": "100", "sc_threshold": "1000000"})
    open_path(controller, path)
    finish(controller)
    controller.viewer.dims.set_current_step(0, 0)
    return controller.viewer.layers[0], straight(path)


def shows(layer, frame):
    row = [layer.get_value((0, 20, x)) for x in range(frame.shape[1])]
    return np.array_equal(row, frame[20])


def test_a_script_gets_the_frame_that_it_sets(controller, video):
    layer, frames = video
    controller.viewer.dims.set_current_step(0, 45)
    assert shows(layer, frames[45]) and controller.is_idle


@pytest.mark.parametrize("while_", ["dragging", "a task runs"])
def test_a_far_frame_comes_a_moment_later(controller, finish, video, while_):
    (layer, frames), ended = video, threading.Event()
    controller.seeker.is_dragging = lambda: while_ == "dragging"
    if while_ == "a task runs":
        controller.run("Waiting", None, lambda _: ended.wait(60))
    controller.viewer.dims.set_current_step(0, 45)
    is_late = not shows(layer, frames[45])
    controller.viewer.dims.set_current_step(0, 15)
    read = np.asarray(layer.data[40])
    ended.set()
    finish(controller)
    assert is_late and shows(layer, frames[15])
    np.testing.assert_array_equal(read, frames[40])
