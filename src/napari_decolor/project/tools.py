"""The editing tools. Each yields what to write, and changes nothing itself."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from skimage import draw, graph, measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.edits import Pixels
from napari_decolor.project.values import PLAIN, box_of, grown, new_value, values_around

Point = tuple[int, ...]
"""(t, y, x) or (t, z, y, x)."""

_SLIVER = 0.05
"""No piece is cut off under this share of the object, or of a square as thick as it."""


class Change(NamedTuple):
    """New values for some pixels of one frame."""

    frame: int
    pixels: Pixels


def delete_object(mask: Any, point: Point) -> Iterator[Change]:
    frame = np.asarray(mask[point[0]])
    yield from _changes(point[0], frame, np.where(object_at(frame, point), 0, frame))


def delete_track(
    mask: Any, labels: TrackedLabels, label: int, monitor: Monitor = SILENT
) -> Iterator[Change]:
    tracks = labels.tracks
    for t in monitor.frames(tracks[tracks[:, 0] == label, 1].astype(int).tolist()):
        frame = np.asarray(mask[t])
        yield from _changes(t, frame, np.where(labels[t] == label, 0, frame))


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
    new, whole = frame.copy(), np.zeros(frame.shape, bool)
    for pieces in filter(None, parted):
        for piece in pieces:
            keeps_value = piece is pieces[0] and new[piece][0] != PLAIN
            new[piece] = new[piece][0] if keeps_value else new_value(new, piece)
            whole |= piece
    yield Change(t, Pixels.of(new, whole))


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
    """Make two objects one. If they do not touch, a thin bridge joins them."""
    if first[0] != second[0]:
        raise InputError("Merge takes two objects of one frame. To link frames, join their tracks.")
    frame = np.asarray(mask[first[0]])
    one, other = object_at(frame, first), object_at(frame, second)
    if one[second[1:]]:
        raise InputError("That is the same object. Click two different ones.")
    whole = one | other | _bridge(frame, one, other)
    value = frame[first[1:]]
    if value == PLAIN or value in values_around(frame, whole):
        value = new_value(frame, whole)
    yield Change(first[0], Pixels.of(np.full_like(frame, value), whole))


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
    for t in monitor.frames(frames):
        if not np.array_equal(current := np.asarray(mask[t]), frame):
            yield Change(t, Pixels.of(frame, (current != 0) | (frame != 0)))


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


def drop_specks(
    mask: Any, smallest: int, frames: range, monitor: Monitor = SILENT
) -> Iterator[Change]:
    """Remove the objects that have fewer than `smallest` pixels."""
    for t in monitor.frames(frames):
        frame = np.asarray(mask[t])
        blobs = measure.label(frame)
        is_speck = np.bincount(blobs.ravel()) < smallest
        yield from _changes(t, frame, np.where(is_speck[blobs], 0, frame))


def object_at(frame: Array, point: Point) -> Mask:
    label = frame[point[1:]]
    if not label:
        raise InputError("There is no object under the cursor. Point at one in the mask.")
    blobs = measure.label(frame == label)
    return np.asarray(blobs == blobs[point[1:]])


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
    numbered[box] = grown(parts, whole[box] & (parts == 0))
    return [numbered == number for number in kept]


def _bridge(frame: Array, one: Mask, other: Mask) -> Mask:
    """The shortest way over the background from one object to the other, three pixels wide."""
    box, bridge = box_of(one | other, 2), np.zeros(frame.shape, bool)
    if measure.label((one | other)[box]).max() > 1:
        free = frame[box] == 0
        ways = graph.MCP_Geometric(np.where(free | (one | other)[box], 1.0, -1.0))
        lengths, _ = ways.find_costs(np.argwhere(one[box]))
        lengths[~other[box]] = np.inf
        if np.isinf(lengths.min()):
            raise InputError("Another object lies between these two. Merge with that one first.")
        way = ways.traceback(np.unravel_index(lengths.argmin(), lengths.shape))
        bridge[box][tuple(np.transpose(way))] = True
        bridge[box] = ndimage.binary_dilation(bridge[box]) & free
    return bridge


def _changes(t: int, old: Array, new: Array) -> Iterator[Change]:
    if pixels := Pixels.of(new, old != new):
        yield Change(t, pixels)
