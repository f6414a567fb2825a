"""A multilayer perceptron. scikit-learn's takes no prior, and no targets that are missing."""

from itertools import pairwise

import numpy as np

from napari_decolor.arrays import Floats

Layers = tuple[tuple[Floats, Floats], ...]


class Perceptron:
    def __init__(self, sizes: tuple[int, ...], random: np.random.Generator) -> None:
        ends = np.cumsum([(before + 1) * after for before, after in pairwise(sizes)])
        self._values, self._slopes, self._mean, self._square = np.zeros((4, ends[-1]), np.float32)

        def views(flat: Floats) -> Layers:
            parts = zip(np.split(flat, ends[:-1]), sizes[1:], strict=True)
            return tuple((part[:-size].reshape(-1, size), part[-size:]) for part, size in parts)

        self.layers, self._gradients = views(self._values), views(self._slopes)
        for weights, _ in self.layers[:-1]:
            weights[:] = random.normal(0, len(weights) ** -0.5, weights.shape)
        # From zero, all units would learn to push the same way, and could never undo an excess.
        self.layers[-1][0][:] = random.choice([-0.2, 0.2], self.layers[-1][0].shape)

    def forward(self, features: Floats) -> list[Floats]:
        """The input of each layer, and the output."""
        values = [features]
        for weights, bias in self.layers[:-1]:
            values.append(np.maximum(values[-1] @ weights + bias, 0))
        return [*values, values[-1] @ self.layers[-1][0] + self.layers[-1][1]]

    def descend(self, activations: list[Floats], errors: Floats, rate: float, decay: float) -> None:
        """One step of AdamW, from `forward`'s values and the loss's gradient at the output."""
        for index in reversed(range(len(self.layers))):
            weights, bias = self._gradients[index]
            weights[:], bias[:] = activations[index].T @ errors, errors.sum(axis=0)
            if index:
                errors = (errors @ self.layers[index][0].T) * (activations[index] > 0)
        self._mean += 0.1 * (self._slopes - self._mean)
        self._square += 0.02 * (self._slopes**2 - self._square)
        self._values -= rate * (self._mean / (np.sqrt(self._square) + 1e-3) + decay * self._values)
