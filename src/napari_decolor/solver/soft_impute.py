"""The paper's B-step: Soft-Impute through the frames' Gram matrix, with no SVD."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import uintp as at

from napari_decolor.arrays import Array, Floats, Mask, Matrices
from napari_decolor.progress import Monitor
from napari_decolor.threads import in_parallel, kernel, kernel_part

_MOST_STEPS = 20
_TOLERANCE = 1e-4
_BLOCK_VALUES = 1 << 18
"""A block of pixels that stays in cache between filling it and multiplying it."""
_TILE = 512
_RESOLUTION = 1e-3
"""Singular values below this share of the first are rounding noise in a float32 Gram matrix."""


@dataclass(frozen=True, eq=False)
class LowRank:
    """B = weights @ basis, where the basis is the data projected on orthonormal `directions`."""

    directions: Floats
    singular_values: Matrices
    """Of B, after shrinking."""
    alpha: float
    basis: Floats

    @cached_property
    def weights(self) -> Floats:
        return self.directions * _shrinkage(self.singular_values, self.alpha)

    @property
    def penalty(self) -> float:
        """α‖B‖_*"""
        return self.alpha * float(self.singular_values.sum())


def _shrinkage(shrunk: Matrices, alpha: float) -> Floats:
    return (shrunk / (shrunk + alpha)).astype(np.float32)


class _Block:
    """A copy of some columns, in which the hidden entries get imputed.

    It is (tiles, n, _TILE), padded with zeros: BLAS multiplies such small matrices three times
    faster than one wide one.
    """

    def __init__(self, data: Floats, hidden: Mask, columns: Array) -> None:
        self.columns = columns
        self.values = _tiled(data, columns)
        self.hidden = _tiled(hidden, columns)

    def gram(self, weights: Floats, basis: Floats) -> Matrices:
        """Impute `weights @ basis`, for a tiled basis, and multiply the frames with each other."""
        _impute(self.values, self.hidden, np.ascontiguousarray(weights), basis)
        return _gram(self.values)


def _tiled(rows: Array, columns: Array) -> Array:
    tiles = np.empty((-(-len(columns) // _TILE), len(rows), _TILE), rows.dtype)
    _gather(rows, columns, tiles)
    return tiles


def soft_impute(
    data: Floats, hidden: Mask, complexity: int, previous: LowRank | None, monitor: Monitor
) -> LowRank:
    """Fit B to the visible entries of (n, m) `data`, lowering α until its rank passes `complexity`.

    Hidden entries start from `previous`, or else from their column's mean.
    """
    count = len(data)
    touched = np.asarray(hidden.any(axis=0))

    def start(columns: Array) -> tuple[_Block, Matrices]:
        block = _Block(data, hidden, columns)
        if previous is not None:
            return block, block.gram(previous.weights, _tiled(previous.basis, columns))
        seen = np.maximum(count - block.hidden.sum(axis=1, dtype=np.float32), 1)
        mean = np.where(block.hidden, np.float32(0), block.values).sum(axis=1) / seen
        return block, block.gram(np.ones((count, 1), np.float32), mean[:, None])

    # Columns that no frame hides add the same to every step's Gram matrix.
    steady = in_parallel(lambda columns: _gram(_tiled(data, columns)), _split(~touched, count))
    constant = sum(steady, np.zeros((count, count)))
    started = in_parallel(start, _split(touched, count), monitor)
    blocks = [block for block, _ in started]
    values, vectors = _spectrum(sum((gram for _, gram in started), constant))
    least_alpha = max(_RESOLUTION * values[0], 1e-12)
    alpha = max(values[1], least_alpha) if previous is None else previous.alpha

    def step(directions: Floats, weights: Floats) -> Matrices:
        grams = in_parallel(lambda b: b.gram(weights, directions.T @ b.values), blocks, monitor)
        return sum(grams, constant)

    while True:
        energy = np.inf
        for _ in range(_MOST_STEPS if blocks else 0):
            shrunk = values[values > alpha] - alpha
            capped, last = np.minimum(values, alpha), energy
            energy = 0.5 * (capped @ capped) + alpha * shrunk.sum()
            if abs(last - energy) <= _TOLERANCE * energy:
                break
            directions = vectors[:, : len(shrunk)]
            values, vectors = _spectrum(step(directions, directions * _shrinkage(shrunk, alpha)))
        rank = np.count_nonzero(values > alpha)
        if rank > min(complexity, count - 2) or alpha <= least_alpha:
            break
        alpha = max(alpha / np.sqrt(2), least_alpha)

    directions = np.ascontiguousarray(vectors[:, : max(rank, 1)])
    basis = np.empty((directions.shape[1], data.shape[1]), np.float32)
    width = max(_BLOCK_VALUES // count, _TILE)
    bands = [slice(start, start + width) for start in range(0, data.shape[1], width)]
    in_parallel(lambda band: np.matmul(directions.T, data[:, band], out=basis[:, band]), bands)
    in_parallel(lambda b: _scatter(directions.T @ b.values, b.columns, basis), blocks)
    return LowRank(directions, np.maximum(values[: max(rank, 1)] - alpha, 0), float(alpha), basis)


def _split(chosen: Mask, count: int) -> list[Array]:
    columns = np.flatnonzero(chosen)
    pairs = -(-len(columns) * count // (2 * _BLOCK_VALUES))
    return np.array_split(columns, min(2 * pairs, len(columns))) if pairs else []


def _spectrum(gram: Matrices) -> tuple[Matrices, Floats]:
    squares, vectors = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1].astype(np.float32)


@kernel
def _gather(rows: Array, columns: Array, tiles: Array) -> None:
    tiles[-1].fill(0)
    for t in range(len(rows)):
        row = rows[t]
        for tile in range(len(tiles)):
            target, picked = tiles[tile, t], columns[tile * _TILE : (tile + 1) * _TILE]
            for i in range(picked.size):
                target[i] = row[at(picked[i])]


@kernel
def _scatter(tiles: Floats, columns: Array, rows: Floats) -> None:
    for t in range(len(rows)):
        for i in range(columns.size):
            rows[t, at(columns[i])] = tiles[i // _TILE, t, i % _TILE]


@kernel
def _impute(values: Floats, hidden: Mask, weights: Floats, basis: Floats) -> None:
    """The model is made a row at a time, which stays in cache."""
    model = np.empty(_TILE, np.float32)
    for tile in range(len(values)):
        for t in range(values.shape[1]):
            row, is_hidden = values[tile, t], hidden[tile, t]
            for x in range(_TILE):
                model[x] = 0
            for k in range(weights.shape[1]):
                weight, layer = weights[t, k], basis[tile, k]
                for x in range(_TILE):
                    model[x] += weight * layer[x]
            for x in range(_TILE):
                row[x] = model[x] if is_hidden[x] else row[x]


@kernel
def _gram(tiles: Floats) -> Matrices:
    """Σ tile @ tile.T. At this size it takes two thirds of BLAS's time."""
    count = tiles.shape[1]
    last = count - 1
    sums = np.zeros((count + 1, count + 3))
    for index in range(len(tiles)):  # iterating would lose the layout, and with it vectors
        tile = tiles[index]
        for i in range(0, count, 2):
            for j in range(0, min(i + 2, count), 4):
                p, q = tile[j], tile[min(j + 1, last)]
                r, s = tile[min(j + 2, last)], tile[min(j + 3, last)]
                products = _two_by_four(tile[i], tile[min(i + 1, last)], p, q, r, s)
                for k in range(8):
                    sums[i + k // 4, j + k % 4] += products[k]
    gram = np.empty((count, count))
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = sums[i, j]
    return gram


@kernel_part
def _two_by_four(
    a: Floats, b: Floats, p: Floats, q: Floats, r: Floats, s: Floats
) -> tuple[np.float32, ...]:
    """Eight dot products for six loads."""
    ap = aq = ar = as_ = bp = bq = br = bs = np.float32(0)
    for x in range(a.size):
        ap += a[x] * p[x]
        aq += a[x] * q[x]
        ar += a[x] * r[x]
        as_ += a[x] * s[x]
        bp += b[x] * p[x]
        bq += b[x] * q[x]
        br += b[x] * r[x]
        bs += b[x] * s[x]
    return ap, aq, ar, as_, bp, bq, br, bs
