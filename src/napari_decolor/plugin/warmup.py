"""Imports and compiles ahead of need, in the background, and tells how far that is."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes
from numba.core import event
from vispy.visuals import LineVisual

from napari_decolor.arrays import Array
from napari_decolor.errors import Cancelled
from napari_decolor.objects.store import ID_TYPE
from napari_decolor.pipeline.segment import segment
from napari_decolor.progress import Monitor
from napari_decolor.threads import KERNELS

SETTINGS: tuple[dict[str, Any], ...] = ({}, {"motion": "affine"}, {"method": "paper"})
"""Between them, these go through every kernel."""

_THREAD = "decolor-warm"
_IDLE_SECONDS = 0.3
_GAP_SECONDS = 0.5
"""Compiling with shorter breaks is shown as one stretch."""
_LAYER_KINDS = ("labels", "shapes", "tracks")
_importing = threading.Lock()
"""Two threads that import the same package may see it partly initialised."""
_tasks: list[object] = []


class _Compiler(event.Listener):  # type: ignore[misc]
    """numba sends these events only when it compiles, and not when it loads from its cache."""

    def __init__(self) -> None:
        self.depth = 0
        self.has_compiled = False
        self.needed_until = 0.0
        """When the last compiling that somebody waited for is no longer shown."""

    def on_start(self, _: object) -> None:
        self.depth, self.has_compiled = self.depth + 1, True
        self._show_for(math.inf)

    def on_end(self, _: object) -> None:
        self.depth = max(self.depth - 1, 0)
        self._show_for(math.inf if self.depth else _GAP_SECONDS)

    def _show_for(self, seconds: float) -> None:
        if threading.current_thread().name != _THREAD:
            self.needed_until = time.monotonic() + seconds


_compiler = _Compiler()
event.register("numba:compile", _compiler)


def is_under_way() -> bool:
    return bool(begin.cache_info().currsize) and begin().is_alive()


def compiling(background: bool = False) -> float | None:
    """The share that is compiled, while work waits for that; or also in the `background`."""
    is_warming = background and is_under_way()
    if not (is_warming and _compiler.has_compiled) and time.monotonic() >= _compiler.needed_until:
        return None
    ready = sum(bool(kernel.signatures) for kernel in KERNELS) + warm_layer.cache_info().currsize
    return ready / (len(KERNELS) + len(_LAYER_KINDS))


@cache
def warm_layer(kind: str) -> None:
    """napari imports and compiles for the first layer of a kind; that is slow on the GUI thread."""
    samples = {
        "labels": np.ones((2, 2), ID_TYPE),
        "shapes": np.array([[0, 0], [0, 2], [2, 2], [2, 0]]),
        "tracks": np.array([[1, 0, 0, 0], [1, 1, 0, 0]]),
    }
    Layer.create(samples[kind], {"name": kind}, kind)
    if kind == "shapes":
        Shapes()  # An empty one compiles what drawing needs.


@cache
def begin() -> threading.Thread:
    """Start the warm-up, once in a process. It pauses while a task runs."""
    thread = threading.Thread(target=_warm, name=_THREAD)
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


def segment_small_clip(monitor: Monitor, **settings: Any) -> Array:
    random = np.random.default_rng(0)
    frames = random.uniform(40, 120, (72, 96)) + random.normal(0, 2, (12, 72, 96))
    frames = frames[..., None].repeat(3, axis=3)  # RGB has a kernel of its own
    for t, frame in enumerate(frames):
        frame[30:42, 6 * t : 6 * t + 12] = 230
    return np.asarray(segment(frames.astype(np.uint8), cancel=monitor.cancel, **settings).mask)


def _warm() -> None:
    monitor = Monitor(cancel=_should_pause)
    still, moving, paper = (partial(segment_small_clip, monitor, **each) for each in SETTINGS)
    steps: tuple[Callable[[], object], ...] = (
        partial(_with_import_lock, warm_layer, "labels"),
        partial(LineVisual, method="agg"),  # tables that the first Labels layer draws with
        partial(_with_import_lock, import_module, "scipy.linalg"),
        partial(_with_import_lock, import_module, "zarr"),
        partial(_with_import_lock, import_module, "onnxruntime"),
        partial(_with_import_lock, import_module, "skimage.segmentation"),
        still,
        moving,
        partial(_with_import_lock, import_module, "scipy.optimize"),
        partial(_with_import_lock, warm_layer, "tracks"),
        partial(warm_layer, "shapes"),
        paper,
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
