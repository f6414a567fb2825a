"""The training loop."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.unet import UNet

DECAY = 0.03


def fit(
    network: UNet,
    batches: Iterator[tuple[Tensor, Tensor]],
    steps: int,
    shares: list[float],
    rate: float,
) -> None:
    """A batch is (n, Y, X, inputs) and (n, outputs, Y, X); `shares` weighs the outputs' losses."""
    network.to(memory_format=torch.channels_last).train()
    hidden = [p for name, p in network.named_parameters() if p.ndim == 4 and "head" not in name]
    others = [p for p in network.parameters() if not any(p is each for each in hidden)]
    # Muon takes matrices: these share the memory of the channels-last kernels.
    matrices = [_as_matrix(p.detach()) for p in hidden]
    optimisers = [
        torch.optim.Muon(matrices, rate, DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, rate, weight_decay=0, fused=True),
    ]

    losses = []
    for step, (inputs, wanted) in enumerate(islice(batches, steps)):
        with torch.autocast("cpu", torch.bfloat16):
            log_odds = network(inputs.permute(0, 3, 1, 2).bfloat16())[0]
        loss = _loss(log_odds.contiguous().float(), wanted.float(), shares)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2)
        for matrix, kernel in zip(matrices, hidden, strict=True):
            matrix.grad = _as_matrix(kernel.grad)
        for optimiser in optimisers:
            # A short warm-up, then linear decay.
            optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 100, 1 - step / steps)
            optimiser.step()
        losses.append(loss.item())
        if len(losses) % 250 == 0:
            print(f"step {len(losses)} of {steps}: loss {np.mean(losses[-250:]):.4f}", flush=True)
    network.eval()


def _as_matrix(kernel: Tensor) -> Tensor:
    return kernel.permute(0, 2, 3, 1).reshape(len(kernel), -1)


def _loss(log_odds: Tensor, wanted: Tensor, shares: list[float]) -> Tensor:
    """Cross-entropy, plus a Dice term by which small objects count as much as large."""
    found = log_odds.sigmoid()
    dice = (2 * (found * wanted).sum((2, 3)) + 30) / ((found + wanted).sum((2, 3)) + 30)
    entropy = functional.binary_cross_entropy_with_logits(log_odds, wanted, reduction="none")
    each = 3 * entropy.mean((2, 3)) + 1 - dice
    return (each @ torch.tensor(shares)).mean()
