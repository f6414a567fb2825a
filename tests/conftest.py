"""Keeps the tests out of the user's folders, and provides a real viewer."""

import os
import time

import numpy as np
import pytest

import napari_decolor  # noqa: F401 - switches off onnxruntime's telemetry, in children too

os.environ["NAPARI_CONFIG"] = ""  # napari then neither reads nor writes the user's settings.

PATIENCE_SECONDS = 300
"""The first run of a kernel compiles it."""


@pytest.fixture(autouse=True)
def recovery_home(tmp_path_factory, monkeypatch):
    home = tmp_path_factory.getbasetemp() / "recovery" / str(time.monotonic_ns())
    monkeypatch.setattr("napari_decolor.project.recovery.home", lambda: home)
    return home


@pytest.fixture
def square_clip():
    """(frames, truth): a bright square that crosses a textured ground."""
    random = np.random.default_rng(0)
    truth = np.zeros((16, 48, 64), bool)
    for t, frame in enumerate(truth):
        frame[20:28, 4 + 3 * t : 12 + 3 * t] = True
    frames = random.uniform(40, 120, truth.shape[1:]) + random.normal(0, 2, truth.shape)
    return np.where(truth, 230, frames).astype(np.uint8), truth


@pytest.fixture
def notices():
    """napari's notifications. A test fails if it leaves an error or a warning in this list."""
    from napari.utils.notifications import notification_manager

    notification_manager.records.clear()
    yield notification_manager.records
    left = [note for note in notification_manager.records if note.severity > "info"]
    notification_manager.records.clear()
    for note in left:
        raise getattr(note, "exception", AssertionError(note.message))


@pytest.fixture
def finish():
    """Deliver a controller's work without Qt's event loop."""

    def finish(controller):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not controller.is_idle:
            assert time.monotonic() < deadline
            controller.runner.poll()
            controller.seeker.runner.poll()
            controller.live.poll()
            time.sleep(0.002)

    return finish
