"""Joins, splits and deletions of tracks, as JSON records that point at pixels, not at ids.

    {"action": "join", "at": [[t, y, x], [t, y, x]]}
    {"action": "split", "at": [[t, y, x]]}
    {"action": "delete", "at": [[t, y, x], ...], "frames": [[first, last], ...]}

A volume's points are [t, z, y, x]. Ids change whenever a mask is tracked again; pixels do not.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.objects.blobs import distance_transform
from napari_decolor.objects.tracker import Solution

Edit = Mapping[str, Any]
Point = tuple[int, ...]
_POINTS = {"join": 2, "split": 1, "delete": -1}
_known_rows: WeakKeyDictionary[Solution, dict[Point, int]] = WeakKeyDictionary()
"""Without it, every edit would read the frames of all earlier ones again."""


def make_edit(action: str, tracks: Solution, rows: Sequence[int]) -> dict[str, Any]:
    """An edit that points at the middle of each row's blob, where repainting is least likely."""
    points = []
    for row in rows:
        frame = int(np.searchsorted(tracks.starts, row, side="right")) - 1
        blob = tracks.regions[frame] == row - tracks.starts[frame] + 1
        (box,) = scipy.ndimage.find_objects(blob.astype(np.uint8))
        deepest = np.unravel_index(distance_transform(blob[box]).argmax(), blob[box].shape)
        points.append([frame, *(int(s.start + i) for s, i in zip(box, deepest, strict=True))])
    return {"action": action, "at": points}


def make_deletion(tracks: Solution, ids: Array, chosen: Sequence[int]) -> dict[str, Any]:
    """One edit for all the chosen ids, which points at each one's largest region."""
    rows, first, counts = rows_by_track(tracks, ids, chosen)
    spans = tracks.frames()[rows[np.column_stack([first, first + counts - 1])]]
    largest = rows[np.lexsort((-tracks.areas[rows], ids[rows]))][first]
    at = [list(point) for point in points_in(tracks, largest).values()]
    return {"action": "delete", "at": at, "frames": spans.tolist()}


def rows_by_track(
    tracks: Solution, ids: Array, chosen: Sequence[int]
) -> tuple[Array, Array, Array]:
    """The chosen ids' rows by id and frame, where each id begins in them, and how many it has."""
    rows = np.flatnonzero(np.isin(ids, chosen) & (ids > 0) & (tracks.areas > 0))
    rows = rows[np.argsort(ids[rows], kind="stable")]
    found, first, counts = np.unique(ids[rows], return_index=True, return_counts=True)
    if missing := set(chosen) - set(found.tolist()):
        raise InputError(f"No object has the id {min(missing)}. Pick one from the tracked labels.")
    return rows, first, counts


def points_in(tracks: Solution, rows: Array) -> dict[int, Point]:
    """A pixel of each row: its centroid, or where that lies outside, the deepest one."""
    frames = np.searchsorted(tracks.starts, rows, side="right") - 1
    centres = np.column_stack([frames, tracks.centroids[rows].round()]).astype(int)
    points = dict(zip(rows.tolist(), map(tuple, centres.tolist()), strict=True))
    under = rows_under(tracks, points.values())
    hollow = [row for row, point in points.items() if under[point] != row]
    deepest = make_edit("", tracks, hollow)["at"]
    return points | dict(zip(hollow, map(tuple, deepest), strict=True))


def rows_under(tracks: Solution, points: Iterable[Point]) -> Mapping[Point, int]:
    """The row under each point, or -1. Each frame is read once."""
    shape = (len(tracks.regions), *tracks.regions.frame_shape)
    known = _known_rows.setdefault(tracks, {})
    by_frame = defaultdict(list)
    for point in {point for point in points if point not in known}:
        if all(0 <= index < size for index, size in zip(point, shape, strict=True)):
            by_frame[point[0]].append(point)
        else:
            known[point] = -1
    for frame, inside in by_frame.items():
        numbers = tracks.regions[frame][tuple(np.transpose(inside)[1:])].astype(int)
        rows = np.where(numbers > 0, tracks.starts[frame] + numbers - 1, -1)
        known.update(zip(inside, rows.tolist(), strict=True))
    return known


def apply_edits(tracks: Solution, edits: Sequence[Edit]) -> tuple[Array, dict[int, int]]:
    """Each row's id and each daughter's parent, after the edits."""
    ids, parents, frames = tracks.ids.copy(), dict(tracks.parents), tracks.frames()
    unused, ndim = int(ids.max(initial=0)) + 1, 1 + len(tracks.regions.frame_shape)
    for edit in edits:
        points = [tuple(point) for point in _numbers(edit, "at", None, ndim)]
        under = rows_under(tracks, points)
        rows = [under[point] for point in points]
        if lost := [list(point) for point in points if under[point] < 0]:
            places = f"{lost[0]}" + f" and {len(lost) - 1} more places" * (len(lost) > 1)
            message = f"Skipped the {edit['action']} at {places}: no object is there any more."
            warnings.warn(message, DecolorWarning, stacklevel=2)
        if edit["action"] == "delete":
            _delete(ids, frames, rows, _numbers(edit, "frames", len(rows), 2))
        if lost or edit["action"] == "delete":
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


def _delete(ids: Array, frames: Array, rows: Sequence[int], spans: Sequence[Sequence[int]]) -> None:
    """Only in each track's frames: tracked again, it may have become part of a longer one."""
    order = np.argsort(ids, kind="stable")
    ordered, before, lowest = ids[order], ids.copy(), min(int(ids.min(initial=0)), 0)
    for number, (row, (begin, end)) in enumerate(zip(rows, spans, strict=True), 1):
        if row >= 0:
            own = order[slice(*ordered.searchsorted([before[row], before[row] + 1]))]
            ids[own[(frames[own] >= begin) & (frames[own] <= end)]] = lowest - number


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


def _numbers(edit: Edit, key: str, rows: int | None, columns: int) -> list[list[int]]:
    """A table of whole numbers in an edit; by default a row for each of the action's points."""
    try:
        shape = _POINTS[edit["action"]] if rows is None else rows, columns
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
