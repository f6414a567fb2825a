"""What a microscope sees of moving cells, under each kind of optics."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from training.render.fields import (
    SHADOW,
    SIZE,
    Array,
    Image,
    Labels,
    Scene,
    X,
    Y,
    chance,
    direction,
    evolving,
    gaussian,
    log_uniform,
    noise,
    rotation,
    trajectory,
    wander,
)
from training.render.specimens import Cluster, Species, fixtures

Optics = Callable[[Image, Image, Image], Image]
"""From thickness, membranes and inner texture to an image about zero."""


def cells(rng: Generator, duration: int) -> Scene:
    kind = rng.choice([fluorescence, phase_contrast, dic, bright_field], p=[0.3, 0.34, 0.14, 0.22])
    return _culture(rng, duration, Species.random(rng), kind, log_uniform(rng, 0.015, 1.3))


def adherent(rng: Generator, duration: int, zoom: float = 1) -> Scene:
    """Flat cells: a dark body in its halo, within a margin that hardly shows."""
    species = replace(
        Species.random(rng),
        kind="spread",
        radius=zoom * log_uniform(rng, 4, 16),
        elongation=log_uniform(rng, 1, 4),
        roughness=log_uniform(rng, 0.08, 0.35),
        lamella=rng.uniform(0.3, 0.7),
        lamella_thickness=log_uniform(rng, 0.03, 0.2),
    )
    return _culture(rng, duration, species, phase_contrast, zoom * log_uniform(rng, 0.02, 0.35))


def _culture(
    rng: Generator,
    duration: int,
    species: Species,
    kind: Callable[[Generator, Species], Optics],
    confluence: float,
) -> Scene:
    area, grain = np.pi * species.radius**2 * species.elongation, log_uniform(rng, 0.7, 4)
    total = int(np.clip(confluence * SIZE**2 / area, 1, 70))
    per_cluster = min(int(log_uniform(rng, 1, 70)) if chance(rng, 0.6) else 1, total)
    if species.radius > 6 and chance(rng, 0.16):  # a confluent sheet
        total = per_cluster = min(int(2.2 * SIZE**2 / area) + 2, 70)
    count = min(max(total // per_cluster, 1), 26) * chance(rng, 0.96)
    sizes = [max(int(per_cluster * rng.uniform(0.3, 1.3)), 1) + chance(rng, 0.2) for _ in range(6)]
    shapes = [Cluster.grow(rng, species, size, grain) for size in sizes[: max(count, 1)]]
    # Over the whole clip, from a fraction of a cell's width to many times the view.
    speed = (
        species.radius
        * log_uniform(rng, 0.1, 40 if per_cluster < 3 or chance(rng, 0.2) else 4)
        / duration
    )
    growth = rng.uniform(0.05, 0.7) * chance(
        rng, 0.6 if per_cluster > 1 or species.kind == "rod" else 0.25
    )
    starts = scatter(rng, count, np.sqrt(area * per_cluster))
    movers = [
        Mover.of(rng, shapes[i % len(shapes)], species, starts[i], speed, growth, duration)
        for i in range(count)
    ]
    scale, rate = (
        max(species.radius * log_uniform(rng, 0.3, 1.5), 2),
        log_uniform(rng, 1.5, 25) / duration,
    )
    dx, dy = (evolving(rng, lambda: noise(rng, scale), rate) for _ in range(2))
    wobble = max(scale * log_uniform(rng, 0.03, 0.3 if species.kind == "spread" else 0.08), 0.2)
    churn = log_uniform(rng, 1, 40) / duration
    optics, resolution = (
        kind(rng, species),
        rng.uniform(0.7, 2) * chance(rng, 0.4) * (species.radius > 4),
    )
    fixed, roughness = (
        fixtures(rng, SIZE),
        log_uniform(rng, 0.02, 0.12 if species.kind == "rod" else 0.45),
    )
    fixed_membrane = np.zeros_like(fixed)
    if chance(rng, 0.2):  # stuck particles that look like small cells, and never change
        stuck = Mover.of(
            rng,
            Cluster.grow(rng, species, 1, grain),
            species,
            rng.uniform(0, SIZE, 2),
            0,
            0,
            duration,
        )
        if speed * duration > 3 * species.radius and (drawn := stuck.draw(0, X, Y)):
            fixed[drawn[0]] += drawn[1][..., 0]
            fixed_membrane[drawn[0]] += drawn[1][..., 1]
    shading = log_uniform(rng, 0.01, 0.4) * noise(rng, log_uniform(rng, 20, 60))
    haze = evolving(rng, lambda: noise(rng, 3 * grain + 2), 3 * rate)
    haziness, fading = (
        log_uniform(rng, 0.003, 0.05) * chance(rng, 0.4),
        rng.uniform(0, 1.2) * chance(rng, 0.25),
    )
    level = rng.uniform(0.04, 0.15) if kind is fluorescence else rng.uniform(0.3, 0.55)

    def at(time: float) -> tuple[Image, Labels]:
        t = int(time)
        maps, labels = draw_all(movers, t, X + wobble * dx(t), Y + wobble * dy(t), 0.2)
        pattern = roughness * (
            float(np.cos(churn * t)) * maps[..., 2] + float(np.sin(churn * t)) * maps[..., 3]
        )
        image = optics(
            maps[..., 0] + fixed + haziness * haze(t), maps[..., 1] + fixed_membrane, pattern
        )
        image = (
            gaussian(image, resolution) * float(np.exp(-fading * t / duration))
            + shading * level * 2
        ) * 0.3 + level
        return image[..., None], labels

    return at


def fluorescence(rng: Generator, species: Species) -> Optics:
    """Also dark-field and quantitative phase: bright on a dark ground."""
    glow, width = rng.uniform(0, 0.6) * chance(rng, 0.5), log_uniform(rng, 3, 14)
    outline, gain = rng.uniform(0.3, 3) * chance(rng, 0.2), log_uniform(rng, 0.5, 2)

    def image(thickness: Image, membrane: Image, pattern: Image) -> Image:
        light = (
            thickness * np.exp(np.minimum(1.3 * pattern, 1.5)) / (1 + outline)
            + outline * membrane / 2
        )
        return gain * (light + glow * gaussian(light, width))

    return image


def phase_contrast(rng: Generator, species: Species) -> Optics:
    """Dark with a bright halo and shade-off; thick parts turn bright again."""
    width, halo = log_uniform(rng, 1.5, 5 + species.radius / 2), rng.uniform(0.4, 1)
    wrap, sign = rng.uniform(0, 1.3) * chance(rng, 0.5), -1 if chance(rng, 0.85) else 1
    rim, bright = rng.uniform(0, 1.2) * chance(rng, 0.4), log_uniform(rng, 0.8, 4)
    if species.kind == "rod":  # too thin to turn bright
        wrap, rim, halo, bright = 0, rim / 4, halo * 0.85, bright**0.6

    def image(thickness: Image, membrane: Image, pattern: Image) -> Image:
        phase = thickness + pattern
        relief = sign * (phase - halo * gaussian(phase, width))
        relief = (
            np.where(relief > 0, bright * relief, relief)
            + wrap * np.maximum(gaussian(phase, 1) - 0.8, 0) * 3
        )
        return np.tanh((relief + rim * membrane * (0.2 + 2 * gaussian(thickness, 2))) / 1.6) * 1.6

    return image


def dic(rng: Generator, species: Species) -> Optics:
    """The slope of the thickness along one direction."""
    x, y = (direction(rng.uniform(0, 2 * np.pi)) * rng.uniform(0.2, 0.45)).tolist()
    width, body, height = (
        rng.uniform(0.5, 1.3),
        rng.normal(0, 0.08),
        log_uniform(rng, 0.6, 1 + species.radius / 8),
    )

    def image(thickness: Image, membrane: Image, pattern: Image) -> Image:
        phase = gaussian(height * thickness + pattern, width)
        return np.tanh(
            x * cv2.Sobel(phase, -1, 1, 0) + y * cv2.Sobel(phase, -1, 0, 1) + body * thickness
        )

    return image


def bright_field(rng: Generator, species: Species) -> Optics:
    """Absorption, and the fringes of defocus along every outline."""
    width, fringe = log_uniform(rng, 0.6, 2.2), rng.choice([-1, 1]) * log_uniform(rng, 0.7, 3)
    body, rim, balance = (
        rng.normal(-0.15, 0.3),
        rng.choice([-1, 1]) * rng.uniform(0, 1.8),
        rng.uniform(0, 0.9),
    )
    fringe *= chance(rng, 0.7) or abs(rim) < 0.6

    def image(thickness: Image, membrane: Image, pattern: Image) -> Image:
        phase, line = gaussian(thickness + pattern, width), gaussian(membrane, width * 0.7)
        fringes = fringe * (phase - gaussian(phase, 1.5 * width)) + rim * (
            line - balance * gaussian(line, 2 * width)
        )
        return fringes + body * (thickness + pattern)

    return image


def scatter(rng: Generator, count: int, spacing: float) -> Array:
    """Places in the view that keep about `spacing` apart, where there is room."""
    places = rng.uniform(15, SIZE - 15, (1, 2))
    while len(places) < count:
        tries = rng.uniform(-5, SIZE + 5, (8, 2))
        gaps = np.linalg.norm(tries[:, None] - places, axis=2).min(axis=1)
        places = np.vstack([places, tries[np.argmax(np.minimum(gaps, 1.3 * spacing))]])
    return places


def draw_all(
    movers: list["Mover"], t: int, x: Image, y: Image, translucency: float = 0
) -> tuple[Image, Labels]:
    """Their maps and labels on the deformed grid (x, y). Later ones cover earlier ones."""
    maps, labels = np.zeros((SIZE, SIZE, 4), np.float32), np.zeros((SIZE, SIZE), np.uint8)
    first = 0
    for mover in movers:
        if drawn := mover.draw(t, x, y):
            box, own, numbers = drawn
            inside = numbers > 0
            maps[box] *= 1 - np.float32(1 - translucency) * inside[..., None]
            maps[box] += own
            labels[box][inside] = (numbers[inside].astype(int) + first) % (SHADOW - 1) + 1
        first += mover.count
    return maps, labels


@dataclass(frozen=True)
class Mover:
    cluster: Cluster
    count: int
    path: Array
    angles: Array
    scales: Array
    shown: Array
    """How many of its cells there are in each frame."""
    gain: float

    @classmethod
    def of(
        cls,
        rng: Generator,
        cluster: Cluster,
        species: Species,
        start: Array,
        speed: float,
        growth: float,
        duration: int,
    ) -> "Mover":
        speed *= log_uniform(rng, 0.3, 1.5)
        path = trajectory(rng, speed, duration)
        if speed * duration < SIZE / 2:
            path += start - path[duration // 2]
        times, count = np.linspace(-1, 0, duration), int(cluster.labels.max())
        turn = wander(rng, min(speed / species.radius, 0.5) / count)
        angles = rng.uniform(0, 2 * np.pi) + 0.6 * np.array([turn(t)[0] for t in range(duration)])
        swelling = growth * (0.6 if count < 4 else 0.2)
        scales = np.exp(
            swelling * (times + 0.5)[:, None] * (1, 0.2 if species.kind == "rod" else 1)
        )
        shown = np.ceil(count * np.exp(2.5 * growth * times * (count >= 4)))
        return cls(
            cluster,
            count,
            path,
            angles,
            scales * rng.uniform(0.85, 1.15),
            shown,
            float(np.exp(rng.normal(0, species.variation / 2))),
        )

    def draw(self, t: int, x: Image, y: Image) -> tuple[tuple[slice, slice], Image, Labels] | None:
        """Its box in the view, and its maps and labels there. (x, y) is the deformed grid."""
        half = len(self.cluster.labels) / 2
        reach, (cx, cy) = half * self.scales[t].max() + 2, self.path[t].tolist()
        box = tuple(slice(max(int(c - reach), 0), max(int(c + reach), 0)) for c in (cy, cx))
        if not x[box].size:
            return None
        (a, b), (c, d) = (rotation(-self.angles[t]) / self.scales[t][:, None]).tolist()
        dx, dy = x[box] - cx, y[box] - cy
        u, v = a * dx + b * dy + half, c * dx + d * dy + half
        maps, labels = self.cluster.maps, self.cluster.labels
        if self.shown[t] < self.count:
            labels = labels * (labels <= self.shown[t])
            maps = maps * cv2.dilate(np.minimum(labels, 1), np.ones((5, 5), np.uint8))[..., None]
        return (
            box,
            self.gain * cv2.remap(maps, u, v, cv2.INTER_LINEAR),
            cv2.remap(labels, u, v, cv2.INTER_NEAREST),
        )
