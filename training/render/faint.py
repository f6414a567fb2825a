"""Plain shapes that are hard to see: tiny, near the noise, or as bright as their ground."""

import numpy as np
from numpy.random import Generator

from training.render.fields import (
    SIZE,
    Image,
    Labels,
    Scene,
    X,
    Y,
    chance,
    log_uniform,
    noise,
    shifted,
    trajectory,
)
from training.render.textures import texture


def faint(rng: Generator, duration: int) -> Scene:
    ground = 0.5 + (texture(rng) - 0.5) * log_uniform(rng, 0.02, 0.8)
    if chance(rng, 0.5):
        ground = 0.5 + np.dstack([rng.uniform(0, 0.15) * noise(rng, log_uniform(rng, 0.5, 9))] * 3)
    sigma, radius = log_uniform(rng, 0.008, 0.06), log_uniform(rng, 0.9, 22)
    # A large object can be seen at a lower contrast than a small one.
    contrast = min(sigma * (0.8 + 6 / radius) * log_uniform(rng, 1, 8), 0.5)
    kind = rng.choice(["brightness", "hue", "camouflage"], p=[0.6, 0.2, 0.2])
    shapes = []
    for _ in range(int(log_uniform(rng, 1, 2 + 20 / radius)) * chance(rng, 0.93)):
        speed = max(log_uniform(rng, 0.4, 4), 4 * radius / duration)
        tint = rng.normal(0, 1, 3)
        tint = (tint - tint.mean()) / tint.std() if kind == "hue" else rng.choice([-1, 1])
        sides = radius * rng.uniform(0.8, 1.25, 2)
        shapes.append((trajectory(rng, speed, duration), sides, np.float32(contrast * tint)))
    power, opaque = rng.choice([2, 8]), chance(rng, 0.4) and kind == "brightness"
    channels = 3 if kind == "hue" or chance(rng, 0.3) else 1

    def at(time: float) -> tuple[Image, Labels]:
        image, labels = ground.copy(), np.zeros((SIZE, SIZE), np.uint8)
        for number, (path, (a, b), tint) in enumerate(shapes, start=1):
            x, y = path[int(time)].tolist()
            inside = np.abs((X - x) / a) ** power + np.abs((Y - y) / b) ** power <= 1
            if kind == "camouflage":
                own = shifted(ground[::-1], np.rint(path[int(time)]) - SIZE / 2)[inside] + tint / 4
            else:
                own = (0.5 if opaque else ground[inside]) + tint
            image[inside], labels[inside] = own, number
        grain = rng.standard_normal((SIZE, SIZE, channels), np.float32)
        return image[..., :channels] + sigma * grain, labels

    return at
