"""Scores pixels with a classifier that was trained on corrections, and draws its examples."""

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.learning.classifier import PixelClassifier
from napari_decolor.learning.examples import Examples, examples_of
from napari_decolor.learning.features import Evidence, describe
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.model import BackgroundModel, View
from napari_decolor.solver.adaptive.palette import OPPONENT
from napari_decolor.solver.adaptive.scoring import PixelScorer, Scores
from napari_decolor.solver.adaptive.shadows import fill_false_shadows
from napari_decolor.solver.canvas import resample
from napari_decolor.solver.graph_cut import Cutter, Terms
from napari_decolor.solver.normalization import Normalization
from napari_decolor.threads import in_parallel

LOG_ODDS_GAIN = 3.0
"""The classifier already looks around each pixel, so it needs less smoothing than the solver."""

_MOST_EDITED_FRAMES = 12
_OTHER_FRAMES = 4


class FeatureExtractor(PixelScorer):
    """Adds colours, changes and an unconstrained cut to the default scores."""

    def __init__(self, background: BackgroundFit, normalization: Normalization) -> None:
        super().__init__(background)
        self._normalization = normalization
        # Plane by plane, even in volumes: it is only a feature.
        self._free_cutter = Cutter((1, 1, *self.aligned.shape[2:]), self.smoothness, warm=False)

    def examples(self, monitor: Monitor) -> list[Examples]:
        """From the frames that the user has said most about, and a few others."""
        known, wanted = self.aligned.clip.constraints, self.aligned.wanted
        said = {
            t: np.count_nonzero(known[t]) for t in wanted if known is not None and known[t].any()
        }
        if known is None or not said:
            return []
        edited = sorted(said, key=said.__getitem__, reverse=True)[:_MOST_EDITED_FRAMES]
        others = np.linspace(wanted[0], wanted[-1], _OTHER_FRAMES).astype(int).tolist()

        def of_frame(t: int) -> Examples:
            planes, _ = self._evidence(t)
            return Examples.joined(
                [examples_of(e, known[t, z], 1 / len(planes), t) for z, e in enumerate(planes)]
            )

        return in_parallel(of_frame, dict.fromkeys(edited + others), monitor)

    def _lines(self, model: BackgroundModel, view: View) -> None:
        """The classifier may find objects where the solver sees nothing."""

    def _evidence(self, t: int) -> tuple[list[Evidence], Scores]:
        views = self.background.views(t)
        scores, planes = self._score_views(views), []
        for z, view in enumerate(views):
            terms = Terms(-scores.log_odds[z, None], scores.affinity[z, None])
            mask = np.empty(terms.cost.shape, bool)
            self._free_cutter.cut_frame(0, terms, mask, SILENT)
            fill_false_shadows(mask[0], scores.shadow[z])
            colours = self._colours(t, z, 3)
            changes = np.stack([colours[0] - self._neighbour(t, step, z) for step in (-1, 1)])
            planes.append(Evidence(view, colours, changes, terms.cost[0], mask[0]))
        return planes, scores

    def _colours(self, t: int, z: int, most: int) -> Floats:
        """The first few deciding channels, in the classifier's units."""
        aligned, own, taught = self.aligned, self.aligned.normalization, self._normalization
        rows = np.eye(len(own.span))[aligned.channels]
        rows = (OPPONENT @ rows if aligned.in_colour else rows)[:most]
        colours = aligned.plane(t, z, (rows * own.span / taught.span).astype(np.float32))
        colours += (rows @ ((own.black - taught.black) / taught.span))[:, None, None].astype(
            np.float32
        )
        return colours

    def _neighbour(self, t: int, step: int, z: int) -> Floats:
        """The brightness of the frame before or after, as frame t sees it."""
        count, canvas = self.aligned.shape[0], self.aligned.canvas
        other = t + step if 0 <= t + step < count else t - step
        brightness = self._colours(other, z, 1)[0]
        between = canvas.placements[other] @ np.linalg.inv(canvas.placements[t])
        return resample(brightness, between, canvas.frame_shape, order=1)


class LearnedScorer(FeatureExtractor):
    def __init__(self, background: BackgroundFit, classifier: PixelClassifier) -> None:
        super().__init__(background, classifier.normalization)
        self._classifier = classifier

    def score(self, t: int) -> Scores:
        planes, default = self._evidence(t)
        log_odds, leaning = np.empty_like(default.log_odds), self._classifier.leaning
        for z, evidence in enumerate(planes):
            for rows, features in describe(evidence):
                log_odds[z, rows] = self._classifier.log_odds(features)
            log_odds[z] += np.where(evidence.mask, np.float32(1), np.float32(-1)) * leaning
        log_odds *= LOG_ODDS_GAIN
        log_odds[np.isnan(default.log_odds)] = np.nan
        return Scores(log_odds, default.affinity, np.zeros(log_odds.shape, bool))
