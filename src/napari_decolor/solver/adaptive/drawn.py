"""Gives the residual a vote in drawn or simulated footage, whose outlines no lens has blurred.

The network can take a small, flat and perfectly sharp object for burnt-in text.
"""

import numpy as np

from napari_decolor.arrays import Array, Floats
from napari_decolor.solver.adaptive.inputs import RESIDUAL

_OBJECT, _GROUND = 12, 2
"""Residuals in units of the noise: far above it, and within it."""
_VOTE = np.float32(6)
"""In log-odds. It settles the network's doubt, and does not outweigh its certainty."""


def has_step_edges(sizes: Array) -> bool:
    """Whether most outlines in (..., Y, X) residual sizes fall to the noise within one pixel.

    In real footage, under a third do.
    """
    inside = sizes > _OBJECT
    beside = sizes[..., 2:][inside[..., :-2] & inside[..., 1:-1] & ~inside[..., 2:]]
    return bool(2 * np.count_nonzero(beside < _GROUND) > len(beside))


def residual_vote(inputs: Floats) -> Floats:
    """(G, Y, X) log-odds to add, from the network's inputs."""
    return np.asarray(_VOTE * (np.abs(inputs[:, RESIDUAL]) > np.arcsinh(_OBJECT) / 2))
