"""Fits a basis to the frames, pixel by pixel, when the frames' weights are given."""

import numpy as np

from napari_decolor.arrays import Array, Floats

_TILE = 4096
"""Pixels solved side by side, so that they stay in cache."""


def regress(values: Floats, trust: Array, weights: Array, ridge: Array) -> Floats:
    """The (rank, C, ...) basis that minimises Σ trust·(values − weights @ basis)² + ridge·basis².

    `values` is (n, C, ...), `trust` (n, ...), `weights` (n, rank) and `ridge` (rank,).
    NaN values are left out.
    """
    count, channels, *shape = values.shape
    values, trust = values.reshape(count, channels, -1), trust.reshape(count, -1)
    curves, ridge = np.ascontiguousarray(weights.T, np.float32), ridge.astype(np.float32)
    rows, columns = np.triu_indices(len(curves))
    pairs = curves[rows] * curves[columns]
    basis = np.empty((len(curves), channels, trust.shape[1]), np.float32)
    for start in range(0, trust.shape[1], _TILE):
        tile = np.s_[..., start : start + _TILE]
        counted = np.asarray(trust[tile], np.float32)
        moments = _moments(values[tile], counted, curves)
        if np.isnan(moments).any():
            missing = np.isnan(values[tile]).any(axis=1)
            counted = np.where(missing, np.float32(0), counted)
            known = np.where(counted[:, None] > 0, values[tile], np.float32(0))
            moments = _moments(known, counted, curves)
        basis[tile] = _solve(pairs @ counted, ridge, moments)
    return basis.reshape(-1, channels, *shape)


def _moments(values: Floats, trust: Floats, curves: Floats) -> Floats:
    return np.stack([curves @ (channel * trust) for channel in values.swapaxes(0, 1)], axis=1)


def _solve(normal: Floats, ridge: Floats, sides: Floats) -> Floats:
    """Gaussian elimination of each pixel's symmetric system, whose upper triangle is `normal`."""
    rank = len(ridge)
    rows = np.split(normal, np.cumsum(range(rank, 1, -1)))
    for i, row in enumerate(rows):
        pivot = np.maximum(row[0], 0) + ridge[i]
        factors = row[1:] / pivot
        for k, factor in enumerate(factors, 1):
            rows[i + k] -= factor * row[k:]
        sides[i + 1 :] -= factors[:, None] * sides[i]
        sides[i] /= pivot
        row[1:] = factors
    for i in reversed(range(rank - 1)):
        sides[i] -= np.einsum("kp,kcp->cp", rows[i][1:], sides[i + 1 :])
    return sides
