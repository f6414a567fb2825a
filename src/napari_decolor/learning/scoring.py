"""Scores pixels with a classifier that was trained on corrections."""

from collections.abc import Iterable

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.learning.classifier import PixelClassifier
from napari_decolor.learning.features import Features, features_of
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.network import IS_OBJECT
from napari_decolor.solver.adaptive.scoring import RULED_OUT, PixelScorer


class LearnedScorer(PixelScorer):
    def __init__(self, background: BackgroundFit, classifier: PixelClassifier) -> None:
        super().__init__(background)
        self._classifier = classifier

    def features(self, t: int, z: int) -> Iterable[Features]:
        return features_of(self.background, t, z)

    def log_odds(self, t: int, z: int) -> Floats:
        scale = self.background.models[z].scale
        log_odds = np.empty(
            (2, *(-(-size // scale) for size in self.aligned.shape[2:])), np.float32
        )
        for features in self.features(t, z):
            tile = self._classifier.log_odds(features)
            tile[IS_OBJECT, features.excluded] = RULED_OUT
            log_odds[:, *features.box] = tile
        return log_odds
