"""The paper's simulation: F and the background's error for both methods and PCP, with plots.

python -m benchmarks.simulation [--parts width snr ...] [--trials N] [--images FOLDER]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, fields
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import napari_decolor as nd
from benchmarks.common import f_score, print_table
from napari_decolor.threads import CORES, single_threaded_blas

FRAMES, PIXELS, RANK = 50, 100, 3
SETTINGS = {"smoothness": 1, "temporal_smoothness": 1, "motion": "none"}
"""Those of the authors' figures."""
METHODS = ("adaptive", "paper", "PCP")


@dataclass(frozen=True)
class Scene:
    width: int = 25
    snr: float = 10
    rest: int = 0
    """For how many frames the object stands still, halfway along."""


@dataclass(frozen=True, eq=False)
class Trial:
    """Three (50, 1, 100) arrays."""

    frames: np.ndarray
    truth: np.ndarray
    background: np.ndarray

    def score(self, mask: np.ndarray, background: Any) -> tuple[float, float]:
        """F, and the RMSE ‖B − B₀‖ / ‖B₀‖."""
        error = np.linalg.norm(np.asarray(background) - self.background)
        return f_score(mask, self.truth), float(error / np.linalg.norm(self.background))


def simulate(scene: Scene, seed: int) -> Trial:
    """A textured object that moves a pixel a frame over a random background of rank 3."""
    random = np.random.default_rng(seed)
    background = random.normal(size=(FRAMES, RANK)) @ random.normal(size=(RANK, PIXELS))
    texture = random.uniform(-1, 1, scene.width) * np.abs(background).max()
    frames, truth = background.copy(), np.zeros(background.shape, np.uint8)
    for t in range(FRAMES):
        left = t - np.clip(t - (FRAMES - scene.rest) // 2, 0, scene.rest)
        frames[t, left : left + scene.width] = texture
        truth[t, left : left + scene.width] = 1
    frames += random.normal(0, background.std() / scene.snr, frames.shape)
    return Trial(frames[:, None], truth[:, None], background[:, None])


def score_ours(trial: Trial, method: str, **changes: Any) -> tuple[float, float]:
    result = nd.segment(trial.frames, method=method, **SETTINGS | changes)
    return trial.score(result.mask, result.background)


def score_pcp(trial: Trial) -> tuple[float, float]:
    """With the threshold that suits the truth best, which favours PCP."""
    from pyrpca import rpca_pcp_ialm

    with single_threaded_blas():
        low_rank, sparse = rpca_pcp_ialm(trial.frames[:, 0].T, PIXELS**-0.5, verbose=False)
    strength = np.abs(sparse.T[:, None])
    levels = np.quantile(strength, np.linspace(0, 1, 200))
    return max(trial.score(strength > level, low_rank.T[:, None]) for level in levels)


@dataclass(frozen=True)
class Sweep:
    label: str
    varied: tuple[str, ...]
    """The fields of `Scene`, or the settings, that take each value."""
    values: tuple[float, ...]


SWEEPS = {
    "width": Sweep("Object width W (pixels)", ("width",), (5, 10, 20, 25, 30, 40, 45)),
    "snr": Sweep("Signal-to-noise ratio", ("snr",), (1, 2, 4, 6, 10)),
    "complexity": Sweep(
        "Background complexity K", ("background_complexity",), (1, 2, 3, 5, 7, 10, 15)
    ),
    "smoothness": Sweep(
        "Smoothness γ / β", ("smoothness", "temporal_smoothness"), (0, 0.25, 0.5, 1, 2, 5)
    ),
    "rest": Sweep("Frames at rest", ("rest",), (0, 3, 6, 10, 15, 20)),
}


def score_all(sweep: Sweep, value: float, seed: int) -> list[tuple[float, float]]:
    changes = dict.fromkeys(sweep.varied, value)
    of_scene = {each.name: changes.pop(each.name) for each in fields(Scene) if each.name in changes}
    trial = simulate(Scene(**of_scene), seed)
    return [
        score_pcp(trial) if method == "PCP" else score_ours(trial, method, **changes)
        for method in METHODS
    ]


def plot(sweep: Sweep, scores: np.ndarray, path: Path) -> None:
    """Draw (value, trial, method, F or RMSE) scores as means, with their standard errors."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3), layout="constrained")
    means, errors = scores.mean(axis=1), scores.std(axis=1) / np.sqrt(scores.shape[1])
    styles = (("#0072b2", "o"), ("#d55e00", "s"), ("#777777", "^"))
    for column, axes in enumerate(figure.subplots(1, 2)):
        for index, (colour, marker) in enumerate(styles):
            mean, error = means[:, index, column], errors[:, index, column]
            label = None if column else METHODS[index]
            axes.plot(sweep.values, mean, color=colour, marker=marker, markersize=4, label=label)
            axes.fill_between(sweep.values, mean - error, mean + error, fc=colour, alpha=0.15)
        axes.set(xlabel=sweep.label, ylabel=("F", "RMSE of the background")[column])
        axes.set_ylim(0, None if column else 1.03)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=len(METHODS), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    parser.add_argument("--trials", type=int, default=10, help="for each point")
    parser.add_argument("--images", type=Path, default=Path("demo-output"))
    arguments = parser.parse_args()
    arguments.images.mkdir(exist_ok=True)
    seeds = range(arguments.trials)
    print(
        f"Means of {len(seeds)} trials. Unless varied, W = {Scene.width} and SNR = {Scene.snr}, "
        f"and our methods have {SETTINGS}. PCP's threshold is chosen from each trial's truth.\n"
    )
    header = [f"{figure}, {method}" for figure in ("F", "RMSE") for method in METHODS]
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        for part in arguments.parts:
            sweep = SWEEPS[part]
            points = [pool.map(partial(score_all, sweep, value), seeds) for value in sweep.values]
            scores = np.array([list(point) for point in points])
            means = zip(sweep.values, scores.mean(axis=1), strict=True)
            print_table((sweep.label, *header), [(str(at), *mean.T.ravel()) for at, mean in means])
            plot(sweep, scores, arguments.images / f"simulation-{part}.png")


if __name__ == "__main__":
    main()
