"""People, vehicles and animals before a ground, with their shadows and reflections."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from training.render import figures, grounds
from training.render.fields import (
    SHADOW,
    SIZE,
    Array,
    Image,
    Labels,
    Scene,
    chance,
    gaussian,
    log_uniform,
    rotation,
    trajectory,
    wander,
)
from training.render.textures import arena, colour, fabric, texture

_SUBPIXEL_BITS = 4


_FIGURES = {
    figures.person: 0.4,
    figures.vehicle: 0.2,
    figures.carrier: 0.14,
    figures.animal: 0.09,
    figures.jointed: 0.07,
    figures.blob: 0.1,
}


def afloat(rng: Generator, duration: int) -> Scene:
    """Boats, swimmers and birds on rough water, which is as sharp and restless as they are."""
    kinds = {figures.carrier: 0.55, figures.person: 0.2, figures.animal: 0.15, figures.jointed: 0.1}
    return outdoors(rng, duration, kinds, 0.3, partial(grounds.water, rough=True))


def smoky(rng: Generator, duration: int) -> Scene:
    return outdoors(rng, duration, followed_share=0.4, first=partial(grounds.smoke, thick=True))


def sunlit(rng: Generator, duration: int) -> Scene:
    return outdoors(rng, duration, first=grounds.sunlight)


def outdoors(
    rng: Generator,
    duration: int,
    kinds: Mapping[Callable[[Generator], figures.Figure], float] = _FIGURES,
    followed_share: float = 0.15,
    first: Callable[[Generator, int], grounds.Effect] | None = None,
) -> Scene:
    """Streets, rooms and shores. The `first` effect on the ground is certain, others are chance."""
    followed = chance(rng, followed_share)
    kind = rng.choice(list(kinds), p=list(kinds.values()))
    chances = {
        grounds.water: 0.65 if kind is figures.carrier else 0.28,
        grounds.foliage: 0.15,
        grounds.smoke: 0.16,
        grounds.parallax: 0.22,
        grounds.rearranged: 0.08,
        grounds.scrolling: 0.7 * followed,
    }
    chosen = [effect for effect, probability in chances.items() if chance(rng, probability)]
    if grounds.water in chosen and chance(rng, 0.25):
        chosen.insert(1, grounds.surf)
    chosen = [first, *chosen[: rng.integers(3)]] if first else chosen
    size = log_uniform(rng, 4.5 if chance(rng, 0.7) else 18, 90)
    count = 1 if followed else int(log_uniform(rng, 1, 2 + 90 / size)) * chance(rng, 0.95)
    tilt, speed = rng.normal(0, 0.08), log_uniform(rng, 0.25, 4 + size / 5)
    level = chance(rng, 0.7 if kind is figures.carrier else 0.4)
    if level and chance(rng, 0.4):
        speed = rng.uniform(1, 3) * size / duration
    elif not followed:
        speed = max(speed, 0.8 * size / duration)
    sprites = []
    for _ in range(count):
        path = trajectory(rng, speed * log_uniform(rng, 0.6, 1.6), duration, level)
        if followed:
            drift, reach = wander(rng, log_uniform(rng, 0.03, 0.4), 2), log_uniform(rng, 1, 12)
            path = rng.uniform(35, 93, 2) + reach * np.array([drift(t) for t in range(duration)])
        figure = (kind if chance(rng, 0.8) else rng.choice(list(kinds)))(rng)
        angles = tilt + rng.normal(0, 0.004) * np.arange(-duration // 2, duration)[:duration]
        sprites.append(Sprite.of(rng, figure, size * log_uniform(rng, 0.7, 1.3), path, angles))
    effects = [effect(rng, duration) for effect in chosen]
    mirrored = chance(rng, 0.5 if grounds.water in chosen else 0.1)
    if grounds.water in chosen and sprites and chance(rng, 0.5):
        effects.append(grounds.wake(rng, sprites[0].path + np.array([0, 0.6 * size]), size))
    return compose(rng, texture(rng), effects, sprites, size, mirrored)


def occluded(rng: Generator, duration: int) -> Scene:
    """Leaves, hands or a crowd so near the lens that they hide most of the view, out of focus."""
    size, speed = rng.uniform(25, 70), log_uniform(rng, 2, 20)
    kind, coat = rng.choice([figures.blob, figures.person], p=[0.7, 0.3]), colour(rng)
    sprites = []
    for _ in range(rng.integers(3, 9)):
        sway, angle = wander(rng, speed / 30, 2), rng.normal(0, 1 if kind is figures.blob else 0.1)
        path = rng.uniform(10, SIZE - 10, 2) + 30 * np.array([sway(t) for t in range(duration)])
        sprites.append(Sprite.of(rng, kind(rng), size, path, np.full(duration, angle)))
        if kind is figures.blob:
            sprites[-1].colours[:] = np.minimum(coat * rng.uniform(0.6, 1.3), 1)
    return compose(rng, texture(rng), [], sprites, size, False, log_uniform(rng, 1, 7))


def animals(rng: Generator, duration: int) -> Scene:
    """Animals of one kind, seen from above."""
    kind = rng.choice([figures.swimmer, figures.insect, figures.blob], p=[0.55, 0.2, 0.25])
    size, ground = log_uniform(rng, 3.5, 32), arena(rng)
    speed = max(size * log_uniform(rng, 0.03, 1.2), 1.5 * size / duration)
    floor = float(np.median(ground))
    coat = colour(rng) * 0.25 + (0.72 if floor < rng.uniform(0.2, 0.5) else 0)
    sprites = []
    for _ in range(int(log_uniform(rng, 1, 2 + 70 / size)) * chance(rng, 0.95)):
        path = trajectory(rng, speed * log_uniform(rng, 0.5, 1.5), duration)
        steps = np.gradient(path, axis=0)
        moving = np.maximum.accumulate(np.arange(duration) * steps.any(axis=1))
        angles = np.arctan2(steps[moving, 1], steps[moving, 0])
        sprite = Sprite.of(rng, kind(rng), size * log_uniform(rng, 0.8, 1.2), path, angles)
        sprite.colours[:] = coat
        sprite.colours[1] += 0.6 * (floor - coat)  # wings and legs
        sprites.append(sprite)
    effects = [grounds.rearranged(rng, duration)] * chance(rng, 0.3)
    return compose(rng, ground, effects, sprites, size, chance(rng, 0.25))


@dataclass(frozen=True)
class Sprite:
    figure: figures.Figure
    colours: Array
    surface: Image
    """A pattern about zero that moves with it."""
    patterned: Array
    """How strongly each material shows the pattern, from -1 to 1."""
    lighting: Array
    """The (x, y) from which its rounded body is lit."""
    path: Array
    angles: Array
    sizes: Array
    phases: Array

    @classmethod
    def of(
        cls, rng: Generator, figure: figures.Figure, size: float, path: Array, angles: Array
    ) -> "Sprite":
        colours = np.array([colour(rng) for _ in range(figures.MATERIALS)])
        if chance(rng, 0.3):
            colours = colours[0] + 0.2 * (colours - colours[0])
        surface = (fabric if chance(rng, 0.35) else texture)(rng)
        surface = (surface - surface.mean(axis=(0, 1))) * log_uniform(rng, 0.1, 1.5)
        patterned = rng.uniform(-1, 1, figures.MATERIALS) ** rng.choice([0, 1, 3])
        lighting = rng.normal(0, 0.4, 2) * chance(rng, 0.6)
        times = np.linspace(-0.5, 0.5, len(path))
        travelled = np.cumsum(np.linalg.norm(np.gradient(path, axis=0), axis=1))
        fidget = log_uniform(rng, 0.003, 0.2) * chance(rng, 0.75) * np.arange(len(path))
        phases = rng.uniform(0, 6) + travelled * rng.uniform(2, 4) / size + fidget
        sizes = size * np.exp(rng.normal(0, 0.3) * chance(rng, 0.4) * times)
        return cls(figure, colours, surface, patterned, lighting, path, angles, sizes, phases)

    def draw(self, t: int) -> tuple[tuple[slice, slice], Image, Image] | None:
        """Its box in the view, and there its premultiplied colours and its opacity."""
        if np.abs(self.path[t] - SIZE / 2).max() > SIZE / 2 + 1.7 * self.sizes[t]:
            return None
        matrix = rotation(self.angles[t]) * self.sizes[t]
        parts = [
            (m, outline @ matrix.T + self.path[t]) for m, outline in self.figure(self.phases[t])
        ]
        corners = np.vstack([outline for _, outline in parts])
        low = np.maximum(corners.min(axis=0) - 2, 0).astype(int)
        high = np.minimum(corners.max(axis=0) + 3, SIZE).astype(int)
        if (high <= low).any():
            return None
        # Twice as fine, then averaged: OpenCV's own antialiasing thickens thin parts.
        width, height = (high - low).tolist()
        fine = np.zeros((2 * height, 2 * width, 4), np.uint8)
        shares = np.full(fine.shape[:2], 128, np.uint8)
        for material, outline in parts:
            points = np.rint((2 * (outline - low) + 0.5) * 2**_SUBPIXEL_BITS).astype(np.int32)
            shade = [*(255 * self.colours[material]).tolist(), 255]
            cv2.fillPoly(fine, [points], shade, cv2.LINE_8, _SUBPIXEL_BITS)
            share = 128 + 127 * float(self.patterned[material])
            cv2.fillPoly(shares, [points], share, cv2.LINE_8, _SUBPIXEL_BITS)
        drawn = cv2.resize(fine, (width, height), interpolation=cv2.INTER_AREA) * np.float32(
            1 / 255
        )
        turn = rotation(self.angles[t]) * (self.sizes[t] / self.sizes[0])
        placing = np.column_stack([turn, self.path[t] - low - turn @ (SIZE / 2, SIZE / 2)])
        pattern = cv2.warpAffine(
            self.surface, placing, (width, height), borderMode=cv2.BORDER_REFLECT
        )
        alpha = drawn[..., 3:]
        pattern *= shares[::2, ::2, None] * np.float32(1 / 127) - np.float32(128 / 127)
        colours = np.maximum(drawn[..., :3] + alpha * pattern, 0)
        if self.lighting.any():
            depth = min(self.sizes[t] / 8, 4.9)
            body, (x, y) = gaussian(alpha, depth), (depth / 3 * self.lighting).tolist()
            slope = x * cv2.Sobel(body, -1, 1, 0) + y * cv2.Sobel(body, -1, 0, 1)
            colours *= np.exp(slope)[..., None]
        return np.s_[low[1] : high[1], low[0] : high[0]], colours, alpha


def compose(
    rng: Generator,
    ground: Image,
    effects: list[grounds.Effect],
    sprites: list[Sprite],
    size: float,
    mirrored: bool,
    defocus: float = 0,
) -> Scene:
    darkness = rng.uniform(0.12, 0.75) * chance(rng, 0.6)
    dimming = (darkness * (1 + rng.normal(0, 0.06, 3))).astype(np.float32)
    softness = log_uniform(rng, 0.25, 1 + size / 5)
    # A shadow lies on the ground from the feet on, or beside the whole object.
    upright, offset = chance(rng, 0.6), rng.normal(0, 0.3 * size, 2)
    slant = np.array([[1, rng.normal(0, 0.9)], [0, rng.normal(0, 0.45)]]) if upright else np.eye(2)
    reflectance, smear = rng.uniform(0.1, 0.45), log_uniform(rng, 0.7, 3)
    defocus = defocus or log_uniform(rng, 0.5, 0.8 + size / 25) * chance(rng, 0.15)
    pole = None
    if chance(rng, 0.12):
        pole = np.zeros((SIZE, SIZE), np.uint8)
        ends = rng.integers(0, SIZE, 2).tolist()
        cv2.line(pole, (ends[0], 0), (ends[1], SIZE), 1, int(log_uniform(rng, 2, 12)))

    def at(time: float) -> tuple[Image, Labels]:
        t, image = int(time), ground.copy()
        for effect in effects:
            image = effect(image, t)
        layer, shadow = np.zeros((SIZE, SIZE, 4), np.float32), np.zeros((SIZE, SIZE), np.float32)
        labels = np.zeros((SIZE, SIZE), np.uint8)
        for number, sprite in enumerate(sprites, start=1):
            if (drawn := sprite.draw(t)) is None:
                continue
            box, colours, alpha = drawn
            own = np.concatenate([colours, alpha], axis=2)
            layer[box] = layer[box] * (1 - alpha) + own
            labels[box][alpha[..., 0] >= 0.35] = number
            corner = np.array([box[1].start, box[0].start])
            foot = np.array([sprite.path[t][0], box[0].stop - 3])
            if darkness:
                cast = np.column_stack(
                    [slant, slant @ (corner - foot) + foot + (0 if upright else offset)]
                )
                shadow = np.maximum(shadow, cv2.warpAffine(alpha, cast, (SIZE, SIZE)))
            if mirrored:
                flip = np.array([[1, 0, corner[0]], [0, -1, 2 * foot[1] - corner[1] + 1]])
                echo = reflectance * gaussian(cv2.warpAffine(own, flip, (SIZE, SIZE)), smear)
                image = image * (1 - echo[..., 3:]) + echo[..., :3]
        if darkness:
            shadow = gaussian(shadow, softness)
            image *= 1 - shadow[..., None] * dimming
            labels[(shadow > 0.4) & (labels == 0)] = SHADOW
        layer = gaussian(layer, defocus)
        image = image * (1 - layer[..., 3:]) + layer[..., :3]
        if pole is not None:
            image[pole > 0], labels[pole > 0] = ground[::-1][pole > 0], 0
        return image, labels

    return at
