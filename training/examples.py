"""Turns a rendered clip into the network's inputs and targets."""

from collections.abc import Callable, Mapping
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from napari_decolor.solver.adaptive.channels import OPPONENT
from napari_decolor.solver.adaptive.inputs import ResidualStatistics, network_inputs, residual_maps
from napari_decolor.solver.adaptive.separating import inner_parts
from napari_decolor.solver.filters import inpaint
from training.render.camera import record
from training.render.colonies import colonies, particles, suspension
from training.render.faint import faint
from training.render.fields import (
    SHADOW,
    Array,
    Image,
    Labels,
    Scene,
    chance,
    gaussian,
    log_uniform,
    noise,
)
from training.render.grounds import water
from training.render.microscope import adherent, cells
from training.render.rests import disturbed, rests
from training.render.scenes import afloat, animals, occluded, outdoors, smoky, sunlit

PER_CLIP = 4
STEPS_PER_UNIT = 31
"""Inputs are kept as int8."""
OUTER, INNER, IN_SHADOW, NECK = range(1, 5)
"""The values of the targets, beside 0 for the ground."""

Kinds = Mapping[Callable[[Generator, int], Scene], float]
COMMON: Kinds = {
    outdoors: 0.41,
    cells: 0.23,
    adherent: 0.04,
    colonies: 0.1,
    rests: 0.08,
    animals: 0.05,
    faint: 0.03,
    occluded: 0.025,
    particles: 0.02,
    suspension: 0.015,
}
HARD: Kinds = {
    afloat: 0.3,
    partial(colonies, settled=True): 0.25,
    rests: 0.15,
    cells: 0.14,
    sunlit: 0.08,
    occluded: 0.08,
}
"""Kinds of scene that the network still gets wrong after the common ones."""
RARE: Kinds = {
    disturbed: 0.4,
    smoky: 0.2,
    partial(outdoors, followed_share=1, first=water): 0.15,
    partial(adherent, zoom=3): 0.15,
    suspension: 0.1,
}
"""And after the hard ones."""
_SHARP_SHARES: Kinds = {rests: 0.3, faint: 0.7}
"""How often a kind is recorded without a lens, as simulated and drawn footage is."""

_SAMPLED_FRAMES = 12


def render(seed: int, index: int, kinds: Kinds) -> tuple[Image, Labels, Array, Array]:
    """A clip's frames as (n, C, Y, X) and its labels; which of the frames sample the clip; and
    (PER_CLIP, 3) frames to learn from, each with its two neighbours."""
    rng = np.random.default_rng([seed, index])
    duration = int(log_uniform(rng, 8, 120))
    kind = rng.choice(list(kinds), p=list(kinds.values()))
    scene = kind(rng, duration)
    sampled = np.unique(np.linspace(0, duration - 1, _SAMPLED_FRAMES).round().astype(int))
    chosen = rng.choice(sampled, PER_CLIP, replace=False)
    # A stream, and the ends of a clip, have both neighbours on one side.
    before = np.where(chosen > 0, chosen - 1, 2)
    after = np.where(
        (chosen == duration - 1) | ((chosen > 1) & chance(rng, 0.1)), chosen - 2, chosen + 1
    )
    triples = np.column_stack([chosen, before, after])
    times = np.union1d(sampled, triples)
    sharp = chance(rng, _SHARP_SHARES.get(kind, 0))
    frames, labels = record(rng, scene, times, duration, sharp, in_colour=kind is faint)
    planes = frames @ OPPONENT.T.astype(np.float32) if frames.shape[-1] == 3 else frames
    planes = np.ascontiguousarray(planes.transpose(0, 3, 1, 2))
    return planes, labels, np.searchsorted(times, sampled), np.searchsorted(times, triples)


def examples(seed: int, index: int, kinds: Kinds) -> tuple[Array, Array, Labels]:
    """(PER_CLIP, Y, X, inputs) int8; targets; and labels."""
    frames, labels, sampled, triples = render(seed, index, kinds)
    shadows, labels = labels == SHADOW, labels * (labels != SHADOW)
    backgrounds = _imperfect_background(
        np.random.default_rng([seed, index, 1]), frames, labels, sampled
    )
    frames, backgrounds = frames[:, None], backgrounds[:, None]
    residuals = frames - backgrounds
    brightness = frames[sampled, 0, 0, ::2, ::2].reshape(1, -1)
    statistics = ResidualStatistics.of(brightness, residual_maps(residuals[sampled]))
    inputs = np.concatenate(
        [
            network_inputs(frames[t], backgrounds[t], residuals[others, 0, 0][None], statistics)
            for t, *others in triples
        ]
    )
    inputs = np.rint(inputs * STEPS_PER_UNIT).astype(np.int8).transpose(0, 2, 3, 1)
    chosen = triples[:, 0]
    return inputs, np.stack([_targets(labels[t], shadows[t]) for t in chosen]), labels[chosen]


def _targets(labels: Labels, shadows: Array) -> Labels:
    wheres = [inner_parts(labels, necks=False), inner_parts(labels), labels > 0, shadows]
    return np.select(wheres, [INNER, NECK, OUTER, IN_SHADOW]).astype(np.uint8)


def _imperfect_background(rng: Generator, frames: Image, labels: Labels, sampled: Array) -> Image:
    """A low-rank fit that knows of some objects and not of others.

    It stands in for the solver's, so that the weights do not depend on the solver's details and the
    network learns not to trust a background blindly.
    """
    covered = (
        np.stack([cv2.dilate(np.minimum(each, 1), np.ones((5, 5), np.uint8)) for each in labels])
        > 0
    )
    covered &= noise(rng, log_uniform(rng, 6, 40)) < rng.choice(
        [-9, rng.normal(0.5, 0.7), 9], p=[0.4, 0.27, 0.33]
    )
    if chance(rng, 0.12):  # it takes objects for the background, where they are often enough
        often = (labels[sampled] > 0).mean(axis=0) > rng.uniform(0.15, 0.4)
        covered = np.where(often & (noise(rng, 25) < 0.7), labels == 0, covered)
        mistaken = True
    else:
        mistaken = False
    still = _median(frames[sampled], covered[sampled])
    lighting = np.zeros_like(frames)
    if chance(rng, 0.9):
        lighting = _lighting(frames, still, labels == 0, local=chance(rng, 0.4))
        still = _median((frames - lighting)[sampled], covered[sampled])
    if chance(rng, 0.5):
        close = ~covered[sampled, None] & (
            np.abs(frames - lighting - still)[sampled, :1] < log_uniform(rng, 0.03, 0.3)
        )
        still = (((frames - lighting)[sampled] * close).sum(axis=0) + 0.01 * still) / (
            close.sum(axis=0, dtype=np.float32) + 0.01
        )
    if chance(rng, 0.55) and not mistaken:
        still = inpaint(still, (~covered[sampled]).sum(axis=0) > rng.integers(2))
    background = still + lighting
    if chance(rng, 0.2):
        left = ((frames - background).clip(-0.15, 0.15) * ~covered[:, None]).reshape(
            len(frames), -1
        )
        curves = np.linalg.eigh(left @ left.T)[1][:, -rng.integers(1, 3) :]
        background += rng.uniform(0.4, 0.9) * (curves @ (curves.T @ left)).reshape(frames.shape)
    return background


def _median(frames: Image, covered: Array) -> Image:
    """Over the frames in which a pixel is not covered, or over all if there is none."""
    covered = covered & ~covered.all(axis=0)
    ordered = np.sort(
        np.moveaxis(np.where(covered[:, None], np.float32(9), frames), 0, -1), axis=-1
    )
    middle = ((~covered).sum(axis=0) - 1) // 2
    return np.take_along_axis(ordered, middle[None, ..., None], axis=-1)[..., 0]


def _lighting(frames: Image, still: Image, clear: Array, local: bool) -> Image:
    """Each frame's gain and offset; with `local`, also the main pattern of what they leave."""
    layers = np.stack(
        [still, np.broadcast_to(np.eye(len(still), 1, dtype=np.float32)[..., None], still.shape)]
    )
    design = layers[:, 0, ::4, ::4].reshape(2, -1)
    changes = (frames - still)[:, 0, ::4, ::4].reshape(len(frames), -1)
    weights = clear[:, ::4, ::4].reshape(len(frames), -1) + np.float32(1e-3)
    trust = weights
    for _ in range(3):
        weighted = trust[:, None] * design
        mixes = np.linalg.solve(
            weighted @ design.T + np.eye(2) * 0.1, weighted @ changes[..., None]
        )[..., 0]
        errors = np.abs(changes - mixes @ design)
        trust = weights / (
            1 + (errors / (2 * np.median(errors, axis=1, keepdims=True) + 1e-3)) ** 2
        )
    lighting = np.tensordot(mixes.astype(np.float32), layers, 1)
    if local:
        curve = (mixes @ design.mean(axis=1)).astype(np.float32)[:, None, None]
        left = (frames - still - lighting)[:, 0].clip(-0.2, 0.2) * clear
        response = gaussian((curve * left).sum(axis=0), 2) / (
            gaussian((curve**2 * clear).sum(axis=0), 2) + 1e-3
        )
        lighting[:, 0] += curve * response
    return lighting
