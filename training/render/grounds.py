"""Backgrounds that change without holding an object: water, leaves, smoke and parallax."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from training.render.fields import (
    SIZE,
    Array,
    Image,
    X,
    Y,
    chance,
    direction,
    displaced,
    evolving,
    fractal,
    gaussian,
    log_uniform,
    noise,
    region,
    shifted,
    wander,
)
from training.render.textures import colour, natural, texture

Effect = Callable[[Image, float], Image]
"""Changes a (Y, X, 3) image as it is at a time."""


def water(rng: Generator, duration: int, rough: bool = False) -> Effect:
    """Ripples, glints, reflections and breaking foam."""
    where = region(rng)[..., None]
    if rough:  # it reaches from a far shore to the bottom of the view
        where = np.clip((Y - rng.uniform(-40, 50)) / log_uniform(rng, 1, 15), 0, 1)[..., None]
    scale, stretch = log_uniform(rng, 0.8, 4 if rough else 9), log_uniform(rng, 1 + rough, 7)
    ripples = evolving(rng, lambda: fractal(rng, scale, stretch=stretch), log_uniform(rng, 0.08, 2))
    flow = rng.normal(0, log_uniform(rng, 0.1, 2.5), 2)
    base, clarity = colour(rng) * 0.6 + 0.15, rng.uniform(0, 1) ** 3
    tint = (base + 0.4) * log_uniform(rng, 0.07 if rough else 0.02, 0.25)
    skew, nearness = rng.normal(0, 0.25), 1 + rng.uniform(-0.9, 0.9) * (Y / 64 - 1)
    foamy, foam_level, lace = chance(rng, 0.55), rng.uniform(0, 1.6), rng.uniform(0.15, 0.8)
    swell_scale, foam = log_uniform(rng, 6, 35), rng.uniform(0.75, 1.05)
    swell = evolving(
        rng, lambda: fractal(rng, swell_scale, stretch=1 + stretch / 2), log_uniform(rng, 0.01, 0.2)
    )
    swell_height, sharpness = rng.uniform(0, 0.35), log_uniform(rng, 0.7, 5)

    def apply(image: Image, t: float) -> Image:
        fine, broad = shifted(ripples(t), flow * t), shifted(swell(t), flow * t)
        surface = base + clarity * (displaced(image, 2 * fine, fine) - base)
        surface *= 1 + swell_height * broad[..., None]
        surface += (nearness * (fine + skew * fine**2))[..., None] * tint
        if foamy:
            cover = np.clip((broad + lace * fine - foam_level) * sharpness, 0, 1)
            surface += (cover[..., None]) * (foam + 0.06 * fine[..., None] - surface)
        return image + where * (surface - image)

    return apply


def surf(rng: Generator, duration: int) -> Effect:
    """A wave that rolls through the view, with a dark face, and breaks along its crest."""
    x, y = direction(rng.normal(np.pi / 2, 0.5)).tolist()
    across = (X - SIZE / 2) * x + (Y - SIZE / 2) * y + rng.uniform(2, 12) * noise(rng, 30)
    start, pace = rng.normal(0, 25), rng.normal(0, 40) / duration
    face, darkness = log_uniform(rng, 6, 40), rng.uniform(0.1, 0.55)
    breaking = evolving(rng, lambda: noise(rng, 30), log_uniform(rng, 1, 6) / duration)
    grain = log_uniform(rng, 1.5, 6)
    spray = evolving(rng, lambda: fractal(rng, grain), log_uniform(rng, 0.1, 1))
    width, ragged, foam = log_uniform(rng, 3, 18), rng.uniform(0.1, 0.5), rng.uniform(0.8, 1.1)

    def apply(image: Image, t: float) -> Image:
        level, drops = across - float(start + pace * (t - duration / 2)), spray(t)
        shade = np.clip(level / 2, 0, 1) * np.exp(-np.abs(level) / face)
        cover = 0.4 + 0.7 * breaking(t) + ragged * drops - np.abs(level) / width
        image = image * (1 - darkness * shade)[..., None]
        white = (foam + 0.04 * drops)[..., None]
        return image + np.clip(3 * cover, 0, 1)[..., None] * (white - image)

    return apply


def wake(rng: Generator, path: Array, size: float) -> Effect:
    """The spray and the waves that follow something along its path through water."""
    scale, stretch = log_uniform(rng, 0.8, 3), rng.uniform(1, 4)
    ripples = evolving(rng, lambda: fractal(rng, scale, stretch=stretch), log_uniform(rng, 0.3, 2))
    width, height = size * rng.uniform(1, 5), size * rng.uniform(0.15, 0.6)
    lag, strength, foam = rng.normal(0, width / 2), rng.uniform(0.05, 0.25), rng.uniform(0, 2)

    def apply(image: Image, t: float) -> Image:
        x, y = path[int(t)].tolist()
        near = np.exp(-(((X - x - lag) / width) ** 2) - ((Y - y) / height) ** 2)
        return image + (strength * near * (ripples(t) + foam))[..., None]

    return apply


def foliage(rng: Generator, duration: int) -> Effect:
    """Leaves that sway in front of the scene, or a surface that itself trembles."""
    where, leaves = region(rng), natural(rng)
    gaps = fractal(rng, log_uniform(rng, 1, 5)) + rng.normal(0.3, 0.6)
    layer = np.dstack([leaves, np.clip(3 * gaps + 8 * (where - 1), 0, 1)])
    scale, rate = log_uniform(rng, 4, 40), log_uniform(rng, 0.15, 2)
    dx, dy = (evolving(rng, lambda: noise(rng, scale), rate) for _ in range(2))
    reach, in_front = log_uniform(rng, 0.3, 1 + scale / 5), chance(rng, 0.6)

    def apply(image: Image, t: float) -> Image:
        if not in_front:
            return displaced(image, reach * where * dx(t) / 2, reach * where * dy(t) / 2)
        swayed = displaced(layer, reach * dx(t), reach * dy(t) / 2)
        return image + swayed[..., 3:] * (swayed[..., :3] - image)

    return apply


def smoke(rng: Generator, duration: int, thick: bool = False) -> Effect:
    """Smoke, fog or dust; or, darkening, the shadows of clouds and trees."""
    where, scale = gaussian(region(rng), 8), log_uniform(rng, 5, 30)
    density = evolving(rng, lambda: fractal(rng, scale), log_uniform(rng, 0.02, 0.5))
    flow, level, gain = rng.normal(0, 1.2, 2), rng.normal(0.3, 0.5), log_uniform(rng, 0.2, 3)
    shade, shadow, relief = rng.uniform(0.35, 1), chance(rng, 0.25), rng.normal(0, 0.15)
    if thick:  # billows, which hide the ground for a part of the clip
        billows, arrival = density, rng.normal(0, 3) / duration
        where, gain, shadow = np.ones_like(where), rng.uniform(1, 4), False
        shade, relief = rng.uniform(0.6, 1), relief / 3

        def density(t: float) -> Image:
            return billows(t) + arrival * (t - duration / 2)

    def apply(image: Image, t: float) -> Image:
        field = shifted(density(t), flow * t)
        cover = (where * np.clip(gain * (field + level), 0, 1))[..., None]
        if shadow:
            return image * (1 - 0.5 * cover)
        return image + cover * (shade + relief * field[::-1, :, None] - image)

    return apply


def sunlight(rng: Generator, duration: int) -> Effect:
    """Sun that comes and goes. It lights some flat faces, and leaves others in the shade."""
    faces = np.full((SIZE, SIZE), rng.random(), np.float32)
    for _ in range(rng.integers(2, 9)):
        corners = rng.uniform(0, SIZE, 2) + rng.normal(0, 3, (4, 2))
        corners += np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * rng.uniform(4, 40, 2)
        cv2.fillPoly(faces, [corners.astype(np.int32)], rng.random() * chance(rng, 0.7))
    faces = gaussian(faces, log_uniform(rng, 0.4, 2))[..., None]
    paint = 1 + rng.normal(0, 0.3, 3).astype(np.float32) * faces
    warmth = rng.uniform(0.1, 0.5) * np.exp(rng.normal(0, 0.15, 3)).astype(np.float32)
    clouds = wander(rng, log_uniform(rng, 1, 10) / duration)
    return lambda image, t: image * paint * np.exp(warmth * faces * float(clouds(t)[0]))


def parallax(rng: Generator, duration: int) -> Effect:
    """What aligning a moving camera leaves: nearer and farther layers that slide."""
    depth = noise(rng, log_uniform(rng, 20, 60)) * rng.uniform(0, 1)
    near = region(rng)[..., None] * chance(rng, 0.6)
    layer = np.dstack([(natural if chance(rng, 0.5) else texture)(rng), np.minimum(near * 4, 1)])
    travel = direction(rng.uniform(0, 2 * np.pi)) * log_uniform(rng, 1, 45) / duration
    shake, jitter = wander(rng, log_uniform(rng, 0.1, 2), 2), log_uniform(rng, 0.05, 0.8)

    def apply(image: Image, t: float) -> Image:
        x, y = (travel * (t - duration / 2) + jitter * shake(t)).tolist()
        image, slid = displaced(image, x * depth, y * depth), shifted(layer, np.array([x, y]))
        return image + slid[..., 3:] * (slid[..., :3] - image)

    return apply


def scrolling(rng: Generator, duration: int) -> Effect:
    """A pan or a zoom that was not aligned, because the camera follows its subject."""
    velocity = direction(rng.uniform(0, 2 * np.pi)) * log_uniform(rng, 0.15, 5)
    zoom, shake = rng.normal(0, 0.15) / duration, wander(rng, log_uniform(rng, 0.1, 1), 2)
    return lambda image, t: shifted(
        image, velocity * t + shake(t), np.exp(zoom * (t - duration / 2))
    )


def rearranged(rng: Generator, duration: int) -> Effect:
    """Patches of the ground that change once and never move: bedding, stains, a lamp."""
    patches = np.zeros((SIZE, SIZE), np.float32)
    for _ in range(rng.integers(1, 4)):
        corner, extent = rng.integers(0, SIZE - 10, 2), rng.integers(4, 30, 2)
        cv2.rectangle(patches, corner.tolist(), (corner + extent).tolist(), 1, -1)
    ragged = rng.uniform(0, 4) * chance(rng, 0.7)
    patches = displaced(patches, ragged * noise(rng, 3), ragged * noise(rng, 3))[..., None]
    gain, moment = rng.uniform(0.55, 1.3), rng.uniform(0.2, 0.8) * duration
    grain: Array = log_uniform(rng, 0.01, 0.12) * noise(rng, log_uniform(rng, 0.7, 2))[..., None]
    return lambda image, t: image + patches * ((gain - 1) * image + grain) * bool(t > moment)
