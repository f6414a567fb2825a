"""Tunes a copy of the scoring network to outline the one object that clicks point at."""

from collections.abc import Iterator
from itertools import islice

import cv2
import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from napari_decolor.learning.clicks import click_map
from napari_decolor.solver.adaptive.inputs import BACKGROUND, BRIGHTNESS, DETAIL, INPUT_COUNT
from training.examples import STEPS_PER_UNIT
from training.optimise import fit
from training.render.fields import SIZE, Array, Labels, chance
from training.unet import UNet

BATCH = 24
CROP = 64
_APPEARANCE = [DETAIL, BRIGHTNESS - 2, BRIGHTNESS - 1, BRIGHTNESS]


def train(scoring: UNet, inputs: Array, labels: Labels, steps: int, seed: int) -> UNet:
    network, state = UNet(INPUT_COUNT + 2, 1), scoring.state_dict()
    torch.manual_seed(seed)
    stem = state["stem.0.weight"]
    state["stem.0.weight"] = torch.cat([stem, stem.std() * torch.randn_like(stem[:, :2])], dim=1)
    state["head.weight"], state["head.bias"] = state["head.weight"][:4], state["head.bias"][:4]
    network.load_state_dict(state)
    fit(network, _batches(np.random.default_rng(seed), inputs, labels), steps, [1.0], 0.004)
    return network


def examples(inputs: Array, labels: Labels, seed: int) -> Array:
    """Some of the network's inputs, for `export`."""
    batches = islice(_batches(np.random.default_rng(seed), inputs, labels), 16)
    return np.concatenate([batch for batch, _ in batches])


def _batches(rng: Generator, inputs: Array, labels: Labels) -> Iterator[tuple[Tensor, Tensor]]:
    usable = np.flatnonzero(np.count_nonzero(labels, axis=(1, 2)) > 8)
    # Most clicks that fail take in a neighbour.
    odds = np.array([3 if _has_contacts(labels[i]) else 1 for i in usable])
    while True:
        drawn = rng.choice(usable, BATCH, p=odds / odds.sum())
        crops = (_crop(rng, inputs[i], labels[i]) for i in drawn)
        batch, wanted = (torch.from_numpy(np.stack(each)) for each in zip(*crops, strict=True))
        yield batch, wanted[:, None]


def _has_contacts(labels: Labels) -> bool:
    """Whether a tenth of the objects' pixels are near another object."""
    near_another = (cv2.dilate(labels, np.ones((7, 7), np.uint8)) > labels) & (labels > 0)
    return bool(20 * np.count_nonzero(near_another) > np.count_nonzero(labels))  # it sees one side


def _crop(rng: Generator, inputs: Array, labels: Labels) -> tuple[Array, Array]:
    areas = np.bincount(labels.ravel())[1:] ** 0.3
    wanted = labels == 1 + rng.choice(len(areas), p=areas / areas.sum())
    first = _point(rng, wanted)
    y, x = corner = np.clip(first - CROP // 2 + rng.integers(-8, 9, 2), 0, SIZE - CROP)
    box, inside, outside = np.s_[y : y + CROP, x : x + CROP], [first - corner], []
    inputs, labels, wanted = inputs[box], labels[box], wanted[box]
    near = cv2.dilate(wanted.view(np.uint8), np.ones((9, 9), np.uint8)).view(bool) & ~wanted
    if chance(rng, 0.1) and labels[near].any():  # the user takes a neighbour for a part of it
        added = labels == rng.choice(labels[near & (labels > 0)])
        wanted, inside = wanted | added, [*inside, _point(rng, added)]
    elif chance(rng, 0.1):  # or trims a part away
        outside.append(_point(rng, wanted, depth=0.3))
        grid = np.indices(wanted.shape).T
        own, other = (np.linalg.norm(grid - each[0], axis=2).T for each in (inside, outside))
        wanted = wanted & (own <= 1.3 * other)
    elif chance(rng, 0.25):
        inside += [_point(rng, wanted, depth=0) for _ in range(rng.integers(3))]
        outside += [_point(rng, near) for _ in range(rng.integers(3) * near.any())]
    if chance(rng, 0.25):  # it rests, so that only its looks tell
        resting = np.zeros_like(inputs)
        resting[..., _APPEARANCE] = inputs[..., _APPEARANCE]
        resting[..., BACKGROUND] = inputs[..., BRIGHTNESS]
        still = rng.integers(-12, 13, (CROP, CROP, 6), np.int8)
        resting[..., :6], resting[..., -2:] = still, rng.integers(-8, 5)
        inputs = resting
    maps = [STEPS_PER_UNIT * click_map(each, wanted.shape) for each in (inside, outside)]
    inputs = np.dstack([inputs, *(each.astype(np.int8) for each in maps)])
    return (inputs[:, ::-1], wanted[:, ::-1]) if chance(rng, 0.5) else (inputs, wanted)


def _point(rng: Generator, region: Array, depth: float = 3) -> Array:
    """A (y, x) in the region; the greater `depth`, the nearer to its middle."""
    distance = cv2.distanceTransform(np.pad(region, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    chances = np.cumsum(distance[region].astype(float) ** depth)
    return np.argwhere(region)[np.searchsorted(chances, rng.random() * chances[-1])]
