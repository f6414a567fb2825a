"""One row of measurements for each track, in physical units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.measuring import distances, speeds
from napari_decolor.stack import Stack
from napari_decolor.units import unit_symbol

_WHOLE_AT_BORDER, _WHOLE_IN_CONTACT = 0.95, 0.75
"""Under these shares of its size in plain view, an object is cut off. Contact also deforms."""


@dataclass(frozen=True, eq=False)
class Observations:
    """One row for each object in each frame, sorted by id and then by frame. In pixels."""

    ids: Array
    frames: Array
    areas: Array
    centroids: Array
    bodies: Array | None = None
    """As from `measure_bodies`. Without them, centroids stand in and nothing is cut off."""

    def __iter__(self) -> Iterator[Array]:
        return iter((self.ids, self.frames, self.areas, self.centroids))

    @classmethod
    def of_regions(
        cls, ids: Array, frames: Array, areas: Array, centroids: Array, bodies: Array | None = None
    ) -> Self:
        """From rows in any order, where one id may have several regions in a frame."""
        order = np.lexsort((frames, ids))
        ids, frames, areas = ids[order], frames[order], areas[order]
        first = _changes(ids) | _changes(frames)
        rows = first.cumsum() - 1
        total, parts = np.bincount(rows, areas), np.flatnonzero(np.bincount(rows)[rows] > 1)

        def mean(values: Array) -> Array:
            # Every edit comes here: `take` is several times faster than indexing rows.
            values = values.take(order, axis=0)
            means = values.compress(first, axis=0).astype(float, copy=False)
            means[rows[parts]] = 0
            np.add.at(means, rows[parts], (values[parts].T * areas[parts] / total[rows[parts]]).T)
            return means

        whole = None if bodies is None else mean(bodies)
        return cls(ids[first], frames[first], total, mean(centroids), whole)

    def within(self, frames: Array) -> Self:
        chosen = np.isin(self.frames, frames)
        bodies = None if self.bodies is None else self.bodies[chosen]
        ids, frames, areas, centroids = (column[chosen] for column in self)
        return type(self)(ids, frames, areas, centroids, bodies)

    def cut_off(self) -> Array:
        """The rows in which the image border or another object hides a part of the object.

        Such a row touches one of them, and is smaller than the nearest rows of its track that do
        not; or, at the border, than the track's largest if it has none.
        """
        if self.bodies is None or not len(self.ids):
            return np.zeros(len(self.ids), bool)
        on_border, touches = self.bodies[:, -2:].T > 0
        rows, free, starts = np.arange(len(self.ids)), ~(on_border | touches), _changes(self.ids)
        before = np.maximum.accumulate(np.where(free, rows, 0))
        after = np.minimum.accumulate(np.where(free, rows, rows[-1])[::-1])[::-1]
        usual = np.fmin(
            *(
                np.where(free[r] & (self.ids[r] == self.ids), self.areas[r], np.nan)
                for r in (before, after)
            )
        )
        largest = np.maximum.reduceat(self.areas, np.flatnonzero(starts))[starts.cumsum() - 1]
        usual = np.where(np.isnan(usual), largest * on_border, usual)
        return np.asarray(
            self.areas < usual * np.where(on_border, _WHOLE_AT_BORDER, _WHOLE_IN_CONTACT)
        )

    def steps(self, stack: Stack, transforms: Matrices | None) -> tuple[Array, Array]:
        """Each row's distance and time from the track's row before; NaN in its first row."""
        later = np.flatnonzero(~_changes(self.ids))
        distance, elapsed = np.full((2, len(self.ids)), np.nan)
        distance[later], elapsed[later] = self.between(later - 1, later, stack, transforms)
        return distance, elapsed

    def between(
        self, start: Array, end: Array, stack: Stack, transforms: Matrices | None
    ) -> tuple[Array, Array]:
        """The distance between two rows' bodies, without the camera's motion, and the time."""
        if transforms is not None and (transforms == np.eye(3)).all():
            transforms = None
        frames, times = (self.frames[start], self.frames[end]), stack.times()[0]
        centres = self.centroids if self.bodies is None else self.bodies[:, :-2]
        places = centres.take(start, axis=0), centres.take(end, axis=0)
        elapsed = times[frames[1]] - times[frames[0]]
        return distances(*places, frames, transforms, stack.spacing), elapsed


def units_of(stack: Stack) -> tuple[str, str]:
    """The units of length and of time in a summary."""
    return unit_symbol(stack.unit("X")) or "pixel", stack.times()[1] or "frame"


def size_of_pixel(stack: Stack) -> tuple[str, float]:
    """Whether objects have an "area" or a "volume", and how much of it a pixel has."""
    z, y, x = stack.spacing
    return ("volume", z * y * x) if stack.size("Z") > 1 else ("area", y * x)


def summarize(
    observations: Observations,
    stack: Stack,
    transforms: Matrices | None,
    parents: Mapping[int, int],
    classes: Mapping[int, str],
    suggested: Mapping[int, str],
) -> dict[str, Array]:
    """The columns that `TrackedLabels.summary` describes."""
    ids, first, counts = np.unique(observations.ids, return_index=True, return_counts=True)
    last = first + counts - 1
    steps, elapsed = observations.steps(stack, transforms)
    distance = np.add.reduceat(np.nan_to_num(steps), first)
    displacement, duration = observations.between(first, last, stack, transforms)
    size, pixel = size_of_pixel(stack)

    def unbiased(chosen: Array) -> Array:
        """The chosen rows; or all rows of a track that has none."""
        return np.asarray(chosen | ~np.logical_or.reduceat(chosen, first).repeat(counts))

    whole = ~observations.cut_off()
    sized, timed = unbiased(whole), unbiased(whole & np.roll(whole, 1) & (elapsed > 0))
    areas = np.add.reduceat(observations.areas * sized, first) / np.add.reduceat(
        sized, first, dtype=int
    )
    way, time = (np.add.reduceat(np.nan_to_num(own) * timed, first) for own in (steps, elapsed))
    return {
        "id": ids,
        "parent": np.array([parents.get(label, 0) for label in ids.tolist()], ids.dtype),
        "first_frame": observations.frames[first],
        "last_frame": observations.frames[last],
        "frames": counts,
        "duration": duration,
        f"mean_{size}": areas * pixel,
        "distance": distance,
        "displacement": displacement,
        "mean_speed": speeds(way, time),
        "max_speed": np.fmax.reduceat(speeds(steps, elapsed * timed), first),
        "class": np.array([classes.get(label, "") for label in ids.tolist()], object),
        "suggested_class": np.array([suggested.get(label, "") for label in ids.tolist()], object),
    }


def _changes(values: Array) -> Array:
    changed = np.ones(len(values), bool)
    changed[1:] = values[1:] != values[:-1]
    return changed
