"""The families of planar transforms."""

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.settings import MotionModel

MODELS: tuple[MotionModel, ...] = ("translation", "rigid", "similarity", "affine", "projective")
"""From the simplest up; each holds those before it."""

_ENTRY = np.eye(8)
_SHIFTS = [_ENTRY[2], _ENTRY[5]]
_TURN, _ZOOM = _ENTRY[3] - _ENTRY[1], _ENTRY[0] + _ENTRY[4]

DIRECTIONS: dict[MotionModel, Matrices] = {
    "translation": np.column_stack(_SHIFTS),
    "rigid": np.column_stack([*_SHIFTS, _TURN]),
    "similarity": np.column_stack([*_SHIFTS, _TURN, _ZOOM]),
    "affine": _ENTRY[:, :6],
    "projective": _ENTRY,
}
"""Each model's parameters, as changes to the first eight entries of the identity."""


def constrain(matrix: Matrices, model: MotionModel) -> Matrices:
    """The nearest matrix that is exactly of the model."""
    nearest: Matrices = matrix / matrix[2, 2]
    if model == "projective":
        return nearest
    nearest[2, :2] = 0
    if model != "affine":
        turn = complex(nearest[0, 0] + nearest[1, 1], nearest[1, 0] - nearest[0, 1]) / 2
        if model == "translation":
            turn = 1
        elif model == "rigid":
            turn = turn / abs(turn) if turn else 1
        nearest[:2, :2] = [[turn.real, 0 - turn.imag], [turn.imag, turn.real]]
    return nearest


def transform_points(matrix: Matrices, points: Array) -> Matrices:
    """Where one matrix, or each of several, takes (n, 2) points (x, y)."""
    moved = points @ matrix[..., :2].mT + matrix[..., None, :, 2]
    projected: Matrices = moved[..., :2] / moved[..., 2:]
    return projected


def gaps(first: Matrices, second: Matrices, points: Array) -> Matrices:
    """(n, 2): where one transform takes the points, less where the other does."""
    return transform_points(first, points) - transform_points(second, points)


def corners(shape: tuple[int, ...]) -> Matrices:
    """The centres of a frame's corner pixels, as (x, y)."""
    right, bottom = shape[1] - 1.0, shape[0] - 1.0
    return np.array([[0, 0], [right, 0], [right, bottom], [0, bottom]])


def centring(shape: tuple[int, ...]) -> Matrices:
    """Takes pixels to about -1..1 around the centre, where normal equations are well scaled."""
    scale = 2 / max(shape[:2])
    x, y = (shape[1] - 1) / 2, (shape[0] - 1) / 2
    return np.array([[scale, 0, -scale * x], [0, scale, -scale * y], [0, 0, 1]])


def model_of(transforms: Matrices) -> MotionModel:
    """The simplest model that all of the (n, 3, 3) transforms belong to."""
    if (transforms == np.eye(3)).all():
        return "none"
    with np.errstate(all="ignore"):
        for model in MODELS[:-1]:
            if all(np.abs(constrain(matrix, model) - matrix).max() < 1e-9 for matrix in transforms):
                return model
    return "projective"
