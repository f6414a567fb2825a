"""Tightly packed walled cells near the limit of resolution, and particles."""

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator

from training.render import microscope
from training.render.fields import (
    SHADOW,
    SIZE,
    Image,
    Labels,
    Scene,
    X,
    Y,
    chance,
    evolving,
    gaussian,
    log_uniform,
    noise,
    shifted,
    wander,
)
from training.render.microscope import Mover, Optics, draw_all, scatter
from training.render.specimens import Cluster, Species, fixtures


def colonies(rng: Generator, duration: int, settled: bool = False) -> Scene:
    """Bacteria and yeast that grow where they lie. `settled` ones are small, and barely stir."""
    is_rod, pace = chance(rng, 0.35 if settled else 0.58), 0.3 if settled else 1
    species = replace(
        Species.random(rng),
        kind="rod" if is_rod else "round",
        radius=log_uniform(rng, 2, 8)
        if is_rod
        else log_uniform(rng, *((1.8, 9) if settled else (3, 14))),
        elongation=rng.uniform(2, 6.5) if is_rod else log_uniform(rng, 1, 1.4),
        roughness=log_uniform(rng, 0.01, 0.06),
        spikiness=0,
        lamella=0,
        dome=rng.uniform(0.3, 1),
        nucleus=0 if is_rod else rng.normal(-0.15, 0.35) * chance(rng, 0.7),
        variation=rng.uniform(0.02, 0.15),
        crowding=rng.uniform(0.98, 1.25) if is_rod else rng.uniform(0.9, 1.1),
    )
    area = np.pi * species.radius**2 * species.elongation
    size = int(np.clip(log_uniform(rng, 6 if settled else 1.5, 90), 1, 0.6 * SIZE**2 / area))
    count = int(np.clip(log_uniform(rng, 0.01, 0.5) * SIZE**2 / (area * size), 1, 8))
    speed, growth = (
        species.radius * log_uniform(rng, 0.3, 30) * pace**2 / duration,
        pace * rng.uniform(0, 1.1),
    )
    movers = [
        Mover.of(
            rng, Cluster.grow(rng, species, size, 1.5), species, start, speed, growth, duration
        )
        for start in scatter(rng, count, np.sqrt(area * size))
    ]
    kinds = [
        _dark_phase,
        microscope.phase_contrast,
        microscope.fluorescence,
        microscope.bright_field,
    ]
    kind = rng.choice(kinds, p=[0.6, 0.12, 0.16, 0.12] if is_rod else [0.35, 0.25, 0.1, 0.3])
    optics, fixed = kind(rng, species), fixtures(rng, SIZE) * rng.uniform(0, 0.7)
    resolution = min(species.radius * rng.uniform(0.1, 0.45 if is_rod else 0.2), 2.5)
    level = rng.uniform(0.04, 0.15) if kind is microscope.fluorescence else rng.uniform(0.3, 0.55)
    level += log_uniform(rng, 0.002, 0.05) * noise(rng, 40)
    dx, dy = (evolving(rng, lambda: noise(rng, 4 * species.radius), 6 / duration) for _ in range(2))
    wobble, roughness = (
        species.radius * rng.uniform(0.05, 0.5) * pace**0.5,
        log_uniform(rng, 0.01, 0.15),
    )
    # The pad's grain and dust slip with the stage, while dust in the optics stays.
    pad = log_uniform(rng, 0.005, 0.06) * noise(rng, log_uniform(rng, 1, 4))
    for y, x in rng.integers(0, SIZE - 2, (rng.integers(6), 2)):
        pad[y : y + 2, x : x + 2] += rng.uniform(0.2, 1) * (species.radius > 3)
    slips = np.cumsum(rng.normal(0, log_uniform(rng, 0.2, 5) * chance(rng, 0.4), (duration, 2)), 0)

    def at(time: float) -> tuple[Image, Labels]:
        maps, labels = draw_all(movers, int(time), X + wobble * dx(time), Y + wobble * dy(time))
        slide = fixed + shifted(pad, slips[int(time)])
        thickness, membrane = gaussian(maps[..., 0] + slide, resolution), maps[..., 1]
        image = optics(thickness, gaussian(membrane, resolution / 2), roughness * maps[..., 2])
        return (0.3 * image + level)[..., None], labels

    return at


def particles(rng: Generator, duration: int) -> Scene:
    """Beads and nuclei in few photons. Some or all are fixed, and so are no objects."""
    species = replace(
        Species.random(rng),
        kind="round",
        radius=log_uniform(rng, 1.4, 11),
        elongation=1.0,
        roughness=0.04,
        spikiness=0,
        lamella=0,
        nucleus=0,
    )
    shapes = [Cluster.grow(rng, species, 1, 1.5) for _ in range(3)]
    count, stuck = int(log_uniform(rng, 2, 4 + 60 / species.radius)), rng.choice([0, 0.4, 1])
    speed = max(log_uniform(rng, 0.2, 3), species.radius / duration)
    places = scatter(rng, count, 3 * species.radius)
    movers = [
        Mover.of(rng, shapes[i % 3], species, place, speed * (i >= stuck * count), 0, duration)
        for i, place in enumerate(places)
    ]
    first = int(np.ceil(stuck * count))
    fixed = draw_all(movers[:first], 0, X, Y)[0][..., 0]
    level, gain = (log_uniform(rng, 0.01, 0.3), 0.4) if chance(rng, 0.8) else (0.6, -0.3)
    photons, resolution = log_uniform(rng, 25, 3000), rng.uniform(0.3, 1.3)

    def at(time: float) -> tuple[Image, Labels]:
        maps, labels = draw_all(movers[first:], int(time), X, Y)
        light = np.maximum(level + gain * gaussian(maps[..., 0] + fixed, resolution), 0)
        return (rng.poisson(photons * light) / photons)[..., None], labels

    return at


def suspension(rng: Generator, duration: int) -> Scene:
    """Colloids or swimmers that pass through the focus. Those far from it are no objects."""
    radius = log_uniform(rng, 1, 4)
    count = int(log_uniform(rng, 8, 900 / radius**1.5))
    steps = rng.normal(0, log_uniform(rng, 0.3, 2.5), (duration, count, 2))
    steps += rng.normal(0, 1.5, (count, 2)) * chance(rng, 0.4)
    paths = (rng.uniform(0, SIZE, (count, 2)) + np.cumsum(steps, axis=0)) % SIZE
    depths, gains = wander(rng, log_uniform(rng, 0.02, 0.3), count), rng.uniform(0.6, 1, count)
    thickness, ring = rng.uniform(0.2, 1.6), rng.uniform(0, 1) * chance(rng, 0.7)
    level, gain = (0.1, 0.6) if ring == 0 else (0.5, rng.choice([-1, 1]) * rng.uniform(0.1, 0.5))
    fixed = 0.3 * fixtures(rng, SIZE)

    def at(time: float) -> tuple[Image, Labels]:
        layers, labels = np.zeros((4, SIZE, SIZE), np.float32), np.zeros((SIZE, SIZE), np.uint8)
        planes = np.minimum(2 * thickness * np.abs(depths(time)), 3).astype(int)
        for i, centre in enumerate(np.rint(16 * paths[int(time)]).astype(int).tolist()):
            cv2.circle(layers[planes[i]], centre, int(16 * radius), gains[i], -1, shift=4)
            if planes[i] < 3:
                cv2.circle(labels, centre, int(16 * radius), i % (SHADOW - 1) + 1, -1, shift=4)
        light = fixed.copy()
        for layer, width in zip(layers, (0.3, 0.55, 0.8, 2.2), strict=True):
            blurred = gaussian(layer, width * radius)
            light += blurred - ring * gaussian(blurred, (0.7 + width) * radius)
        return (level + gain * light)[..., None], labels

    return at


def _dark_phase(rng: Generator, species: Species) -> Optics:
    """Phase contrast whose dark side saturates, so that cells look wider than they are."""
    is_rod = species.kind == "rod"
    width, halo = (
        species.radius * log_uniform(rng, 1 if is_rod else 0.3, 4),
        rng.uniform(0.35, 0.95),
    )
    gain, bright = log_uniform(rng, 1, 4), log_uniform(rng, 0.6, 2.5 if is_rod else 5)
    rim = 0 if is_rod else rng.uniform(0, 0.8)

    def image(thickness: Image, membrane: Image, pattern: Image) -> Image:
        relief = gain * (halo * gaussian(thickness, width) - thickness - pattern + rim * membrane)
        return np.where(relief > 0, 1.6 * np.tanh(bright * relief / 1.6), np.tanh(relief))

    return image
