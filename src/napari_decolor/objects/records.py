"""Track edits: JSON records that point at pixels, so that they also fit objects with other ids.

    {"action": "join", "at": [p, p]}
    {"action": "split", "at": [p], "id": 9}
    {"action": "swap", "at": [p, p], "frame": 20}
    {"action": "parent", "at": [p, ...], "mother": p or null, "id": 9}
    {"action": "delete", "at": [p, ...], "frames": [[first, last], ...]}
    {"action": "restore", "at": [p]}
    {"action": "class", "name": "car" or null, "at": [[p, p, p], ...]}
    {"action": "rename", "name": "car", "to": "van" or null}

A point p is [t, y, x] or [t, z, y, x]. "id" is optional: the new id to give, if it is free.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError, warn
from napari_decolor.objects.commands import Draft, class_name
from napari_decolor.objects.pointing import rows_under
from napari_decolor.objects.store import Objects

Edit = Mapping[str, Any]


def as_records(edits: Iterable[Edit]) -> tuple[Edit, ...]:
    """Copies in plain JSON types, which can be compared and saved."""
    try:
        return tuple(json.loads(json.dumps([dict(edit) for edit in edits], default=_plain)))
    except (TypeError, ValueError) as error:
        raise InputError("These are not track edits. Pass the `edits` of labels.") from error


def with_edits(objects: Objects, edits: Sequence[Edit]) -> Objects:
    """With these edits in place of their own. Only those that differ cost any work."""
    objects = rewind(objects, edits)
    for edit in edits[len(objects.journal) :]:
        objects = apply_edit(objects, edit)
    return objects


def rewind(objects: Objects, edits: Sequence[Edit]) -> Objects:
    """Take their edits back until the rest are the first of `edits`."""
    pairs = enumerate(zip(objects.edits, edits, strict=False))
    common = next((n for n, (own, other) in pairs if own != other), len(edits))
    if common >= len(objects.journal):
        return objects
    draft = Draft(objects)
    for _, patch in reversed(objects.journal[common:]):
        draft.revert(patch)
    return replace(draft.finish(), journal=objects.journal[:common])


def apply_edit(objects: Objects, edit: Edit) -> Objects:
    draft = Draft(objects)
    try:
        _ACTIONS[edit["action"]](draft, edit)
    except (KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{edit!r} is not a track edit for labels of {len(objects.shape)} dimensions. Make one "
            "with the labels' join_edit, split_edit, class_edit and the like."
        ) from error
    return replace(draft.finish(), journal=(*objects.journal, (edit, draft.patch())))


def _join(draft: Draft, edit: Edit) -> None:
    if rows := _all_rows(draft, edit, edit["at"], 2):
        first, second = map(draft.show, rows)
        end, start = draft.times[rows].tolist()
        if first != second and end < start and _run_side_by_side(draft, first, second, start):
            draft.swap(first, second, start)
        else:
            draft.join(first, second)
            if start > draft.frames_of(label := draft.show(rows[1]))[0]:
                draft.fix_link(label, start)


def _run_side_by_side(draft: Draft, first: int, second: int, start: int) -> bool:
    """Whether a join across a gap now points into two tracks that share frames.

    When it was made, the second track began at its point, and the first was absent there. Linked
    differently since, the two exchange their futures, so that two objects do not become one.
    """
    own, other = draft.frames_of(first), draft.frames_of(second)
    return bool((other[0] < start or start in own) and len(np.intersect1d(own, other)) > 1)


def _split(draft: Draft, edit: Edit) -> None:
    for row in _all_rows(draft, edit, edit["at"], 1):
        draft.split(draft.show(row), draft.times[row], int(edit.get("id", 0)))


def _swap(draft: Draft, edit: Edit) -> None:
    if rows := _all_rows(draft, edit, edit["at"], 2):
        first, second = map(draft.show, rows)
        draft.swap(first, second, int(edit["frame"]))


def _parent(draft: Draft, edit: Edit) -> None:
    points = edit["at"] if edit["mother"] is None else [*edit["at"], edit["mother"]]
    if ids := list(map(draft.show, _all_rows(draft, edit, points, len(points)))):
        mother = None if edit["mother"] is None else ids.pop()
        daughters = [  # A daughter may still have its mother's id.
            draft.split(label, point[0]) if label == mother else label
            for label, point in zip(ids, edit["at"], strict=True)
        ]
        draft.set_mother(daughters, mother, int(edit.get("id", 0)))


def _delete(draft: Draft, edit: Edit) -> None:
    """Only in the frames that each track had: it may have become part of a longer one."""
    rows, order = _rows(draft, edit, edit["at"]), np.argsort(draft.ids, kind="stable")
    ordered = draft.ids[order]
    spans = np.array(edit["frames"], int).reshape(len(rows), 2)
    for label, (first, last) in zip(draft.ids[rows[rows >= 0]], spans[rows >= 0], strict=True):
        own = order[slice(*ordered.searchsorted([label, label + 1]))]
        draft.delete(own[(draft.times[own] >= first) & (draft.times[own] <= last)])


def _restore(draft: Draft, edit: Edit) -> None:
    for row in _all_rows(draft, edit, edit["at"], 1):
        draft.show(row)


def _classify(draft: Draft, edit: Edit) -> None:
    """A track has three points, so that it is found even if a frame was painted since."""
    points = np.array(edit["at"], int).reshape(len(edit["at"]), 3, len(draft.objects.shape))
    rows = rows_under(draft.objects, points.reshape(-1, points.shape[-1])).reshape(-1, 3)
    if lost := (rows < 0).all(axis=1).sum():
        warn(f"Skipped {lost} of the class assignments: no object is there any more.")
    found = (Counter(draft.ids[own[own >= 0]].tolist()) for own in rows)
    # One point alone may have strayed onto another track, and does not replace its class.
    ids = [
        label
        for counts in found
        for label, count in counts.items()
        if label > 0 and (count > 1 or label not in draft.classes)
    ]
    draft.set_class(ids, class_name(edit.get("name")))


def _rename(draft: Draft, edit: Edit) -> None:
    draft.rename_class(edit["name"], class_name(edit["to"]))


def _rows(draft: Draft, edit: Edit, points: Any) -> Array:
    at = np.array(points, int).reshape(len(points), len(draft.objects.shape))
    rows = rows_under(draft.objects, at)
    if lost := at[rows < 0].tolist():
        places = f"{lost[0]}" + f" and {len(lost) - 1} more places" * (len(lost) > 1)
        warn(f"Skipped the {edit['action']} at {places}: no object is there any more.")
    return rows


def _all_rows(draft: Draft, edit: Edit, points: Any, count: int) -> list[int]:
    """None, unless there is an object under each point."""
    rows = _rows(draft, edit, points).reshape(count)
    return rows.tolist() if (rows >= 0).all() else []


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(value)
    return value.tolist()


_ACTIONS: dict[str, Callable[[Draft, Edit], None]] = {
    "join": _join,
    "split": _split,
    "swap": _swap,
    "parent": _parent,
    "delete": _delete,
    "restore": _restore,
    "class": _classify,
    "rename": _rename,
}
