"""Aligns a stack by itself, and resamples its frames as they are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from threading import Lock
from typing import Any

import dask.array as da
import numpy as np

from napari_decolor.arrays import CHUNK_BYTES, Array, Floats, Matrices, cast_to, compute_locally
from napari_decolor.errors import InputError, warn
from napari_decolor.files import PathLike
from napari_decolor.motion import Registration, probe_frames, warp
from napari_decolor.motion.coverage import Box, common_box, covered, nearest_pixels
from napari_decolor.motion.models import corners, model_of, transform_points
from napari_decolor.motion.transforms_file import save_transforms
from napari_decolor.pipeline.inputs import as_stack, as_transforms, check_channels
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.settings import Motion, MotionModel, Settings
from napari_decolor.solver.recorded import register_recorded
from napari_decolor.stack import Stack, recorded_frames

_MOST_NAMED = 20


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """What `align` returns: each frame's transform, and the stack with that motion undone.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> aligned = nd.align("sample_data/cells.tif")
    >>> aligned.motion, aligned.drift.shape
    ('none', (48, 2))
    """

    transforms: Matrices
    """(T, 3, 3): (x, y, 1) in the whole reference frame to each input frame."""
    motion: MotionModel
    """The model that the transforms belong to."""
    unaligned: tuple[int, ...]
    """Frames whose transforms are guessed from their neighbours'."""
    _source: Stack
    _box: Box
    _labels: bool

    def __repr__(self) -> str:
        return f"<Alignment of {len(self.transforms)} frames, motion={self.motion!r}>"

    @property
    def origin(self) -> tuple[int, int]:
        """The (y, x) in the reference frame at which `frames` begins; (0, 0) unless cropped."""
        return self._box.top, self._box.left

    @property
    def drift(self) -> Matrices:
        """(T, 2): how far the reference frame's centre has moved in x and y, in pixels."""
        centre = corners(self._frame_shape).mean(axis=0, keepdims=True)
        drift: Matrices = transform_points(self.transforms, centre)[:, 0] - centre
        return drift

    @cached_property
    def frames(self) -> da.Array:
        """The aligned pixels, with the input's axes and dtype; 0 where `valid` is false."""
        if self.motion == "none":
            return self._source.data
        frames = _in_whole_frames(self._source.to_frames())
        chunks = (*frames.chunks[:2], *zip(self._box.shape), frames.chunks[4])
        resampled = da.map_blocks(
            partial(_resample_block, shape=self._box.shape, labels=self._labels),
            frames,
            da.from_array(self._from_box[:, None, :, :, None], (frames.chunks[0], 1, 3, 3, 1)),
            chunks=chunks,
            meta=np.empty((0,) * 5, frames.dtype),
        )
        return self._source.from_frames(resampled)

    @cached_property
    def valid(self) -> da.Array:
        """(T, Y, X) or (T, Z, Y, X): true where an aligned pixel comes from inside its frame."""
        shape = self._box.shape
        matrices = da.from_array(self._from_box, (max(1, CHUNK_BYTES // np.prod(shape)), 3, 3))
        valid: da.Array = matrices.map_blocks(
            partial(_valid_block, frame_shape=self._frame_shape, shape=shape),
            chunks=(matrices.chunks[0], *zip(shape)),
            meta=np.empty((0, 0, 0), bool),
        )
        if "Z" in self._source.axes:
            valid = da.broadcast_to(valid[:, None], (len(valid), self._source.size("Z"), *shape))
        return valid

    @cached_property
    def stack(self) -> Stack:
        """`frames` with the input's calibration, ready for `segment`, which skips the borders."""
        is_padded = self.motion != "none" and self._box.shape == self._frame_shape
        valid, source = self.valid if is_padded else None, self._source
        if source.valid is not None and source.valid.shape == source.mask_shape:
            recorded = Stack.from_array(source.valid, source.mask_axes)
            valid = replace(self, _source=recorded, _labels=True).frames
        return replace(self._source, data=self.frames, source=None, series_names=(), valid=valid)

    def save(self, path: PathLike) -> None:
        """Write the transforms as CSV, for `align(other, transforms=path)`.

        Parameters
        ----------
        path
            The file to write or replace.

        Examples
        --------
        >>> import napari_decolor as nd
        >>> nd.align("sample_data/cells.tif").save("drift.csv")
        >>> labels = nd.align("sample_data/cells_truth.tif", transforms="drift.csv", labels=True)
        """
        save_transforms(self.transforms, path)

    @property
    def _frame_shape(self) -> tuple[int, int]:
        return self._source.size("Y"), self._source.size("X")

    @property
    def _from_box(self) -> Matrices:
        top, left = self.origin
        return np.asarray(self.transforms @ [[1.0, 0, left], [0, 1, top], [0, 0, 1]])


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

    Returns
    -------
    Alignment
        The transforms, and the aligned frames, which are resampled as they are read.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> aligned = nd.align("sample_data/pan.tif", motion="translation")
    >>> aligned.frames.shape, aligned.transforms.shape
    ((40, 240, 320, 3), (40, 3, 3))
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
    warn_of_unaligned(found.unaligned)
    monitor.report(1, "Aligned")
    return Alignment(found.transforms, found.motion, found.unaligned, stack, box, labels)


def warn_of_unaligned(frames: Sequence[int]) -> None:
    if not frames:
        return
    names = ", ".join(map(str, frames[:_MOST_NAMED]))
    if len(frames) > _MOST_NAMED:
        names += f" and {len(frames) - _MOST_NAMED} more"
    warn(
        f"Could not align frame{'s' * (len(frames) > 1)} {names} (blank, blurred or a scene cut?). "
        "The motion there is guessed from the neighbouring frames."
    )


def _measure(stack: Stack, settings: Settings, monitor: Monitor) -> Registration:
    check_channels(stack, settings)
    frames = stack.to_frames()
    if settings.channels is not None:
        frames = frames[..., list(settings.channels)]
    elif frames.shape[-1] == stack.size("S") == 4:
        frames = frames[..., :3]  # without alpha
    return register_recorded(_BlockReader(frames), recorded_frames(stack), settings, None, monitor)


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
        return compute_locally(self._frames[start : start + count])


def _grey(volume: Array) -> Floats:
    total = np.zeros(volume.shape[1:3], np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for z, channel in np.ndindex(len(volume), volume.shape[3]):
            total += volume[z, ..., channel]
    return total / np.float32(len(volume) * volume.shape[3])


def _in_whole_frames(frames: da.Array) -> da.Array:
    """Rechunk (T, Z, Y, X, C) to whole planes, and split chunks that would then be large."""
    depth = max(frames.chunks[1])
    step = max(1, CHUNK_BYTES // (depth * int(np.prod(frames.shape[2:])) * frames.itemsize))
    times = [min(step, size - at) for size in frames.chunks[0] for at in range(0, size, step)]
    whole: da.Array = frames.rechunk((tuple(times), frames.chunks[1], -1, -1, -1))
    return whole


def _valid_block(matrices: Matrices, frame_shape: tuple[int, int], shape: tuple[int, int]) -> Array:
    return np.array([covered(matrix, frame_shape, shape) for matrix in matrices])


def _resample_block(block: Array, matrices: Array, shape: tuple[int, int], labels: bool) -> Array:
    out = np.zeros((*block.shape[:2], *shape, block.shape[4]), block.dtype)
    for volume, matrix, target in zip(block, matrices[:, 0, :, :, 0], out, strict=True):
        whole_pixels = (matrix == np.round(matrix)).all() and not matrix[2, :2].any()
        if labels or whole_pixels or block.dtype == bool:
            inside, rows, columns = nearest_pixels(matrix, block.shape[2:4], shape)
            target[:, inside] = volume[:, rows, columns]
            continue
        outside = ~covered(matrix, block.shape[2:4], shape)
        for z, channel in np.ndindex(len(volume), block.shape[4]):
            target[z, ..., channel] = _interpolate(volume[z, ..., channel], matrix, shape)
        target[:, outside] = 0
    return out


def _interpolate(plane: Array, matrix: Matrices, shape: tuple[int, int]) -> Array:
    """Cubic, held to the plane's own range, so that ringing neither wraps nor goes negative."""
    low: Any = np.fmin.reduce(plane, axis=None)
    high: Any = np.fmax.reduce(plane, axis=None)
    # Wide types get their detail through float32 by leaving their offset behind.
    wide = plane.itemsize > 2 and plane.dtype != np.float32 and np.isfinite(low)
    detail = plane - np.float64(low) if wide else plane
    values: Array = warp(detail, matrix, shape, order=3, outside="edge")
    if wide:
        values = values + np.float64(low)
    return np.asarray(np.clip(cast_to(values, plane.dtype), low, high))
