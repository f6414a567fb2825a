"""Joins, splits and deletions of tracks, as JSON records that point at pixels, not at ids.

    {"action": "join", "at": [[t, y, x], [t, y, x]]}
    {"action": "split", "at": [[t, y, x]]}
    {"action": "delete", "at": [[t, y, x]], "frames": [first, last]}

A volume's points are [t, z, y, x]. Ids change whenever a mask is tracked again; pixels do not.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.objects.blobs import distance_transform
from napari_decolor.objects.tracking import Tracks

Edit = Mapping[str, Any]
_POINTS = {"join": 2, "split": 1, "delete": 1}


def make_edit(action: str, tracks: Tracks, rows: Sequence[int]) -> dict[str, Any]:
    """An edit that points at the middle of each row's blob, where repainting is least likely."""
    points = []
    for row in rows:
        frame = int(np.searchsorted(tracks.starts, row, side="right")) - 1
        blob = tracks.regions[frame] == row - tracks.starts[frame] + 1
        (box,) = scipy.ndimage.find_objects(blob.astype(np.uint8))
        deepest = np.unravel_index(distance_transform(blob[box]).argmax(), blob[box].shape)
        points.append([frame, *(int(s.start + i) for s, i in zip(box, deepest, strict=True))])
    return {"action": action, "at": points}


def apply_edits(tracks: Tracks, edits: Sequence[Edit]) -> tuple[Array, dict[int, int]]:
    """Each row's id and each daughter's parent, after the edits."""
    ids, parents, frames = tracks.ids.copy(), dict(tracks.parents), tracks.frames()
    unused = int(ids.max(initial=0)) + 1
    for edit in edits:
        rows = _rows_under(edit, tracks)
        if rows is None:
            warnings.warn(
                f"Skipped the {edit['action']} at {edit['at']}: no object is there any more.",
                DecolorWarning,
                stacklevel=2,
            )
            continue
        if edit["action"] == "delete":
            # Only in its frames: tracked again, it may have become part of a longer track.
            begin, end = _numbers(edit, "frames", 1, 2)[0]
            ids[(ids == ids[rows[0]]) & (frames >= begin) & (frames <= end)] = ids.min() - 1
            continue
        for row in rows:
            if ids[row] < 0:  # An edit shows that what was taken for a speck is an object.
                ids[ids == ids[row]] = unused
                unused += 1
        if edit["action"] == "join" and _needs_exchange(ids, frames, *rows):
            first, second = ids[rows].tolist()
            later = frames >= frames[rows[1]]
            later &= (ids == first) | (ids == second)
            ids[later] = first + second - ids[later]
            exchanged = {first: second, second: first}
            parents = {child: exchanged.get(parent, parent) for child, parent in parents.items()}
        elif edit["action"] == "join":
            kept, dropped = sorted(ids[rows].tolist(), key=lambda label: np.argmax(ids == label))
            ids[ids == dropped] = kept
            parents = _with_parent_replaced(parents, dropped, kept)
        else:
            old = int(ids[rows[0]])
            later = (ids == old) & (frames >= frames[rows[0]])
            if later.sum() < (ids == old).sum():
                ids[later] = unused
                parents = _with_parent_replaced(parents, old, unused)
                unused += 1
    ids = np.maximum(ids, 0)
    return ids, _valid_parents(parents, ids, frames)


def _needs_exchange(ids: Array, frames: Array, end: int, start: int) -> bool:
    """Whether a join across a gap now points into two tracks that run side by side.

    When it was made, the second track began at its point, and the first was absent there. Linked
    differently since, the two exchange their futures, so that two objects do not become one.
    """
    first, second = (frames[ids == ids[row]] for row in (end, start))
    if ids[end] == ids[start] or frames[end] >= frames[start]:
        return False
    relinked = second[0] < frames[start] or frames[start] in first
    return bool(relinked and len(np.intersect1d(first, second)) > 1)


def _rows_under(edit: Edit, tracks: Tracks) -> list[int] | None:
    shape = (len(tracks.regions), *tracks.regions.frame_shape)
    rows = []
    for point in _numbers(edit, "at", None, len(shape)):
        inside = all(0 <= index < size for index, size in zip(point, shape, strict=True))
        number = int(tracks.regions[point[0]][tuple(point[1:])]) if inside else 0
        if not number:
            return None
        rows.append(int(tracks.starts[point[0]]) + number - 1)
    return rows


def _numbers(edit: Edit, key: str, rows: int | None, columns: int) -> list[list[int]]:
    """A table of whole numbers in an edit; by default a row for each of the action's points."""
    try:
        shape = rows or _POINTS[edit["action"]], columns
        numbers: list[list[int]] = np.array(edit[key], int).reshape(shape).tolist()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{edit!r} is not a track edit for these labels: each {key!r} needs {columns} numbers. "
            "Make one with the labels' join_edit, split_edit or delete_edit."
        ) from error
    return numbers


def _with_parent_replaced(parents: dict[int, int], old: int, new: int) -> dict[int, int]:
    return {child: new if parent == old else parent for child, parent in parents.items()}


def _valid_parents(parents: dict[int, int], ids: Array, frames: Array) -> dict[int, int]:
    """The divisions in which the mother still ends before the daughter begins."""
    size = max([int(ids.max(initial=0)), *parents, *parents.values()]) + 1
    first, last = np.full(size, np.inf), np.full(size, -1)
    np.minimum.at(first, ids, frames)
    np.maximum.at(last, ids, frames)
    return {
        child: parent
        for child, parent in parents.items()
        if 0 <= last[parent] < first[child] < np.inf
    }
