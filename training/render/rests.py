"""What only time tells apart: objects that rest for long, changed ground, and faulty cameras."""

import numpy as np
from numpy.random import Generator

from training.render import figures, grounds
from training.render.fields import (
    SIZE,
    Array,
    Image,
    Labels,
    Scene,
    Y,
    chance,
    direction,
    log_uniform,
)
from training.render.microscope import cells
from training.render.scenes import Sprite, animals, compose, outdoors
from training.render.textures import arena, texture


def rests(rng: Generator, duration: int) -> Scene:
    kinds = [figures.blob, figures.swimmer, figures.person, figures.vehicle]
    kind, size = rng.choice(kinds, p=[0.45, 0.2, 0.15, 0.2]), log_uniform(rng, 5, 24)
    sprites = []
    for _ in range(rng.integers(1, 4) * chance(rng, 0.95)):
        path, angles = _path(rng, size, duration), np.full(duration, rng.normal(0, 0.1))
        angles += rng.uniform(0, 7) * (kind in kinds[:2])
        sprites.append(Sprite.of(rng, kind(rng), size * rng.uniform(0.8, 1.2), path, angles))
        if chance(rng, 0.5):  # plain and rigid
            sprites[-1].surface[:], sprites[-1].phases[:], sprites[-1].sizes[:] = 0, 0, size
    effects = [grounds.rearranged(rng, duration)] * chance(rng, 0.4)
    scene = compose(
        rng, (arena if chance(rng, 0.45) else texture)(rng), effects, sprites, size, False
    )
    return _with_bars(rng, scene, 0.22)


def disturbed(rng: Generator, duration: int) -> Scene:
    """A faulty camera: bars roll through the picture, or some frames are blank."""
    scene = rng.choice([animals, outdoors, cells], p=[0.5, 0.3, 0.2])(rng, duration)
    if chance(rng, 0.55):
        return _with_bars(rng, scene, 1)
    is_blank = rng.random(duration) < rng.uniform(0.05, 0.25)
    shades = rng.choice([0, 0, 1, 0.5], duration)

    def at(time: float) -> tuple[Image, Labels]:
        image, labels = scene(time)
        if is_blank[int(time)]:
            return np.full_like(image, shades[int(time)]), np.zeros_like(labels)
        return image, labels

    return at


def _with_bars(rng: Generator, scene: Scene, probability: float) -> Scene:
    depth, period = rng.uniform(0.08, 0.4) * chance(rng, probability), log_uniform(rng, 16, 110)
    pace, duty = rng.uniform(0.03, 0.97), rng.uniform(0.1, 0.5)
    sharpness = log_uniform(rng, 2, period)

    def at(time: float) -> tuple[Image, Labels]:
        image, labels = scene(time)
        phase = np.abs((Y / period + pace * time) % 1 - 0.5)
        bars = np.clip(sharpness * (duty / 2 - phase) + 0.5, 0, 1)
        return image * (1 - depth * bars)[..., None], labels

    return at


def _path(rng: Generator, size: float, duration: int) -> Array:
    """It walks a few times its size, and mostly rests at the start, on the way or at the end."""
    length = int(duration * rng.uniform(0.35, 0.85)) * chance(rng, 0.7)
    start = rng.choice(
        [0, rng.integers(duration - length + 1), duration - length], p=[0.2, 0.6, 0.2]
    )
    pace = np.full(duration, min(size * rng.uniform(3, 12), 110) / (duration - length))
    pace[start : start + length] = 0
    angles = rng.uniform(0, 2 * np.pi) + rng.normal(0, 2 / duration) * np.arange(duration)
    path = np.cumsum(pace * direction(angles), axis=1).T
    return path + rng.uniform(25, SIZE - 25, 2) - path[min(start, duration - 1)]
