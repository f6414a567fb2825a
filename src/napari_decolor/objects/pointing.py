"""Between rows of objects and pixels: what lies under a point, and how to point at an object."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.objects.blobs import distance_transform
from napari_decolor.objects.commands import Draft, class_name
from napari_decolor.objects.store import Objects

Record = dict[str, Any]

_SHARES_OF_LIFE = np.array([1 / 6, 1 / 2, 5 / 6])
_FRAMES_TRIED_FOR_TOUCHING = 9


def rows_under(objects: Objects, points: Array) -> Array:
    """The row under each point (t, [z,] y, x), or -1. Each frame is read once."""
    rows, times = np.full(len(points), -1), objects.times()
    inside = np.flatnonzero(((points >= 0) & (points < objects.shape)).all(axis=1))
    inside = inside[np.argsort(points[inside, 0], kind="stable")]
    frames, starts = np.unique(points[inside, 0], return_index=True)
    for t, own in zip(frames, np.split(inside, starts[1:]), strict=False):
        flat = np.ravel_multi_index(tuple(points[own, 1:].T), objects.shape[1:])
        found = objects.frames[t].regions.rows_at(flat)
        rows[own] = np.where(found < 0, -1, found + times.searchsorted(t))
    return rows


def points_in(objects: Objects, rows: Any) -> list[list[int]]:
    """A pixel of each row: its centroid, or where that lies outside, the deepest one."""
    rows, times = np.asarray(rows, int), objects.times()
    points = np.column_stack([times[rows], objects.geometry()[rows, 1:].round()]).astype(int)
    for n in np.flatnonzero(rows_under(objects, points) != rows):
        frame = objects.frames[t := points[n, 0]]
        is_own = np.arange(len(frame.ids)) == rows[n] - times.searchsorted(t)
        region = frame.regions.draw(is_own, objects.shape[1:])
        (box,) = scipy.ndimage.find_objects(region.view(np.uint8))
        deepest = np.unravel_index(distance_transform(region[box]).argmax(), region[box].shape)
        points[n, 1:] = np.add([side.start for side in box], deepest)
    return list(points.tolist())


def in_order_of_start(objects: Objects, ids: Sequence[int]) -> list[int]:
    draft = Draft(objects)
    return sorted(set(ids), key=lambda label: draft.rows_of(label)[0])


def join_record(objects: Objects, first: int, second: int) -> Record:
    _check_different(first, second, "join")
    draft = Draft(objects)
    earlier, later = sorted(map(draft.rows_of, (first, second)), key=lambda rows: rows[0])
    nearest = earlier[np.abs(draft.times[earlier] - draft.times[later[0]]).argmin()]
    return {"action": "join", "at": points_in(objects, [nearest, later[0]])}


def shared_frames(objects: Objects, first: int, second: int) -> Array:
    draft = Draft(objects)
    return np.intersect1d(draft.frames_of(first), draft.frames_of(second))


def doubt_about_joining(objects: Objects, first: int, second: int) -> str | None:
    """Two tracks that share frames, and do not touch in most of those, are likely two objects."""
    shared = shared_frames(objects, first, second)
    tried, touching = shared[:: -(-len(shared) // _FRAMES_TRIED_FOR_TOUCHING) or 1], 0
    for frame in (objects.frames[t] for t in tried):
        pair = frame.regions.draw(np.isin(frame.ids, (first, second)), objects.shape[1:])
        own = frame.regions.draw(frame.ids == first, objects.shape[1:])
        (box,) = scipy.ndimage.find_objects(pair.view(np.uint8))
        touching += (scipy.ndimage.maximum_filter(own[box], 3) & (pair & ~own)[box]).any()
    if 2 * touching > len(tried) or not len(shared):
        return None
    return (
        f"Objects {first} and {second} are both in {len(shared)} of the frames, and do not touch."
    )


def split_record(objects: Objects, label: int, frame: int) -> Record:
    draft = Draft(objects)
    rows = draft.rows_of(label)
    frames = draft.times[rows]
    if not frames[0] < frame <= frames[-1]:
        raise InputError(
            f"Object {label} lasts from frame {frames[0]} to {frames[-1]}, so it cannot be "
            f"split at frame {frame}. Choose one of its frames after the first."
        )
    at = points_in(objects, rows[frames >= frame][:1])
    return {"action": "split", "at": at, "id": objects.next_id}


def swap_record(objects: Objects, first: int, second: int, frame: int) -> Record:
    _check_different(first, second, "swap")
    draft = Draft(objects)
    tracks = [draft.rows_of(label) for label in (first, second)]
    last = max(draft.times[rows[-1]] for rows in tracks)
    if not (isinstance(frame, int | np.integer) and 0 <= frame <= last):
        raise InputError(
            f"Objects {first} and {second} end by frame {last}, so they cannot swap from frame "
            f"{frame!r} on. Choose a frame from 0 to {last}."
        )
    nearest = [rows.take(draft.times[rows].searchsorted(frame), mode="clip") for rows in tracks]
    return {"action": "swap", "at": points_in(objects, nearest), "frame": int(frame)}


def parent_record(objects: Objects, daughters: Sequence[int], mother: int | None) -> Record:
    if mother in daughters:
        raise InputError(f"Object {mother} cannot be its own mother.")
    draft = Draft(objects)
    rows = [draft.rows_of(label)[0] for label in daughters]
    own = None if mother is None else draft.rows_of(mother)
    draft.set_mother(daughters, mother)  # or it says why not
    record = {"action": "parent", "at": points_in(objects, rows), "mother": None}
    if own is None or not rows:
        return record
    last = own[draft.times[own] < draft.times[min(rows)]][-1]
    return record | {"mother": points_in(objects, [last])[0], "id": objects.next_id}


def delete_record(objects: Objects, ids: Sequence[int]) -> Record:
    """It points at each track's largest region."""
    rows, first, counts = _rows_by_track(objects, ids)
    spans = objects.times()[rows[np.column_stack([first, first + counts - 1])]]
    largest = rows[np.lexsort((-objects.geometry()[rows, 0], objects.ids()[rows]))][first]
    return {"action": "delete", "at": points_in(objects, largest), "frames": spans.tolist()}


def class_record(objects: Objects, ids: Sequence[int], name: str | None) -> Record:
    name, (rows, first, counts) = class_name(name), _rows_by_track(objects, ids)
    picked = rows[first[:, None] + (counts[:, None] * _SHARES_OF_LIFE).astype(int)]
    points = np.reshape(points_in(objects, picked.ravel()), (*picked.shape, len(objects.shape)))
    return {"action": "class", "name": name, "at": points.tolist()}


def rename_record(objects: Objects, old: str, new: str | None) -> Record:
    if old not in objects.class_names:
        known = ", ".join(map(repr, objects.class_names)) or "none"
        raise InputError(f"There is no class {old!r}. The project has {known}.")
    return {"action": "rename", "name": old, "to": class_name(new)}


def _rows_by_track(objects: Objects, chosen: Sequence[int]) -> tuple[Array, Array, Array]:
    """The chosen ids' rows by id and frame, where each id begins in them, and how many it has."""
    ids = objects.ids()
    rows = np.flatnonzero(np.isin(ids, chosen) & (ids > 0))
    rows = rows[np.argsort(ids[rows], kind="stable")]
    found, first, counts = np.unique(ids[rows], return_index=True, return_counts=True)
    if missing := set(chosen) - set(found.tolist()):
        raise InputError(f"No object has the id {min(missing)}. Pick one from the tracked labels.")
    return rows, first, counts


def _check_different(first: int, second: int, verb: str) -> None:
    if first == second:
        raise InputError(f"Both ids are {first}. Choose two different objects to {verb}.")
