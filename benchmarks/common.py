"""Clips, scores, clocks and tables for all benchmarks."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

COMMAND = (sys.executable, "-c", "import sys, napari_decolor.cli as c; sys.exit(c.main())")
UNLABELLED = 255


def clips_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("clips", type=Path, help="a folder of NAME/frames.tif and NAME/truth.tif")
    return parser


def labelled_clips(folder: Path) -> list[Path]:
    return sorted(truth.parent for truth in folder.glob("*/truth.tif"))


def read(clip: Path, what: str = "frames") -> np.ndarray:
    return tifffile.imread(clip / f"{what}.tif")


def counts(mask: Any, truth: np.ndarray) -> tuple[int, int, int]:
    """True positives, false positives and false negatives over the labelled pixels."""
    found, labelled = np.asarray(mask) != 0, truth != UNLABELLED
    wanted = labelled & (truth != 0)
    hits = np.count_nonzero(found & wanted)
    return hits, np.count_nonzero(found & labelled) - hits, np.count_nonzero(wanted) - hits


def f_score(mask: Any, truth: np.ndarray) -> float:
    hits, false, missed = counts(mask, truth)
    return 2 * hits / max(2 * hits + false + missed, 1)


def timed(work: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """The outcome of a call, and its seconds."""
    start = time.perf_counter()
    outcome = work(*args, **kwargs)
    return outcome, time.perf_counter() - start


def run_measured(command: Sequence[Any]) -> tuple[float, float]:
    """Run a command; its seconds, and the peak resident MB of it and its children."""
    import psutil

    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 1e6


def mog2(frames: Iterable[np.ndarray]) -> list[np.ndarray]:
    """One pass of OpenCV's MOG2 with its defaults: the yardstick for time."""
    import cv2

    model = cv2.createBackgroundSubtractorMOG2()
    return [model.apply(frame) for frame in frames]


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, with floats to three places."""
    for row in chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
