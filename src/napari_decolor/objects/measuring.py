"""Size, place, brightness and speed of each object in each frame, in physical units."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import objects_in


class Measurer:
    """Takes a clip's frames in order, since speed needs each object's last place."""

    def __init__(self, spacing: Sequence[float], transforms: Matrices | None = None) -> None:
        self._spacing = np.array(spacing, float)
        self._transforms = transforms
        self._last_seen: dict[int, tuple[int, float, Array]] = {}
        axes = "zyx"[-len(spacing) :]
        self.columns = [
            "area" if len(axes) == 2 else "volume",
            *(f"{what}_{axis}" for what in ("centroid", "box_min", "box_max") for axis in axes),
            "speed",
        ]

    def measure(
        self, frame: int, time: float, labels: Array, images: Sequence[Array] = ()
    ) -> Iterator[tuple[int, list[float]]]:
        """Each id with its `columns`, then its mean in each channel (last axis) of the images."""
        for label, region in objects_in(labels):
            centroid = np.array(region.centroid)
            values = [
                region.num_pixels * self._spacing.prod(),
                *centroid * self._spacing,
                *np.multiply(region.bbox, np.tile(self._spacing, 2)),
                self._speed(label, frame, time, centroid),
            ]
            for image in images:
                values.extend(_means(image, region))
            self._last_seen[label] = (frame, time, centroid)
            yield label, values

    def _speed(self, label: int, frame: int, time: float, centroid: Array) -> float:
        if label not in self._last_seen:
            return np.nan
        last_frame, last_time, last_centroid = self._last_seen[label]
        step = (
            centroid - transform_points(last_centroid[None], self._transforms, last_frame, frame)[0]
        )
        distance = float(np.linalg.norm(step * self._spacing))
        return distance / (time - last_time) if time > last_time else np.nan


def transform_points(points: Array, transforms: Matrices | None, start: Any, end: Any) -> Array:
    """Move rows of ([z,] y, x) from frames `start` to frames `end` with the camera's motion."""
    if transforms is None:
        return points
    step = transforms[end] @ np.linalg.inv(transforms[start])
    x, y, w = (step @ np.c_[points[:, :-3:-1], np.ones(len(points))][..., None])[..., 0].T
    return np.column_stack([points[:, :-2], y / w, x / w])


def _means(image: Array, region: Any) -> Array:
    """NaN pixels are missing data."""
    pixels = image[region.slice][region.image].astype(float)
    known = np.isfinite(pixels).sum(axis=0)
    means: Array = pixels.sum(axis=0, where=np.isfinite(pixels)) / np.where(known, known, np.nan)
    return means
