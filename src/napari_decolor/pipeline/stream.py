"""Segments frames as they arrive, in bounded time and memory."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.files import PathLike
from napari_decolor.pipeline.borrowing import Lender
from napari_decolor.pipeline.checks import FEWEST_FRAMES, check_pixels
from napari_decolor.pipeline.inputs import as_settings, as_stack
from napari_decolor.pipeline.jobs import reduction_for
from napari_decolor.pipeline.segment import plan_for
from napari_decolor.progress import SILENT
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive.fitting import learn_models
from napari_decolor.solver.adaptive.online import OnlineModel
from napari_decolor.solver.adaptive.sample import MOST_FRAMES
from napari_decolor.solver.budget import SHORTEST_WINDOW, frames_that_fit
from napari_decolor.solver.problem import Clip, ClipSolver
from napari_decolor.solver.solve import solve
from napari_decolor.solver.staging import stage
from napari_decolor.stack import Stack
from napari_decolor.threads import single_threaded_blas

FIRST_BATCH = 64
_LONGEST_STRIDE = 6
"""Between remembered frames; so the model knows the last 240 frames or so."""


def stream(
    frames: Iterable[Any] | Stack | PathLike,
    *,
    axes: str | None = None,
    settings: Settings | PathLike | None = None,
    background: Lender | None = None,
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
    """
    chosen = as_settings(settings, changes).replace(reference_frame=None)
    if isinstance(frames, Stack | str | os.PathLike):
        stack = as_stack(frames).with_gaps()
        check_pixels(stack)
        whole = stack.to_frames()
        source = (whole[t].compute(scheduler="synchronous") for t in range(len(whole)))
        return _masks(((stack, frame) for frame in source), chosen, background)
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
        yield (
            described,
            np.array(frame.transpose(order), frame.dtype.newbyteorder("="), order="C").reshape(
                shape
            ),
        )


def _masks(
    frames: Iterator[tuple[Stack, Array]], settings: Settings, background: Lender | None
) -> Iterator[Array]:
    session = None
    for stack, frame in frames:
        session = session or _Session(stack, settings, background)
        yield from session.add(frame)
    if session is not None:
        yield from session.solve_waiting()


@dataclass
class _Session:
    stack: Stack
    settings: Settings
    background: Lender | None
    solver: ClipSolver | None = None
    online: OnlineModel | None = None
    waiting: list[Array] = field(default_factory=list)
    remembered: deque[Array] = field(default_factory=deque)
    """Earlier frames, ever more sparsely: context for a batch, and the sample to learn from."""
    age: int = 0
    """Frames since the last batch."""
    usual_area: float = 0

    def __post_init__(self) -> None:
        whole = self.stack.to_frames()
        self.reduction = reduction_for(self.stack, self.settings)
        # A stream holds its frames as they came, stacked for the solver, and remembered.
        fit = frames_that_fit(whole.shape[1:], whole.itemsize, self.settings) // 2
        fit = max(fit, SHORTEST_WINDOW)
        self.batch = self.settings.window or min(FIRST_BATCH, fit)
        self.remembered = deque(maxlen=min(MOST_FRAMES, max(fit, self.batch)))

    def add(self, frame: Array) -> list[Array]:
        """The masks that this frame completes."""
        frame = self.reduction.frames(frame)
        with single_threaded_blas():
            mask = self.online.segment(frame, self.usual_area) if self.online else None
            if mask is not None:
                self._remember(frame, mask)
                return [self._shaped(mask)]
        self.online = None
        self.waiting.append(frame)
        return self.solve_waiting() if len(self.waiting) >= self.batch else []

    def solve_waiting(self) -> list[Array]:
        if not self.waiting:
            return []
        # A changed scene needs no context, unless the stream ends right after the change.
        wanted = 0 if self.age else self.batch // 4
        wanted = max(wanted, FEWEST_FRAMES - len(self.waiting), 0)
        context = list(self.remembered)[-wanted:] if wanted else []
        clip = self._clip([*context, *self.waiting], len(context))
        if self.solver is None:
            # For the checks: the frames' full size, and the first batch's length and values.
            shape = (len(clip.frames), *self.stack.to_frames().shape[1:])
            finite = next(
                (f[np.isfinite(f)][0] for f in clip.frames if np.isfinite(f).any()), np.nan
            )
            first = da.full(shape, finite, dtype=clip.frames.dtype)
            described = replace(self.stack, data=self.stack.from_frames(first))
            plan = plan_for(described, self.settings, self.background)
            self.settings, self.solver = (
                self.reduction.settings(plan.settings),
                plan.solver or solve,
            )
        solution = self.solver(clip, self.settings, SILENT)
        masks = solution.mask[len(context) :]
        carries_on = solution.motion == "none" and self._can_go_online()
        picks = np.linspace(0, len(self.waiting) - 1, min(len(self.waiting), MOST_FRAMES)).round()
        self.remembered.clear()
        self.remembered.extend(
            [self.waiting[int(i)] for i in picks] if carries_on else self.waiting
        )
        self.waiting, self.age, self.usual_area = [], 0, float(masks.mean())
        self._learn_afresh(carries_on)
        return [self._shaped(mask) for mask in masks]

    def _can_go_online(self) -> bool:
        settings = self.settings
        plain = settings.method == "adaptive" and not (
            settings.temporal_smoothness or settings.plane_by_plane
        )
        return plain and self.background is None

    def _remember(self, frame: Array, mask: Mask) -> None:
        self.age += 1
        self.usual_area += 0.05 * (float(mask.mean()) - self.usual_area)
        stride = min(2 + self.age // self.batch, _LONGEST_STRIDE)
        if self.age % stride == 0:
            self.remembered.append(frame)
        if self.age % (stride * MOST_FRAMES // 4) == 0:
            self._learn_afresh(True)

    def _learn_afresh(self, wanted: bool) -> None:
        """Learn the model from the remembered frames, if their camera stands still."""
        self.online = None
        if wanted and len(self.remembered) >= FEWEST_FRAMES:
            with single_threaded_blas():
                staging = stage(self._clip(list(self.remembered), 0), self.settings, SILENT)
                if staging.registration.motion == "none":
                    scene = staging.parts[0].scene
                    self.online = OnlineModel(learn_models(scene, SILENT), scene)

    def _clip(self, frames: list[Array], first: int) -> Clip:
        return Clip(
            np.stack(frames),
            self.stack.is_rgb,
            self.stack.spacing,
            wanted=slice(first, None),
            reduction=self.reduction.factor,
        )

    def _shaped(self, mask: Mask) -> Array:
        return self.reduction.masks(mask).reshape(self.stack.mask_shape[1:]).astype(np.uint8)
