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

_QUIET_SECONDS = 0.3
_importing = threading.Lock()
"""Two threads that import one package may each find the other's half of it."""
_at_work: list[object] = []


@cache
def warm_layer(kind: str) -> None:
    """napari imports and compiles for the first layer of a kind; a thread can take that wait."""
    samples = {
        "labels": np.ones((2, 2), np.uint8),
        "shapes": np.array([[0, 0], [0, 2], [2, 2], [2, 0]]),
        "tracks": np.array([[1, 0, 0, 0], [1, 1, 0, 0]]),
    }
    Layer.create(samples[kind], {"name": kind}, kind)


@cache
def begin() -> threading.Thread:
    """Once in a process. It works only while no task does."""
    thread = threading.Thread(target=_warm, name="decolor-warm")
    thread.start()
    return thread


@contextmanager
def held_off() -> Iterator[None]:
    """For work that the user is waiting for. It waits only for an import that has begun."""
    with _importing:
        _at_work.append(None)
    try:
        yield
    finally:
        _at_work.pop()


def rehearse(monitor: Monitor) -> Array:
    """Segment a small clip, which goes through the kernels that most clips need."""
    random = np.random.default_rng(0)
    frames = random.uniform(40, 120, (72, 96)) + random.normal(0, 2, (12, 72, 96))
    for t, frame in enumerate(frames):
        frame[30:42, 6 * t : 6 * t + 12] = 230
    return np.asarray(segment(frames.astype(np.uint8), cancel=monitor.cancel).mask)


def _warm() -> None:
    steps = (
        partial(_alone, warm_layer, "labels"),
        partial(LineVisual, method="agg"),  # tables that the first Labels layer draws with
        partial(_alone, import_module, "scipy.linalg"),
        partial(_alone, import_module, "zarr"),
        partial(rehearse, Monitor(cancel=_must_give_way)),
        partial(_alone, import_module, "sklearn.neural_network"),
    )
    # Whatever fails here fails again when it is needed, and is reported then.
    with suppress(Exception):
        for step in steps:
            _when_quiet(step)


def _when_quiet(step: Callable[[], object]) -> None:
    while threading.main_thread().is_alive():
        time.sleep(_QUIET_SECONDS)
        if not _must_give_way():
            with suppress(Cancelled):
                step()
                return


def _alone(load: Callable[[str], object], name: str) -> None:
    with _importing:
        if _must_give_way():
            raise Cancelled
        load(name)


def _must_give_way() -> bool:
    return bool(_at_work) or not threading.main_thread().is_alive()
