"""Seeded microscopy clips with exact truth, each with one of the field's difficulties."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

SHAPE = (256, 320)


@dataclass(frozen=True)
class Recipe:
    count: int = 14
    radius: float = 11
    speed: float = 1.5
    """Pixels a frame."""
    photons: tuple[float, float] = (150, 400)
    """The dimmest and the brightest object, above the background; negative for dark objects."""
    background: float = 40
    frames: int = 40
    bleaching: float = 1.0
    """The share of light left in the last frame."""
    texture: float = 0.2
    debris: int = 0
    """Fixed spots, which are background."""
    tissue: float = 0
    """The strength of fixed structure in the background, relative to its level."""
    halo: float = 0
    glow: float = 0
    tails: bool = False
    blur: float = 1.0


RECIPES = {
    "dim beside bright": Recipe(photons=(18, 900), debris=4),
    "barely moving": Recipe(speed=0.25, photons=(80, 500), frames=30),
    "crowded nuclei": Recipe(count=90, radius=8, speed=0.6, photons=(40, 700), frames=20),
    "shot noise": Recipe(photons=(6, 14), background=8, speed=2),
    "bleaching": Recipe(bleaching=0.3, debris=6, tissue=0.3, frames=60, photons=(60, 300)),
    "over tissue": Recipe(tissue=0.7, background=200, photons=(100, 300), speed=2.5, debris=8),
    "large cells": Recipe(count=5, radius=28, speed=0.7, texture=0.35, photons=(50, 250)),
    "out-of-focus glow": Recipe(count=20, speed=0.6, photons=(40, 400), frames=20, glow=0.5),
    "small particles": Recipe(count=70, radius=2.2, photons=(35, 90), speed=1.2, texture=0),
    "phase halo": Recipe(photons=(-350, -600), background=2000, halo=1.3, speed=1.2, debris=5),
    "thin tails": Recipe(
        count=7, radius=6, photons=(-900, -1300), background=2000, speed=4, tails=True, tissue=0.1
    ),
}


def render(recipe: Recipe, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """uint16 frames, and their 0/1 truth."""
    random = np.random.default_rng(seed)
    y, x = np.indices(SHAPE)
    vignette = 1 - 0.3 * ((y / SHAPE[0] - 0.45) ** 2 + (x / SHAPE[1] - 0.55) ** 2) * 2
    scene = recipe.background * np.exp(recipe.tissue * _field(random, SHAPE, 7))
    levels = np.geomspace(*recipe.photons, recipe.count)
    for spot_y, spot_x in random.uniform(0, SHAPE, (recipe.debris, 2)):
        distance = np.hypot(y - spot_y, x - spot_x) / random.uniform(2, 5)
        scene = scene + np.median(levels) * np.exp(-(distance**4))
    cells = [_Cell(recipe, level, random) for level in levels]
    frames, truth = np.empty((recipe.frames, *SHAPE), np.uint16), []
    for t in range(recipe.frames):
        objects = np.zeros(SHAPE)
        for cell in cells:
            cell.move(cells)
            cell.draw(objects)
        truth.append(objects != 0)
        light = scene + gaussian_filter(objects, recipe.blur)
        light -= recipe.halo * gaussian_filter(objects, 7) * ~truth[-1]
        light += recipe.glow * gaussian_filter(objects, 12)
        light *= vignette * recipe.bleaching ** (t / (recipe.frames - 1))
        frames[t] = random.poisson(np.maximum(light, 0)) + random.normal(100, 2, SHAPE)
    return frames, np.array(truth, np.uint8)


def _field(random: np.random.Generator, shape: tuple[int, int], scale: float) -> np.ndarray:
    field = gaussian_filter(random.normal(size=shape), scale)
    return field / field.std()


class _Cell:
    def __init__(self, recipe: Recipe, level: float, random: np.random.Generator) -> None:
        self.recipe, self.level, self.random = recipe, level, random
        self.radius = recipe.radius * random.uniform(0.75, 1.25)
        self.centre = random.uniform(0, SHAPE)
        self.heading, self.angle = random.uniform(0, 2 * np.pi, 2)
        self.stretch = random.uniform(1, 1.35)
        self.reach = int(self.radius * (7 if recipe.tails else 1.8)) + 2
        self.texture = _field(random, (2 * self.reach + 1,) * 2, 2)

    def move(self, cells: list["_Cell"]) -> None:
        self.heading += self.random.normal(0, 0.35)
        self.angle += self.random.normal(0, 0.04 * self.recipe.speed)
        step = self.recipe.speed * np.array([np.sin(self.heading), np.cos(self.heading)])
        for other in cells:
            apart = self.centre - other.centre
            if 0 < (distance := np.hypot(*apart)) < self.radius + other.radius:
                step += apart / distance * 0.5
        self.centre = self.centre + step
        if (self.centre < 0).any() or (self.centre > SHAPE).any():
            self.heading += np.pi

    def draw(self, canvas: np.ndarray) -> None:
        low = np.clip(self.centre.astype(int) - self.reach, 0, SHAPE)
        high = np.clip(self.centre.astype(int) + self.reach, 0, SHAPE)
        dy, dx = np.mgrid[low[0] : high[0], low[1] : high[1]] - self.centre[:, None, None]
        angle = self.heading if self.recipe.tails else self.angle
        along = dy * np.sin(angle) + dx * np.cos(angle)
        across = dy * np.cos(angle) - dx * np.sin(angle)
        inside = np.hypot(along / self.stretch, across * self.stretch) < self.radius
        grain = map_coordinates(self.texture, [along + self.reach, across + self.reach], order=1)
        values = np.where(inside, self.level * np.exp(self.recipe.texture * grain), 0)
        if self.recipe.tails:
            tail = (np.abs(across - 3 * np.sin(along / 6)) < 1.2) & (along < 0) & ~inside
            values[tail & (along > -6 * self.radius)] = 0.6 * self.level
        view = canvas[low[0] : high[0], low[1] : high[1]]
        view[values != 0] = values[values != 0]
