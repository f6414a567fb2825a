"""Trains the network that scores every pixel."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from napari_decolor.solver.adaptive.inputs import INPUT_COUNT
from training.examples import IN_SHADOW, INNER, NECK
from training.optimise import fit
from training.render.fields import Array
from training.unet import UNet

BATCH = 16
RATE = 0.004
"""Halved for each further set."""


def train(inputs: Array, targets: Array, steps: int, seed: int) -> UNet:
    torch.manual_seed(seed)
    network = UNet(INPUT_COUNT, 3)
    batches = _batches(np.random.default_rng(seed), [(inputs, targets)], necks=False)
    fit(network, batches, steps, [1, 0.7, 0.2], RATE)
    return network


def tune(network: UNet, sets: Sequence[tuple[Array, Array]], steps: int, seed: int) -> None:
    """On equal shares of some sets of inputs and targets. Inner parts now reach through necks."""
    batches = _batches(np.random.default_rng([seed, len(sets) - 1]), sets, necks=True)
    fit(network, batches, steps, [1, 0.8, 0.2], RATE / 2 ** (len(sets) - 1))


def _batches(
    rng: np.random.Generator, sets: Sequence[tuple[Array, Array]], necks: bool
) -> Iterator[tuple[Tensor, Tensor]]:
    """Mirrored at random; upright mostly stays upright, which tells where shadows lie."""
    while True:
        parts = []
        for inputs, targets in sets:
            chosen = rng.integers(len(inputs), size=-(-BATCH // len(sets)))
            parts.append((inputs[chosen], targets[chosen]))
        batch, kinds = (torch.from_numpy(np.concatenate(each)) for each in zip(*parts, strict=True))
        axes = [axis for axis, share in ((1, 0.15), (2, 0.5)) if rng.random() < share]
        # A pixel's inputs move as two 64-bit words.
        batch, kinds = batch.view(torch.int64).flip(axes), kinds.flip(axes)
        if rng.random() < 0.2:
            batch, kinds = batch.transpose(1, 2).contiguous(), kinds.transpose(1, 2).contiguous()
        inner = (kinds == INNER) | (kinds == NECK) & necks
        wanted = [(kinds > 0) & (kinds != IN_SHADOW), inner, kinds > 0]
        yield batch.view(torch.int8), torch.stack(wanted, dim=1)
