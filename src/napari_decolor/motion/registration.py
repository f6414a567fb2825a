"""Aligning every frame of a clip to one of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import count as counter
from threading import Lock

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask, Matrices
from napari_decolor.errors import InputError
from napari_decolor.motion.chain import Chain, Pose
from napari_decolor.motion.matching import KeyFrame
from napari_decolor.motion.models import MODELS, constrain
from napari_decolor.motion.patches import SMALLEST_FRAME
from napari_decolor.motion.probing import Frames, detect_motion, probe_frames
from napari_decolor.motion.pyramid import Pyramid, to_frame
from napari_decolor.motion.warping import warp
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.settings import Motion, MotionModel
from napari_decolor.threads import single_threaded_blas

_BLOCK = 6
_CHECKED_PIXELS = 80_000


@dataclass(frozen=True, eq=False)
class Registration:
    """Where the reference frame's pixels lie in each frame."""

    transforms: Matrices
    """(n, 3, 3): (x, y, 1) in the reference frame to each frame."""
    motion: MotionModel
    unaligned: tuple[int, ...] = ()
    """Frames whose transforms are guessed from their neighbours'."""


def register(
    frames: Frames,
    motion: Motion,
    *,
    reference: int | None = None,
    ignore: Mask | None = None,
    monitor: Monitor = SILENT,
) -> Registration:
    """Align (n, Y, X) grey frames, in any units and with NaN where missing, to the middle one.

    Nothing under the (Y, X) `ignore` is looked at.
    """
    count = frames.shape[0]
    reference = count // 2 if reference is None else reference
    if not 0 <= reference < count:
        raise InputError(
            f"The reference frame is {reference}, but frames go from 0 to {count - 1}."
        )
    if motion != "none" and (detection := detect_motion(frames, ignore, monitor)):
        overlay = detection.overlay
        mask = ignore if overlay is None else overlay if ignore is None else overlay | ignore
        found = _estimate(frames, motion, reference, mask, monitor)
        if detection.persistent or (motion != "auto" and overlay is None):
            return found
        numbers = {*probe_frames(count), *detection.frames} - {reference}
        fixed = frames[reference] if ignore is None else np.where(ignore, np.nan, frames[reference])
        others = [(frames[t], found.transforms[t]) for t in numbers]
        # What was masked may be the markings of a road, so the motion needs a clear majority.
        if not _scene_is_static(fixed, others, weight=1 if overlay is None else 2):
            return found
    if motion in ("none", "auto"):
        return Registration(np.tile(np.eye(3), (count, 1, 1)), "none")
    return _estimate(frames, motion, reference, ignore, monitor)


def _estimate(
    frames: Frames, motion: Motion, reference: int, ignore: Mask | None, monitor: Monitor
) -> Registration:
    count, shape = frames.shape[0], frames.shape[1:]
    placed: dict[int, Pose] = {}
    if min(shape) >= SMALLEST_FRAME:
        with single_threaded_blas():
            placed = _register_outwards(
                lambda t: Pyramid.of(frames[t], ignore), count, reference, monitor
            )
    model = _needed_model(placed) if motion == "auto" else motion
    unaligned = tuple(t for t in range(count) if t not in placed or placed[t].guessed)
    if not placed:
        others = unaligned[:reference] + unaligned[reference + 1 :]
        return Registration(np.tile(np.eye(3), (count, 1, 1)), model, others)

    scaling = to_frame(shape)
    known = {t: p.matrices[MODELS.index(model)] for t, p in sorted(placed.items())}
    transforms = scaling @ _fill_gaps(known, count) @ np.linalg.inv(scaling)
    transforms = transforms @ np.linalg.inv(transforms[reference])
    transforms = np.array([constrain(matrix, model) for matrix in transforms])
    transforms[reference] = np.eye(3)
    return Registration(transforms, model, unaligned)


def _register_outwards(
    pyramid: Callable[[int], Pyramid], count: int, reference: int, monitor: Monitor
) -> dict[int, Pose]:
    """Work outwards from the reference, in both directions at once."""
    start = _first_key(pyramid, count, reference, monitor)
    if start is None:
        return {}
    anchor, key, share = start
    finished, lock = counter(2), Lock()

    def walk(numbers: range) -> dict[int, Pose]:
        chain = Chain(anchor, key, share)
        for t in numbers:
            chain.add(t, pyramid(t))
            with lock:
                monitor.report(next(finished) / count, "Aligning frames")
        return chain.placed

    # Not the shared pool: these run long, and reading a lazy frame may itself need that pool.
    with ThreadPoolExecutor(2) as pool:
        earlier, later = pool.map(walk, [range(anchor - 1, -1, -1), range(anchor + 1, count)])
    return earlier | later


def _first_key(
    pyramid: Callable[[int], Pyramid], count: int, reference: int, monitor: Monitor
) -> tuple[int, KeyFrame, float] | None:
    """The frame nearest the reference that is sharp and shows the same scene as a neighbour."""
    best, fallback = 0.0, None
    for tried, t in enumerate(sorted(range(count), key=lambda t: abs(t - reference))):
        monitor.check()
        key = KeyFrame(pyramid(t))
        for other in (t + 1, t - 1, t + 2):
            if len(key.places) and 0 <= other < count:
                match = key.match(pyramid(other), np.eye(3), expected=0.3)
                if match and match.level == 0 and match.independent >= 8:
                    return t, key, match.share
                if match and match.score > best:
                    best, fallback = 2 * match.score, (t, key, match.share)
        if fallback and tried >= 2:
            break
    return fallback


def _needed_model(placed: dict[int, Pose]) -> MotionModel:
    """The simplest model that fits four frames in five."""
    needs = Counter(pose.simplest for pose in placed.values())
    for index, model in enumerate(MODELS):
        if placed and sum(needs[simpler] for simpler in range(index + 1)) >= 0.8 * len(placed):
            return model
    return "none"


def _fill_gaps(known: dict[int, Matrices], count: int) -> Matrices:
    entries = np.array([matrix.ravel() / matrix[2, 2] for matrix in known.values()])
    filled = [np.interp(np.arange(count), list(known), entry) for entry in entries.T]
    return np.column_stack(filled).reshape(count, 3, 3)


def _scene_is_static(
    reference: Array, others: Sequence[tuple[Array, Matrices]], weight: int
) -> bool:
    """Whether more blocks of the other frames match as they are than under their transforms.

    A block that matches as it is counts `weight` times.
    """
    step = max(1, int(np.sqrt(reference.size / _CHECKED_PIXELS)))
    shape = reference[::step, ::step].shape
    grid = np.diag([step, step, 1.0])
    fixed = _unit_blocks(reference[::step, ::step])
    resting = moving = 0
    for frame, matrix in others:
        as_it_is = np.sum(fixed * _unit_blocks(frame[::step, ::step]), axis=1)
        aligned = np.sum(fixed * _unit_blocks(warp(frame, matrix @ grid, shape)), axis=1)
        # Interpolation smooths noise, so only a clear difference in correlation counts.
        resting += int(np.sum((as_it_is > 0.8) & (aligned < 0.5)))
        moving += int(np.sum((aligned > 0.8) & (as_it_is < 0.5)))
    return weight * resting > moving and resting > 2 * len(others)


def _unit_blocks(image: Array) -> Floats:
    """One row for each block, with mean 0 and length 1; NaN if it is flat or incomplete."""
    rows, columns = image.shape[0] // _BLOCK, image.shape[1] // _BLOCK
    tiles = image[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, _BLOCK)
    blocks = tiles.swapaxes(1, 2).reshape(rows * columns, _BLOCK**2).astype(np.float64)
    with np.errstate(invalid="ignore", divide="ignore"):
        blocks -= blocks.mean(axis=1, keepdims=True)
        return np.asarray(blocks / np.linalg.norm(blocks, axis=1, keepdims=True), np.float32)
