"""Seeded clips with true ids, on which tracking is measured: lineages, animals and walkers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter


class Footage(NamedTuple):
    frames: np.ndarray
    labels: np.ndarray
    parents: dict[int, int]
    places: np.ndarray
    """Rows of frame, id, x and y, also of objects that are partly hidden."""


@dataclass
class _Body:
    id: int
    place: np.ndarray
    radius: float
    stretch: float
    angle: float
    coat: np.ndarray
    """The colours of the upper and of the lower half."""
    speed: float = 0
    age: int = 0
    life: int = 0


def _draw(bodies: Iterable[_Body], ground: np.ndarray, *, hide: bool) -> tuple[np.ndarray, ...]:
    """Later bodies `hide` earlier ones; otherwise they press against each other."""
    image, labels = ground.copy(), np.zeros(ground.shape[:2], np.uint16)
    depth = np.ones(labels.shape)
    for body in bodies:
        reach = body.radius * body.stretch + 1
        box = tuple(
            slice(int(np.clip(p - reach, 0, size)), int(np.clip(p + reach + 1, 0, size)))
            for p, size in zip(body.place, labels.shape, strict=True)
        )
        y, x = np.mgrid[box] - body.place[:, None, None]
        sin, cos = np.sin(body.angle), np.cos(body.angle)
        own = np.hypot((y * sin + x * cos) / body.stretch, (y * cos - x * sin) * body.stretch)
        inside = own / body.radius < (1 if hide else depth[box])
        depth[box][inside], labels[box][inside] = own[inside] / body.radius, body.id
        image[box][inside] = body.coat[(y[inside] > 0).astype(int)]
    return image, labels


def _film(
    scenes: list[list[_Body]], ground: np.ndarray, parents: dict[int, int], *, hide: bool
) -> Footage:
    images, labels = map(np.array, zip(*(_draw(s, ground, hide=hide) for s in scenes), strict=True))
    images = gaussian_filter(images, (0, 0.7, 0.7, 0))
    frames = (images + np.random.default_rng(0).normal(0, 3, images.shape)).clip(0, 255)
    places = [
        (t, body.id, *body.place[::-1])
        for t, scene in enumerate(scenes)
        for body in scene
        if (labels[t] == body.id).any()
    ]
    return Footage(frames.astype(np.uint8).squeeze(), labels, parents, np.array(places))


def lineages(seed: int, speed: float = 1.5, leap: float = 1, count: int = 16) -> Footage:
    """Crawling cells that round up, brighten and divide. Daughters land `leap` radii away."""
    random, shape, parents, scenes = np.random.default_rng(seed), (280, 340), {}, []
    cells = [
        _Body(
            n + 1,
            random.uniform(15, np.subtract(shape, 15)),
            random.uniform(8, 11),
            random.uniform(1, 1.5),
            random.uniform(0, 7),
            np.full((2, 1), random.uniform(80, 130)),
            age=int(random.integers(5, 40)),
            life=int(random.integers(42, 60)),
        )
        for n in range(count)
    ]
    for _ in range(90):
        for mother in [cell for cell in cells if cell.age >= cell.life]:
            cells = [cell for cell in cells if cell is not mother]
            axis, share = random.uniform(0, 7), random.uniform(0.4, 0.6)
            for side, part in ((1, share), (-1, 1 - share)):
                step = side * leap * mother.radius * np.array([np.sin(axis), np.cos(axis)])
                label = count + len(parents) + 1
                parents[label] = mother.id
                place = mother.place + 0.7 * step + random.normal(0, speed, 2)
                size, life = mother.radius * part**0.5, int(random.integers(42, 60))
                cells.append(replace(mother, id=label, place=place, radius=size, age=0, life=life))
        places, radii = np.array([c.place for c in cells]), np.array([c.radius for c in cells])
        apart = places[:, None] - places
        distance = np.linalg.norm(apart, axis=2) + 1e-9
        pushes = apart * ((radii[:, None] + radii - distance).clip(0) / distance / 3)[..., None]
        scenes.append([])
        for cell, push in zip(cells, pushes.sum(axis=1), strict=True):
            rounded = max(0, 1 - min(cell.age, cell.life - 1 - cell.age) / 3)
            cell.age, cell.radius = cell.age + 1, cell.radius * 2 ** (0.5 / cell.life)
            cell.angle += random.normal(0, 0.35)
            cell.stretch = float(np.clip(cell.stretch + random.normal(0, 0.06), 1, 1.6))
            heading = np.array([np.sin(cell.angle), np.cos(cell.angle)])
            cell.place = cell.place + push + speed * (heading + random.normal(0, 0.6, 2))
            size = cell.radius * (1 - 0.25 * rounded) * np.exp(random.normal(0, 0.03))
            stretch, coat = cell.stretch ** (1 - rounded), cell.coat * (1 + 0.8 * rounded)
            scenes[-1].append(replace(cell, radius=size, stretch=stretch, coat=coat))
    return _film(scenes, np.full((*shape, 1), 25.0), parents, hide=False)


def count_divisions(
    labels: np.ndarray, parents: dict[int, int], footage: Footage
) -> tuple[int, int, int]:
    """The divisions that are found, those that are false, and the true ones in plain view.

    One is found if both daughters' first pixels are most often those of two true sisters.
    """
    truth, sisters, right = footage.labels, {}, set()
    for daughter, mother in parents.items():
        t = (labels == daughter).any(axis=(1, 2)).argmax()
        sisters.setdefault(mother, set()).add(
            int(np.bincount(truth[t][labels[t] == daughter]).argmax())
        )
    for pair in sisters.values():
        mothers = [footage.parents.get(label) for label in pair]
        right |= {mothers[0]} if len(pair) == 2 and mothers[0] == mothers[1] is not None else set()
    border = np.ones(truth.shape[1:], bool)
    border[1:-1, 1:-1] = False
    plain = set(footage.parents.values())
    for daughter, mother in footage.parents.items():
        shown = (truth == daughter).any(axis=(1, 2))
        t = shown.argmax()
        if not shown.any() or mother not in truth[t - 1] or daughter in truth[t][border]:
            plain.discard(mother)
    return len(right & plain), len(sisters) - len(right), len(plain)


def animals(seed: int, count: int = 10, speed: float = 3, variety: float = 0.1) -> Footage:
    """Long animals that dart, turn and cross in a tank. They differ by `variety`."""
    random, shape, scenes = np.random.default_rng(seed), (200, 240), []
    sizes, coats = np.exp(random.normal(0, variety, (2, count))) * [[5], [70]]
    fish = [
        _Body(n + 1, random.uniform(20, 180, 2), size, 1.7, n, np.full((2, 1), coat), speed)
        for n, (size, coat) in enumerate(zip(sizes, coats, strict=True))
    ]
    for _ in range(200):
        for one in fish:
            darts = random.random() < 0.08
            one.speed = speed * random.uniform(1, 2.5) if darts else 0.93 * one.speed
            one.angle += random.normal(0, 0.7 if darts else 0.08)
            if (np.abs(one.place / shape - 0.5) > 0.42).any():
                inwards = np.arctan2(*(np.divide(shape, 2) - one.place))
                one.angle += 0.4 * np.angle(np.exp(1j * (inwards - one.angle)))
            step = one.speed * np.array([np.sin(one.angle), np.cos(one.angle)])
            one.place = (one.place + step).clip(8, np.subtract(shape, 9))
        scenes.append([replace(one) for one in fish])
    return _film(scenes, np.full((*shape, 1), 190.0), {}, hide=True)


def walkers(seed: int, count: int = 16, post: int = 0) -> Footage:
    """People in two colours, who hide each other and pass behind a `post` of this width."""
    random, shape = np.random.default_rng(seed), (150, 300)
    scenes: list[list[_Body]] = [[] for _ in range(220)]
    for label, y in enumerate(np.sort(random.uniform(35, 115, count)), 1):
        side, coat = random.choice([-1, 1]), random.uniform(0, 1, (2, 3)) ** 2 * 200
        pace, first = random.uniform(1.2, 3), int(random.integers(-60, 170))
        place, drift = np.array([y, 150 - 160 * side]), random.normal(0, 0.08)
        for t in range(first, len(scenes)):
            place = np.add(place, (drift, side * pace)) + random.normal(0, 0.3, 2)
            if t >= 0:
                stretch = 1.7 + 0.1 * np.sin(0.3 * pace * t)
                scenes[t].append(_Body(label, place, 6 + y / 20, stretch, np.pi / 2, coat))
    ground = gaussian_filter(random.normal(150, 80, (*shape, 3)), (3, 3, 0))
    footage = _film(scenes, ground, {}, hide=True)
    footage.frames[:, :, 140 : 140 + post], footage.labels[:, :, 140 : 140 + post] = 90, 0
    return footage
