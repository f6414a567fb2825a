"""The full-size model of one plane's background, and how a frame is held against it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask, Matrices
from napari_decolor.motion import refine
from napari_decolor.solver.adaptive.appearance import Appearance
from napari_decolor.solver.adaptive.palette import Palette
from napari_decolor.solver.adaptive.shapes import GLOW_WIDTH
from napari_decolor.solver.adaptive.weighing import Weigher
from napari_decolor.solver.background import mix
from napari_decolor.solver.canvas import Canvas
from napari_decolor.solver.filters import block_mean, blur, dilate, enlarge, take_lines

UNJUDGED = 1e6
"""The variance of a pixel that too few frames show."""


@dataclass(frozen=True, eq=False)
class BackgroundModel:
    """Everything is on the canvas, in the palette's channels."""

    palette: Palette
    basis: Floats
    """(rank, all C, Y, X)"""
    usual_weights: Floats
    """(k, rank): those of some frames, from which a new frame's fit starts."""
    variance: Floats
    """(deciding C, Y, X)"""
    floor: Floats
    blurred_share: Floats
    """(deciding C,): how much of the variance is left after blurring."""
    appearance: Appearance
    polarity: int
    object_size: float
    """The typical object's radius in pixels."""
    glow: float
    """The share of an object's light that spreads around it, out of focus."""
    reduction: int

    @cached_property
    def weigher(self) -> Weigher:
        deciding = self.basis[:, : self.palette.deciding]
        return Weigher(deciding, self.variance + self.floor, self.usual_weights)


@dataclass(frozen=True, eq=False)
class View:
    """A frame beside what the model expects there, as (deciding C, Y, X) in its own coordinates."""

    frame: Floats
    background: Floats
    variance: Floats
    floor: Floats
    floor_gain: float
    weights: Floats

    def within(self, rows: Array, columns: Array) -> "View":
        """With the other rows and columns cut out."""
        planes = (self.frame, self.background, self.variance, self.floor)
        frame, background, variance, floor = (take_lines(p, rows, columns) for p in planes)
        return View(frame, background, variance, floor, self.floor_gain, self.weights)


def view_frame(
    model: BackgroundModel, frame: Floats, canvas: Canvas, placement: Matrices, realign: bool
) -> tuple[View, Matrices]:
    """Also returns the frame's placement on the canvas, which `realign` refines."""
    weights = model.weigher.weigh(frame, placement if canvas.moves else None)
    background = mix(weights, model.basis[:, : model.palette.deciding])
    if canvas.moves and realign:
        differs = _differs(model, canvas.to_canvas(frame, placement, 1), background)
        template = np.where(differs, np.nan, background[0])
        placement = refine(frame[0], template, placement, canvas.model)
    variance, floor = (canvas.to_frame(each, placement) for each in (model.variance, model.floor))
    lifted = canvas.to_frame(background, placement, order=3)
    if model.glow:
        light = np.fmax(frame - lifted, 0)
        spread = model.glow * blur(block_mean(light, model.reduction), GLOW_WIDTH)
        lifted += np.minimum(enlarge(spread, model.reduction, frame.shape[1:]), light)
    floor_gain = model.weigher.contrast(weights) ** 2
    return View(frame, lifted, variance, floor, floor_gain, weights), placement


def _differs(model: BackgroundModel, laid: Floats, background: Floats) -> Mask:
    far = (laid - background) ** 2 > 25 * (model.variance + model.floor)
    return np.asarray(dilate(np.asarray(far.any(axis=0)), 2) | (model.variance[0] >= UNJUDGED))
