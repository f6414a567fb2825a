"""The user's edits of tracks, as links that the optimisation must keep or must not make."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.detections import Detections
from napari_decolor.objects.tracklets import Chains, norm


class Constraint(NamedTuple):
    """Two pixels (t, [z,] y, x) are of the "same" track; or the track through `later` starts
    there, as a "different" one or as a daughter of the "mother" at `earlier`.
    """

    kind: Literal["same", "different", "mother"]
    earlier: tuple[int, ...]
    later: tuple[int, ...]


class Fixed:
    """Tracks that are changed to meet the constraints. Of two that contradict, the last holds."""

    def __init__(
        self,
        objects: Detections,
        whole: Array,
        previous: Array,
        mothers: dict[int, int],
        constraints: Sequence[Constraint],
    ) -> None:
        self._objects, self._whole, self._found = objects, whole, mothers
        self.previous, self._following = previous.copy(), Chains(previous).following
        self.before, self.after, self.required = np.zeros((3, len(previous)), bool)
        """The rows whose link, or lack of one, must stay; and those that must be objects."""
        self.mothers: dict[int, int] = {}
        for kind, *pixels in reversed(constraints):
            earlier, later = map(self._row_at, pixels)
            if kind == "same":
                earlier, later = sorted((earlier, later))
            if kind == "different":
                held = later >= 0 and self._start(later)
            elif min(earlier, later) < 0 or not self._can_follow(earlier, later):
                held = False
            else:
                held = (self._join if kind == "same" else self._divide)(earlier, later)
            if held:
                self.required[[row for row in (earlier, later) if row >= 0]] = True

    def _row_at(self, pixel: Sequence[int]) -> int:
        store = self._objects.blobs
        shape = (len(store), *store.frame_shape)
        if len(pixel) != len(shape) or not all(
            0 <= i < n for i, n in zip(pixel, shape, strict=True)
        ):
            return -1
        number = int(store[pixel[0]][tuple(pixel[1:])])
        return int(self._whole[self._objects.starts[pixel[0]] + number - 1]) if number else -1

    def _can_follow(self, earlier: int, later: int) -> bool:
        frame, arena = self._objects.frame, self._objects.arena
        return bool(frame[earlier] < frame[later] and arena[earlier] == arena[later])

    def _run(self, row: int, links: Array, other: int) -> Array:
        """The row's track, along the links, up to the frame before that of the other row."""
        frame, rows = self._objects.frame, [row]
        low, high = sorted(frame[[row, other]])
        while links[rows[-1]] >= 0 and low < frame[links[rows[-1]]] < high:
            rows.append(links[rows[-1]])
        return np.sort(rows)

    def _cut_before(self, row: int) -> None:
        if row >= 0 and self.previous[row] >= 0:
            self._following[self.previous[row]], self.previous[row] = -1, -1

    def _start(self, row: int) -> bool:
        if self.before[row] and self.previous[row] >= 0:
            return False
        self._cut_before(row)
        self.before[row] = True
        return True

    def _join(self, earlier: int, later: int) -> bool:
        """Pass from one track to the other where that is the shortest step and cuts the least."""
        objects = self._objects
        past, heads = (
            self._run(earlier, self._following, later),
            self._run(later, self.previous, earlier),
        )
        tails = past[np.searchsorted(objects.frame[past], objects.frame[heads]) - 1]
        cuts = (self._following[tails] >= 0) * 1 + (self.previous[heads] >= 0)
        cost = norm(objects.displacement(tails, heads)) + cuts * objects.length[heads]
        cost[self.after[tails] | self.before[heads]] = np.inf
        cost[self.previous[heads] == tails] = -1
        if cost.min() == np.inf:
            return False
        tail, head = tails[cost.argmin()], heads[cost.argmin()]
        self._cut_before(head)
        self._cut_before(self._following[tail])
        self._following[tail], self.previous[head] = head, tail
        path = np.r_[past[past <= tail], heads[heads >= head]]
        self.after[path[:-1]] = self.before[path[1:]] = True
        return True

    def _divide(self, earlier: int, later: int) -> bool:
        """The mother ends before her daughter starts. If she went on, that is the other one."""
        mother = int(self._run(earlier, self._following, later)[-1])
        sister = int(self._following[mother])
        if (sister >= 0 and self.after[mother]) or later in self.mothers or not self._start(later):
            return False
        self._cut_before(sister)
        self.after[mother], self.mothers[later] = True, mother
        for row in [sister, *(row for row, found in self._found.items() if found == mother)]:
            if row >= 0 and not self.before[row] and [*self.mothers.values()].count(mother) < 2:
                self.before[row], self.mothers[row] = True, mother
        return True
