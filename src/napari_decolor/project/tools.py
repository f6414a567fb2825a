"""The tools that change pixels. Each reads the ids, says what to write, and changes nothing."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import draw, measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.edits import Pixels
from napari_decolor.project.morphology import box_of, grow_into, values_around
from napari_decolor.project.painting import NEW, Change

Point = tuple[int, ...]
"""(t, y, x) or (t, z, y, x)."""

_SLIVER = 0.05
"""No piece is cut off under this share of the object, or of a square as thick as it."""


def stroke(frame: Array, t: int, pixels: Pixels) -> Change:
    """Paint of given ids. Where it meets another object, it shows the border between the two."""
    after, outlined = pixels.drawn_on(frame), set[int]()
    for value in np.unique(pixels.values[pixels.values != 0]).tolist():
        added = pixels[pixels.values == value].binary().as_frame(frame.shape) & (frame != value)
        if added.any() and (others := values_around(after, added != 0) - {0, value}):
            outlined |= {value, *others}
    return Change(t, pixels, tuple(outlined))


def joining_stroke(frame: Array, t: int, pixels: Pixels) -> Change:
    """Paint that says only "object". It takes no pixel from another object.

    If its value is not in the frame, it joins the objects that it touches, or else is a new one.
    """
    painted = pixels.binary().as_frame(frame.shape) != 0
    after, (value,) = frame.astype(np.int64), pixels.values[:1]
    if not (is_known := (frame == value).any()):
        after = grow_into(after, painted & (after == 0))
    after[painted & (after == 0)] = int(value) if is_known else NEW
    return Change(t, Pixels.of(after, painted))


def cut(mask: Any, line: Sequence[Point], axes: tuple[int, int]) -> Iterator[Change]:
    """Part the objects that a line crosses. It lies in the plane of two of the frame's `axes`.

    It cuts through all planes of a volume. If it parts nothing, it is lengthened across the
    object that holds the most of it.
    """
    t, frame = line[0][0], np.asarray(mask[line[0][0]])
    corners = np.array(line)[:, 1:][:, axes]
    blade, objects = line_pixels(frame.shape, corners, axes), measure.label(frame)
    in_view = tuple(slice(None) if axis in axes else i for axis, i in enumerate(line[0][1:]))
    crossed = np.bincount(objects[in_view][blade[in_view]], minlength=2)[1:]
    parted = [_pieces(objects == number + 1, blade) for number in np.flatnonzero(crossed)]
    if crossed.any() and not any(parted) and (corners[0] != corners[-1]).any():
        along = corners[-1] - corners[0]
        beyond = np.rint(along * sum(frame.shape) / np.hypot(*along)).astype(int)
        longer = np.vstack([corners[0] - beyond, corners, corners[-1] + beyond])
        parted = [_pieces(objects == crossed.argmax() + 1, line_pixels(frame.shape, longer, axes))]
    if not any(parted):
        raise InputError("That line parts no object. Drag it right across one.")
    pieces, new = [piece for each in parted for piece in each], np.zeros(frame.shape, np.int64)
    values = tuple(range(NEW, NEW - len(pieces), -1))
    for piece, value in zip(pieces, values, strict=True):
        new[piece] = value
    yield Change(t, Pixels.nonzero(new), values)


def line_pixels(shape: tuple[int, ...], corners: Array, axes: tuple[int, int]) -> Mask:
    """A line without diagonal steps, so that not even corners connect across it."""
    plane = np.zeros([shape[axis] for axis in axes], bool)
    for start, end in pairwise(corners.tolist()):
        rows, columns = draw.line(*start, *end)
        rows, columns = np.r_[rows, rows[:-1]], np.r_[columns, columns[1:]]
        inside = (rows >= 0) & (rows < len(plane)) & (columns >= 0) & (columns < plane.shape[1])
        plane[rows[inside], columns[inside]] = True
    others = tuple(axis for axis in range(len(shape)) if axis not in axes)
    return np.broadcast_to(np.expand_dims(plane if axes[0] < axes[1] else plane.T, others), shape)


def merge(mask: Any, first: Point, second: Point) -> Iterator[Change]:
    """Give the second object the id of the first, in their frame alone."""
    if first[0] != second[0]:
        raise InputError("To join two objects in one frame only, click both in that frame.")
    frame = np.asarray(mask[first[0]])
    one, other, value = object_at(frame, first), object_at(frame, second), frame[first[1:]]
    if one[second[1:]]:
        raise InputError("That is the same object. Click two different ones.")
    yield Change(first[0], Pixels.of(np.full_like(frame, value), other), (int(value),))


def detach(mask: Any, point: Point) -> Iterator[Change]:
    """Make one connected part of an object another object, in its frame alone."""
    frame = np.asarray(mask[point[0]])
    parts, count = measure.label(object_at(frame, point), return_num=True)
    if count < 2:
        raise InputError("That object is in one piece here. Use Cut to part it.")
    yield Change(point[0], Pixels.of(np.full(frame.shape, NEW), parts == parts[point[1:]]), (NEW,))


def copy_object(
    mask: Any, point: Point, frames: range, monitor: Monitor = SILENT
) -> Iterator[Change]:
    frame = np.asarray(mask[point[0]])
    chosen = object_at(frame, point)
    for t in monitor.frames(frames):
        current = np.asarray(mask[t])
        yield from _changes(t, current, np.where(chosen, frame, current))


def copy_frame(
    mask: Any, source: int, frames: range, monitor: Monitor = SILENT
) -> Iterator[Change]:
    frame = np.asarray(mask[source])
    ids = tuple(np.unique(frame[frame != 0]).tolist())
    for t in monitor.frames(frames):
        if not np.array_equal(current := np.asarray(mask[t]), frame):
            yield Change(t, Pixels.of(frame, (current != 0) | (frame != 0)), ids)


def fill_holes(mask: Any, frames: range, monitor: Monitor = SILENT) -> Iterator[Change]:
    """A hole is background that a single label encloses."""
    for t in monitor.frames(frames):
        frame = np.asarray(mask[t])
        filled, blobs = frame.copy(), measure.label(frame)
        for number, box in enumerate(ndimage.find_objects(blobs), 1):
            blob = blobs[box] == number
            holes = ndimage.binary_fill_holes(blob.squeeze()).reshape(blob.shape)
            filled[box][holes & (frame[box] == 0)] = frame[box][blob][0]
        yield from _changes(t, frame, filled)


def object_at(frame: Array, point: Point) -> Mask:
    if not (label := frame[point[1:]]):
        raise InputError("There is no object under the cursor. Point at one.")
    return np.asarray(frame == label)


def _pieces(whole: Mask, blade: Mask) -> list[Mask]:
    """The parts of an object on the blade's sides, largest first; none if it stays whole."""
    box = box_of(whole)
    parts = measure.label(whole[box] & ~blade[box])
    areas = np.bincount(parts.ravel(), minlength=2)[1:]
    thickness = ndimage.distance_transform_edt(np.pad(whole[box].squeeze(), 1)).max()
    least = _SLIVER * min(areas.sum(), (2 * thickness) ** whole[box].squeeze().ndim)
    kept = [number + 1 for number in np.argsort(-areas) if areas[number] > least]
    if len(kept) < 2:
        return []
    parts[~np.isin(parts, kept)] = 0
    numbered = np.zeros(whole.shape, parts.dtype)
    numbered[box] = grow_into(parts, whole[box] & (parts == 0))
    return [numbered == number for number in kept]


def _changes(t: int, old: Array, new: Array) -> Iterator[Change]:
    if pixels := Pixels.of(new, old != new):
        yield Change(t, pixels)
