"""Time and peak memory of the command as recordings grow: python -m benchmarks.scaling [PART...]"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import napari_decolor as nd
from benchmarks.common import COMMAND, f_score, print_table, run_measured, timed

HEADER = ("Recording", "GB", "Seconds", "Peak MB", "F")
FIRST_FRAME = """
import sys, time, numpy
from napari_decolor import open_stack
start = time.perf_counter()
numpy.asarray(open_stack(sys.argv[1]).data[0])
print(time.perf_counter() - start)
"""


@dataclass(frozen=True)
class Recording:
    """Squares that cross a textured scene, under changing light and noise."""

    count: int
    height: int
    width: int
    dtype: str = "uint8"
    rgb: bool = False

    def __str__(self) -> str:
        return f"{self.count} × {self.width}×{self.height} {'RGB' if self.rgb else self.dtype}"

    def shrunk(self, factor: int) -> "Recording":
        return replace(self, height=self.height // factor, width=self.width // factor)

    def truth(self, t: int) -> np.ndarray:
        mask, side = np.zeros((self.height, self.width), bool), self.height // 10
        for lane in range(4):
            top, left = (1 + 2 * lane) * side, t * side * (2 + lane) // 6 % (self.width - side)
            mask[top : top + side, left : left + side] = True
        return mask

    def frames(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(0)
        shape = (self.height, self.width, 3 if self.rgb else 1)
        scene = 100 + 150 * ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), (3, 3, 0))
        for t in range(self.count):
            frame = scene * np.float32(1 + 0.1 * np.sin(t / 40))
            frame[self.truth(t)] = 210
            frame += 2 * rng.standard_normal(shape, "f4")
            gain = np.iinfo(self.dtype).max / 255
            yield (frame.clip(0, 255) * gain).astype(self.dtype).squeeze()

    def write(self, path: Path) -> Path:
        tifffile.imwrite(
            path,
            self.frames(),
            shape=(self.count, self.height, self.width, *[3] * self.rgb),
            dtype=self.dtype,
            bigtiff=True,
            ome=True,
            photometric="rgb" if self.rgb else "minisblack",
            metadata={"axes": "TYXS" if self.rgb else "TYX"},
        )
        return path


@dataclass(frozen=True)
class Bench:
    scratch: Path | None
    method: str
    shrink: int

    def measure(self, recording: Recording, first_frame: bool = False) -> list:
        """A row under HEADER; with `first_frame`, also the seconds until that is read."""
        recording = recording.shrunk(self.shrink)
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            file, project = recording.write(Path(folder, "a.ome.tif")), Path(folder, "a.decolor")
            opening = _seconds_to_first_frame(file) if first_frame else ()
            command = [*COMMAND, "segment", file, "-o", project, "--method", self.method]
            seconds, peak = run_measured(command)
            mask = nd.load(project).mask
            sampled = np.linspace(0, recording.count - 1, 12).astype(int)
            score = np.mean([f_score(mask[t], recording.truth(t)) for t in sampled])
            return [recording, file.stat().st_size / 1e9, seconds, round(peak), score, *opening]


def _seconds_to_first_frame(file: Path) -> tuple[float, float]:
    """In a new process, without and with Python's start. The file is in the system's cache."""
    printed, seconds = timed(subprocess.check_output, [sys.executable, "-c", FIRST_FRAME, file])
    return float(printed), seconds


def length(bench: Bench) -> None:
    short, long = (bench.measure(Recording(count, 576, 768, rgb=True)) for count in (400, 4000))
    ratios = ["Ratio", *(long[column] / short[column] for column in (1, 2, 3)), ""]
    print_table(HEADER, [short, long, ratios])


def large_file(bench: Bench) -> None:
    row = bench.measure(Recording(2100, 1024, 1024, "uint16"), first_frame=True)
    print_table([*HEADER, "First frame, s", "With imports, s"], [row])


def large_frames(bench: Bench) -> None:
    recordings = Recording(40, 2160, 3840, rgb=True), Recording(60, 2048, 2048, "uint16")
    print_table(HEADER, map(bench.measure, recordings))


PARTS = {"length": length, "large-file": large_file, "large-frames": large_frames}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--method", default=nd.Settings().method)
    parser.add_argument("--shrink", type=int, default=1, help="divide the frames' sides by this")
    parser.add_argument("--scratch", type=Path, help="a folder on a disk with 8 GB free")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    bench = Bench(arguments.scratch, arguments.method, arguments.shrink)
    for warm_up in (Recording(12, 96, 128, rgb=True), Recording(12, 96, 128, "uint16")):
        replace(bench, shrink=1).measure(warm_up)  # compiles
    for part in arguments.parts or PARTS:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
