"""Size, place, brightness and speed of each object in each frame, in physical units."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import foreground

Intensities = Callable[[tuple[Array, ...]], Array]
"""Gives (pixels, channels) for the indices of pixels, so that only objects need be read."""


class Measurer:
    """Takes a clip's frames in order, since speed needs each object's last place."""

    def __init__(self, spacing: Sequence[float], transforms: Matrices | None = None) -> None:
        self._spacing = np.array(spacing, float)
        self._transforms = transforms
        self._last_seen: dict[int, Array] = {}
        """Each id's frame, time and centroid."""
        axes = "zyx"[-len(spacing) :]
        self.columns = [
            "area" if len(axes) == 2 else "volume",
            *(f"{what}_{axis}" for what in ("centroid", "box_min", "box_max") for axis in axes),
            "speed",
        ]

    def measure(
        self, frame: int, time: float, labels: Array, intensities: Intensities | None = None
    ) -> Iterator[tuple[int, list[float]]]:
        """Each id with its `columns`, then its mean of each of the intensities."""
        where = foreground(labels)
        ids = labels[where]
        order = np.argsort(ids, kind="stable")
        ids, starts, sizes = np.unique(ids[order], return_index=True, return_counts=True)
        if not len(ids):
            return
        pixels = np.array(where).take(order, axis=1)
        centroids = (np.add.reduceat(pixels, starts, axis=1) / sizes).T
        low, high = (edge.reduceat(pixels, starts, axis=1).T for edge in (np.minimum, np.maximum))
        columns = [
            sizes * self._spacing.prod(),
            *(place * self._spacing for place in (centroids, low, high + 1)),
            self._speeds(ids.tolist(), frame, time, centroids),
        ]
        if intensities is not None:
            values = intensities(where).take(order, axis=0)
            known = np.isfinite(values)  # NaN pixels are missing data.
            sums, counts = (
                np.add.reduceat(terms, starts, dtype=float)
                for terms in (np.where(known, values, 0), known)
            )
            columns.append(sums / np.where(counts, counts, np.nan))
        yield from zip(ids.tolist(), np.column_stack(columns).tolist(), strict=True)

    def _speeds(self, ids: list[int], frame: int, time: float, centroids: Array) -> Array:
        now = np.c_[np.tile([frame, time], (len(ids), 1)), centroids]
        last = np.array([self._last_seen.get(*pair) for pair in zip(ids, now, strict=True)])
        self._last_seen.update(zip(ids, map(np.copy, now), strict=True))
        start = transform_points(last[:, 2:], self._transforms, last[:, 0].astype(int), frame)
        distances = np.linalg.norm((centroids - start) * self._spacing, axis=1)
        speeds: Array = distances / np.where(time > last[:, 1], time - last[:, 1], np.nan)
        return speeds


def transform_points(points: Array, transforms: Matrices | None, start: Any, end: Any) -> Array:
    """Move rows of ([z,] y, x) from frames `start` to frames `end` with the camera's motion."""
    if transforms is None:
        return points
    step = transforms[end] @ np.linalg.inv(transforms[start])
    x, y, w = (step @ np.c_[points[:, :-3:-1], np.ones(len(points))][..., None])[..., 0].T
    return np.column_stack([points[:, :-2], y / w, x / w])
