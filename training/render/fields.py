"""Random numbers, random fields, and the image operations that all scenes share."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Image = NDArray[np.float32]
Labels = NDArray[np.uint8]
Array = NDArray[Any]
Scene = Callable[[float], tuple[Image, Labels]]
"""From a time in frames to a (Y, X, 1 or 3) image near 0..1, and its objects' labels."""

SIZE = 128
SHADOW = 255
"""The label of an object's cast shadow."""
Y, X = np.indices((SIZE, SIZE), np.float32)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def chance(rng: Generator, probability: float) -> bool:
    return bool(rng.random() < probability)


def direction(angle: float) -> Array:
    return np.array([np.cos(angle), np.sin(angle)])


def rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def gaussian(image: Array, sigma: float) -> Image:
    if sigma <= 0.25:
        return image
    if sigma < 5:
        return cv2.GaussianBlur(image, (0, 0), sigma).reshape(image.shape)
    small = cv2.resize(image, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), sigma / 4)
    return cv2.resize(small, image.shape[1::-1]).reshape(image.shape)


def noise(rng: Generator, scale: float, size: int = SIZE, stretch: float = 1) -> Image:
    """Smooth noise of unit variance, with features `stretch` times wider than high."""
    step = max(scale / 1.2, 1)
    shape = int(size / step) + 4, int(size / (step * stretch)) + 4
    values = gaussian(rng.standard_normal(shape, np.float32), scale / step)
    values /= values.std() + 1e-6
    values = cv2.resize(values, None, fx=step * stretch, fy=step, interpolation=cv2.INTER_CUBIC)
    return values[int(step) :, int(step * stretch) :][:size, :size].copy()


def fractal(rng: Generator, scale: float, size: int = SIZE, stretch: float = 1) -> Image:
    """Three octaves of noise from `scale` down."""
    weights = rng.uniform(0.3, 0.9) ** np.arange(3)
    octaves = (noise(rng, max(scale / 2.6**i, 0.5), size, stretch) for i in range(3))
    total = sum(float(weight) * octave for weight, octave in zip(weights, octaves, strict=True))
    return total / float(np.linalg.norm(weights))


def evolving(rng: Generator, make: Callable[[], Image], rate: float) -> Callable[[float], Image]:
    """A field that loses its resemblance to itself in about 1 / `rate` frames."""
    fields = np.stack([make() for _ in range(5)])
    speeds, phases = rate * rng.uniform(0.4, 1.6, 5), rng.uniform(0, 2 * np.pi, 5)

    def at(t: float) -> Image:
        weights = (np.cos(speeds * t + phases) * np.sqrt(2 / 5)).astype(np.float32)
        return (weights @ fields.reshape(5, -1)).reshape(fields.shape[1:])

    return at


def wander(rng: Generator, rate: float, count: int = 1) -> Callable[[float], Array]:
    """`count` smooth curves of unit variance."""
    speeds, phases = rate * rng.uniform(0.3, 1.7, (3, count)), rng.uniform(0, 2 * np.pi, (3, count))
    return lambda t: np.cos(speeds * t + phases).sum(axis=0) * np.sqrt(2 / 3)


def shifted(image: Array, offset: Array, scale: float = 1) -> Image:
    """Moved by (x, y), and scaled about the middle of the view."""
    x, y = offset + (1 - scale) * SIZE / 2
    matrix = np.array([[scale, 0, x], [0, scale, y]])
    moved = cv2.warpAffine(image, matrix, (SIZE, SIZE), borderMode=cv2.BORDER_REFLECT)
    return moved.reshape(SIZE, SIZE, *image.shape[2:])


def displaced(image: Array, dx: Array | float, dy: Array | float) -> Image:
    moved = cv2.remap(image, X + dx, Y + dy, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    return moved.reshape(SIZE, SIZE, *image.shape[2:])


def region(rng: Generator) -> Image:
    """A part of the view, from 0 to 1: beyond a horizon, in patches, or all of it."""
    kind = rng.random()
    if kind < 0.25:
        return np.ones((SIZE, SIZE), np.float32)
    if kind < 0.65:
        x, y = direction(rng.uniform(0, 2 * np.pi)).tolist()
        level = (X - SIZE / 2) * x + (Y - SIZE / 2) * y + rng.normal(5, 25)
        level = level + log_uniform(rng, 0.3, 8) * fractal(rng, 12)
    else:
        level = 25 * (fractal(rng, log_uniform(rng, 10, 35)) + rng.normal(0, 0.6))
    return np.clip(level / log_uniform(rng, 1, 20), 0, 1)


def trajectory(rng: Generator, speed: float, duration: int, level: bool = False) -> Array:
    """(duration, 2) positions of something that crosses the view or roams in it, and may rest."""
    pace = np.full(duration, speed)
    if chance(rng, 0.3):
        length = int(duration * rng.uniform(0.15, 0.75))
        start = rng.integers(duration - length + 1)
        pace[start : start + length] *= rng.choice([0, 0.03, 0.1])
    turning = log_uniform(rng, 0.003, 0.5)
    angles = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, turning, duration))
    if level:  # straight across, so that a long object covers the same place for long
        angles = np.full(duration, np.pi * rng.integers(2) + rng.normal(0, 0.04))
    path = np.cumsum(pace * direction(angles), axis=1).T
    path += rng.uniform(5, SIZE - 5, 2) - path[rng.integers(duration)]
    # What leaves the view for long comes back, so that fast objects are seen as often as slow.
    period = SIZE + rng.uniform(0, 100)
    return (
        np.abs((path + (period - SIZE) / 2 + period) % (2 * period) - period) - (period - SIZE) / 2
    )
