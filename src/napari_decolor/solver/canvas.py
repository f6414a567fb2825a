"""The common grid on which the frames of a moving camera are compared."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.motion import warp
from napari_decolor.settings import MotionModel


def shift(x: float, y: float) -> Matrices:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], np.float64)


def resample(
    planes: Floats,
    matrix: Matrices,
    shape: tuple[int, int],
    order: Literal[0, 1, 3] = 3,
    outside: Literal["nan", "edge"] = "nan",
) -> Floats:
    """Warp each plane of (..., Y, X); the identity costs nothing."""
    if planes.shape[-2:] == shape and np.array_equal(matrix, np.eye(3)):
        return planes
    warped = np.empty((*planes.shape[:-2], *shape), np.float32)
    for index in np.ndindex(planes.shape[:-2]):
        warped[index] = warp(planes[index], matrix, shape, order=order, outside=outside)
    return warped


def extent(matrices: Array, shape: tuple[int, int]) -> tuple[Matrices, Matrices]:
    """The least and greatest (x, y) to which the matrices take the corners of an image."""
    height, width = shape
    corners = np.array([[0, width - 1, 0, width - 1], [0, 0, height - 1, height - 1], [1] * 4])
    mapped = matrices.reshape(-1, 3, 3) @ corners
    points = mapped[:, :2] / np.maximum(mapped[:, 2:], 1e-3)
    return points.min(axis=(0, 2)), points.max(axis=(0, 2))


@dataclass(frozen=True, eq=False)
class Canvas:
    """A grid at the reference frame's scale that holds every frame."""

    shape: tuple[int, int]
    frame_shape: tuple[int, int]
    placements: Matrices
    """(n, 3, 3): (x, y, 1) on the canvas to each frame."""
    model: MotionModel

    @classmethod
    def around(
        cls, transforms: Matrices, frame_shape: tuple[int, int], model: MotionModel
    ) -> "Canvas":
        """The canvas for frames with these transforms, cut off a frame's width to each side."""
        size = np.array(frame_shape[::-1])
        low, high = extent(np.linalg.inv(transforms), frame_shape)
        low, high = np.maximum(np.rint(low), -size), np.minimum(np.rint(high), 2 * size)
        width, height = (high - low + 1).astype(int).tolist()
        return cls((height, width), frame_shape, transforms @ shift(*low), model)

    @classmethod
    def still(cls, shape: tuple[int, ...]) -> "Canvas":
        """The canvas for (n, Z, Y, X, C) frames of a camera that does not move."""
        return cls(
            (shape[2], shape[3]), (shape[2], shape[3]), np.tile(np.eye(3), (shape[0], 1, 1)), "none"
        )

    @property
    def moves(self) -> bool:
        return self.model != "none"

    def to_canvas(self, planes: Floats, placement: Matrices, order: Literal[0, 1, 3] = 3) -> Floats:
        """Warp a frame's (..., Y, X) planes onto the canvas, with NaN where they do not reach."""
        return resample(planes, placement, self.shape, order)

    def to_frame(self, planes: Floats, placement: Matrices, order: Literal[0, 1, 3] = 1) -> Floats:
        """The reverse of `to_canvas`, with the canvas' border repeated."""
        inverse = np.asarray(np.linalg.inv(placement), np.float64)
        return resample(planes, inverse, self.frame_shape, order, "edge")
