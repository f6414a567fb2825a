"""Size, place, brightness and speed of objects, in physical units."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import foreground
from napari_decolor.objects.bodies import bodies_of


class Regions(NamedTuple):
    """The objects of one frame."""

    ids: Array
    pixels: Array
    """(axes, pixels): the indices of all their pixels, one object after another."""
    starts: Array
    sizes: Array
    low: Array
    high: Array
    """(objects, axes): the first pixel inside each box, and the first beyond it."""
    shape: tuple[int, ...]

    @classmethod
    def of(cls, labels: Array) -> Self:
        where = foreground(labels)
        ids = labels[where]
        order = np.argsort(ids, kind="stable")
        ids, starts, sizes = np.unique(ids[order], return_index=True, return_counts=True)
        pixels = np.array(where).take(order, axis=1)
        low, high = (edge.reduceat(pixels, starts, axis=1).T for edge in (np.minimum, np.maximum))
        return cls(ids, pixels, starts, sizes, low, high + 1, labels.shape)

    def bodies(self) -> Array:
        rows = np.arange(len(self.ids)).repeat(self.sizes)
        return bodies_of(self.pixels, rows, self.shape, len(self.ids))

    def means(self, values: Array) -> Array:
        """Each object's mean of (pixels, channels). NaN pixels are missing data."""
        known = np.isfinite(values)
        sums, counts = (
            np.add.reduceat(terms, self.starts, dtype=float)
            for terms in (np.where(known, values, 0), known)
        )
        return np.asarray(sums / np.where(counts, counts, np.nan))


class Measurer:
    """Takes a clip's frames in order, since speed needs each object's last place."""

    def __init__(self, spacing: Sequence[float], transforms: Matrices | None = None) -> None:
        self._spacing = np.array(spacing, float)
        self._transforms = transforms
        self._last_seen: dict[int, Array] = {}
        """Each id's frame, time, body centre and box."""
        axes = "zyx"[-len(spacing) :]
        self.columns = [
            "area" if len(axes) == 2 else "volume",
            *(f"{what}_{axis}" for what in ("centroid", "box_min", "box_max") for axis in axes),
            "speed",
        ]

    def measure(self, frame: int, time: float, regions: Regions) -> Array:
        """(objects, `columns`), for a frame that has objects."""
        centroids = regions.means(regions.pixels.T)
        places = (place * self._spacing for place in (centroids, regions.low, regions.high))
        speed = self._speeds(frame, time, regions)
        return np.column_stack([regions.sizes * self._spacing.prod(), *places, speed])

    def _speeds(self, frame: int, time: float, regions: Regions) -> Array:
        ids, places = regions.ids.tolist(), (regions.bodies()[:, :-2], regions.low, regions.high)
        now = np.c_[np.tile([frame, time], (len(ids), 1)), *places]
        last = np.array([self._last_seen.get(*pair) for pair in zip(ids, now, strict=True)])
        self._last_seen.update(zip(ids, map(np.copy, now), strict=True))
        centres, low, high = np.split(np.array([last, now])[..., 2:], 3, axis=2)
        # Where the image border cuts off one side, the other side shows the motion.
        at_low, at_high = (low == 0).any(axis=0), (high == regions.shape).any(axis=0)
        at_low[:, :-2] = at_high[:, :-2] = False
        start, end = np.where(at_low == at_high, centres, np.where(at_low, high, low))
        frames = last[:, 0].astype(int), frame
        moved = distances(start, end, frames, self._transforms, self._spacing)
        return speeds(moved, time - last[:, 1])


def distances(
    start: Array, end: Array, frames: tuple[Any, Any], transforms: Matrices | None, spacing: Any
) -> Array:
    """Between rows of ([z,] y, x) in their two frames, without the camera's motion."""
    step = end - transform_points(start, transforms, *frames)
    return np.asarray(np.linalg.norm(step * spacing[-step.shape[1] :], axis=1))


def speeds(distance: Array, elapsed: Array) -> Array:
    """NaN where no time has passed."""
    speed: Array = distance / np.where(elapsed > 0, elapsed, np.nan)
    return speed


def transform_points(points: Array, transforms: Matrices | None, start: Any, end: Any) -> Array:
    """Move rows of ([z,] y, x) from frames `start` to frames `end` with the camera's motion."""
    if transforms is None:
        return points
    step = transforms[end] @ np.linalg.inv(transforms[start])
    x, y, w = (step @ np.c_[points[:, :-3:-1], np.ones(len(points))][..., None])[..., 0].T
    return np.column_stack([points[:, :-2], y / w, x / w])
