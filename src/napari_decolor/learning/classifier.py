"""A small perceptron that corrects the network's log-odds, and the scorer that applies it."""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats
from napari_decolor.learning.examples import (
    BACKGROUND_STROKE,
    CHECKED,
    PLAIN_GROUND,
    SOURCES,
    UNMARKED,
    TrainingSet,
)
from napari_decolor.learning.features import LOOKS, Features, FeatureSource, features_of
from napari_decolor.learning.perceptron import Layers, Perceptron
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.network import IS_INNER, IS_OBJECT
from napari_decolor.solver.adaptive.scoring import RULED_OUT, PixelScorer
from napari_decolor.solver.filters import enlarge
from napari_decolor.threads import in_parallel

HIDDEN = 48
RATE = 0.01
DECAY = 0.3
STEPS = (170, 1200)
BATCH = (128, 256)
NOISE = (1.3, 0.3)
"""In standard deviations. These three go from strokes alone, which must answer at once and reach
far, to checked frames."""
BLENDING = 0.3
"""How much of another example is added as noise: other frames differ in many features at once."""
CHECKED_BIAS = 0.3
"""Added log-odds, since F is highest when pixels are marked from a little below even odds."""
LIMIT = 4.0
"""The network's log-odds count up to this size, so that corrections can outweigh any of them."""
SELF_TRAINING = (0.4, 0.8)
"""How much of its own correction an unmarked pixel takes as its label: on the network's
background, and on its objects. More runs away, unless checked frames hold it."""
SHARPENING = 1.4
"""Of that label, which moves the boundary into the gaps between kinds of pixel."""
SHARES = (1, 1, 1.4, 1.4)
"""Of the training, for each source."""
REPLACED_SHARE = 0.1
"""That of the unmarked pixels, once a frame with objects in it is checked."""
HARD_NEGATIVES = 10
"""How much more often plain ground is drawn while it is taken for an object."""

_ALIKE = 0.2
"""In standard deviations of each feature."""
_BAND = 16_384
"""Pixels whose activations stay in cache."""


@dataclass(frozen=True, eq=False)
class PixelClassifier:
    """Plain arrays, so that it pickles."""

    layers: Layers
    """Weights and biases."""

    @classmethod
    def train(cls, examples: TrainingSet, monitor: Monitor) -> "PixelClassifier":
        random, chances = np.random.default_rng(0), _chances(examples)
        sure = min(chances[examples.sources == CHECKED].sum() * (1 + REPLACED_SHARE), 1)
        steps, size, spread = (np.interp(sure, (0, 1), ends) for ends in (STEPS, BATCH, NOISE))
        batch = round(size)
        typical = examples.features[random.choice(len(chances), 8 * batch, p=chances)]
        mean, scale = typical.mean(axis=0), examples.emphasis / (typical.std(axis=0) + 0.05)
        standard, priors = (examples.features - mean) * scale, _limited(examples.prior)
        noise = random.standard_normal(typical.shape, np.float32) * np.float32(spread)
        noise += BLENDING * (typical - mean) * scale
        perceptron = Perceptron((len(mean), HIDDEN, 2), random)
        guesses, own = priors.copy(), np.full_like(priors, sure)
        guesses[:, IS_OBJECT] -= 0.6 * LIMIT * _like_erased_objects(examples, scale, chances)
        # Until something is erased, nothing speaks against the objects that were found.
        rates = np.multiply(SELF_TRAINING, (1, BACKGROUND_STROKE in examples.sources))
        own[:, IS_OBJECT] += (1 - sure) * rates.take(priors[:, IS_OBJECT] > 0)
        ground = examples.sources == PLAIN_GROUND
        for stage in np.array_split(np.arange(int(steps)), 3):
            monitor.report(stage[0] / steps, "Training")
            if stage[0]:
                wrong = _sigmoid(perceptron.forward(standard[ground])[-1] + priors[ground])
                chances[ground] *= 1 + HARD_NEGATIVES * wrong[:, IS_OBJECT] ** 2
            drawn = random.choice(len(chances), (len(stage), batch), p=chances / chances.sum())
            for step, rows in zip(stage.tolist(), drawn, strict=True):
                features, targets = standard[rows], examples.targets[rows]
                guess = guesses[rows] + own[rows] * perceptron.forward(features)[-1]
                told = ~np.isnan(targets)
                wanted = np.where(told, targets, _sigmoid(SHARPENING * guess))
                features += noise[random.integers(len(noise) - batch) :][:batch]
                activations = perceptron.forward(features)
                errors = _sigmoid(activations[-1] + priors[rows]) - wanted
                errors[~told[:, IS_INNER], IS_INNER] *= 0.3  # it only has to stay as it was
                rate = RATE * min((step + 1) / 15, 1, 2 * (1 - step / int(steps)))
                perceptron.descend(activations, errors, rate, DECAY)
        (weights, bias), *others = perceptron.layers
        others[-1][1][IS_OBJECT] += sure * CHECKED_BIAS
        weights = weights * scale[:, None]
        return cls(((weights, bias - mean @ weights), *others))

    def log_odds(self, features: Features) -> Floats:
        """(2, Y, X). The first layer takes the wide features before they are enlarged."""
        (weights, bias), *others = self.layers
        split, height, width = features.narrow.shape
        log_odds, rows = _limited(features.prior), max(_BAND // width, 8)

        def add_band(top: int) -> None:
            narrow, first = features.narrow[:, top : top + rows], max(top // 2 - 1, 0)
            wide = features.wide[:, first : (top + rows) // 2 + 2]
            wide = np.tensordot(weights[split:].T, wide, 1) + bias[:, None, None]
            values = enlarge(wide, 2, narrow.shape[1:], top - 2 * first).reshape(len(wide), -1)
            values += weights[:split].T @ narrow.reshape(split, -1)
            for matrix, offset in others:
                values = matrix.T @ np.maximum(values, 0, out=values)
                values += offset[:, None]
            log_odds[:, top : top + rows] += values.reshape(2, -1, width)

        in_parallel(add_band, range(0, height, rows))
        log_odds[IS_OBJECT, features.excluded] = RULED_OUT
        return log_odds


def _chances(examples: TrainingSet) -> Array:
    """How often each example is drawn. A source's share does not depend on its size."""
    weights, unmarked = examples.weights.astype(float), examples.is_unmarked
    sources, found = (
        np.where(unmarked, UNMARKED, examples.sources),
        examples.prior[:, IS_OBJECT] > 0,
    )
    # Objects are rare, and would otherwise be the first to give way.
    sides = np.bincount(found[unmarked], weights[unmarked], 2)
    weights[unmarked] /= sides[found[unmarked].astype(int)] + 1e-3 * sides.sum()
    # A checked frame with objects in it replaces the network's labels.
    replaced = (examples.targets[sources == CHECKED, IS_OBJECT] == 1).any()
    shares = np.array([REPLACED_SHARE, *SHARES[1:]] if replaced else SHARES)
    weights *= (shares / np.maximum(np.bincount(sources, weights, len(SOURCES)), 1e-9))[sources]
    return np.asarray(weights / weights.sum())


def _like_erased_objects(examples: TrainingSet, scale: Floats, chances: Array) -> Floats:
    """From 0 to 1: how much each pixel looks like the core of an object that a stroke denies.

    Self-training alone does not leap from that object to its twins in other places.
    """
    found, likeness = examples.prior[:, IS_OBJECT] > 0, np.zeros(len(chances), np.float32)
    cores = found & (examples.sources == BACKGROUND_STROKE) & (examples.prior[:, IS_INNER] > 2)
    if cores.any():
        chosen = examples.emphasis == LOOKS
        looks = examples.features[:, chosen] * (scale[chosen] / LOOKS)
        odds = chances[cores] / chances[cores].sum()
        own, denied = looks[found], np.random.default_rng(0).choice(looks[cores], 64, p=odds)
        squares = (own**2).sum(axis=1)[:, None] + (denied**2).sum(axis=1) - 2 * own @ denied.T
        likeness[found] = np.tanh(4 * np.exp(-squares / (chosen.sum() * _ALIKE**2)).mean(axis=1))
    return likeness


def _limited(log_odds: Floats) -> Floats:
    return np.asarray(LIMIT * np.tanh(log_odds / LIMIT))


def _sigmoid(log_odds: Floats) -> Floats:
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


class LearnedScorer(PixelScorer):
    def __init__(
        self, fit: BackgroundFit, classifier: PixelClassifier, features: FeatureSource = features_of
    ) -> None:
        super().__init__(fit)
        self._classifier, self._features = classifier, features

    def log_odds(self, t: int, z: int) -> Floats:
        scale = self.background.models[z].scale
        height, width = (-(-size // scale) for size in self.aligned.shape[2:])
        log_odds = np.empty((2, height, width), np.float32)
        for features in self._features(self.background, t, z):
            log_odds[:, *features.box] = self._classifier.log_odds(features)
        return log_odds
