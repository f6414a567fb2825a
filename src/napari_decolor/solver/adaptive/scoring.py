"""Scores each pixel: its log-odds of being an object, given the frames and their background."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.evidence import weigh_evidence
from napari_decolor.solver.adaptive.model import BackgroundModel, View
from napari_decolor.solver.adaptive.screening import busy_lines
from napari_decolor.solver.adaptive.shadows import discount_shadows
from napari_decolor.solver.filters import put_lines

FULL_SMOOTHNESS_RADIUS = 8.0
"""Smaller objects get less smoothing, which would otherwise erase them."""
LEAST_SMOOTHNESS_SHARE = 0.3
BORDER_SHARE = 0.4
"""Of an outline's cost, along the frame's border, so that no line clings to it."""


@dataclass(frozen=True, eq=False)
class Scores:
    """One frame's input to the graph cut, in the frame's own coordinates."""

    log_odds: Floats
    """(Z, Y, X): positive for an object, NaN where data is missing."""
    affinity: Floats
    """(Z, 2, Y, X), from 0 to 1: scales each pixel's edge to the right and downwards."""
    shadow: Mask
    """(Z, Y, X): taken for shadow; marked after all if an object encloses it."""


class PixelScorer:
    """Scores by the residual against the noise, and by colour. It ignores the constraints."""

    def __init__(self, background: BackgroundFit) -> None:
        self.background, self.aligned = background, background.aligned
        radius = max(model.object_size for model in background.models) or FULL_SMOOTHNESS_RADIUS
        share = min(max(radius / FULL_SMOOTHNESS_RADIUS, LEAST_SMOOTHNESS_SHARE), 1)
        self.smoothness = self.aligned.settings.smoothness * share
        """The cost of a pixel's length of outline, in log-odds."""

    def score(self, t: int) -> Scores:
        """Called from several threads, for different frames."""
        return self._score_views(self.background.views(t))

    def _score_views(self, views: Sequence[View]) -> Scores:
        settings = self.aligned.settings
        shape = self.aligned.shape[1:]
        cost, shadow = np.ones(shape, np.float32), np.zeros(shape, bool)
        affinity = np.ones((shape[0], 2, *shape[1:]), np.float32)
        for z, (model, view) in enumerate(zip(self.background.models, views, strict=True)):
            lines = self._lines(model, view)
            part = view if lines is None else view.within(*lines)
            if not part.floor.size:
                continue
            found, edges = weigh_evidence(model, part, settings.sensitivity)
            shadows = settings.remove_shadows and model.palette.in_colour
            turned = discount_shadows(found, part.frame, part.background) if shadows else False
            if lines is None:
                cost[z], affinity[z], shadow[z] = found, edges, turned
            else:
                put_lines(cost[z], found, *lines)
                put_lines(affinity[z], edges, *lines)
                y, x = np.divmod(np.flatnonzero(turned), len(lines[1]))
                shadow[z, lines[0][y], lines[1][x]] = True
        if min(shape[1:]) > 2:
            cost[:, [0, -1]] += BORDER_SHARE * self.smoothness
            cost[:, :, [0, -1]] += BORDER_SHARE * self.smoothness
        return Scores(np.negative(cost, out=cost), affinity, shadow)

    def _lines(self, model: BackgroundModel, view: View) -> tuple[Array, Array] | None:
        """The rows and columns that may hold an object; None for all."""
        return busy_lines(model, view, self.aligned.settings.sensitivity, self.smoothness)
