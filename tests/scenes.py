"""Small seeded clips with exact truth."""

import numpy as np
from scipy import ndimage


def f_score(mask, truth):
    mask, truth = np.asarray(mask) != 0, np.asarray(truth) != 0
    return 2 * np.count_nonzero(mask & truth) / max(mask.sum() + truth.sum(), 1)


def texture(shape, seed=0, scale=2.0):
    """Mean 0, standard deviation 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), scale)
    return (field - field.mean()) / field.std()


def discs(centres, radius, shape):
    y, x = np.indices(shape)
    return np.array([np.hypot(y - cy, x - cx) <= radius for cy, cx in centres])


def crossing(count=24, shape=(64, 96), radius=8):
    """The truth for a disc that crosses the frame."""
    path = np.linspace((0.3 * shape[0], 12), (0.7 * shape[0], shape[1] - 12), count)
    return discs(path, radius, shape)


def film(truth, level=215, ground=None, noise=2.0, seed=0):
    """uint8 frames with objects of grey `level` over a textured ground."""
    ground = 100 + 18 * texture(truth.shape[-2:], seed) if ground is None else ground
    frames = np.where(truth, level, ground) + np.random.default_rng(seed).normal(
        0, noise, truth.shape
    )
    return frames.clip(0, 255).round().astype(np.uint8)


def colour_film(truth, colour=(200, 60, 50), shade=None):
    """RGB frames; `shade`, from 0 to 1, is where the ground lies in shadow."""
    ground = (120 + 15 * texture(truth.shape[1:]))[..., None] * (0.9, 1.1, 0.8)
    ground = ground if shade is None else ground * (1 - 0.35 * shade[..., None])
    frames = np.where(truth[..., None], colour, ground)
    frames[:, :4, -4:] = 8  # real scenes have something nearly black
    return (frames + np.random.default_rng(1).normal(0, 2, frames.shape)).round().astype(np.uint8)


def walker(count=24):
    truth = crossing(count)
    return film(truth), truth
