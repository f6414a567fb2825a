"""The S-step: the best mask for given costs, by whichever solver suits the graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.progress import Monitor
from napari_decolor.solver.grid_cut import Edges, Ints, cut_grid, edge_array
from napari_decolor.solver.maxflow_process import MaxflowProcesses
from napari_decolor.threads import in_parallel, kernel

Finished = TypeVar("Finished")

CERTAIN = 1e6
"""A cost that no smoothing can outweigh."""

_STEPS = 4096
"""The heaviest edge in the kernel's whole numbers."""


@dataclass(frozen=True, eq=False)
class Terms:
    """One frame's part of the energy, in units of β."""

    cost: Floats
    """(Z, Y, X): what marking each pixel costs. NaN is missing data, and costs 1."""
    affinity: Floats | None = None
    """(Z, 2, Y, X), from 0 to 1: scales each pixel's edge to the right and downwards."""


class Cutter:
    """Cuts (n, Z, Y, X) masks; with `warm`, each cut starts from that frame's previous flow."""

    def __init__(
        self,
        shape: tuple[int, ...],
        smoothness: float,
        temporal_smoothness: float = 0,
        spacing: tuple[float, float, float] = (1, 1, 1),
        warm: bool = True,
    ) -> None:
        count, depth, height, width = shape
        # An edge stands for the face between two voxels, which is smaller along a longer step.
        finest = min(spacing[1:])
        self.weights = (temporal_smoothness, *(smoothness * finest / step for step in spacing))
        self._per_unit = _STEPS / max(*self.weights[2:], 1)
        self._planar = depth == 1 and not temporal_smoothness
        self._flows = edge_array((count, height, width)) if warm and self._planar else None
        self._uniform = self._edges(np.ones((2, height, width), np.float32))
        self._processes = MaxflowProcesses()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._processes.close()

    def cut(
        self,
        terms_of: Callable[[int], Terms],
        masks: Mask,
        monitor: Monitor,
        finish: Callable[[int], Finished],
        frames: range | None = None,
    ) -> list[Finished]:
        """Overwrite all masks, or `frames`; calls `terms_of(t)` before and `finish(t)` after."""

        def whole(t: int) -> Finished:
            self.cut_frame(t, terms_of(t), masks[t], monitor)
            return finish(t)

        frames = range(len(masks)) if frames is None else frames
        if not self.weights[0]:
            return in_parallel(whole, frames, monitor)
        terms = in_parallel(terms_of, frames, monitor)
        masks[frames.start : frames.stop] = self._cut_linked(terms, monitor)
        del terms
        return in_parallel(finish, frames, monitor)

    def cut_frame(self, t: int, terms: Terms, mask: Mask, monitor: Monitor) -> None:
        """Overwrite the (Z, Y, X) `mask` with the cut of one frame by itself."""
        if len(mask) > 1:
            mask[:] = self._cut_linked([terms], monitor)[0]
            return
        cost = np.empty(mask.shape[1:], np.int32)
        _quantise(terms.cost.reshape(-1), self._per_unit, cost.reshape(-1))
        edges = self._uniform if terms.affinity is None else self._edges(terms.affinity[0])
        flow = np.zeros_like(edges) if self._flows is None else self._flows[t]
        cut_grid(cost, edges, flow, mask[0])

    def _edges(self, affinity: Floats) -> Edges:
        edges = edge_array(affinity.shape[1:])
        _weigh_edges(
            affinity, self.weights[3] * self._per_unit, self.weights[2] * self._per_unit, edges
        )
        return edges

    def _cut_linked(self, terms: list[Terms], monitor: Monitor) -> Mask:
        cost = np.nan_to_num(np.stack([frame.cost for frame in terms]), copy=False, nan=1.0)
        weights: list[Any] = list(self.weights)
        affinities = [frame.affinity for frame in terms if frame.affinity is not None]
        if affinities:
            weights[3], weights[2] = (
                np.stack([affinity[:, axis] for affinity in affinities]) * weights[3 - axis]
                for axis in range(2)
            )
        return self._processes.cut(cost, weights, monitor)


@kernel
def _quantise(cost: Floats, per_unit: float, whole: Ints) -> None:
    # Beyond its four edges' weight, a cost decides its pixel whatever its size.
    limit, factor = np.float32(4 * _STEPS + 1), np.float32(per_unit)
    for p in range(cost.size):
        scaled = factor if np.isnan(cost[p]) else cost[p] * factor
        whole[p] = np.int32(np.rint(min(max(scaled, -limit), limit)))


@kernel
def _weigh_edges(affinity: Floats, across: float, down: float, edges: Edges) -> None:
    _, height, width = affinity.shape
    for axis, weight in enumerate((np.float32(across), np.float32(down))):
        for y in range(height - axis):
            source, target = affinity[axis, y], edges[axis, (y + 1) * width :]
            for x in range(width - 1 + axis):
                target[x] = np.int16(source[x] * weight + np.float32(0.5))
