"""A background as its low-rank factors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.solver.canvas import resample


@dataclass(frozen=True, eq=False)
class Background:
    """A frame's background is `weights[t] @ basis`, warped from the canvas into that frame."""

    basis: Floats
    """(rank, C, Z, canvas Y, canvas X), with all the input's channels."""
    weights: Floats
    """(n, rank)"""
    placements: Matrices
    """(n, 3, 3): (x, y, 1) on the canvas to each frame. Identities for a still camera."""
    offset: Matrices
    """(C,): with `gain`, leads back to the input's units."""
    gain: Matrices
    first_frame: int = 0
    first_plane: int = 0

    @property
    def frames(self) -> range:
        return range(self.first_frame, self.first_frame + len(self.weights))

    @property
    def depth(self) -> slice:
        return slice(self.first_plane, self.first_plane + self.basis.shape[2])

    def planes(self, t: int, shape: tuple[int, int]) -> Floats:
        """The (C, Z, Y, X) background of frame t, before `gain` and `offset`."""
        index = t - self.first_frame
        mixed = mix(self.weights[index], self.basis)
        return resample(mixed, np.linalg.inv(self.placements[index]), shape, outside="edge")

    def share(self, t: int) -> int:
        """Its weight in a blend. It fades out towards its ends, so that no seam shows."""
        return min(t + 1 - self.frames.start, self.frames.stop - t)


def mix(weights: Floats, basis: Floats) -> Floats:
    """The weighted sum of the basis' layers, for one frame's weights or for several's."""
    layers = basis.reshape(len(basis), math.prod(basis.shape[1:]))
    # numpy's product is slow for a single layer.
    mixed = weights * layers[0] if len(layers) == 1 else weights @ layers
    return np.asarray(mixed).reshape(*weights.shape[:-1], *basis.shape[1:])


def blend(
    backgrounds: Iterable[Background], t: int, shape: tuple[int, ...], dtype: DTypeLike = np.float64
) -> Array:
    """Frame t's (Z, Y, X, C) background in the input's units; zero where none covers it."""
    parts = [(each, share) for each in backgrounds if (share := each.share(t)) > 0]
    shares = np.zeros(shape[0])
    for background, share in parts:
        shares[background.depth] += share
    # Channels first, since numpy is slow along a short last axis.
    total = np.zeros((shape[3], *shape[:3]), dtype)
    for background, share in parts:
        weights = (share / shares[background.depth])[:, None, None]
        for c, plane in enumerate(background.planes(t, (shape[1], shape[2]))):
            gain, offset = weights * background.gain[c], weights * background.offset[c]
            total[c, background.depth] += plane * gain.astype(dtype) + offset.astype(dtype)
    return np.moveaxis(total, 0, -1)
