"""The shapes of people, vehicles and animals, as polygons that move with a phase.

A figure is about two units long, faces along x, and has y pointing down.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from training.render.fields import Array, chance, direction, log_uniform, wander

Figure = Callable[[float], list[tuple[int, Array]]]
"""From the phase of its gait to (material, polygon) pairs, back to front."""

MATERIALS = 6
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_CIRCLE = direction(_ANGLES).T
_DOWN = np.pi / 2


def person(rng: Generator) -> Figure:
    """In clothes of several pieces, which must not pass for several objects."""
    width, stride, lean = rng.uniform(0.13, 0.3), rng.uniform(0.05, 0.6), rng.normal(0, 0.08)
    arms, sleeves = rng.normal(0, log_uniform(rng, 0.1, 1.2), 2), rng.choice([0, 0, 2, 4])
    shins, bend = rng.choice([1, 1, 1, 2, 5]), rng.uniform(-1.4, 1.4) * chance(rng, 0.15)
    build, waist = rng.uniform(0.9, 1.4), rng.uniform(-0.15, 0.15)
    trunk = [
        (1, _limb(np.array([0, -0.1]), _DOWN, 0.15, 0.9 * width, 0.9 * width)[0]),
        (2, _ellipse((lean, -0.67), 0.06, 0.1)),
        (0, _garment(lean, -0.65, waist, 1.1 * width, width)),
    ]
    if chance(rng, 0.35):  # a skirt or a coat
        hem = _garment(0, waist - 0.05, rng.uniform(0.25, 0.7), width, width * rng.uniform(1, 1.5))
        trunk.append((rng.choice([0, 1, 5]), hem))
    for _ in range(rng.integers(3)):  # a vest, an open jacket, a belt or a print
        top, span = rng.uniform(-0.65, -0.1), width * min(rng.uniform(0.2, 1.5), 1)
        bottom = min(top + log_uniform(rng, 0.06, 0.7), 0.15)
        trunk.append((rng.choice([4, 5]), _garment(lean / 2, top, bottom, span, span)))
    hair = rng.uniform(0.07, 0.17)
    trunk += [
        (2, _ellipse((lean, -0.8), 0.11, 0.15)),
        (3, _ellipse((lean + rng.normal(0, 0.025), hair - 0.97), 0.115, hair)),
    ]
    if chance(rng, 0.4):  # a load
        trunk.append((5, _box(rng, rng.normal(0, (0.2, 0.25)), *rng.uniform(0.07, 0.22, 2))))

    def at(phase: float) -> list[tuple[int, Array]]:
        behind, before = [], []
        for side, arm in zip((-1, 1), arms, strict=True):
            swing = side * stride * np.sin(phase)
            hip, girth = np.array([side * width * 0.4, 0.05]), build * width
            thigh, knee = _limb(hip, _DOWN + swing + bend, 0.47, 0.45 * girth, 0.3 * girth)
            lifted = _DOWN + swing + stride * max(side * np.cos(phase), 0) - bend / 3
            shin, foot = _limb(knee, lifted, 0.43, 0.3 * girth, 0.05 * build)
            shoulder = np.array([side * width + lean, -0.55])
            upper, elbow = _limb(shoulder, _DOWN - swing - side * abs(arm), 0.35, 0.08, 0.065)
            lower, hand = _limb(elbow, _DOWN - 1.5 * swing - 1.5 * arm, 0.3, 0.065, 0.045)
            behind += [(shins, shin), (1, thigh), (3, _ellipse(foot, 0.1, 0.05))]
            limbs = [(0, upper), (sleeves, lower), (2, _ellipse(hand, 0.05, 0.06))]
            (before if side > 0 else behind).extend(limbs)
        return behind + trunk + before

    return at


def carrier(rng: Generator) -> Figure:
    """A boat, a cart or a cycle with its riders, between whom the ground shows."""
    if is_cycle := chance(rng, 0.3):
        radius, tyre = rng.uniform(0.25, 0.4), rng.uniform(0.6, 0.85)
        closed = np.vstack([_CIRCLE, _CIRCLE[:1]])
        ring = radius * np.vstack([closed, tyre * closed[::-1]])
        parts = [(3, ring + np.array([x, 0.6])) for x in (-0.55, 0.55)]
        for x, angle in ((-0.55, -0.9), (0.55, -1.9), (-0.55, 0)):
            parts.append((4, _limb(np.array([x, 0.6]), angle, 0.7, 0.04, 0.04)[0]))
        scale, places = 0.75, np.zeros(1)
    else:
        depth, taper = log_uniform(rng, 0.06, 0.3), rng.uniform(0.7, 1)
        hull = np.array([[-1.3, -rng.uniform(0, 0.1)], [0, 0], [1.3, -rng.uniform(0, 0.1)]])
        parts = [(4, np.vstack([hull, [[1.3 * taper, 2 * depth], [-1.3 * taper, 2 * depth]]]))]
        for _ in range(rng.integers(3)):  # a mast, an oar or a rail
            foot, angle = np.array([rng.uniform(-1, 1), depth]), rng.normal(-_DOWN, 0.6)
            parts.append((5, _limb(foot, angle, rng.uniform(0.4, 1.2), 0.02, 0.015)[0]))
        scale, places = rng.uniform(0.3, 0.8), rng.uniform(-1.1, 1.1, rng.integers(1, 6))
    riders = [
        (person(rng), scale * rng.uniform(0.7, 1.1), x, rng.permutation(MATERIALS)) for x in places
    ]
    deck = 2 if is_cycle else 0.05

    def at(phase: float) -> list[tuple[int, Array]]:
        drawn = [
            (materials[material], np.minimum(size * outline + (x, 0), (2, deck)))
            for rider, size, x, materials in riders
            for material, outline in rider(phase + 9 * x)
            if (size * outline[:, 1]).min() < deck
        ]
        return drawn + parts

    return at


def jointed(rng: Generator) -> Figure:
    """Anything with limbs and gaps between them: a tree of capsules that swing."""
    count, girth = rng.integers(3, 9), log_uniform(rng, 0.06, 0.25)
    parents, materials = rng.integers(np.arange(count) + 1), rng.integers(MATERIALS, size=count)
    angles, lengths = rng.uniform(0, 2 * np.pi, count), rng.uniform(0.3, 0.8, count)
    swings, radii = rng.uniform(0, 0.4, count), girth * rng.uniform(0.5, 1.3, count)

    def at(phase: float) -> list[tuple[int, Array]]:
        joints, parts = [np.zeros(2)], []
        for i, angle in enumerate(angles + swings * np.sin(phase + 9 * angles)):
            outline, end = _limb(joints[parents[i]], angle, lengths[i], radii[i], 0.8 * radii[i])
            joints.append(end.clip(-1.2, 1.2))
            parts.append((materials[i], outline))
        return [*parts, (0, _ellipse((0, 0), 1.7 * girth, 1.7 * girth))]

    return at


def vehicle(rng: Generator) -> Figure:
    height, cabin, skew = log_uniform(rng, 0.07, 0.8), rng.uniform(0.1, 0.9), rng.normal(0, 0.15)
    box = np.sign(_CIRCLE) * np.abs(_CIRCLE) ** rng.uniform(0.15, 0.5)
    roof = box * (cabin, 0.25) + (skew, -height)
    parts = [(3, _ellipse((x, height), 0.18, 0.15)) for x in (-0.6, 0.6) if height > 0.15]
    parts += [
        (0, box * (1, height)),
        (0, roof),
        (3, (roof - roof.mean(0)) * (0.85, 0.55) + roof.mean(0)),
    ]
    for _ in range(rng.integers(5)):
        detail = box * rng.uniform(0.04, (0.5, 0.3 * height + 0.04)) + rng.uniform(-0.5, 0.5, 2) * (
            1,
            height,
        )
        parts.append((int(rng.integers(1, MATERIALS)), detail))
    return lambda _: parts


def animal(rng: Generator) -> Figure:
    """A bird or a quadruped from the side."""
    girth, neck, legs = rng.uniform(0.25, 0.45), log_uniform(rng, 0.15, 0.9), rng.uniform(0, 0.7)
    hips, raised = rng.uniform(-0.5, 0.5, rng.choice([0, 2, 4])), rng.uniform(-1.5, 0.3)
    thickness = log_uniform(rng, 0.025, 0.1)

    def at(phase: float) -> list[tuple[int, Array]]:
        parts = [
            (
                1,
                _limb(
                    np.array([x, girth / 2]),
                    _DOWN + 0.4 * np.sin(phase + 9 * x),
                    legs,
                    1.5 * thickness,
                    thickness,
                )[0],
            )
            for x in hips
        ]
        throat, head = _limb(
            np.array([0.55, 0]), raised + 0.15 * np.sin(phase / 2), neck, 0.17, 0.08
        )
        tail, _ = _limb(np.array([-0.6, 0]), 3.4, 0.35, girth / 2, 0.03)
        return [
            *parts,
            (0, tail),
            (0, _ellipse((0, 0), 0.75, girth)),
            (0, throat),
            (2, _ellipse(head, 0.2, 0.11)),
        ]

    return at


def swimmer(rng: Generator) -> Figure:
    """A fish, a worm or a rodent from above: a bending spine with a tapering width."""
    along = np.linspace(0, 1, 16)
    body, girth = rng.uniform(0.35, 1), log_uniform(rng, 0.07, 0.4)
    widths = (
        girth * np.sin(np.pi * np.minimum(along / body, 1) ** rng.uniform(0.5, 1.1)).clip(0) ** 0.6
    )
    widths = np.maximum(widths, rng.uniform(0.01, 0.04))
    bend, waves = rng.uniform(0.1, 1), rng.uniform(1, 7)

    def at(phase: float) -> list[tuple[int, Array]]:
        angles = np.pi + bend * along * np.sin(phase - waves * along)
        spine = np.cumsum(direction(angles).T, axis=0) * (2.6 / len(along)) + (1, 0)
        normals = direction(angles + _DOWN).T * widths[:, None]
        return [(0, np.vstack([spine + normals, (spine - normals)[::-1]]))]

    return at


def insect(rng: Generator) -> Figure:
    girth, spread, winged = rng.uniform(0.2, 0.4), rng.uniform(0.1, 0.6), chance(rng, 0.6)

    def at(phase: float) -> list[tuple[int, Array]]:
        legs = [
            (
                1,
                _limb(np.array([0.2, 0]), angle + 0.3 * np.sin(phase + 3 * angle), 0.8, 0.03, 0.02)[
                    0
                ],
            )
            for angle in (-2.3, -1.5, -0.7, 0.7, 1.5, 2.3)
        ]
        wings = [
            (1, _limb(np.array([0.1, 0]), np.pi + side * spread, 0.9, 0.1, 0.22)[0])
            for side in (-1, 1)
        ]
        body = [
            (0, _ellipse((x, 0), length, girth * share))
            for x, length, share in ((-0.35, 0.5, 1), (0.25, 0.35, 0.9), (0.7, 0.2, 0.8))
        ]
        return legs + wings * winged + body

    return at


def blob(rng: Generator) -> Figure:
    """Anything else, from a disc or a box to a ragged leaf."""
    orders = np.arange(2, 9)
    amplitudes = chance(rng, 0.75) * log_uniform(rng, 0.05, 0.6) * rng.random(7) / orders**0.7
    phases = wander(rng, log_uniform(rng, 0.01, 0.4), 7)
    base = np.sign(_CIRCLE) * np.abs(_CIRCLE) ** rng.choice([1, 1, 0.5, 0.1])
    base = base * (0.8, 0.8 / (log_uniform(rng, 1, 3) if chance(rng, 0.6) else 1))

    def at(phase: float) -> list[tuple[int, Array]]:
        radii = np.exp(amplitudes @ np.cos(np.outer(orders, _ANGLES) + 2 * phases(phase)[:, None]))
        return [(0, base * radii[:, None])]

    return at


def _ellipse(centre: Array | tuple[float, float], a: float, b: float) -> Array:
    return _CIRCLE * (a, b) + centre


def _box(rng: Generator, centre: Array, a: float, b: float) -> Array:
    return np.sign(_CIRCLE) * np.abs(_CIRCLE) ** rng.uniform(0.15, 1) * (a, b) + centre


def _garment(x: float, top: float, bottom: float, upper: float, lower: float) -> Array:
    """A trapezium with sloping shoulders, from its half widths above and below."""
    side = np.array([[0.6 * upper, top], [upper, min(top + 0.08, bottom)], [lower, bottom]])
    return np.vstack([side, side[::-1] * (-1, 1)]) + np.array([x, 0])


_CAP = direction(np.linspace(-_DOWN, _DOWN, 5)).T


def _limb(
    start: Array, angle: float, length: float, first: float, last: float
) -> tuple[Array, Array]:
    """A capsule whose radius goes from `first` to `last`, and its far end."""
    x, y = direction(angle)
    outline = np.vstack([-_CAP * first, _CAP * last + (length, 0)]) @ np.array([[x, y], [-y, x]])
    return outline + start, start + length * np.array([x, y])
