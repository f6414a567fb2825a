"""Renders the clips, trains the networks, and writes the weights that the package ships."""

import argparse
import math
from pathlib import Path

import cv2
import numpy as np
import torch
from tqdm import tqdm

from napari_decolor.solver.adaptive.inputs import INPUT_COUNT
from training import clicks, scoring
from training.examples import COMMON, HARD, PER_CLIP, RARE, Kinds, examples
from training.export import export
from training.render.fields import SIZE, Array

SHIPPED = Path(__file__).parents[1] / "src/napari_decolor/solver/adaptive/weights"
STAGES = ((COMMON, 9000, 28_000), (HARD, 3000, 10_000), (RARE, 1500, 6000))
"""Each adds so many clips of its kinds, and trains for so many steps on all sets so far."""
CLICK_STEPS = 8000


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--share", type=float, default=1, help="of the clips and steps, for a trial"
    )
    parser.add_argument("--output", type=Path, default=SHIPPED, help="a folder")
    options = parser.parse_args()
    # Sums depend on the number of threads, and the weights on the sums.
    cv2.setNumThreads(1)
    torch.set_num_threads(1)

    seed, first, sets = options.seed, 0, []
    for kinds, clips, steps in STAGES:
        clips, steps = math.ceil(options.share * clips), math.ceil(options.share * steps)
        sets.append(_rendered(seed, range(first, first + clips), kinds))
        first += clips
        if len(sets) == 1:
            network = scoring.train(*sets[0][:2], steps, seed)
        else:
            scoring.tune(network, [each[:2] for each in sets], steps, seed)
    export(network, sets[0][0][:768:PER_CLIP], options.output / "scoring.onnx")

    inputs, _, labels = (
        np.concatenate([each[: len(each) // 3] for each in arrays])
        for arrays in zip(*sets, strict=True)
    )
    steps = math.ceil(options.share * CLICK_STEPS)
    clicking = clicks.train(network, inputs, labels, steps, seed)
    export(clicking, clicks.examples(inputs, labels, seed), options.output / "clicks.onnx")


def _rendered(seed: int, indices: range, kinds: Kinds) -> tuple[Array, Array, Array]:
    inputs = np.empty((len(indices) * PER_CLIP, SIZE, SIZE, INPUT_COUNT), np.int8)
    targets, labels = np.empty((2, *inputs.shape[:3]), np.uint8)
    for number, index in enumerate(tqdm(indices, desc="Rendering", disable=None)):
        rows = slice(number * PER_CLIP, (number + 1) * PER_CLIP)
        inputs[rows], targets[rows], labels[rows] = examples(seed, index, kinds)
    return inputs, targets, labels


if __name__ == "__main__":
    main()
