"""Deciding whether the camera moves."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.motion.matching import KeyFrame, Match
from napari_decolor.motion.overlay import find_overlay
from napari_decolor.motion.patches import SMALLEST_FRAME
from napari_decolor.motion.pyramid import Pyramid, nan_block_mean
from napari_decolor.progress import Monitor
from napari_decolor.threads import in_parallel, single_threaded_blas

_MIN_DISPLACEMENT = 0.45
"""In pixels. Less than this is not worth the blur of resampling."""
_MIN_EXTENT = 0.33
"""The share of the view that the inliers must span."""
_OVERLAY_SHARE = 0.03
"""The robust fit needs no help against fewer fixed patches than this."""
_MIN_MASKED_EXTENT = 0.6
"""The extent that motion needs once fixed edges are masked, since those may be the scenery."""
_THUMBNAIL_PIXELS = 10_000


class Frames(Protocol):
    """(n, Y, X) grey frames: an array, or anything that reads one frame at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, t: int, /) -> Array: ...


class Detection(NamedTuple):
    """Evidence of camera motion."""

    frames: Sequence[int]
    """The frames that show it."""
    overlay: Mask | None = None
    """What had to be masked to see it."""
    persistent: bool = False
    """Whether it holds behind the overlay in nearly all probes, as that of traffic does not."""


def probe_frames(count: int) -> list[int]:
    """The frames that are compared first: the middle one, and others ever further from it."""
    middle = count // 2
    gaps = (0, 1, math.isqrt(middle), count // 4, count)
    numbers = {min(max(middle + side * gap, 0), count - 1) for gap in gaps for side in (-1, 1)}
    return sorted(numbers) if count else []


def detect_motion(frames: Frames, ignore: Mask | None, monitor: Monitor) -> Detection | None:
    """Look for camera motion across the whole clip, then at its sudden changes."""
    for numbers in chain([probe_frames(frames.shape[0])], _sudden_changes(frames, ignore, monitor)):
        if detection := _detect(frames, numbers, ignore):
            return detection
    return None


def _sudden_changes(frames: Frames, ignore: Mask | None, monitor: Monitor) -> Iterator[list[int]]:
    """The pairs of consecutive frames whose gradients differ far more than is usual in the clip."""
    count, shape = frames.shape[0], frames.shape[1:]
    if count < 4 or min(shape) < SMALLEST_FRAME:
        return
    factor = min(math.ceil(math.sqrt(math.prod(shape) / _THUMBNAIL_PIXELS)), min(shape) // 4)
    hidden = False if ignore is None else nan_block_mean(ignore, factor) > 0

    def changes_before(times: range) -> Array:
        with_previous = range(times.start - 1, times.stop)
        small = np.stack([nan_block_mean(frames[t], factor) for t in with_previous])
        with np.errstate(all="ignore"):
            small = np.where(hidden, np.float32(np.nan), small)
            steps = np.hstack([np.diff(small, axis=k).reshape(len(small), -1) for k in (1, 2)])
            steps[~np.isfinite(steps)] = 0
            totals = np.abs(steps).sum(axis=1, keepdims=True)
            steps /= np.where(totals < math.inf, totals, 0)
            changes: Array = np.abs(np.diff(steps, axis=0)).sum(axis=1)
        return np.asarray(np.nan_to_num(changes, posinf=0))

    # A few frames at a time, since a clip may have any number.
    size = min(32, -(-count // 2))
    batches = (range(t, min(t + size, count)) for t in range(1, count, size))
    changes = np.concatenate([[0], *in_parallel(changes_before, batches, monitor)])
    usual = np.median(changes[1:])
    limit = usual + 5 * np.median(np.abs(changes[1:] - usual))
    # Cuts and flashes are sudden too. The cap bounds what they cost.
    for t in np.argsort(-changes, kind="stable")[: 3 + count // 50].tolist():
        if changes[t] > limit:
            yield [t - 1, t]


def _detect(frames: Frames, numbers: Sequence[int], ignore: Mask | None) -> Detection | None:
    """Compare the numbered frames as they are, then with what is fixed in all of them masked."""
    samples = [frames[t] for t in numbers]
    if len(samples) < 2 or min(samples[0].shape) < SMALLEST_FRAME:
        return None
    with single_threaded_blas():
        pyramids = in_parallel(lambda frame: Pyramid.of(frame, ignore), samples)
        centre = len(pyramids) // 2
        moved = _moved_samples(pyramids)
        if moved and min(map(KeyFrame(pyramids[centre]).resting_share, pyramids)) < _OVERLAY_SHARE:
            return Detection(numbers)
        overlay = find_overlay(pyramids, samples[0].shape)
        if overlay is not None:
            mask = overlay if ignore is None else overlay | ignore
            pyramids = in_parallel(lambda frame: Pyramid.of(frame, mask), samples)
            behind = _moved_from(pyramids, centre) or {}
            least = _MIN_MASKED_EXTENT * _view_area(pyramids[centre])
            wide = [match for match in behind.values() if _spread(match.centres) >= least]
            # A shift of a pixel or two leaves all edges alike, so it cannot single out an overlay.
            if any(_displacement(match) > 2 for match in wide):
                return Detection(numbers, overlay, persistent=sum(map(_is_rigid, wide)) >= 6)
    return Detection(numbers) if moved else None


def _moved_samples(pyramids: list[Pyramid]) -> dict[int, Match]:
    count = len(pyramids)
    # The middle frame may be blank, or from another scene.
    for centre in (count // 2, count // 2 - 1, count // 2 + 2):
        moved = _moved_from(pyramids, centre) if centre < count else None
        if moved is not None:
            return moved
    return {}


def _moved_from(pyramids: list[Pyramid], centre: int) -> dict[int, Match] | None:
    """The samples in which the view has moved from the `centre` one; None if it matches none."""
    key = KeyFrame(pyramids[centre])
    others = [index for index in range(len(pyramids)) if index != centre]
    displaced = [index for index in others if key.resting_share(pyramids[index]) < 0.2]
    found = in_parallel(lambda index: key.match(pyramids[index], np.eye(3), 0.3), displaced)
    matches = {i - centre: match for i, match in zip(displaced, found, strict=True) if match}
    # Where a scene has changed, as water does, coarse patches still find something like it.
    level = matches[min(matches, key=abs)].level if matches else 0
    moved = {gap: m for gap, m in matches.items() if m.level <= level and _has_moved(m)}
    at_rest = {index - centre for index in others if index not in displaced}
    at_rest |= {gap for gap, m in matches.items() if m.resting >= max(0.3 * len(m.centres), 6)}
    if not moved:
        return {} if matches or at_rest else None

    # One neighbour at rest, opposite one that has moved, is a repeated frame.
    rested = at_rest not in (set(), {-1} if 1 in moved else None, {1} if -1 in moved else None)
    # Something large that passes moves neighbouring frames as one, but not distant ones.
    evidence = [m for gap, m in moved.items() if abs(gap) > 1 or len(others) < 4 or not rested]
    view = _view_area(pyramids[centre])
    extent = max((_spread(m.centres) / view for m in evidence if _is_rigid(m)), default=0)
    size = _particle_size(pyramids[centre].levels[0])
    if size is None:
        # In a deep scene only part of the view follows one plane, but nothing is at rest.
        deep = not rested and sum(m.inlier_ratio >= 0.45 and m.share >= 0.25 for m in evidence) >= 2
        moves = extent >= _MIN_EXTENT or deep
    else:
        # A large structure that barely moves is a drifting specimen, else an object.
        travel = max(map(_displacement, matches.values()))
        specimen = extent >= _MIN_EXTENT / 2 and travel < math.sqrt(extent * view) / 5
        moves = (
            (extent >= _MIN_EXTENT or specimen)
            # A stage shifts or turns; a richer model can fit a few independent objects.
            and bool(np.median([match.fit.simplest for match in moved.values()]) <= 1)
            and not _disperses(matches)
            and not _flows(matches, size, key.shape)
        )
    return {centre + gap: match for gap, match in moved.items()} if moves else {}


def _view_area(pyramid: Pyramid) -> float:
    """The `_spread` of the pixels that are not missing or masked."""
    return _spread(4 * np.argwhere(np.isfinite(pyramid.levels[0][::4, ::4])))


def _displacement(match: Match) -> float:
    return float(np.hypot(*match.moves.T).mean())


def _spread(points: Array) -> float:
    """The area of a rectangle with the same covariance as the (n, 2) points."""
    return 12 * math.sqrt(abs(np.linalg.det(np.cov(points.T)))) if len(points) > 2 else 0.0


def _has_moved(match: Match) -> bool:
    clearly = _displacement(match) > max(_MIN_DISPLACEMENT * 2**match.level, 2.5 * match.residual)
    return clearly and match.resting < 0.2 * len(match.centres)


def _is_rigid(match: Match) -> bool:
    """Whether so much moves as one that a few objects could not do so by chance."""
    enough = match.share >= 0.1 and match.independent >= 6 + 2 * match.fit.simplest
    return enough and match.inlier_ratio >= 0.7


def _particle_size(image: Floats) -> float | None:
    """The rough radius of particles on a featureless background; None for a full scene."""
    step = max(1, round(math.sqrt(image.size / 20_000)))
    across, down = np.diff(image, axis=1)[:-1], np.diff(image, axis=0)[:, :-1]
    values, across, down = (part[::step, ::step] for part in (image[:-1, :-1], across, down))
    slopes = np.hypot(across, down).astype(np.float64)
    known = np.isfinite(slopes)
    y, x = np.array(np.nonzero(known)) / max(known.shape)
    shading = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    values, slopes = values[known].astype(np.float64), slopes[known]
    plain = np.ones(len(values), bool)
    for _ in range(2):
        weights = np.linalg.lstsq(shading[plain], values[plain])[0]
        contrast = np.abs(values - shading @ weights)
        usual, peak = np.quantile(contrast, (0.7, 0.999))
        plain = contrast <= usual
    if usual >= 0.1 * peak or _is_textured(image, peak):
        return None
    standing_out = contrast > 0.15 * peak
    return math.hypot(*contrast[standing_out]) / (math.hypot(*slopes[standing_out]) or math.inf)


def _is_textured(image: Floats, peak: float) -> bool:
    """Whether even the plainest parts hold more than noise, though a bright object dwarfs it."""
    from scipy.ndimage import gaussian_filter

    detail = gaussian_filter(image, 1.5) - gaussian_filter(image, 4)
    strength = np.hypot(np.diff(detail, axis=0)[:, 1:], np.diff(detail, axis=1)[1:])
    grain = np.abs(np.diff(np.diff(image, 2, axis=0), 2, axis=1)) / 6
    known = np.isfinite(strength)
    if not known.any():
        return False
    # On a smoothed level, noise alone gives about four grains; particles' tails add a little.
    least = max(8 * np.median(grain[np.isfinite(grain)]), 0.004 * peak)
    return bool(np.quantile(strength[known], 0.25) > least)


def _disperses(matches: dict[int, Match]) -> bool:
    """Whether the consensus is lost in distant frames, as under diffusion."""
    far = [matches[gap].inlier_ratio for gap in sorted(matches, key=abs)[-4:]]
    return float(np.mean(far)) < 0.55


def _flows(matches: dict[int, Match], size: float, shape: tuple[int, ...]) -> bool:
    """Whether particles move fast in one direction. Only speed tells flow from stage drift."""
    if not {-1, 1} <= matches.keys():
        return False
    shifts = {gap: match.moves.mean(axis=0) * np.sign(gap) for gap, match in matches.items()}
    velocity = (shifts[-1] + shifts[1]) / 2
    speed = math.hypot(*velocity)
    one_way = all(shift @ velocity > 0.7 * speed * math.hypot(*shift) for shift in shifts.values())
    steady = math.hypot(*(shifts[1] - shifts[-1])) < 0.3 * speed
    crosses = max(math.hypot(*shift) for shift in shifts.values()) > 0.15 * max(shape)
    return one_way and speed > 0.3 * size and (steady or crosses)
