"""A small neural network that gives each pixel's log-odds of being an object."""

from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.learning.examples import TrainingSet
from napari_decolor.progress import Monitor
from napari_decolor.solver.normalization import Normalization

HIDDEN = (32, 16)
ROUNDS = 10
PER_ROUND = 24_000
BATCH = 400
RATE = 0.008
DECAY = 0.05
LEANING = 1.5
"""The log-odds that the solver's label gets when the user has said next to nothing."""

_LIMIT = 5.0
_CHUNK = 4096
"""Pixels whose activations stay in cache."""


@dataclass(frozen=True, eq=False)
class PixelClassifier:
    """Plain arrays. Trees scored the same, but took over ten times as long to apply."""

    mean: Floats
    scale: Floats
    layers: tuple[tuple[Floats, Floats], ...]
    leaning: float
    normalization: Normalization
    """The units in which it knows colours."""

    @classmethod
    def train(cls, training_set: TrainingSet, monitor: Monitor) -> "PixelClassifier":
        from sklearn.neural_network import MLPClassifier

        examples = training_set.examples.reconciled()
        random = np.random.default_rng(0)
        chances = examples.weights / examples.weights.sum()
        drawn = random.choice(len(chances), (ROUNDS, PER_ROUND), p=chances)
        typical = examples.features[drawn[0]]
        mean, scale = typical.mean(axis=0), 1 / (typical.std(axis=0) + np.float32(1e-3))
        features = np.clip((examples.features - mean) * scale, -_LIMIT, _LIMIT)
        network = MLPClassifier(
            HIDDEN,
            alpha=DECAY,
            batch_size=BATCH,
            learning_rate_init=RATE,
            shuffle=False,
            random_state=0,
        )
        snapshots = []
        for index, rows in enumerate(drawn):
            monitor.report(index / ROUNDS, "Training")
            network.partial_fit(features[rows], examples.is_object[rows], classes=[False, True])
            snapshots.append([array.copy() for array in (*network.coefs_, *network.intercepts_)])
        # The mean of the later snapshots is steadier than the last.
        arrays = [np.mean(each, axis=0) for each in zip(*snapshots[ROUNDS // 2 :], strict=True)]
        layers = zip(arrays[: len(HIDDEN) + 1], arrays[len(HIDDEN) + 1 :], strict=True)
        leaning = LEANING / (1 + 2 * examples.checked_frames)
        return cls(mean, scale, tuple(layers), leaning, training_set.normalization)

    def log_odds(self, features: Floats) -> Floats:
        """For (features, ...) planes."""
        columns = features.reshape(len(features), -1)
        odds = np.empty(columns.shape[1], np.float32)
        for start in range(0, len(odds), _CHUNK):
            values = columns[:, start : start + _CHUNK] - self.mean[:, None]
            values *= self.scale[:, None]
            np.clip(values, -_LIMIT, _LIMIT, out=values)
            for index, (weights, bias) in enumerate(self.layers):
                values = weights.T @ (np.maximum(values, 0, out=values) if index else values)
                values += bias[:, None]
            odds[start : start + _CHUNK] = values[0]
        return odds.clip(-_LIMIT, _LIMIT).reshape(features.shape[1:])
