"""Adds the objects that clicks point at, in one frame or through time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skimage import measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.learning.clicks import Click
from napari_decolor.objects.blobs import distance_transform
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.edits import Pixels
from napari_decolor.project.morphology import box_of
from napari_decolor.project.painting import NEW, Change
from napari_decolor.project.tools import Point

Outliner = Callable[[int, Sequence[Click]], Mask]
"""Gives the one object of a frame that the clicks point at."""

_SAME_OBJECT = 0.25
"""Two outlines are of one object if they share this much of the smaller."""
_HELD = 0.5
"""From this share on, one region is taken to hold another."""
_LARGEST_GROWTH = 2.0
"""The largest ratio of areas between two frames that is still taken for one object."""
_LONGEST_GAP = 2


@dataclass(frozen=True, eq=False)
class Outline:
    """An object that was added by clicking, and that further clicks refine."""

    frame: int
    clicks: tuple[Click, ...]
    region: Mask
    beneath: Array
    """The frame before the first click."""


def clicked(
    mask: Any, outliner: Outliner, point: Point, last: Outline | None = None, grows: bool = False
) -> tuple[Outline, Change]:
    """A click inside the `last` outline trims it. One outside grows it, or starts another."""
    t, at, frame = point[0], point[1:], np.asarray(mask[point[0]])
    last = last if last is not None and last.frame == t else None
    if last is None or not (grows or last.region[at]):
        region = outliner(t, [(at, True)])
        if last is None or _shared(region, last.region) < _SAME_OBJECT:
            outline = Outline(t, ((at, True),), _claimed(frame, region, [at]), frame)
            return outline, _added(t, outline.region)
    clicks = (*last.clicks, (at, not last.region[at]))
    inside = [pixel for pixel, is_object in clicks if is_object]
    region = _claimed(last.beneath, outliner(t, clicks), inside)
    added = _added(t, region, int(frame[last.region].max()))
    trimmed = Pixels.of(np.zeros_like(frame), last.region).updated(added.pixels)
    return Outline(t, clicks, region, last.beneath), added._replace(pixels=trimmed)


def add_through_time(
    mask: Any, outliner: Outliner, point: Point, monitor: Monitor = SILENT
) -> Iterator[Change]:
    """Outline an object, and follow it both ways by clicking where it last was."""
    first, change = clicked(mask, outliner, point)
    changes, start, met = [change], point[0], Counter[int]()
    for half, times in enumerate((range(start - 1, -1, -1), range(start + 1, len(mask)))):
        region, missed, speed = first.region, 0, np.zeros(mask.ndim - 1)
        for t in monitor.part(half / 2, (half + 1) / 2).frames(times):
            was = _middle(region)
            ahead = np.clip(was + np.rint(speed * (missed + 1)), 0, np.array(region.shape) - 1)
            at = tuple(ahead.astype(int).tolist())
            found = outliner(t, [(at, True)])
            if not _is_successor(found, np.roll(region, at - was, tuple(range(region.ndim)))):
                if (missed := missed + 1) > _LONGEST_GAP:
                    break
                continue
            step = np.argwhere(found).mean(0) - np.argwhere(region).mean(0)
            region, speed, missed = found, (speed + step / (missed + 1)) / 2, 0
            frame = np.asarray(mask[t])
            if np.mean(frame[found] != 0) < _HELD:
                changes.append(_added(t, _claimed(frame, found, [at])))
            else:
                met.update(Counter(frame[found & (frame != 0)].tolist()))
    # It is the object that it has met most, unless that is somewhere else in one of these frames.
    for label, _ in met.most_common(1):
        if not any(label in pixels.drawn_on(mask[t].astype(int)) for t, pixels, _ in changes):
            changes = [
                Change(t, replace(p, values=np.full(len(p), label)), (label,))
                for t, p, _ in changes
            ]
    yield from changes


def _claimed(frame: Array, region: Mask, clicks: Sequence[tuple[int, ...]]) -> Mask:
    """The region with the fragments that it holds, less the objects that it only grazes."""
    if not region.any():
        raise InputError("Nothing can be outlined there. Click nearer the middle, or paint it.")
    objects = measure.label(frame)
    areas = np.bincount(objects.ravel())
    held = np.bincount(objects[region], minlength=len(areas)) >= _HELD * areas
    held[0], may_take = False, np.zeros(len(areas), bool)
    may_take[[0, *(objects[at] for at in clicks)]] = True
    return np.asarray(held[objects] | (region & may_take[objects]))


def _added(t: int, region: Mask, value: int = NEW) -> Change:
    where = np.flatnonzero(region)
    return Change(t, Pixels(where, np.full(len(where), value)), (value,))


def _middle(region: Mask) -> Array:
    box = box_of(region)
    depth = distance_transform(region[box])
    deep = np.argwhere(depth >= 0.8 * depth.max())  # Along a rod, all are about as deep.
    middle = deep[np.linalg.norm(deep - deep.mean(0), axis=1).argmin()]
    return np.asarray(middle + [side.start for side in box])


def _shared(first: Mask, second: Mask) -> float:
    smaller = min(np.count_nonzero(first), np.count_nonzero(second))
    return int(np.count_nonzero(first & second)) / max(int(smaller), 1)


def _is_successor(found: Mask, expected: Mask) -> bool:
    ratio = np.count_nonzero(found) / np.count_nonzero(expected)
    is_alike = bool(1 / _LARGEST_GROWTH <= ratio <= _LARGEST_GROWTH)
    return is_alike and _shared(found, expected) >= _HELD
