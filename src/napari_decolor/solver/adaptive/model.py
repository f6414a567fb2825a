"""The full-size model of one plane's background."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Floats, Mask, Matrices
from napari_decolor.motion import refine
from napari_decolor.solver.adaptive.channels import ChannelTransform
from napari_decolor.solver.adaptive.coefficients import CoefficientFit
from napari_decolor.solver.adaptive.inputs import ResidualStatistics
from napari_decolor.solver.adaptive.network import WHOLE, Box
from napari_decolor.solver.background import mix
from napari_decolor.solver.canvas import Canvas
from napari_decolor.solver.filters import block_mean, dilate, enlarge

_OBJECT_DEVIATIONS = 5
"""A pixel further than this from the background takes no part in aligning."""


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """Everything is on the canvas, in the transform's channels."""

    transform: ChannelTransform
    basis: Floats
    """(rank, all C, Y, X)"""
    usual_weights: Floats
    """(k, rank): those of some frames, from which a new frame's fit starts."""
    scale: int
    """The network sees frames reduced by this factor, and by twice this factor."""
    statistics: dict[int, ResidualStatistics]
    """For each of the two factors."""
    is_drawn: bool = False
    """Whether no lens has blurred the objects' outlines."""
    is_sparse: bool = False
    """Whether the network need only see a frame's changes."""

    @cached_property
    def deviation(self) -> Floats:
        """(deciding C, Y, X)"""
        reduced = self.transform.for_each_channel(self.statistics[self.scale].deviation)
        return enlarge(reduced, self.scale, self.basis.shape[2:])

    @cached_property
    def coefficients(self) -> CoefficientFit:
        deciding = self.basis[:, : self.transform.deciding]
        return CoefficientFit(deciding, self.deviation, self.usual_weights)

    @cached_property
    def small_basis(self) -> Floats:
        """The deciding channels at half the coarse scale, where changes are sought."""
        return block_mean(self.basis[:, : self.transform.deciding], 4 * self.scale)

    def image(self, weights: Floats, channels: int | None = None, part: Box = WHOLE) -> Floats:
        """The first few channels of a frame's background; by default the deciding ones."""
        layers = self.basis[:, : channels or self.transform.deciding, *part]
        # A part's rows are not contiguous, and `mix` would copy them first.
        return mix(weights, layers) if part == WHOLE else weights @ layers.transpose(1, 2, 0, 3)

    def realigned(self, frame: Floats, weights: Floats, canvas: Canvas, t: int) -> Matrices:
        """Frame t's placement, refined against its background with the objects left out."""
        background, placement = self.image(weights), canvas.placements[t]
        residual = canvas.to_canvas(frame, placement, 1) - background
        far = (np.abs(residual) > _OBJECT_DEVIATIONS * self.deviation).any(axis=0)
        template = np.where(dilate(np.asarray(far), 2) | self._unseen, np.nan, background[0])
        return refine(frame[0], template, placement, canvas.model)

    @cached_property
    def _unseen(self) -> Mask:
        return enlarge(self.statistics[self.scale].seen, self.scale, self.basis.shape[2:]) < 1
