"""The classes of tracks, as track edits that point at pixels.

    {"action": "class", "name": "car", "at": [[[t, y, x], [t, y, x], [t, y, x]], ...]}

Each track has three points, spread over its life, so that it keeps its class when a frame is
repainted or when it is linked differently. A name of null takes the class away.
"""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.objects.edits import Edit, Point, points_in, rows_by_track, rows_under
from napari_decolor.objects.tracker import Solution

_SHARES_OF_LIFE = np.array([1 / 6, 1 / 2, 5 / 6])
_MAJORITY = 2


def is_class_edit(edit: Edit) -> bool:
    return isinstance(edit, Mapping) and edit.get("action") == "class"


def class_names(edits: Iterable[Edit]) -> tuple[str, ...]:
    """In the order in which they were first named."""
    names = (_checked(edit.get("name")) for edit in edits if is_class_edit(edit))
    return tuple(dict.fromkeys(name for name in names if name is not None))


def renamed(edits: Iterable[Edit], old: str, new: str | None) -> list[Edit]:
    """The edits with a class under another name; None removes the class."""
    change = {"name": _checked(new)}
    return [
        {**edit, **change} if is_class_edit(edit) and edit.get("name") == old else edit
        for edit in edits
    ]


def make_class_edit(
    tracks: Solution, ids: Array, chosen: Sequence[int], name: str | None
) -> dict[str, Any]:
    """`ids` has each row's id, and `chosen` those that get the class."""
    name = _checked(name)
    rows, first, counts = rows_by_track(tracks, ids, chosen)
    picked = rows[first[:, None] + (counts[:, None] * _SHARES_OF_LIFE).astype(int)]
    points = points_in(tracks, np.unique(picked))
    at = [[list(points[row]) for row in track] for track in picked.tolist()]
    return {"action": "class", "name": name, "at": at}


def assigned_classes(tracks: Solution, ids: Array, edits: Iterable[Edit]) -> dict[int, str]:
    """Each track's latest class. A single point counts only where no two agree."""
    shape = (len(tracks.regions), *tracks.regions.frame_shape)
    assignments = [
        (_checked(edit.get("name")), points)
        for edit in filter(is_class_edit, edits)
        for points in _points_of(edit, len(shape))
    ]
    rows = rows_under(tracks, (point for _, points in assignments for point in points))
    best: dict[int, tuple[int, str | None]] = {}
    lost = 0
    for name, points in assignments:
        votes = Counter(int(ids[rows[point]]) for point in points if rows[point] >= 0)
        lost += not votes
        for label, count in votes.items():
            support = min(count, _MAJORITY)
            if label and support >= best.get(label, (0, None))[0]:
                best[label] = support, name
    if lost:
        message = f"Skipped {lost} of the class assignments: no object is there any more."
        warnings.warn(message, DecolorWarning, stacklevel=2)
    return {label: name for label, (_, name) in sorted(best.items()) if name is not None}


def _checked(name: object) -> str | None:
    if name is None:
        return None
    if not (isinstance(name, str) and name.strip() and name.strip().isprintable()):
        raise InputError(f"{name!r} cannot name a class. Give one line of text, such as 'car'.")
    return str(name).strip()


def _points_of(edit: Edit, ndim: int) -> list[list[Point]]:
    try:
        points = np.array(edit["at"], int).reshape(len(edit["at"]), len(_SHARES_OF_LIFE), ndim)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The edit for the class {edit.get('name')!r} does not fit labels of {ndim} "
            "dimensions. Make one with the labels' class_edit."
        ) from error
    return [list(map(tuple, track)) for track in points.tolist()]
