"""The S-step: the best mask for given costs, by whichever solver suits the graph."""

from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.progress import Monitor
from napari_decolor.solver.grid_cut import Edges, Ints, cut_grid, edge_array
from napari_decolor.solver.lines import Lines
from napari_decolor.solver.maxflow_process import MaxflowProcesses
from napari_decolor.threads import in_parallel, kernel

Finished = TypeVar("Finished")

CERTAIN = 1e6
"""A cost that no smoothing can outweigh."""

_STEPS = 4096
"""The heaviest edge in the kernel's whole numbers."""


class Cutter:
    """Cuts (n, Z, Y, X) masks; with `warm`, each cut starts from that frame's previous flow.

    A frame's cost is (Z, Y, X): what marking each pixel costs, in units of β. NaN is missing data,
    and costs 1.
    """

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
        self._edges = self._edge_weights((height, width))
        self._processes = MaxflowProcesses()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._processes.close()

    def cut(
        self,
        cost_of: Callable[[int], Floats],
        masks: Mask,
        monitor: Monitor,
        finish: Callable[[int], Finished],
        frames: range | None = None,
    ) -> list[Finished]:
        """Overwrite all masks, or `frames`; calls `cost_of(t)` before and `finish(t)` after."""

        def whole(t: int) -> Finished:
            self.cut_frame(t, cost_of(t), masks[t], monitor)
            return finish(t)

        frames = range(len(masks)) if frames is None else frames
        if not self.weights[0]:
            return in_parallel(whole, frames, monitor)
        costs = in_parallel(cost_of, frames, monitor)
        masks[frames.start : frames.stop] = self._cut_linked(costs, monitor)
        del costs
        return in_parallel(finish, frames, monitor)

    def cut_frame(self, t: int, cost: Floats, mask: Mask, monitor: Monitor) -> None:
        """Overwrite the (Z, Y, X) `mask` with the cut of one frame by itself."""
        if len(mask) > 1:
            mask[:] = self._cut_linked([cost], monitor)[0]
            return
        whole = np.empty(mask.shape[1:], np.int32)
        _quantise(cost.reshape(-1), self._per_unit, whole.reshape(-1))
        if self._flows is not None:
            cut_grid(whole, self._edges, self._flows[t], mask[0])
            return
        lines, mask[:] = Lines.through(whole <= 4 * _STEPS), False  # the rest is certain background
        if (whole := lines.taken(whole)).size:
            edges, part = self._edge_weights(whole.shape), np.empty(whole.shape, bool)
            cut_grid(whole, edges, np.zeros_like(edges), part)
            lines.put(part, mask[0])

    def _edge_weights(self, shape: tuple[int, ...]) -> Edges:
        edges = edge_array(shape)
        across, down = edges.reshape(2, shape[0] + 2, shape[1])
        across[1:-1, :-1], down[1:-2] = (
            int(np.float32(self.weights[axis] * self._per_unit) + np.float32(0.5))
            for axis in (3, 2)
        )
        return edges

    def _cut_linked(self, costs: list[Floats], monitor: Monitor) -> Mask:
        cost = np.nan_to_num(np.stack(costs), copy=False, nan=1.0)
        return self._processes.cut(cost, list(self.weights), monitor)


@kernel
def _quantise(cost: Floats, per_unit: float, whole: Ints) -> None:
    # Beyond its four edges' weight, a cost decides its pixel whatever its size.
    limit, factor = np.float32(4 * _STEPS + 1), np.float32(per_unit)
    for p in range(cost.size):
        scaled = factor if np.isnan(cost[p]) else cost[p] * factor
        whole[p] = np.int32(np.rint(min(max(scaled, -limit), limit)))
