"""Aligning a stack by itself, without segmenting it."""

import warnings
from collections.abc import Sequence
from threading import Lock
from typing import Any

import dask.array as da
import numpy as np

from napari_decolor.arrays import CHUNK_BYTES, Array, Floats
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.motion import Registration, probe_frames, register
from napari_decolor.motion.coverage import Box, common_box
from napari_decolor.motion.models import model_of
from napari_decolor.pipeline.alignment import Alignment
from napari_decolor.pipeline.inputs import as_stack, as_transforms
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.settings import Motion, Settings
from napari_decolor.stack import Stack

_MOST_NAMED = 20


def align(
    source: Any,
    *,
    motion: Motion = "auto",
    reference_frame: int | None = None,
    channels: int | Sequence[int] | None = None,
    axes: str | None = None,
    crop: bool = False,
    transforms: Any = None,
    labels: bool = False,
    progress: OnProgress | None = None,
    cancel: ShouldCancel | None = None,
) -> Alignment:
    """Undo the motion of the camera or stage.

    Parameters
    ----------
    source
        A Stack, a path or an array.
    motion
        The model to fit. "auto" picks the simplest that will do, and "none" for a still camera.
        It takes a few things that pass briskly over a blank background for objects, so name a
        model if that is how your stage drifts.
    reference_frame
        The frame that stays as it is; the middle one by default.
    channels
        The channels to measure the motion on; their mean by default. All are resampled.
    axes
        The source's axes, such as "TCYX", where the guess would be wrong.
    crop
        Keep only the largest rectangle that is in view in every frame.
    transforms
        A (T, 3, 3) array, an Alignment, a Result or a saved file, to apply instead of measuring.
    labels
        Resample by nearest neighbour, so that no new values arise.
    progress, cancel
        Called with the finished share and the step; polled for whether to stop.
    """
    settings = Settings(motion=motion, reference_frame=reference_frame, channels=channels)
    stack = as_stack(source, axes=axes)
    if stack.data.dtype.kind not in "buif" or stack.data.size == 0:
        raise InputError(f"Cannot align {stack.data.dtype} data of shape {stack.data.shape}.")
    monitor = Monitor(progress, cancel)
    monitor.report(0, "Aligning frames")
    if transforms is None:
        found = _measure(stack, settings, monitor)
    else:
        matrices = as_transforms(transforms, stack.size("T"))
        found = Registration(matrices, model_of(matrices))
    shape = stack.size("Y"), stack.size("X")
    box = common_box(found.transforms, shape) if crop else Box(0, 0, shape)
    if found.unaligned:
        warn_of_unaligned(found.unaligned)
    monitor.report(1, "Aligned")
    return Alignment(found.transforms, found.motion, found.unaligned, stack, box, labels)


def warn_of_unaligned(frames: Sequence[int]) -> None:
    """Name the frames in one warning, which points at the caller of the public function."""
    names = ", ".join(map(str, frames[:_MOST_NAMED]))
    if len(frames) > _MOST_NAMED:
        names += f" and {len(frames) - _MOST_NAMED} more"
    warnings.warn(
        f"Could not align frame{'s' * (len(frames) > 1)} {names} (blank, blurred or a scene cut?). "
        "The motion there is guessed from the neighbouring frames.",
        DecolorWarning,
        stacklevel=3,
    )


def _measure(stack: Stack, settings: Settings, monitor: Monitor) -> Registration:
    frames = stack.to_frames()
    count = frames.shape[-1]
    if settings.channels is not None:
        if max(settings.channels) >= count:
            raise InputError(
                f"There is no channel {max(settings.channels)}: the stack has 0 to {count - 1}."
            )
        frames = frames[..., list(settings.channels)]
    elif count == stack.size("S") == 4:
        frames = frames[..., :3]  # without alpha
    grey = _BlockReader(frames)
    return register(grey, settings.motion, reference=settings.reference_frame, monitor=monitor)


class _BlockReader:
    """Frames averaged over Z and channels, read in blocks because a video seeks slowly."""

    def __init__(self, frames: da.Array) -> None:
        self._frames = frames
        self.shape: tuple[int, ...] = (frames.shape[0], *frames.shape[2:4])
        self._run = max(1, 4 * CHUNK_BYTES * len(frames) // (frames.size * max(frames.itemsize, 4)))
        self._runs: dict[int, Array] = {}
        self._lock = Lock()
        self._probes = set(probe_frames(len(frames)))

    def __getitem__(self, t: int) -> Floats:
        index, offset = divmod(t, self._run)
        with self._lock:
            run = self._runs.pop(index, None)
            if run is None and t in self._probes:
                return _grey(self._read(t, 1)[0])
            self._runs[index] = self._read(t - offset, self._run) if run is None else run
            # Two readers work outwards from the reference, and each needs a run.
            if len(self._runs) > 3:
                del self._runs[next(iter(self._runs))]
            return _grey(self._runs[index][offset])

    def _read(self, start: int, count: int) -> Array:
        return np.asarray(self._frames[start : start + count].compute())


def _grey(volume: Array) -> Floats:
    total = np.zeros(volume.shape[1:3], np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for z, channel in np.ndindex(len(volume), volume.shape[3]):
            total += volume[z, ..., channel]
    return total / np.float32(len(volume) * volume.shape[3])
