"""The solver's step on one frame's transform."""

import math

import numpy as np

from napari_decolor.arrays import Floats, Matrices
from napari_decolor.motion.models import DIRECTIONS, centring, constrain, corners, transform_points
from napari_decolor.motion.warping import kernel_input, warp
from napari_decolor.settings import MotionModel
from napari_decolor.threads import kernel

_MAX_STEP = 3.0
"""In pixels; the linearisation says nothing about places further away."""
_MIN_CORRELATION = 0.1
"""Gradients that correlate less than this belong to different, or blank, pictures."""


def refine(frame: Floats, template: Floats, matrix: Matrices, model: MotionModel) -> Matrices:
    """One Gauss-Newton step on Σ (frame∘τ − template)², over the pixels that neither lacks.

    Both images are (Y, X), of any sizes; `matrix` takes the template to the frame. It comes back
    unchanged if the images have too little in common to improve it.
    """
    if model == "none":
        return matrix.copy()
    to_unit = centring(template.shape)
    sums, gradient_sums = np.zeros((9, 9)), np.zeros(3)
    warped = warp(frame, matrix, template.shape)
    _accumulate(warped, kernel_input(template), to_unit, sums, gradient_sums)
    shared, frame_energy, template_energy = gradient_sums
    related = shared > _MIN_CORRELATION * math.sqrt(frame_energy * template_energy)
    if not (related and np.isfinite(sums).all()):
        return matrix.copy()

    directions = DIRECTIONS[model]
    normal = directions.T @ sums[:8, :8] @ directions
    step = directions @ np.linalg.lstsq(normal, directions.T @ sums[:8, 8], rcond=1e-6)[0]
    change = np.linalg.solve(to_unit, np.append(step * to_unit[0, 0], 0).reshape(3, 3) @ to_unit)
    points = corners(template.shape)
    length = np.abs(transform_points(np.eye(3) + change, points) - points).max()
    change *= _MAX_STEP / max(length, _MAX_STEP)
    return constrain(matrix @ (np.eye(3) + change), model)


@kernel
def _accumulate(
    warped: Floats, template: Floats, to_unit: Matrices, sums: Matrices, gradient_sums: Matrices
) -> None:
    """Sum the products of the eight derivatives and the residual, and of the two gradients."""
    height, width = template.shape
    terms = np.zeros((9, width))
    scale, left, top = to_unit[0, 0], to_unit[0, 2], to_unit[1, 2]
    shared = warped_energy = template_energy = 0.0
    for row in range(1, height - 1):
        y = scale * row + top
        for column in range(1, width - 1):
            wx = float(warped[row, column + 1]) - warped[row, column - 1]
            wy = float(warped[row + 1, column]) - warped[row - 1, column]
            tx = float(template[row, column + 1]) - template[row, column - 1]
            ty = float(template[row + 1, column]) - template[row - 1, column]
            residual = float(template[row, column]) - warped[row, column]
            if math.isnan(wx + wy + tx + ty + residual):
                wx = wy = tx = ty = residual = 0.0
            shared += wx * tx + wy * ty
            warped_energy += wx * wx + wy * wy
            template_energy += tx * tx + ty * ty
            # The mean of both gradients converges faster than either alone.
            gx, gy, x = (wx + tx) / 4, (wy + ty) / 4, scale * column + left
            outward = gx * x + gy * y
            terms[0, column], terms[1, column], terms[2, column] = gx * x, gx * y, gx
            terms[3, column], terms[4, column], terms[5, column] = gy * x, gy * y, gy
            terms[6, column], terms[7, column] = -outward * x, -outward * y
            terms[8, column] = residual
        for i in range(8):
            for j in range(i, 9):
                total = 0.0
                for column in range(width):
                    total += terms[i, column] * terms[j, column]
                sums[i, j] += total
                sums[j, i] = sums[i, j]
    gradient_sums[0], gradient_sums[1], gradient_sums[2] = shared, warped_energy, template_energy
