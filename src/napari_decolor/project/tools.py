"""The editing tools. Each yields what to write, and changes nothing itself."""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.progress import SILENT, Monitor

Point = tuple[int, ...]
"""(t, y, x) or (t, z, y, x)."""

_LONGEST_GAP = 5
"""For how many frames an object that is being deleted may be missing."""
_MINOR_SHARE = 0.25
"""Another object or a second piece counts once it has this share of the area."""
_LARGEST_GROWTH = 2.0
"""The largest ratio of areas between two frames that is still taken for one object."""
_STILL_OVERLAP = 0.8
"""The intersection over union from which an object counts as not having moved."""
_MEETS = "it meets another object"


@dataclass(frozen=True, eq=False)
class Change:
    """New values for some pixels of one frame."""

    frame: int
    where: tuple[Array, ...]
    values: Array

    @property
    def indices(self) -> tuple[Array, ...]:
        return np.full(len(self.values), self.frame, np.int32), *self.where


def delete_object(mask: Any, point: Point) -> Iterator[Change]:
    frame = np.asarray(mask[point[0]])
    yield from _changes(point[0], frame, np.where(_object_at(frame, point), 0, frame))


def delete_through_time(
    mask: Any,
    point: Point,
    monitor: Monitor = SILENT,
    on_doubt: Callable[[int, str], object] | None = None,
) -> Iterator[Change]:
    """Follow the object both ways by overlap, for as long as its identity is certain.

    `on_doubt` gets each frame at which that ended, and the reason.
    """
    start, frame = point[0], np.asarray(mask[point[0]])
    chosen, label = _object_at(frame, point), frame[point[1:]]
    yield from delete_object(mask, point)
    for half, times in enumerate((range(start - 1, -1, -1), range(start + 1, len(mask)))):
        reported = _reported(times, monitor.part(half / 2, half / 2 + 0.5))
        doubt = yield from _follow(mask, reported, label, chosen, (frame == label) & ~chosen)
        if doubt and on_doubt:
            on_doubt(*doubt)


def copy_object(
    mask: Any, point: Point, frames: range, monitor: Monitor = SILENT
) -> Iterator[Change]:
    frame = np.asarray(mask[point[0]])
    chosen = _object_at(frame, point)
    for t in _reported(frames, monitor):
        current = np.asarray(mask[t])
        yield from _changes(t, current, np.where(chosen, frame, current))


def copy_frame(
    mask: Any, source: int, frames: range, monitor: Monitor = SILENT
) -> Iterator[Change]:
    frame = np.asarray(mask[source])
    for t in _reported(frames, monitor):
        yield from _changes(t, np.asarray(mask[t]), frame)


def fill_holes(mask: Any, frames: range, monitor: Monitor = SILENT) -> Iterator[Change]:
    """A hole is background that a single label encloses."""
    for t in _reported(frames, monitor):
        frame = np.asarray(mask[t])
        filled, blobs = frame.copy(), measure.label(frame)
        for number, box in enumerate(ndimage.find_objects(blobs), 1):
            blob = blobs[box] == number
            holes = ndimage.binary_fill_holes(blob.squeeze()).reshape(blob.shape)
            filled[box][holes & (frame[box] == 0)] = frame[box][blob][0]
        yield from _changes(t, frame, filled)


def drop_specks(
    mask: Any, smallest: int, frames: range, monitor: Monitor = SILENT
) -> Iterator[Change]:
    """Remove the objects that have fewer than `smallest` pixels."""
    for t in _reported(frames, monitor):
        frame = np.asarray(mask[t])
        blobs = measure.label(frame)
        is_speck = np.bincount(blobs.ravel()) < smallest
        yield from _changes(t, frame, np.where(is_speck[blobs], 0, frame))


def _object_at(frame: Array, point: Point) -> Mask:
    label = frame[point[1:]]
    if not label:
        raise InputError("There is no object under the cursor. Point at one in the mask.")
    blobs = measure.label(frame == label)
    return np.asarray(blobs == blobs[point[1:]])


def _follow(
    mask: Any, times: Iterable[int], label: int, footprint: Mask, others: Mask
) -> Generator[Change, None, tuple[int, str] | None]:
    """Delete `footprint`'s successors; returns the frame and reason of a doubt that ended it.

    While another object lies over it, its deletion is held back. That takes effect only if the
    object then turns out not to have moved.
    """
    held: list[Change] = []
    missing = 0
    for t in times:
        frame = np.asarray(mask[t])
        marked = frame == label
        found, doubt = _successor(marked, footprint, others, after_gap=missing > 0)
        if held and (doubt or _overlap(found, footprint) < _STILL_OVERLAP):
            doubt = _MEETS
        if doubt == _MEETS and marked[footprint].mean() >= _STILL_OVERLAP:
            found = footprint & marked
            held += _changes(t, frame, np.where(found, 0, frame))
        elif doubt:
            return held[0].frame if held else t, doubt
        elif found.any():
            yield from held
            yield from _changes(t, frame, np.where(found, 0, frame))
            held, footprint, missing = [], found, 0
        elif (missing := missing + 1) > _LONGEST_GAP:
            break
        others = marked & ~found
    return (held[0].frame, _MEETS) if held else None


def _successor(
    marked: Mask, footprint: Mask, others: Mask, after_gap: bool
) -> tuple[Mask, str | None]:
    """The blobs that overlap `footprint`, and why they may not be its object alone."""
    blobs = measure.label(marked)
    areas = np.bincount(blobs[marked], minlength=1)
    touched = np.bincount(blobs[footprint & marked], minlength=len(areas)) > 0
    found, area, before = touched[blobs], areas[touched].sum(), np.count_nonzero(footprint)
    if not area:
        return found, None
    if np.count_nonzero(found & others):
        earlier = measure.label(others)
        joined = np.isin(earlier, np.unique(earlier[found & others]))
        if np.count_nonzero(joined) > _MINOR_SHARE * before:
            return found, _MEETS
    if area > _LARGEST_GROWTH * before:
        return found, "its size jumps"
    if area - areas[touched].max() > _MINOR_SHARE * area:
        return found, "it splits"
    if after_gap and _overlap(found, footprint) < _MINOR_SHARE:
        return found, "it is lost"
    # A fragment that is left behind must not lead on to whatever touches it later.
    box = ndimage.find_objects(blobs)[int(np.argmax(areas * touched)) - 1]
    margins = [(side.stop - side.start) // 4 for side in box]
    near = tuple(slice(max(s.start - m, 0), s.stop + m) for s, m in zip(box, margins, strict=True))
    return found & np.isin(blobs, np.unique(blobs[near])), None


def _overlap(first: Mask, second: Mask) -> float:
    return int(np.count_nonzero(first & second)) / int(np.count_nonzero(first | second))


def _changes(t: int, old: Array, new: Array) -> Iterator[Change]:
    flat = np.flatnonzero(old != new)
    if len(flat):
        where = tuple(axis.astype(np.int32) for axis in np.unravel_index(flat, old.shape))
        yield Change(t, where, new[where])


def _reported(frames: range, monitor: Monitor) -> Iterable[int]:
    for done, t in enumerate(frames):
        monitor.report(done / len(frames), f"Frame {t}")
        yield t
