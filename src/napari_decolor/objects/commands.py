"""The changes to tracks: which regions share an id, and the mothers and classes."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.objects.store import CHOSEN, LINKED, UNNUMBERED, Objects, Patch

Value = TypeVar("Value")


class Draft:
    """A working copy of objects, with a row for each region. Nothing is in force until `finish`."""

    def __init__(self, objects: Objects) -> None:
        self.objects, self.times = objects, objects.times()
        self._ids = objects.ids()
        self._flags = np.concatenate([frame.flags for frame in objects.frames])
        self.ids, self.flags = self._ids.copy(), self._flags.copy()
        self.mothers, self.classes = dict(objects.mothers), dict(objects.classes)
        self.class_names, self.next_id = list(objects.class_names), objects.next_id

    def finish(self) -> Objects:
        frames = list(self.objects.frames)
        for t in np.unique(self.times[self._changed]).tolist():
            rows = self.rows_in(t)
            frames[t] = frames[t]._replace(ids=self.ids[rows].copy(), flags=self.flags[rows].copy())
        return replace(
            self.objects,
            frames=tuple(frames),
            next_id=self.next_id,
            mothers=self.mothers,
            classes=self.classes,
            class_names=tuple(self.class_names),
        )

    def patch(self) -> Patch:
        """What takes the changes back."""
        rows, old = self._changed, self.objects
        columns = self.times, self.ids, self._ids, self._flags, old.geometry()[:, 1:].round(1)
        regions = np.column_stack([column[rows] for column in columns]).tolist()
        mothers, classes = _undoing(old.mothers, self.mothers), _undoing(old.classes, self.classes)
        return Patch(regions, mothers, classes, list(old.class_names))

    def revert(self, patch: Patch) -> None:
        ids, geometry = self.ids.copy(), self.objects.geometry()
        for t, present, earlier, flags, *centroid in patch.regions:
            rows = self.rows_in(int(t))
            if len(own := np.flatnonzero(ids[rows] == present) + rows.start):
                row = own[np.linalg.norm(geometry[own, 1:] - centroid, axis=1).argmin()]
                self.ids[row], self.flags[row] = earlier, flags
        self.mothers = _updated(self.mothers, patch.parents)
        self.classes = _updated(self.classes, patch.classes)
        self.class_names = list(patch.class_names)

    def rows_in(self, t: int) -> slice:
        return slice(*self.times.searchsorted([t, t + 1]).tolist())

    def rows_of(self, label: int) -> Array:
        rows = np.flatnonzero(self.ids == label)
        if label <= 0 or not len(rows):
            raise InputError(f"No object has the id {label}. Pick one from the tracked labels.")
        return rows

    def frames_of(self, label: int) -> Array:
        return np.unique(self.times[self.rows_of(label)])

    def new_id(self, wanted: int = 0) -> int:
        """The next one; or the `wanted` one, which an edit that is made again gave before."""
        label = wanted if wanted > 0 and wanted not in np.abs(self.ids) else self.next_id
        if label >= UNNUMBERED:
            raise InputError(f"There is no id left: they end at {UNNUMBERED - 1:,}.")
        self.next_id = max(self.next_id, label + 1)
        return label

    def show(self, row: int) -> int:
        """Bring back a row's track, if it is hidden. Returns its id."""
        if (label := int(self.ids[row])) < 0:
            rows = self.ids == label
            self.ids[rows] = self.new_id() if label <= -UNNUMBERED else -label
            self.flags[rows] |= CHOSEN
        return int(self.ids[row])

    def delete(self, rows: Array) -> None:
        self.ids[rows] = -np.abs(self.ids[rows])
        self.flags[rows] |= CHOSEN

    def join(self, first: int, second: int) -> None:
        """The id that appears first is kept."""
        if first == second:
            return
        kept, dropped = sorted((first, second), key=lambda label: self.rows_of(label)[0])
        own, other = self.frames_of(kept), self.frames_of(dropped)
        both = np.union1d(own, other)
        kinds = np.isin(both, own) + 2 * np.isin(both, other)
        seams = both[(kinds == 3) | (np.diff(kinds, prepend=kinds[0]) != 0)]
        self.ids[self.ids == dropped], self.ids[self.ids == -dropped] = kept, -kept
        self.flags[(self.ids == kept) & np.isin(self.times, seams)] |= LINKED
        if (name := self.classes.pop(dropped, None)) is not None:
            self.classes.setdefault(kept, name)
        self._hand_over_daughters({dropped: kept})

    def split(self, label: int, t: int, wanted: int = 0) -> int:
        """The part from frame t on gets a new id, which is returned, and the same class."""
        frames = self.frames_of(label)
        if frames[0] < t <= frames[-1]:
            old, label = label, self.new_id(wanted)
            self._exchange(old, label, t)
            if old in self.classes:
                self.classes[label] = self.classes[old]
        self.fix_link(label, t)
        return label

    def swap(self, first: int, second: int, t: int) -> None:
        self._exchange(first, second, t)
        for label in (first, second):
            self.fix_link(label, t)

    def set_mother(self, daughters: Iterable[int], mother: int | None, wanted: int = 0) -> None:
        """A mother that goes on beside a daughter ends there, and the rest of it is a daughter."""
        births = {daughter: int(self.frames_of(daughter)[0]) for daughter in daughters}
        if mother is not None and births:
            birth, frames = min(births.values()), self.frames_of(mother)
            if birth <= frames[0]:
                raise InputError(
                    f"Object {mother} starts in frame {frames[0]}, so it cannot be the mother of "
                    f"{min(births, key=births.__getitem__)}, which starts in frame {birth}. "
                    "Choose a mother that starts earlier, or break the daughter's track first."
                )
            if birth <= frames[-1]:
                births[self.split(mother, birth, wanted)] = birth
        self.mothers = _updated(self.mothers, [(daughter, mother) for daughter in births])
        for daughter, birth in births.items():
            self.fix_link(daughter, birth)

    def set_class(self, ids: Iterable[int], name: str | None) -> None:
        if name is not None and name not in self.class_names:
            self.class_names.append(name)
        self.classes = _updated(self.classes, [(label, name) for label in ids])

    def rename_class(self, old: str, new: str | None) -> None:
        """None removes it."""
        names = (new if name == old else name for name in self.class_names)
        self.class_names = [name for name in dict.fromkeys(names) if name is not None]
        self.set_class([label for label, name in self.classes.items() if name == old], new)

    def fix_link(self, label: int, t: int) -> None:
        """Tracking again will keep what comes before the object's first frame from t on."""
        rows = np.flatnonzero((self.ids == label) & (self.times >= t))
        self.flags[rows[self.times[rows] == self.times[rows[:1]].sum()]] |= LINKED

    @property
    def _changed(self) -> Mask:
        changed: Mask = (self.ids != self._ids) | (self.flags != self._flags)
        return changed

    def _exchange(self, first: int, second: int, t: int) -> None:
        """From frame t on. Daughters stay with the end of the track."""
        for label in (first, second):  # However short, the part before stays an object.
            self.flags[np.flatnonzero((self.ids == label) & (self.times < t))[-1:]] |= CHOSEN
        rows = np.flatnonzero(np.isin(np.abs(self.ids), (first, second)) & (self.times >= t))
        ending = set(self.ids[rows].tolist())
        self.ids[rows] = np.sign(self.ids[rows]) * (first + second) - self.ids[rows]
        self._hand_over_daughters({a: first + second - a for a in (first, second) if a in ending})

    def _hand_over_daughters(self, heirs: Mapping[int, int]) -> None:
        self.mothers = {child: heirs.get(mother, mother) for child, mother in self.mothers.items()}


def class_name(name: object) -> str | None:
    """One line of text in any script, without the spaces around it."""
    if name is None:
        return None
    text = name.strip() if isinstance(name, str) else ""
    kinds = set(map(unicodedata.category, text))
    # Control characters, halves of surrogate pairs, and the line and paragraph separators.
    if not kinds - {"Cf", "Zs"} or kinds & {"Cc", "Cs", "Zl", "Zp"}:
        raise InputError(f"{name!r} cannot name a class. Give one line of text, such as 'car'.")
    return text


def _undoing(old: Mapping[int, Value], new: Mapping[int, Value]) -> list[tuple[int, Value | None]]:
    return [(key, old.get(key)) for key in sorted({*old, *new}) if old.get(key) != new.get(key)]


def _updated(
    values: Mapping[int, Value], changes: Iterable[tuple[int, Value | None]]
) -> dict[int, Value]:
    """None removes a key."""
    merged = {**values, **dict(changes)}
    return {key: value for key, value in merged.items() if value is not None}
