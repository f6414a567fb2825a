"""Finds a frame's weights on a given basis, by a fit that its objects do not pull."""

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.solver.canvas import resample

_POINTS = 2000
_STEPS = 4
_SETTLED = 0.03
"""In deviations: a step that moves the background by less is the last."""


class CoefficientFit:
    """Works on a sparse grid of the canvas' pixels."""

    def __init__(self, basis: Floats, deviation: Floats, usual: Floats) -> None:
        """A fit starts from the best of the (k, rank) `usual` weights."""
        self._step = max(1, int(np.sqrt(deviation[0].size / _POINTS)))
        self.grid = np.s_[:: self._step, :: self._step]
        self._scale = 1 / deviation[..., *self.grid]
        self._layers: Array = (basis[..., *self.grid] * self._scale).reshape(len(basis), -1)
        self._usual, self._sizes = usual, np.sqrt(np.mean(np.nan_to_num(self._layers) ** 2, axis=1))
        self._candidates = usual @ self._layers[:, ::4]

    def on_grid(self, frame: Floats, placement: Matrices) -> Floats:
        """From a frame's (C, Y, X) planes that do not lie on the canvas."""
        grid = placement @ np.diag([self._step, self._step, 1.0])
        return resample(frame, grid, (self._scale.shape[1], self._scale.shape[2]), order=1)

    def of(self, values: Floats) -> Floats:
        """From the frame's (C, y, x) values on the `grid`."""
        flat: Array = (values * self._scale).ravel()
        misfits = np.fmin(np.abs(flat[::4] - self._candidates), 3).sum(axis=1)
        weights = self._usual[misfits.argmin()].astype(np.float64)
        layers = self._layers
        if not (shown := ~np.isnan(flat + layers[0])).all():
            flat, layers = flat[shown], layers[:, shown]
        for _ in range(_STEPS * bool(flat.size)):
            step = _step(flat - weights.astype(np.float32) @ layers, layers)
            weights += step
            if np.abs(step) @ self._sizes < _SETTLED:
                break
        return np.asarray(weights, np.float32)


def _step(errors: Floats, layers: Floats) -> Matrices:
    """One damped step of reweighted least squares."""
    # If all the light has changed, even the best-fitting third is far off: widen the net.
    sizes, reach = np.abs(errors), 0.4
    while 3 * np.count_nonzero(sizes <= reach) < len(sizes) and reach < 2e4:
        reach *= 1.4
    weighted = layers / np.square(1 + np.square(sizes / (5 * reach)))
    normal = (weighted @ layers.T).astype(np.float64)
    normal += np.diag(1e-5 * normal.diagonal() + 3)
    return np.asarray(np.linalg.solve(normal, weighted @ errors), np.float64)
