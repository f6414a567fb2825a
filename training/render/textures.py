"""Still colour images: grounds, and the surfaces of objects."""

from functools import cache

import cv2
import numpy as np
from numpy.random import Generator
from skimage import data

from training.render.fields import (
    SIZE,
    Array,
    Image,
    X,
    Y,
    chance,
    direction,
    fractal,
    gaussian,
    log_uniform,
)

# Those of scikit-image's photographs that it documents as CC0 or public domain.
PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "rocket", "brick", "grass", "gravel")


def colour(rng: Generator) -> Array:
    grey = rng.choice(
        [rng.uniform(0, 0.2), rng.uniform(0.1, 0.9), rng.uniform(0.8, 1)], p=[0.25, 0.6, 0.15]
    )
    tint = rng.normal(0, log_uniform(rng, 0.02, 0.6), 3)
    return np.clip(grey * np.exp(tint), 0, 1).astype(np.float32)


def texture(rng: Generator) -> Image:
    """(Y, X, 3)"""
    make = rng.choice([_photograph, _clutter, natural], p=[0.4, 0.35, 0.25])
    image = make(rng)
    mean = float(image.mean())
    return np.clip((image - mean) * rng.uniform(0.4, 1.3) + mean + rng.normal(0, 0.1), 0, 1)


def natural(rng: Generator) -> Image:
    """Foliage, rock, sand or fur: noise between two colours, with more or less sharp steps."""
    field = fractal(rng, log_uniform(rng, 1, 12), stretch=log_uniform(rng, 1, 2.5))
    share = 0.5 + 0.5 * np.tanh(field * log_uniform(rng, 0.15, 2.5))
    first = colour(rng)
    second = colour(rng) if chance(rng, 0.5) else first * rng.uniform(0.2, 0.8)
    grain = log_uniform(rng, 0.02, 0.3) * fractal(rng, log_uniform(rng, 0.7, 4))
    return (first + share[..., None] * (second - first)) * (1 + grain[..., None])


def fabric(rng: Generator) -> Image:
    """Stripes, checks, blotches or folds."""
    period, angle = log_uniform(rng, 2.5, 16), rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    field = fractal(rng, period / 2, stretch=log_uniform(rng, 1, 4)).T
    if chance(rng, 0.5):
        x, y = (2 * np.pi / period * direction(angle)).tolist()
        field = np.sin(X * x + Y * y + field / 2) + chance(rng, 0.3) * np.sin(Y * x - X * y)
    share = 0.5 + 0.5 * np.tanh(field * log_uniform(rng, 0.5, 4))
    return share[..., None] * (colour(rng) + np.float32(0.2))


def arena(rng: Generator) -> Image:
    """A plain or littered floor within walls."""
    image = np.tile(colour(rng), (SIZE, SIZE, 1))
    image += (log_uniform(rng, 0.002, 0.08) * fractal(rng, log_uniform(rng, 0.7, 10)))[..., None]
    for _ in range(int(log_uniform(rng, 1, 60)) * chance(rng, 0.5)):
        start = rng.integers(0, SIZE, 2)
        end = start + rng.normal(0, log_uniform(rng, 0.5, 8), 2).astype(int)
        shade = np.clip(image[0, 0] + rng.normal(0, 0.2), 0, 1).tolist()
        cv2.line(image, start.tolist(), end.tolist(), shade, int(log_uniform(rng, 1, 4)))
    x, y = X - rng.normal(64, 25), Y - rng.normal(64, 25)
    radius = np.hypot(x, y) if chance(rng, 0.5) else np.maximum(abs(x + 0.04 * y), abs(y))
    edge = rng.uniform(35, 80)
    for _ in range(rng.integers(1, 4)):
        wall = np.clip((radius - edge) / log_uniform(rng, 0.7, 4), 0, 1)[..., None]
        image += wall * rng.uniform(0.3, 1) * (colour(rng) - image)
        edge += log_uniform(rng, 2, 25)
    return np.clip(image * (1 - rng.uniform(0, 0.5) * (radius[..., None] / 110) ** 2), 0, 1)


@cache
def _load(name: str) -> Image:
    image = getattr(data, name)().astype(np.float32) / 255
    return image if image.ndim == 3 else np.dstack([image] * 3)


def _photograph(rng: Generator) -> Image:
    image = _load(str(rng.choice(PHOTOGRAPHS)))
    side = int(rng.uniform(90, min(image.shape[:2])))
    top, left = (rng.integers(extent - side + 1) for extent in image.shape[:2])
    crop = image[top : top + side, left : left + side]
    crop = cv2.resize(crop, (SIZE, SIZE), interpolation=cv2.INTER_AREA)
    grey = crop.mean(axis=2, keepdims=True)
    crop = grey + rng.uniform(0.2, 1.1) * (crop - grey)[..., rng.permutation(3)]
    crop *= np.exp(rng.normal(0, 0.12, 3)).astype(np.float32)
    return np.ascontiguousarray(np.rot90(1 - crop if chance(rng, 0.25) else crop, rng.integers(4)))


def _clutter(rng: Generator) -> Image:
    """A built scene: panels, poles, markings and writing on a plain ground."""
    image = np.tile((255 * colour(rng)).astype(np.uint8), (SIZE, SIZE, 1))
    for _ in range(int(log_uniform(rng, 1, 50))):
        shade, kind = (255 * colour(rng)).tolist(), rng.random()
        start = rng.integers(-20, SIZE + 20, 2)
        end = (start + rng.normal(0, log_uniform(rng, 5, 90), 2).astype(int)).tolist()
        if kind < 0.4:
            cv2.rectangle(image, start.tolist(), end, shade, -1 if chance(rng, 0.8) else 2)
        elif kind < 0.75:
            cv2.line(image, start.tolist(), end, shade, int(log_uniform(rng, 1, 14)), cv2.LINE_AA)
        elif kind < 0.88:
            cv2.circle(image, start.tolist(), int(log_uniform(rng, 2, 30)), shade, -1, cv2.LINE_AA)
        else:
            text, height = "".join(map(chr, rng.integers(48, 91, 6))), log_uniform(rng, 0.25, 1.5)
            cv2.putText(
                image, text, start.tolist(), 0, height, shade, int(1 + 2 * height), cv2.LINE_AA
            )
    grain = log_uniform(rng, 0.004, 0.08) * fractal(rng, log_uniform(rng, 1, 20))
    return gaussian(image.astype(np.float32) / 255, 0.5) + grain[..., None]
