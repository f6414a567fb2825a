"""Memory and time of tracking and each export at 400 and 4,000 frames, and CTC TRA on the cells."""

import argparse
import contextlib
import io
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from benchmarks.common import print_table, run_measured
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.track import track

SAMPLES = Path(__file__).parents[1] / "sample_data"
LENGTHS = (400, 4000)
TRACKING = "track"


def tra_on_cells(labels: Any, scratch: Path) -> float:
    """The Cell Tracking Challenge's TRA of labels of the cell sample, by py-ctcmetrics."""
    from ctc_metrics import evaluate_sequence

    truth = scratch / "truth" / "TRA"
    truth.mkdir(parents=True, exist_ok=True)
    shutil.copy(SAMPLES / "cells_tracks.txt", truth / "man_track.txt")
    for index, frame in enumerate(tifffile.imread(SAMPLES / "cells_truth.tif")):
        tifffile.imwrite(truth / f"man_track{index:03d}.tif", frame)
    found = export(labels, scratch / "found", format="ctc", overwrite=True)
    with contextlib.redirect_stdout(io.StringIO()):
        return evaluate_sequence(str(found), str(truth.parent), ["TRA"], threads=1)["TRA"]


def print_accuracy(scratch: Path) -> None:
    truth = tifffile.imread(SAMPLES / "cells_truth.tif")
    options = ({}, {"divisions": True}, {"divisions": True, "split_touching": True})
    rows = (
        [name, *(tra_on_cells(track(mask, **chosen), scratch) for chosen in options)]
        for name, mask in (("instance labels", truth), ("binary", truth > 0))
    )
    print_table(["TRA, true masks as", "Defaults", "Divisions", "Divisions, split touching"], rows)


def write_long_clip(folder: Path, length: int) -> None:
    """The street sample with its mask and labels, played forwards and backwards."""
    folder.mkdir()
    for sample, name in (("street", "images"), ("street_truth", "mask")):
        frames = tifffile.imread(SAMPLES / f"{sample}.tif")
        order = np.resize(np.r_[: len(frames), len(frames) - 2 : 0 : -1], length)
        tifffile.imwrite(
            folder / f"{name}.tif",
            (frames[index] for index in order),
            shape=(length, *frames.shape[1:]),
            dtype=frames.dtype,
            metadata={"axes": "TYXS"[: frames.ndim]},
        )
    export(folder / "mask.tif", folder / "labels.tif", what="labels")


def run_step(step: str, folder: Path) -> None:
    if step == TRACKING:
        track(folder / "mask.tif")
        return
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        target = Path(scratch, "export" + FORMATS[step].suffix)
        export(folder / "labels.tif", target, format=step, source=folder / "images.tif")


def peaks(step: str, scratch: Path) -> list[Any]:
    command = [sys.executable, "-m", "benchmarks.exports", "--step", step, "--folder"]
    (quick, short), (slow, long) = (run_measured([*command, scratch / str(n)]) for n in LENGTHS)
    print(f"Measured {step}.", file=sys.stderr)
    return [step, round(short), round(long), long / short, slow / quick]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="?", help="not used: the samples are enough")
    parser.add_argument("--step", help=argparse.SUPPRESS)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step:
        run_step(arguments.step, arguments.folder)
        return
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        print_accuracy(scratch)
        for length in LENGTHS:
            write_long_clip(scratch / str(length), length)
        header = ["Step", *(f"Peak MB, {length:,} frames" for length in LENGTHS), "Ratio"]
        header.append("Ratio of seconds")
        print_table(header, (peaks(step, scratch) for step in (TRACKING, *FORMATS)))


if __name__ == "__main__":
    main()
