"""The default method's time beside that of OpenCV's MOG2.

python -m benchmarks.speed CLIPS [--parts arrays video csv first] [--repeats N]
"""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import napari_decolor as nd
from benchmarks.common import COMMAND, clips_parser, mog2, print_table, read, timed

CLIPS = ("cdnet-highway", "sbi-hallmonitor", "sbi-board", "paper-office")
VIDEO = "vtest.avi"


def best_times(repeats: int, *rivals: Callable[[], object]) -> np.ndarray:
    """Each rival's least seconds. They take turns, after one untimed turn that compiles."""
    turns = [[timed(rival)[1] for rival in rivals] for _ in range(repeats + 1)]
    return np.min(turns[1:], axis=0)


def segment(frames: np.ndarray) -> np.ndarray:
    return nd.segment(frames).mask


def arrays(folder: Path, repeats: int) -> None:
    times = {}
    for name in CLIPS:
        frames = read(folder / name)
        times[name] = best_times(repeats, partial(segment, frames), partial(mog2, frames))
    times["**All**"] = np.sum(list(times.values()), axis=0)
    print_table(
        ("Clip", "Ours (s)", "MOG2 (s)", "Ratio"),
        [(name, ours, peer, f"{ours / peer:.1f}×") for name, (ours, peer) in times.items()],
    )


def decoded(path: Path) -> Iterator[np.ndarray]:
    capture = cv2.VideoCapture(str(path))
    while (frame := capture.read()[1]) is not None:
        yield frame
    capture.release()


def video(folder: Path, repeats: int) -> None:
    path = folder / VIDEO
    count = sum(1 for _ in decoded(path))
    if not count:
        raise SystemExit(f"OpenCV read no frames from {path}.")
    with tempfile.TemporaryDirectory() as scratch:

        def to_project() -> None:
            # A new folder each time, or the finished run would be reused.
            nd.segment(path, output=Path(tempfile.mkdtemp(dir=scratch)) / "video.decolor")

        ours, peer = best_times(repeats, to_project, lambda: mog2(decoded(path)))
    print_table(
        ("Video", "Ours, to a project (s)", "Decoding and MOG2 (s)", "Ratio", "Our frames/s"),
        [(f"{VIDEO}, {count} frames", ours, peer, f"{ours / peer:.1f}×", round(count / ours))],
    )


def csv(folder: Path, repeats: int) -> None:
    path = folder / VIDEO
    with tempfile.TemporaryDirectory() as scratch:
        result = nd.segment(path, output=Path(scratch, "video.decolor"))
        to_csv = partial(nd.export, result, Path(scratch, "objects.csv"), overwrite=True)
        ours, peer = best_times(repeats, to_csv, lambda: mog2(decoded(path)))
    print_table(
        ("Video", "Its project to a CSV, with tracking (s)", "Decoding and MOG2 (s)", "Ratio"),
        [(VIDEO, ours, peer, f"{ours / peer:.1f}×")],
    )


def first(folder: Path, repeats: int) -> None:
    """The command with no compiled kernels, as after installing, and then once more."""

    def twice() -> list[float]:
        with tempfile.TemporaryDirectory() as scratch:
            command = [*COMMAND, "segment", folder / CLIPS[0] / "frames.tif", "-o"]
            environment = os.environ | {"NUMBA_CACHE_DIR": scratch}
            run = partial(subprocess.run, env=environment, check=True, capture_output=True)
            return [timed(run, [*command, Path(scratch, name)])[1] for name in "ab"]

    cold, warm = np.min([twice() for _ in range(repeats)], axis=0)
    print_table(
        ("Clip", "First run (s)", "Second run (s)", "Ratio"),
        [(CLIPS[0], cold, warm, f"{cold / warm:.1f}×")],
    )


PARTS = {"arrays": arrays, "video": video, "csv": csv, "first": first}


def main() -> None:
    parser = clips_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--repeats", type=int, default=2, help="timed runs, of which the best counts"
    )
    arguments = parser.parse_args()
    for part in arguments.parts:
        PARTS[part](arguments.clips, arguments.repeats)


if __name__ == "__main__":
    main()
