"""Finds a frame's weights on a given basis, by a fit that its objects do not pull."""

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.solver.canvas import resample
from napari_decolor.threads import kernel

_POINTS = 2000
_STEPS = 4


class CoefficientFit:
    """Works on a sparse grid of the canvas' pixels."""

    def __init__(self, basis: Floats, deviation: Floats, usual: Floats) -> None:
        """A fit starts from the best of the (k, rank) `usual` weights."""
        self._step = max(1, int(np.sqrt(deviation[0].size / _POINTS)))
        grid = np.s_[..., :: self._step, :: self._step]
        self._scale = 1 / deviation[grid]
        self._layers: Array = (basis[grid] * self._scale).reshape(len(basis), -1)
        self._usual = usual
        self._candidates = usual @ self._layers[:, ::4]

    def of(self, frame: Floats, placement: Matrices | None = None) -> Floats:
        """For (C, Y, X) planes, which lie on the canvas unless they have a `placement`."""
        if placement is None:
            values: Array = frame[:, :: self._step, :: self._step]
        else:
            grid = placement @ np.diag([self._step, self._step, 1.0])
            values = resample(frame, grid, (self._scale.shape[1], self._scale.shape[2]), order=1)
        values = (values * self._scale).ravel()
        misfits = np.fmin(np.abs(values[::4] - self._candidates), 3).sum(axis=1)
        weights = self._usual[misfits.argmin()].astype(np.float64)
        normal, side = np.empty((len(weights),) * 2), np.empty(len(weights))
        for _ in range(_STEPS):
            _normal_equations(values, self._layers, weights, normal, side)
            weights += np.linalg.solve(normal, side)
        return np.asarray(weights, np.float32)


@kernel
def _normal_equations(
    values: Array, layers: Floats, weights: Matrices, normal: Matrices, side: Matrices
) -> None:
    """For one damped step of reweighted least squares."""
    error, robust = values.copy(), np.empty_like(values)
    for i in range(len(layers)):
        for p in range(error.size):
            error[p] -= np.float32(weights[i]) * layers[i, p]
    # If all the light has changed, even the best-fitting third is far off: widen the net.
    reach = np.float32(0.4)
    for _ in range(32):
        near = far = 0
        for p in range(error.size):
            near, far = near + int(abs(error[p]) <= reach), far + int(abs(error[p]) > reach)
        if 2 * near >= far:
            break
        reach *= np.float32(1.4)
    for p in range(error.size):
        share = np.float32(1) / (np.float32(1) + (error[p] / (np.float32(5) * reach)) ** 2) ** 2
        robust[p] = np.float32(0) if np.isnan(share) else share
        error[p] = np.float32(0) if np.isnan(share) else error[p]
    for i in range(len(layers)):
        side[i] = _triple_product(robust, layers[i], error)
        for j in range(i + 1):
            normal[i, j] = normal[j, i] = _triple_product(robust, layers[i], layers[j])
        normal[i, i] += 1e-5 * normal[i, i] + 3


@kernel
def _triple_product(first: Floats, second: Floats, third: Floats) -> np.float32:
    total = np.float32(0)
    for p in range(first.size):
        total += first[p] * second[p] * third[p]
    return total
