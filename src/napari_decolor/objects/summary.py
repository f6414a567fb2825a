"""One row of measurements for each track, in physical units."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.measuring import distances, speeds
from napari_decolor.stack import Stack
from napari_decolor.units import unit_symbol


class Observations(NamedTuple):
    """One row for each object in each frame, sorted by id and then by frame. In pixels."""

    ids: Array
    frames: Array
    areas: Array
    centroids: Array

    @classmethod
    def of_regions(cls, ids: Array, frames: Array, areas: Array, centroids: Array) -> Self:
        """From rows in any order, where one id may have several regions in a frame."""
        order = np.lexsort((frames, ids))
        ids, frames, areas, centroids = ids[order], frames[order], areas[order], centroids[order]
        first = _changes(ids) | _changes(frames)
        rows = first.cumsum() - 1
        total = np.bincount(rows, areas)
        means = [np.bincount(rows, areas / total[rows] * axis) for axis in centroids.T]
        return cls(ids[first], frames[first], total, np.column_stack(means))

    def within(self, frames: Array) -> Self:
        chosen = np.isin(self.frames, frames)
        return type(self)(*(column[chosen] for column in self))

    def steps(self, stack: Stack, transforms: Matrices | None) -> tuple[Array, Array]:
        """Each row's distance and time from the track's row before; NaN in its first row."""
        later = np.flatnonzero(~_changes(self.ids))
        distance, elapsed = np.full((2, len(self.ids)), np.nan)
        distance[later], elapsed[later] = self.between(later - 1, later, stack, transforms)
        return distance, elapsed

    def between(
        self, start: Array, end: Array, stack: Stack, transforms: Matrices | None
    ) -> tuple[Array, Array]:
        """The distance between pairs of rows, without the camera's motion, and the time."""
        if transforms is not None and (transforms == np.eye(3)).all():
            transforms = None
        frames, times = (self.frames[start], self.frames[end]), stack.times()[0]
        places = self.centroids[start], self.centroids[end]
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
    return {
        "id": ids,
        "parent": np.array([parents.get(label, 0) for label in ids.tolist()], ids.dtype),
        "first_frame": observations.frames[first],
        "last_frame": observations.frames[last],
        "frames": counts,
        "duration": duration,
        f"mean_{size}": np.add.reduceat(observations.areas, first) / counts * pixel,
        "distance": distance,
        "displacement": displacement,
        "mean_speed": speeds(distance, duration),
        "max_speed": np.fmax.reduceat(speeds(steps, elapsed), first),
        "class": np.array([classes.get(label, "") for label in ids.tolist()], object),
        "suggested_class": np.array([suggested.get(label, "") for label in ids.tolist()], object),
    }


def _changes(values: Array) -> Array:
    changed = np.ones(len(values), bool)
    changed[1:] = values[1:] != values[:-1]
    return changed
