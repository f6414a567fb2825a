"""DECOLOR as published (Algorithm 1), with robust statistics where the paper's are fragile."""

from dataclasses import replace
from itertools import product

import numpy as np

from napari_decolor.arrays import Floats, Mask, Matrices
from napari_decolor.motion import refine
from napari_decolor.progress import Monitor
from napari_decolor.solver.aligned_clip import AlignedClip, constrain
from napari_decolor.solver.background import Background, mix
from napari_decolor.solver.clip import OBJECT, POLARITY_SIGNS, WindowResult
from napari_decolor.solver.graph_cut import CERTAIN, Cutter
from napari_decolor.solver.noise import residual_sigma, safe_beta, typical_contrast
from napari_decolor.solver.regression import regress
from napari_decolor.solver.soft_impute import LowRank, soft_impute
from napari_decolor.threads import in_parallel, kernel, kernel_part

MOST_ROUNDS = 20
BETA_PER_VARIANCE = 4.5


def solve_as_published(aligned: AlignedClip, monitor: Monitor) -> WindowResult:
    """Alternate τ, B, β and S until the energy settles."""
    state = _Alternation(aligned, monitor)
    settings = aligned.settings
    tolerance = 1e-3 if aligned.canvas.moves else 1e-4
    contrast = typical_contrast(state.data)
    beta, least_beta = contrast**2 / 2, BETA_PER_VARIANCE * (contrast / 20) ** 2
    temporal = settings.temporal_smoothness
    energy, started = np.inf, False
    with Cutter(state.masks.shape, settings.smoothness, temporal, aligned.clip.spacing) as cutter:
        for round_ in range(MOST_ROUNDS):
            monitor.report(round_ / MOST_ROUNDS, "Segmenting")
            if round_ and aligned.canvas.moves:
                state.realign()
            model = state.fit()
            # With nothing marked yet, σ is mostly the objects themselves.
            if started:
                # Edges in time slow the masks' growth, so unmarked objects must not hold σ up.
                sigma = residual_sigma(state.data, state.hidden, model, robust=temporal > 0)
                wanted = BETA_PER_VARIANCE * sigma**2
            else:
                wanted = safe_beta(state.data, model, state.masks.shape[-1], contrast)
            last_beta, beta = beta, max(beta / 2, wanted, least_beta, 1e-12)
            beta = min(beta, last_beta) if started else beta
            last_energy, energy = energy, state.cut(cutter, beta / settings.sensitivity)
            started = state.found_area() >= state.masks[0].size / 10_000
            if abs(last_energy - energy) <= tolerance * energy and (started or beta >= last_beta):
                break
    return state.finish()


class _Alternation:
    """D∘τ, S and B on the canvas, and the step for each."""

    def __init__(self, aligned: AlignedClip, monitor: Monitor) -> None:
        self.aligned, self.monitor = aligned, monitor
        count, depth = aligned.shape[:2]
        channels = 1 if aligned.in_colour else len(aligned.channels)
        self.masks = np.zeros((count, depth, *aligned.canvas.shape), bool)
        self.data = np.empty((count, channels * self.masks[0].size), np.float32)
        self.hidden = np.empty(self.data.shape, bool)
        self.doubt = np.zeros(count)
        self.centre = _mean_levels(aligned)
        self.constraints: dict[int, Floats] = {}
        self.model: LowRank | None = None
        placements = aligned.canvas.placements
        in_parallel(lambda t: self._place(t, self._planes(t), placements[t]), range(count), monitor)
        for t, fixed in self.constraints.items():
            self.masks[t] = fixed == OBJECT

    def _planes(self, t: int) -> Floats:
        planes = self.aligned.planes(t)
        if not np.ptp(planes):  # a blank frame would be marked all over
            planes[:] = np.nan
        planes -= self.aligned.pick(self.centre)[:, None, None, None]
        return self.aligned.grey(planes)[None] if self.aligned.in_colour else planes

    def _place(self, t: int, planes: Floats, placement: Matrices) -> None:
        canvas, fixed = self.aligned.canvas, self.aligned.clip.constraints
        self.data[t] = canvas.to_canvas(planes, placement).reshape(-1)
        if fixed is not None and fixed[t].any():
            self.constraints[t] = canvas.to_canvas(fixed[t].astype(np.float32), placement, order=0)

    def _background(self, t: int) -> Floats:
        assert self.model is not None
        return mix(self.model.weights[t], self.model.basis).reshape(-1, *self.masks.shape[1:])

    def realign(self) -> None:
        canvas = self.aligned.canvas

        def refined(t: int) -> Matrices:
            planes = self._planes(t)
            template = np.where(self.masks[t], np.float32("nan"), self._background(t))
            greys = planes.mean(axis=(0, 1)), template.mean(axis=(0, 1))
            placement = refine(*greys, canvas.placements[t], canvas.model)
            self._place(t, planes, placement)
            return placement

        placements = np.stack(in_parallel(refined, range(len(self.data)), self.monitor))
        self.aligned = replace(self.aligned, canvas=replace(canvas, placements=placements))

    def fit(self) -> LowRank:
        count = len(self.data)
        np.isnan(self.data, out=self.hidden)
        if self.aligned.canvas.moves:
            # Few frames show the canvas' rim; B is unconstrained there, so it is not judged.
            seen = count - np.count_nonzero(self.hidden, axis=0)
            rim = seen < min(0.4 * count, 2 * np.sqrt(count))
            self.data[:, rim], self.hidden[:, rim] = np.nan, True
        by_channel = self.hidden.reshape(count, -1, self.masks[0].size)
        by_channel |= self.masks.reshape(count, 1, -1)
        complexity = self.aligned.settings.background_complexity or int(np.sqrt(count))
        self.model = soft_impute(self.data, self.hidden, complexity, self.model, self.monitor)
        return self.model

    def cut(self, cutter: Cutter, beta: float) -> float:
        """Update S, and return the energy."""
        assert self.model is not None
        sign = POLARITY_SIGNS[self.aligned.settings.polarity]
        costs: dict[int, Floats] = {}

        def cost_of(t: int) -> Floats:
            costs[t] = np.empty(self.masks.shape[1:], np.float32)
            background = self._background(t).reshape(-1, costs[t].size)
            _cost(self.data[t].reshape(background.shape), background, beta, sign, costs[t].ravel())
            fixed = self.constraints.get(t)
            return costs[t] if fixed is None else constrain(costs[t].copy(), fixed)

        def account(t: int) -> float:
            energy, contradicted = _account(costs.pop(t), self.masks[t], *cutter.weights[1:])
            self.doubt[t] = contradicted / self.masks[t].size
            return energy

        energy = sum(cutter.cut(cost_of, self.masks, self.monitor, account))
        if self.monitor.draft is not None:
            self.monitor.draft(0, self.frame_masks())
        return beta * energy + self.model.penalty

    def found_area(self) -> int:
        """Marked pixels, apart from those in frames where the user has marked some."""
        free = (mask for t, mask in enumerate(self.masks) if t not in self.constraints)
        return sum(int(np.count_nonzero(mask)) for mask in free)

    def frame_masks(self) -> Mask:
        canvas = self.aligned.canvas
        if not canvas.moves:
            return self.masks.copy()

        def in_frame(t: int) -> Mask:
            return canvas.to_frame(self.masks[t].astype(np.float32), canvas.placements[t]) > 0.5

        return np.stack(in_parallel(in_frame, range(len(self.masks))))

    def finish(self) -> WindowResult:
        assert self.model is not None
        model = self.model
        del self.data, self.hidden, self.model
        # Soft-Impute's fixed point is this ridge regression, which carries over to every channel.
        weights = model.directions * np.sqrt(model.singular_values, dtype=np.float32)
        ridge = np.full(weights.shape[1], model.alpha, np.float32)
        del model
        masks, background = self.frame_masks(), self._fit_all_channels(weights, ridge)
        canvas = self.aligned.canvas
        return WindowResult(masks, (background,), self.doubt, canvas.placements, canvas.model)

    def _fit_all_channels(self, weights: Floats, ridge: Floats) -> Background:
        aligned, count = self.aligned, len(self.masks)
        basis = np.empty((len(ridge), len(self.centre), *self.masks.shape[1:]), np.float32)

        def fit_band(place: tuple[int, range]) -> None:
            z, rows = place
            band = slice(rows.start, rows.stop)
            values = np.ascontiguousarray(aligned.band(np.arange(count), z, rows))
            values -= self.centre[:, None, None]
            basis[:, :, z, band] = regress(values, ~self.masks[:, z, band], weights, ridge)

        in_parallel(fit_band, product(range(aligned.shape[1]), aligned.bands(count)), self.monitor)
        offset = aligned.normalization.black + self.centre * aligned.normalization.span
        return Background(
            basis, weights, aligned.canvas.placements.copy(), offset, aligned.normalization.span
        )


def _mean_levels(aligned: AlignedClip) -> Floats:
    """Each channel's mean."""
    sample = aligned.grid().reshape(len(aligned.normalization.black), -1)
    seen = np.maximum(np.count_nonzero(~np.isnan(sample), axis=1), 1)
    return np.asarray(np.nansum(sample, axis=1) / seen, np.float32)


@kernel
def _cost(data: Floats, background: Floats, beta: float, sign: int, cost: Floats) -> None:
    """(β − ½ residual²) / β, averaged over channels; missing pixels are certain background."""
    factor, towards = np.float32(0.5 / beta / len(data)), np.float32(sign)
    for p in range(cost.size):
        cost[p] = 1
    for c in range(len(data)):
        for p in range(cost.size):
            residual = data[c, p] - background[c, p]
            residual = np.float32(0) if residual * towards < 0 else residual
            cost[p] -= factor * residual * residual
    for p in range(cost.size):
        cost[p] = np.float32(CERTAIN) if np.isnan(cost[p]) else cost[p]


@kernel
def _account(
    costs: Floats, volume: Mask, between: float, down: float, across: float
) -> tuple[float, int]:
    """A frame's energy in units of β, and how many labels go against their own pixel."""
    energy, contradicted = _outline(volume, between, down, across), 0
    cost, mask = costs.ravel(), volume.ravel()
    for p in range(cost.size):
        unexplained = np.float32(0) if cost[p] > 1 else np.float32(1) - cost[p]
        energy += float(np.float32(1) if mask[p] else unexplained)
        contradicted += mask[p] != (cost[p] < 0)
    return energy, contradicted


@kernel_part
def _outline(mask: Mask, between: float, down: float, across: float) -> float:
    """Σ weight·|S_p − S_q| in a (Z, Y, X) mask."""
    total = 0.0
    for z in range(len(mask)):
        for y in range(mask.shape[1]):
            row = mask[z, y]
            total += between * _differences(row, mask[max(z - 1, 0), y])
            total += down * _differences(row, mask[z, max(y - 1, 0)])
            total += across * _differences(row[1:], row)
    return total


@kernel_part
def _differences(first: Mask, second: Mask) -> int:
    count = 0
    for x in range(first.size):
        count += first[x] != second[x]
    return count
