"""IDF1 and CTC's TRA of the tracker, beside laptrack and trackpy on the same detections.

Clips with a tracks.csv (frame, id, x, y) give IDF1; those whose instances.tif keeps its ids give
TRA. clips.json holds each clip's `match_radius` and `ids_persist`. The peers have no default
search range, so each gets the best of several for each clip, chosen with the truth.
"""

import contextlib
import io
import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from skimage.measure import label, regionprops

import napari_decolor as nd
from benchmarks.common import UNLABELLED, clips_parser, print_table, read

RANGES = (5, 10, 20, 40, 80)
GAP = 5
BOX = ["top", "left", "bottom", "right"]


def regions(frames: Any) -> pd.DataFrame:
    rows = [
        (t, region.label, *region.centroid, *region.bbox)
        for t, frame in enumerate(frames)
        for region in regionprops(np.asarray(frame))
    ]
    return pd.DataFrame(rows, columns=["frame", "id", "y", "x", *BOX])


def by_laptrack(found: pd.DataFrame, distance: float, divisions: bool = False) -> np.ndarray:
    from laptrack import LapTrack

    tracker = LapTrack(
        cutoff=distance**2,
        gap_closing_cutoff=distance**2,
        gap_closing_max_frame_count=GAP + 1,
        splitting_cutoff=distance**2 if divisions else False,
    )
    linked = tracker.predict_dataframe(found.assign(row=range(len(found))), ["y", "x"])[0]
    return linked.sort_values("row")["track_id"].to_numpy() + 1


def by_trackpy(found: pd.DataFrame, distance: float) -> np.ndarray:
    import trackpy

    trackpy.quiet()
    # The adaptive search narrows the range where a crowd is too large to solve.
    linked = trackpy.link(found, distance, memory=GAP, adaptive_stop=1, adaptive_step=0.7)
    return linked.sort_index()["particle"].to_numpy() + 1


def best(
    link: Callable[..., np.ndarray], found: pd.DataFrame, score: Callable[..., float]
) -> float:
    return max(score(found.assign(id=link(found, distance))) for distance in RANGES)


def idf1(found: pd.DataFrame, truth: np.ndarray, radius: float | None) -> float:
    """A true point matches a centroid within `radius`; a true box, at half overlap."""
    matches = np.zeros((found["id"].max() + 1, int(truth[:, 1].max()) + 1))
    for t, own in found.groupby("frame"):
        true = truth[truth[:, 0] == t]
        if radius:
            near = (
                np.linalg.norm(own[["x", "y"]].to_numpy()[:, None] - true[:, 2:4], axis=2) <= radius
            )
        else:
            low, high = np.split(own[["left", "top", "right", "bottom"]].to_numpy()[:, None], 2, 2)
            sides = np.minimum(high, true[:, 2:4] + true[:, 4:6]) - np.maximum(low, true[:, 2:4])
            shared = sides.clip(0).prod(axis=2)
            near = 3 * shared >= true[:, 4:6].prod(axis=1) + (high - low).prod(axis=2)
        ours, theirs = near.nonzero()
        np.add.at(matches, (own["id"].to_numpy()[ours], true[theirs, 1].astype(int)), 1)
    return 2 * matches[linear_sum_assignment(-matches)].sum() / (len(found) + len(truth))


def tra(labels: np.ndarray, truth: np.ndarray) -> float:
    """The truth names no mothers, so links from mother to daughter count on neither side."""
    from ctc_metrics import evaluate_sequence

    with tempfile.TemporaryDirectory() as scratch:
        found = nd.export(labels, Path(scratch, "found"), format="ctc")
        true = nd.export(truth, Path(scratch, "TRA"), format="ctc")
        for file in list(true.iterdir()):
            name = file.name.replace("mask", "man_track").replace("res_", "man_")
            file.rename(true / name)
        with contextlib.redirect_stdout(io.StringIO()):
            return float(evaluate_sequence(str(found), scratch, ["TRA"], threads=1)["TRA"])


def segmented(source: Path, project: Path) -> nd.Result:
    return (
        nd.load(project, source=source) if project.exists() else nd.segment(source, output=project)
    )


def identity_rows(clips: Path, facts: dict[str, Any], projects: Path) -> Iterator[list[Any]]:
    cases = [
        (file.parent.name, file.with_name("frames.tif"), file)
        for file in sorted(clips.glob("*/tracks.csv"))
    ]
    if (clips / "vtest_tracks.csv").exists():
        cases.append(("vtest", clips / "vtest.avi", clips / "vtest_tracks.csv"))
    for name, source, table in cases:
        truth = np.loadtxt(table, delimiter=",", skiprows=1)
        score = partial(idf1, truth=truth, radius=facts.get(name, {}).get("match_radius"))
        result = segmented(source, projects / name)
        ours = regions(nd.track(result))
        blobs = regions(label(np.asarray(frame)) for frame in result.mask)
        peers = [best(link, f, score) for f in (blobs, ours) for link in (by_laptrack, by_trackpy)]
        yield [name, ours["id"].nunique() / len(set(truth[:, 1])), score(ours), *peers]


def lineage_row(clip: Path, projects: Path) -> list[Any]:
    truth = read(clip, "instances")
    numbered = np.array([label(frame) for frame in truth])
    found = regions(numbered)

    def score(linked: pd.DataFrame) -> float:
        ids = np.zeros((len(truth), numbered.max() + 1), np.uint16)
        ids[found["frame"], found["id"]] = linked["id"]
        return tra(ids[np.arange(len(truth))[:, None, None], numbered], truth)

    own = nd.track(segmented(clip / "frames.tif", projects / clip.name), divisions=True)
    return [
        clip.name,
        tra(np.asarray(nd.track(numbered, divisions=True)), truth),
        best(partial(by_laptrack, divisions=True), found, score),
        best(by_trackpy, found, score),
        tra(np.where(read(clip, "truth") == UNLABELLED, 0, own), truth),
    ]


def wandering(frames: int, side: int) -> np.ndarray:
    """Squares that circle and meet, about one in each 32 by 32 pixels."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(12, side - 18, (side**2 // 1024, 2))
    phase, rate = rng.uniform(0, 7, centres.shape), rng.uniform(0.05, 0.15, centres.shape)
    mask = np.zeros((frames, side, side), bool)
    for t, frame in enumerate(mask):
        for y, x in (centres + 12 * np.sin(phase + rate * t)).astype(int):
            frame[y : y + 6, x : x + 6] = True
    return mask


def scaling_rows() -> Iterator[list[Any]]:
    unit = None
    nd.track(wandering(20, 128))
    for frames, side in ((400, 128), (1600, 128), (400, 256)):
        mask = wandering(frames, side)
        start = time.process_time()
        nd.track(mask)
        seconds = time.process_time() - start
        unit = unit or seconds
        tracemalloc.start()
        nd.track(mask)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [frames, side**2 // 1024, seconds / unit, round(peak / 1e6)]


def main() -> None:
    parser = clips_parser(__doc__)
    parser.add_argument("--projects", type=Path, help="keep the masks here, and use them again")
    parser.add_argument("--only", choices=("idf1", "tra", "scaling"))
    arguments = parser.parse_args()
    clips = arguments.clips
    facts = json.loads((clips / "clips.json").read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as scratch:
        projects = arguments.projects or Path(scratch)
        if arguments.only in (None, "idf1"):
            peers = [
                f"{p}, {on}" for on in ("blobs", "our objects") for p in ("laptrack", "trackpy")
            ]
            header = ["Clip", "Ids for each true one", "IDF1", *peers]
            print_table(header, identity_rows(clips, facts, projects))
        if arguments.only in (None, "tra"):
            names = [name for name, known in facts.items() if known.get("ids_persist")]
            header = ["Clip", "TRA, true masks", "laptrack", "trackpy", "TRA, our masks"]
            print_table(header, (lineage_row(clips / name, projects) for name in names))
    if arguments.only in (None, "scaling"):
        print_table(["Frames", "Objects", "CPU time, relative", "Peak MB"], scaling_rows())


if __name__ == "__main__":
    main()
