"""Cells, colonies and sheets, as maps of optical thickness that move and deform."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from training.render.fields import (
    Array,
    Image,
    Labels,
    chance,
    direction,
    fractal,
    gaussian,
    log_uniform,
    noise,
    rotation,
)


@dataclass(frozen=True)
class Species:
    """What the cells of one clip share."""

    kind: str
    radius: float
    elongation: float
    roughness: float
    spikiness: float
    """How far thin processes reach, in radii."""
    dome: float
    """0 for a cell of even thickness, 1 for a rounded one."""
    lamella: float
    """The share of the radius that is a thin margin around the body."""
    lamella_thickness: float
    nucleus: float
    """Its thickness relative to the body's; negative for a vacuole."""
    variation: float
    crowding: float
    """The distance between neighbours, relative to that at which they touch."""

    @classmethod
    def random(cls, rng: Generator) -> "Species":
        kind = str(rng.choice(["rod", "round", "spread"], p=[0.27, 0.33, 0.4]))
        spread = kind == "spread"
        radius = log_uniform(rng, *{"rod": (1.4, 9), "round": (1.6, 24), "spread": (4, 48)}[kind])
        elongation = {
            "rod": rng.uniform(1.6, 5),
            "round": log_uniform(rng, 1, 1.5),
            "spread": log_uniform(rng, 1, 1 + 45 / (radius + 4)),
        }
        return cls(
            kind,
            radius,
            elongation[kind],
            log_uniform(rng, 0.1, 0.45) if spread else log_uniform(rng, 0.01, 0.12),
            rng.uniform(0.3, 2) * (spread and chance(rng, 0.45)),
            rng.uniform(0, 1),
            rng.uniform(0.15, 0.7) * chance(rng, 0.8 if spread else 0.25 * (kind == "round")),
            log_uniform(rng, 0.06, 0.4),
            rng.normal(0.1, 0.45) * (kind != "rod" and radius > 4 and chance(rng, 0.65)),
            rng.uniform(0.03, 0.2 if kind == "rod" else 0.6),
            rng.uniform(0.7, 1.05) if spread else rng.uniform(0.9, 1.22),
        )


@dataclass(frozen=True)
class Cluster:
    """Cells that touch and move together, in a square patch about its middle."""

    maps: Image
    """(side, side, 4): thickness, membrane, and two patterns of inner texture."""
    labels: Labels
    """Numbered from the middle outwards, which is the order in which a colony gains them."""

    @classmethod
    def grow(cls, rng: Generator, species: Species, count: int, grain: float) -> "Cluster":
        cells = _pack(rng, species, count)
        reach = species.radius * (
            1.7 * species.elongation * (1 + species.roughness) + species.spikiness
        )
        half = int(min(max(np.abs(cell[:2]).max() for cell in cells) + reach + 3, 100))
        side = 2 * half
        best, second = np.full((2, side, side), -9, np.float32)
        labels, bodies = np.zeros((side, side), np.uint8), np.zeros((side, side), np.float32)
        for number, (x, y, angle, radius, length) in enumerate(cells.tolist(), start=1):
            box = tuple(
                slice(max(int(c + half - reach), 0), max(int(c + half + reach) + 1, 0))
                for c in (y, x)
            )
            if not labels[box].size:
                continue
            rows, columns = (
                np.arange(side, dtype=np.float32)[box[0], None],
                np.arange(side, dtype=np.float32)[box[1]],
            )
            (cos, minus_sin), dx, dy = (
                rotation(-angle)[0].tolist(),
                columns - half - x,
                rows - half - y,
            )
            depth, body = _cell(
                rng, species, dx * cos + dy * minus_sin, dy * cos - dx * minus_sin, radius, length
            )
            wins = depth > best[box]
            second[box] = np.where(wins, best[box], np.maximum(second[box], depth))
            best[box][wins], labels[box][wins], bodies[box][wins] = depth[wins], number, body[wins]
        # Where two cells overlap, each ends at the line of equal depth.
        gap = np.minimum(best, (best - second) / 2)
        opacity = np.clip(best + 0.5, 0, 1)
        groove = 1 - rng.uniform(0.15, 0.9) * np.exp(
            -np.maximum(best - second, 0) / log_uniform(rng, 1, 2 + species.radius / 3)
        )
        thickness = bodies * opacity * groove
        membrane = np.exp(-((gap / rng.uniform(0.7, 1.3)) ** 2))
        granules = rng.uniform(0, 0.6) * (species.radius > 6)
        patterns = [fractal(rng, grain, side) for _ in range(2)]
        patterns = [
            (p + granules * np.maximum(p - 1, 0) ** 2 * 3) * np.sqrt(np.abs(thickness))
            for p in patterns
        ]
        # A bacterium is outlined within its wall, which leaves a gap between neighbours.
        inside = gap > 0.14 * species.radius if species.kind == "rod" else best > 0
        return cls(np.dstack([thickness, membrane, *patterns]), labels * inside)


def _pack(rng: Generator, species: Species, count: int) -> Array:
    """Rows of x, y, angle, radius and half length; each new cell lies against an earlier one."""
    cells = np.zeros((0, 5))
    spine = np.linspace(-1, 1, 5)[:, None]
    points, radii = np.zeros((0, 2)), np.zeros(0)
    for _ in range(count):
        radius = species.radius * np.exp(rng.normal(0, 0.05 if species.kind == "rod" else 0.2))
        radius *= rng.uniform(0.4, 0.8) if species.kind == "round" and chance(rng, 0.15) else 1
        length = radius * max(species.elongation * rng.uniform(0.7, 1.3), 1)
        if not len(cells):
            centre, angle = np.zeros(2), rng.uniform(0, np.pi)
        else:
            # Of several tries at a free place, the one nearest to the middle.
            parents = cells[rng.integers(len(cells), size=40)]
            angles = parents[:, 2] + rng.normal(0, 0.25 if species.kind == "rod" else 1, 40)
            turns = rng.uniform(0, 2 * np.pi, 40)
            if species.kind == "rod" and chance(rng, 0.25):  # daughters, still pole to pole
                turns, angles = np.pi * (turns > np.pi), (angles + parents[:, 2]) / 2
                spacing = rng.uniform(0.75, 1)
            else:
                spacing = species.crowding
            along = np.clip(1.5 * np.cos(turns), -1, 1) * (
                parents[:, 4] - parents[:, 3] + length - radius
            )
            centres = parents[:, :2] + (direction(parents[:, 2]) * along).T
            centres += (direction(parents[:, 2] + turns) * (parents[:, 3] + radius) * spacing).T
            spines = centres[:, None] + spine * direction(angles).T[:, None] * (length - radius)
            gaps = np.linalg.norm(spines[:, :, None] - points, axis=3) / (radii + radius)
            overlap = np.maximum(0.92 * spacing - gaps.min(axis=(1, 2)), 0)
            chosen = np.argmin(
                40 * overlap + np.linalg.norm(centres, axis=1) / length * rng.uniform(0, 0.6)
            )
            centre, angle = centres[chosen], angles[chosen]
        cells = np.vstack([cells, [*centre, angle, radius, length]])
        points = np.vstack([points, centre + spine * direction(angle) * (length - radius)])
        radii = np.append(radii, [radius] * len(spine))
    return cells


def _cell(
    rng: Generator, species: Species, x: Image, y: Image, radius: float, length: float
) -> tuple[Image, Image]:
    """About the distance in pixels inside the outline, and the thickness, of a cell along x."""
    y = y + rng.normal(0, 0.12) * x**2 / length * (length > 1.5 * radius)
    if species.kind == "rod":
        inside = smooth = 1 - np.hypot(np.maximum(np.abs(x) - (length - radius), 0), y) / radius
    else:
        angles, orders = np.linspace(-np.pi, np.pi, 129), np.arange(2, 16)
        amplitudes = species.roughness * rng.random(14) * 1.6 / orders
        waves = np.cos(np.outer(orders, angles) + rng.uniform(0, 7, (14, 1)))
        outline = np.exp(amplitudes @ waves)
        for tip in rng.choice([0, np.pi, *rng.uniform(-np.pi, np.pi, 3)], rng.integers(1, 5)):
            away = np.abs((angles - tip + np.pi) % (2 * np.pi) - np.pi)
            outline += (
                species.spikiness
                * rng.random()
                * radius
                / length
                * np.exp(-away / log_uniform(rng, 0.08, 0.3))
            )
        distance = np.hypot(x / length, y / radius)
        index = ((np.arctan2(y / radius, x / length) + np.pi) * (64 / np.pi) + 0.5).astype(int)
        inside = 1 - distance / outline.astype(np.float32)[index]
        smooth = np.minimum(
            inside, 1 - distance / np.exp(amplitudes[:3] @ waves[:3]).astype(np.float32)[index]
        )
    core = np.clip(
        ((smooth if species.lamella else inside) - species.lamella) / (1 - species.lamella), 0, 1
    )
    rounded = np.sqrt(core * (2 - core)) if not species.lamella else core * (2 - core)
    body = species.dome * rounded + (1 - species.dome) * np.minimum(
        core * radius / 2 + 0.6 * (not species.lamella), 1
    )
    body = np.maximum(body, species.lamella_thickness)
    if species.nucleus:
        offset, extent = rng.normal(0, 0.12 * radius, 2).tolist(), radius * rng.uniform(0.25, 0.55)
        body += species.nucleus * np.clip(
            (extent - np.hypot((x - offset[0]) / 1.2, y - offset[1])) / 1.5, 0, 1
        )
    return inside * radius, np.maximum(body, 0.05) * float(np.exp(rng.normal(0, species.variation)))


def fixtures(rng: Generator, size: int) -> Image:
    """The thickness of what is fixed to the slide: dust, scratches, and the walls of chambers."""
    drawn = np.zeros((size, size), np.float32)
    for _ in range(int(log_uniform(rng, 1, 12)) * chance(rng, 0.7)):
        start, kind, height = rng.integers(0, size, 2), rng.random(), rng.normal(0.3, 0.6)
        end = (start + rng.normal(0, 60, 2).astype(int)).tolist()
        if kind < 0.75:
            cv2.circle(drawn, start.tolist(), int(log_uniform(rng, 0.8, 5)), height, -1)
        elif kind < 0.86:
            cv2.rectangle(drawn, start.tolist(), end, height, int(rng.choice([-1, 2, 6])))
        elif kind < 0.93:
            cv2.line(drawn, start.tolist(), end, height, int(log_uniform(rng, 1, 14)))
        else:
            cv2.circle(drawn, start.tolist(), int(log_uniform(rng, 6, 30)), height / 4, 3)
    return gaussian(drawn, log_uniform(rng, 0.6, 2.5)) + log_uniform(rng, 0.001, 0.05) * noise(
        rng, log_uniform(rng, 0.8, 8), size
    )
