"""Segments frames as they arrive, in bounded time and memory."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.files import PathLike
from napari_decolor.pipeline.inputs import (
    FEWEST_FRAMES,
    as_settings,
    as_stack,
    check_pixels,
    check_segmentable,
    warn_of_reduction,
)
from napari_decolor.pipeline.jobs import WindowJob, fit_window, solve_window
from napari_decolor.pipeline.transfer import ReferenceProject, frozen_background
from napari_decolor.settings import Settings, warn_of_other_frame_size
from napari_decolor.solver.adaptive.online import OnlineModel
from napari_decolor.solver.budget import SHORTEST_WINDOW, fit_to_budget
from napari_decolor.solver.reduction import Reduction
from napari_decolor.stack import Stack, recorded_frames
from napari_decolor.windows import Window

FIRST_BATCH = 64


def stream(
    frames: Iterable[Any] | Stack | PathLike,
    *,
    axes: str | None = None,
    settings: Settings | PathLike | None = None,
    background: ReferenceProject | None = None,
    **changes: Any,
) -> Iterator[Array]:
    """Yield one uint8 mask for each frame, in order.

    The first `window` frames (64 by default) are solved together. After that each mask comes as
    soon as its frame has, until the scene changes and a new batch begins. A moving camera, the
    paper's method, temporal smoothness and a frozen `background` always go in batches.

    Parameters
    ----------
    frames
        Any iterable of (Y, X) or (Y, X, 3) frames, or a Stack or path.
    axes
        One frame's axes, such as "ZYX", where the guess would be wrong.
    settings, background, **changes
        As for `segment`.

    Returns
    -------
    iterator of numpy.ndarray
        (Y, X) or (Z, Y, X) masks, nonzero on objects.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> masks = nd.stream("sample_data/cells.tif", window=20)
    >>> next(masks).shape
    (208, 208)
    """
    chosen = as_settings(settings, changes).replace(reference_frame=None)
    if background is not None:
        chosen = chosen.replace(method="adaptive")
    if isinstance(frames, Stack | str | os.PathLike):
        given = as_stack(frames)
        check_pixels(given)
        stack, recorded = given.with_gaps(), recorded_frames(given)
        whole = stack.to_frames()
        source = (whole[t].compute(scheduler="synchronous") for t in np.flatnonzero(recorded))
        masks = _masks(((stack, frame) for frame in source), chosen, background)
        return (
            next(masks) if one else np.zeros(stack.mask_shape[1:], np.uint8) for one in recorded
        )
    return _masks(_standardised(iter(frames), axes), chosen, background)


def _standardised(frames: Iterator[Any], axes: str | None) -> Iterator[tuple[Stack, Array]]:
    """A stack that describes the frames, and each as its own (Z, Y, X, C) copy."""
    described = None
    for t, given in enumerate(frames):
        frame = np.asarray(given)
        if frame.size and frame.ndim < 2:
            raise InputError(
                f"Frame {t} is not an image: it is {type(given).__name__} of shape {frame.shape}."
            )
        described = described or Stack.from_array(
            frame[None].copy(), axes and f"T{axes}", name="The stream"
        )
        if (frame.shape, frame.dtype) != (described.data.shape[1:], described.data.dtype):
            raise InputError(
                f"Frame {t} is {frame.dtype} {frame.shape}, but the first was "
                f"{described.data.dtype} {described.data.shape[1:]}. All must be alike."
            )
        if t == 0:
            check_pixels(described)
        order = [described.axes.index(axis) - 1 for axis in "ZYXCS" if axis in described.axes]
        shape = [*map(described.size, "ZYX"), -1]
        copy = np.array(frame.transpose(order), frame.dtype.newbyteorder("="), order="C")
        yield described, copy.reshape(shape)


def _masks(
    frames: Iterator[tuple[Stack, Array]], settings: Settings, background: ReferenceProject | None
) -> Iterator[Array]:
    batches = None
    for stack, frame in frames:
        batches = batches or _Batches(stack, settings, background)
        yield from batches.add(frame)
    if batches is not None:
        yield from batches.solve_waiting()


class _Batches:
    """Collects frames into windows, whenever there is no online model that fits them."""

    def __init__(
        self, stack: Stack, settings: Settings, background: ReferenceProject | None
    ) -> None:
        warn_of_other_frame_size(settings, stack.mask_shape[-2:])
        frames = stack.to_frames()
        factor, length = fit_to_budget(frames.shape[1:], frames.itemsize, settings)
        warn_of_reduction(stack, settings, factor)
        self._stack, self._settings = stack, settings
        self._reduction = Reduction(factor, (stack.size("Y"), stack.size("X")))
        self._frozen = () if background is None else frozen_background(background, stack)
        # Frames are held as they came, stacked for the solver, and remembered.
        self._room = max(length // 2, SHORTEST_WINDOW)
        self._length = settings.window or min(FIRST_BATCH, self._room)
        self._online: OnlineModel | None = None
        self._waiting: list[Array] = []
        self._context: list[Array] = []
        """Earlier frames, of which a batch takes a quarter of its length."""
        self._scene_changed = False

    def add(self, frame: Array) -> list[Array]:
        """The masks that this frame completes."""
        frame = self._reduction.frames(frame)
        if (online := self._online) is not None:
            if (mask := online.segment(frame)) is not None:
                return [self._shaped(self._reduction.masks(mask))]
            self._context, self._scene_changed = list(online.remembered), online.age > 0
            self._online = None
        self._waiting.append(frame)
        return self.solve_waiting() if len(self._waiting) >= self._length else []

    def solve_waiting(self) -> list[Array]:
        if not self._waiting:
            return []
        batch, self._waiting = self._waiting, []
        # A changed scene needs no context, unless the stream ends right after the change.
        wanted = max(0 if self._scene_changed else self._length // 4, FEWEST_FRAMES - len(batch))
        frames = np.stack([*(self._context[-wanted:] if wanted else []), *batch])
        if not self._context:
            self._check(frames)
        stack, settings, count = self._stack, self._settings, len(frames)
        window = Window(0, count, count - len(batch), count)
        layout = stack.is_rgb, stack.spacing, settings, self._reduction, self._frozen
        job = WindowJob(window, tuple(range(count)), frames, *layout)
        in_batches = settings.temporal_smoothness or settings.plane_by_plane or self._frozen
        if settings.method == "adaptive" and not in_batches:
            job = fit_window(job)
        result = solve_window(job)
        masks = result.mask[window.kept] != 0
        self._context, self._scene_changed = batch[-max(self._length // 4, FEWEST_FRAMES) :], False
        if job.fitted and result.motion == "none" and len(batch) == self._length:
            (fit,) = job.fitted.values()
            room = max(self._room, self._length)
            self._online = OnlineModel(fit, batch, float(masks.mean()), room)
        return [self._shaped(mask) for mask in masks]

    def _check(self, frames: Array) -> None:
        """With a stand-in that has the frames' full size, and their count and values."""
        finite = (frame[np.isfinite(frame)] for frame in frames)
        value = next((values[0] for values in finite if values.size), np.nan)
        shape = (len(frames), *self._stack.to_frames().shape[1:])
        data = self._stack.from_frames(da.full(shape, value, dtype=frames.dtype))
        check_segmentable(replace(self._stack, data=data), self._settings)

    def _shaped(self, mask: Mask) -> Array:
        return np.asarray(mask != 0, np.uint8).reshape(self._stack.mask_shape[1:])
