"""Joins and splits of tracks, as JSON records that point at pixels, not at ids.

    {"action": "join", "at": [[t, y, x], [t, y, x]]}
    {"action": "split", "at": [[t, y, x]]}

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
from napari_decolor.objects.detections import Detections

Edit = Mapping[str, Any]
_POINTS = {"join": 2, "split": 1}


def make_edit(action: str, detections: Detections, rows: Sequence[int]) -> dict[str, Any]:
    """An edit that points at the middle of each row's blob, where repainting is least likely."""
    points = []
    for row in rows:
        frame = int(np.searchsorted(detections.starts, row, side="right")) - 1
        blob = detections.blobs[frame] == row - detections.starts[frame] + 1
        (box,) = scipy.ndimage.find_objects(blob.astype(np.uint8))
        deepest = np.unravel_index(distance_transform(blob[box]).argmax(), blob[box].shape)
        points.append([frame, *(int(s.start + i) for s, i in zip(box, deepest, strict=True))])
    return {"action": action, "at": points}


def apply_edits(detections: Detections, edits: Sequence[Edit]) -> tuple[Array, dict[int, int]]:
    """Each row's id and each daughter's parent, after the edits."""
    ids, parents, frames = detections.ids.copy(), dict(detections.parents), detections.frames()
    unused = int(ids.max(initial=0)) + 1
    for edit in edits:
        rows = _rows_under(edit, detections)
        if rows is None:
            warnings.warn(
                f"Skipped the {edit['action']} at {edit['at']}: no object is there any more.",
                DecolorWarning,
                stacklevel=2,
            )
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
    return ids, _valid_parents(parents, ids, frames)


def _rows_under(edit: Edit, detections: Detections) -> list[int] | None:
    shape = (len(detections.blobs), *detections.blobs.frame_shape)
    rows = []
    for point in _points(edit, len(shape)):
        inside = all(0 <= index < size for index, size in zip(point, shape, strict=True))
        number = int(detections.blobs[point[0]][tuple(point[1:])]) if inside else 0
        if not number:
            return None
        rows.append(int(detections.starts[point[0]]) + number - 1)
    return rows


def _points(edit: Edit, ndim: int) -> list[list[int]]:
    try:
        points: list[list[int]] = (
            np.array(edit["at"], int).reshape(_POINTS[edit["action"]], ndim).tolist()
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{edit!r} is not a track edit for labels of {ndim} dimensions. "
            "Make one with the labels' join_edit or split_edit."
        ) from error
    return points


def _with_parent_replaced(parents: dict[int, int], old: int, new: int) -> dict[int, int]:
    return {child: new if parent == old else parent for child, parent in parents.items()}


def _valid_parents(parents: dict[int, int], ids: Array, frames: Array) -> dict[int, int]:
    """The divisions in which the mother still ends before the daughter begins."""
    size = max([int(ids.max(initial=0)), *parents, *parents.values()]) + 1
    first, last = np.full(size, np.inf), np.full(size, -1)
    np.minimum.at(first, ids, frames)
    np.maximum.at(last, ids, frames)
    return {
        child: parent for child, parent in parents.items() if last[parent] < first[child] < np.inf
    }
