"""The S-step on the reduced sample, and what each round's masks teach of noise and colour."""

import numpy as np

from napari_decolor.arrays import Array, Floats
from napari_decolor.progress import Monitor
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive import noise
from napari_decolor.solver.adaptive.appearance import Appearance, colour_bins
from napari_decolor.solver.adaptive.outlines import false_objects
from napari_decolor.solver.adaptive.sample import Sample
from napari_decolor.solver.background import mix
from napari_decolor.solver.clip import OBJECT
from napari_decolor.solver.filters import blur, dilate, maximum_filter
from napari_decolor.solver.graph_cut import CERTAIN, Cutter, Terms
from napari_decolor.threads import in_parallel, kernel

SMOOTHNESS_SHARE = 0.25
"""Of the full-size smoothness: a mask that only guards the background may be ragged."""
STRONGEST_PULL = 4.0
APPEARANCE_COST = 0.17
APPEARANCE_TRUST = 1.7
OUTLIER_SCORE = 16.0
"""A squared, standardised residual that noise does not reach."""


class MaskRounds:
    """Arrays are (n, Y, X), or (C, Y, X) for variances.

    Objects of either polarity are masked, since those that the user does not want are no
    background either.
    """

    def __init__(self, sample: Sample, settings: Settings, variance: Floats, modes: Floats) -> None:
        """`modes` are the basis' layers for lighting, which is never modelled exactly."""
        self.sample, self.variance = sample, variance
        self.lighting_variance = noise.LIGHTING_ERROR**2 * maximum_filter(
            np.sum(modes**2, axis=0), 1
        )
        self.appearance = Appearance.neutral(sample.palette.deciding)
        shape = sample.usable.shape
        self.masks, self.near, self.ghosts, self.relit = np.zeros((4, *shape), bool)
        self.scores = np.zeros(shape, np.float32)
        self._settings = settings
        self._squares = np.empty_like(sample.values)
        self._bins = np.stack([colour_bins(f, sample.palette.in_colour) for f in sample.values])
        self._cutter = Cutter((shape[0], 1, *shape[1:]), SMOOTHNESS_SHARE * settings.smoothness)

    def run(self, weights: Floats, basis: Floats, monitor: Monitor) -> None:
        """One round against the background `weights @ basis`."""
        self._cut(weights, basis, monitor)
        in_parallel(
            lambda learn: learn(), [lambda: self._learn_noise(basis[0]), self._learn_colours]
        )

    def tolerated_variance(self, still: Floats) -> Floats:
        floor = noise.floor(still, self.sample.palette.brightness, self.sample.judged)
        return np.asarray(self.variance + self.lighting_variance + floor)

    def background_likeness(self) -> Floats:
        """From 0 to 1, by colour alone."""

        def likeness(bins: Array) -> Floats:
            odds = blur(self.appearance.of(bins), 1).clip(-4, 4)
            return np.asarray(1 / (1 + np.exp(APPEARANCE_TRUST * odds)))

        return np.concatenate(in_parallel(likeness, np.array_split(self._bins, 2)))

    def trust(self, allowed: Array | float = 1.0) -> Floats:
        """How far each pixel counts in a regression for the background."""
        trust = self.background_likeness() * allowed * (self.sample.usable & ~self.near)
        trust /= 1 + self.scores * ~self.relit / OUTLIER_SCORE
        return np.asarray(trust / np.maximum(trust.max(axis=0), 0.05), np.float32)

    def _cut(self, weights: Floats, basis: Floats, monitor: Monitor) -> None:
        sample, settings = self.sample, self._settings
        channels = sample.palette.deciding
        precision = np.reciprocal(self.tolerated_variance(basis[0])).reshape(channels, -1)
        pull = settings.sensitivity / noise.threshold(channels)
        colour_costs = -APPEARANCE_COST * self.appearance.log_odds.clip(-3, 3)

        def flat(planes: Floats) -> Floats:
            return planes.reshape(channels, -1)

        def cut_frame(t: int) -> None:
            frame, background, mask = sample.values[t], mix(weights[t], basis), self.masks[t]
            scores, cost = self.scores[t].ravel(), np.empty(mask.shape, np.float32)
            _score(flat(frame), flat(background), flat(self._squares[t]), precision, scores)
            bins, usable, known = (
                self._bins[t].ravel(),
                sample.usable[t].ravel(),
                sample.known[t].ravel(),
            )
            _cost(scores, bins, usable, known, cost.ravel(), colour_costs, pull, STRONGEST_PULL)
            self._cutter.cut_frame(t, Terms(cost[None]), mask[None], monitor)
            self.ghosts[t], self.relit[t] = false_objects(mask, frame, background)
            mask &= ~(self.ghosts[t] | self.relit[t]) | (sample.known[t] == OBJECT)

        in_parallel(cut_frame, range(len(self.masks)), monitor)
        self.near = dilate(self.masks, 1)

    def _learn_noise(self, still: Floats) -> None:
        calm = self.sample.usable & ~(self.near | self.ghosts) & (self.scores < OUTLIER_SCORE)
        counted = calm.astype(np.float32)
        sums = blur(np.einsum("tyx,tcyx->cyx", counted, self._squares), 1.5)
        variance = (sums + self.variance / 2) / (blur(counted.sum(axis=0), 1.5) + 0.5)
        self.variance = noise.bounded(variance, still)

    def _learn_colours(self) -> None:
        # Where masks come and go, the background may itself be an object: learn it elsewhere.
        busy = blur(maximum_filter((self.masks | self.ghosts).mean(axis=0, dtype=np.float32), 4), 2)
        quiet = (self.sample.usable & ~self.near)[::2] * (0.03 + np.exp(-busy / 0.07))
        channels = self.sample.palette.deciding
        self.appearance = Appearance.learn(self._bins[::2], self.masks[::2], quiet, channels)


@kernel
def _score(
    frame: Floats,
    background: Floats,
    squares: Floats,
    precision: Floats,
    scores: Floats,
) -> None:
    """Squared residuals, and their standardised sum."""
    scores.fill(0)
    for c in range(len(frame)):
        for p in range(scores.size):
            residual = frame[c, p] - background[c, p]
            squares[c, p] = residual * residual
            scores[p] += residual * residual * precision[c, p]


@kernel
def _cost(
    scores: Floats,
    bins: Array,
    usable: Array,
    known: Array,
    cost: Floats,
    colour_costs: Floats,
    pull: float,
    strongest: float,
) -> None:
    for p in range(cost.size):
        value = max(1 - pull * scores[p], -strongest) + colour_costs[bins[p]] if usable[p] else 1
        cost[p] = -CERTAIN * known[p] if known[p] else value
