"""Renders the clips, trains the networks, and writes the weights that the package ships."""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch
from tqdm import tqdm

from napari_decolor.solver.adaptive.inputs import INPUT_COUNT
from training import clicks, scoring
from training.examples import COMMON, HARD, PER_CLIP, Kinds, examples
from training.export import export
from training.render.fields import SIZE, Array

SHIPPED = Path(__file__).parents[1] / "src/napari_decolor/solver/adaptive/weights"


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--clips", type=int, default=6500, help="each takes 1.1 MB of memory")
    parser.add_argument("--steps", type=int, default=25_000)
    parser.add_argument("--output", type=Path, default=SHIPPED, help="a folder")
    options = parser.parse_args()
    # Sums depend on the number of threads, and the weights on the sums.
    cv2.setNumThreads(1)
    torch.set_num_threads(1)

    seed, clips, steps = options.seed, options.clips, options.steps
    common = _rendered(seed, range(clips), COMMON)
    network = scoring.train(*common[:2], steps, seed)
    hard = _rendered(seed, range(clips, clips + clips * 4 // 13), HARD)
    scoring.tune(network, [common[:2], hard[:2]], steps * 7 // 25, seed)
    export(network, options.output / "scoring.onnx")
    inputs, _, labels = (
        np.concatenate([first[: len(first) // 3], second[: len(second) // 2]])
        for first, second in zip(common, hard, strict=True)
    )
    export(clicks.train(network, inputs, labels, steps // 5, seed), options.output / "clicks.onnx")


def _rendered(seed: int, indices: range, kinds: Kinds) -> tuple[Array, Array, Array]:
    inputs = np.empty((len(indices) * PER_CLIP, SIZE, SIZE, INPUT_COUNT), np.int8)
    targets, labels = np.empty((2, *inputs.shape[:3]), np.uint8)
    for number, index in enumerate(tqdm(indices, desc="Rendering", disable=None)):
        rows = slice(number * PER_CLIP, (number + 1) * PER_CLIP)
        inputs[rows], targets[rows], labels[rows] = examples(seed, index, kinds)
    return inputs, targets, labels


if __name__ == "__main__":
    main()
