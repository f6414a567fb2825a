"""Imports, compiles and loads kernels ahead of need, so that the first press is quick too."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module

import numpy as np
from napari.layers import Layer
from vispy.visuals import LineVisual

from napari_decolor.arrays import Array
from napari_decolor.errors import Cancelled
from napari_decolor.pipeline.segment import segment
from napari_decolor.progress import Monitor

_IDLE_SECONDS = 0.3
_importing = threading.Lock()
"""Two threads that import the same package may see it partly initialised."""
_tasks: list[object] = []


@cache
def warm_layer(kind: str) -> None:
    """napari imports and compiles for the first layer of a kind; that is slow on the GUI thread."""
    samples = {
        "labels": np.ones((2, 2), np.uint8),
        "shapes": np.array([[0, 0], [0, 2], [2, 2], [2, 0]]),
        "tracks": np.array([[1, 0, 0, 0], [1, 1, 0, 0]]),
    }
    Layer.create(samples[kind], {"name": kind}, kind)


@cache
def begin() -> threading.Thread:
    """Start the warm-up, once in a process. It pauses while a task runs."""
    thread = threading.Thread(target=_warm, name="decolor-warm")
    thread.start()
    return thread


@contextmanager
def paused() -> Iterator[None]:
    """Pause the warm-up. Blocks only for an import that has begun."""
    with _importing:
        _tasks.append(None)
    try:
        yield
    finally:
        _tasks.pop()


def segment_small_clip(monitor: Monitor) -> Array:
    """Segment a small clip, which goes through the kernels that most clips need."""
    random = np.random.default_rng(0)
    frames = random.uniform(40, 120, (72, 96)) + random.normal(0, 2, (12, 72, 96))
    for t, frame in enumerate(frames):
        frame[30:42, 6 * t : 6 * t + 12] = 230
    return np.asarray(segment(frames.astype(np.uint8), cancel=monitor.cancel).mask)


def _warm() -> None:
    steps = (
        partial(_with_import_lock, warm_layer, "labels"),
        partial(LineVisual, method="agg"),  # tables that the first Labels layer draws with
        partial(_with_import_lock, import_module, "scipy.linalg"),
        partial(_with_import_lock, import_module, "zarr"),
        partial(_with_import_lock, import_module, "onnxruntime"),
        partial(_with_import_lock, import_module, "skimage.segmentation"),
        partial(segment_small_clip, Monitor(cancel=_should_pause)),
    )
    # Whatever fails here fails again when it is needed, and is reported then.
    with suppress(Exception):
        for step in steps:
            _when_idle(step)


def _when_idle(step: Callable[[], object]) -> None:
    while threading.main_thread().is_alive():
        time.sleep(_IDLE_SECONDS)
        if not _should_pause():
            with suppress(Cancelled):
                step()
                return


def _with_import_lock(load: Callable[[str], object], name: str) -> None:
    with _importing:
        if _should_pause():
            raise Cancelled
        load(name)


def _should_pause() -> bool:
    return bool(_tasks) or not threading.main_thread().is_alive()
