"""Solves an integer program whose variables are ordered in time, a window at a time."""

from collections.abc import Callable

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.progress import Monitor

_WINDOW, _LEAST_FRAMES = 20_000, 16
"""The variables that are decided at once. Half as many frames again are looked ahead."""
_BATCH = 2000
"""Independent parts of a window are solved together up to this many variables."""


def minimize(
    costs: Callable[[float], Array],
    matrix: scipy.sparse.csc_array,
    limits: Array,
    upper: Array,
    frames: Array,
    monitor: Monitor,
) -> Array:
    """The cheapest whole numbers from 0 to `upper` with `matrix @ x <= limits`.

    Each variable belongs to a frame; one of frame -1 is open in every window. `costs` takes the
    first frame that is not looked at. Zeros must be feasible.
    """
    values, ordered, first = np.zeros(len(upper)), np.sort(frames), 0.0
    while first <= ordered[-1]:
        monitor.report(first / (ordered[-1] + 1), "Linking objects")
        reached = np.searchsorted(ordered, first) + _WINDOW
        size = max(ordered[reached] - first, _LEAST_FRAMES) if reached < len(ordered) else np.inf
        horizon = first + 1.5 * size if first + 1.5 * size <= ordered[-1] else np.inf
        values[(frames >= first) | (frames < 0)] = 0
        window = np.flatnonzero(((frames >= first) & (frames < horizon)) | (frames < 0))
        cost, left = costs(horizon), limits - matrix @ values
        for batch in _independent(matrix[:, window]):
            columns = window[batch]
            part = matrix[:, columns]
            rows = np.unique(part.indices)
            values[columns] = _solve(cost[columns], part[rows], left[rows], upper[columns])
        first += size if horizon < np.inf else np.inf
    return values.astype(int)


def _independent(matrix: scipy.sparse.csc_array) -> list[Array]:
    """Batches of columns that share no row."""
    graph = scipy.sparse.block_array([[None, matrix.T], [matrix, None]])
    part = scipy.sparse.csgraph.connected_components(graph)[1][: matrix.shape[1]]
    batch = (np.cumsum(np.bincount(part)) // _BATCH)[part]
    order = np.argsort(batch, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(batch[order])) + 1)


def _solve(cost: Array, matrix: scipy.sparse.csc_array, limits: Array, upper: Array) -> Array:
    """Without divisions this is a network flow, whose linear program has a whole solution."""
    constraints = scipy.optimize.LinearConstraint(matrix, ub=limits)
    values = scipy.optimize.milp(cost, bounds=(0, upper), constraints=constraints).x
    free = np.abs(values - np.rint(values)) > 1e-6
    while free.any():
        # Only the surroundings of fractions are searched, and further if they allow no solution.
        for _ in range(2):
            free = abs(matrix).T @ (abs(matrix) @ free) > 0
        bounds = np.where(free, [0 * upper, upper], np.rint(values))
        found = scipy.optimize.milp(
            cost, integrality=1, bounds=tuple(bounds), constraints=constraints
        )
        if found.x is not None:
            values = found.x
            break
    return np.asarray(np.rint(values))
