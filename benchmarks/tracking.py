"""IDF1 and divisions of the tracker, beside laptrack, trackpy and motile on the same detections.

For a clip with a tracks.csv (frame, id, x, y), the detections are the objects that `track` returns.
For cells they are the true outlines, numbered afresh in each frame. The peers have no default
search range, so each gets the best of several for each clip, chosen with the truth.
"""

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
from scipy.spatial import KDTree
from skimage.measure import label, regionprops

import napari_decolor as nd
from benchmarks.common import clips_parser, print_table, read
from benchmarks.moving import Footage, animals, count_divisions, lineages, walkers

RANGES = (5, 10, 20, 40, 80)
GAP = 5
BOX = ["top", "left", "bottom", "right"]
Linked = tuple[np.ndarray, dict[int, int]]
"""Each detection's track, and each daughter's mother."""


def regions(frames: Any) -> pd.DataFrame:
    rows = [
        (t, region.label, *region.centroid, *region.bbox)
        for t, frame in enumerate(frames)
        for region in regionprops(np.asarray(frame))
    ]
    return pd.DataFrame(rows, columns=["frame", "id", "y", "x", *BOX])


def by_laptrack(found: pd.DataFrame, distance: float, divisions: bool) -> Linked:
    from laptrack import LapTrack

    tracker = LapTrack(
        cutoff=distance**2,
        gap_closing_cutoff=distance**2,
        gap_closing_max_frame_count=GAP + 1,
        splitting_cutoff=distance**2 if divisions else False,
    )
    linked, splits, _ = tracker.predict_dataframe(found.assign(row=range(len(found))), ["y", "x"])
    pairs = splits[["child_track_id", "parent_track_id"]].to_numpy() + 1 if len(splits) else []
    return linked.sort_values("row")["track_id"].to_numpy() + 1, dict(map(tuple, pairs))


def by_trackpy(found: pd.DataFrame, distance: float, divisions: bool) -> Linked:
    import trackpy

    trackpy.quiet()
    # The adaptive search narrows the range where a crowd is too large to solve.
    linked = trackpy.link(found, distance, memory=GAP, adaptive_stop=1, adaptive_step=0.7)
    return linked.sort_index()["particle"].to_numpy() + 1, {}


def by_motile(found: pd.DataFrame, distance: float, divisions: bool) -> Linked:
    """Links to the three nearest detections of the next frame, at the cost of their distance."""
    import motile
    from motile import constraints, costs, variables

    graph, places = motile.TrackGraph(), found[["y", "x"]].to_numpy()
    rows = found.groupby("frame").indices
    for row, t in enumerate(found["frame"]):
        graph.add_node(row, {"t": t})
    for t in (t for t in rows if t + 1 in rows):
        lengths, nearest = KDTree(places[rows[t + 1]]).query(places[rows[t]], [1, 2, 3])
        for i, j in np.argwhere(lengths <= distance):
            edge = int(rows[t][i]), int(rows[t + 1][nearest[i, j]])
            graph.add_edge(edge, {"length": lengths[i, j] / distance})
    solver = motile.Solver(graph)
    solver.add_cost(costs.EdgeSelectedCost(weight=1, attribute="length", constant=-1))
    solver.add_constraint(constraints.MaxParents(1))
    solver.add_constraint(constraints.MaxChildren(2 if divisions else 1))
    solution = solver.solve()
    chosen = solver.get_variables(variables.EdgeSelected)
    previous = {head: tail for (tail, head), index in chosen.items() if solution[index] > 0.5}
    children = np.bincount([*previous.values()], minlength=len(found))
    ids, parents = np.arange(1, len(found) + 1), {}
    for head, tail in sorted(previous.items()):
        if children[tail] == 1:
            ids[head] = ids[tail]
        else:
            parents[ids[head]] = ids[tail]
    return ids, parents


PEERS = {"laptrack": by_laptrack, "trackpy": by_trackpy, "motile": by_motile}


def best(found: pd.DataFrame, score: Callable[..., float], divisions: bool) -> Iterator[Linked]:
    for link in PEERS.values():
        results = (link(found, distance, divisions) for distance in RANGES)
        yield max(results, key=lambda linked: score(found.assign(id=linked[0])))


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


def segmented(source: Path, project: Path) -> nd.Result:
    return (
        nd.load(project, source=source) if project.exists() else nd.segment(source, output=project)
    )


def identity_row(
    name: str, result: nd.Result, truth: np.ndarray, radius: float | None
) -> list[Any]:
    score, found = partial(idf1, truth=truth, radius=radius), regions(nd.track(result))
    peers = (score(found.assign(id=ids)) for ids, _ in best(found, score, divisions=False))
    return [name, score(found), *peers, "", "", ""]


def lineage_row(name: str, truth: np.ndarray, footage: Footage | None = None) -> list[Any]:
    numbered = np.array([label(frame) for frame in truth])
    found, times = regions(numbered), np.arange(len(truth))[:, None, None]

    def of_detections(labels: np.ndarray) -> np.ndarray:
        table = np.zeros((len(truth), numbered.max() + 1), int)
        table[times, numbered] = labels
        return table[found["frame"], found["id"]]

    def score(linked: pd.DataFrame) -> float:
        matches = pd.crosstab(linked["id"].to_numpy(), true).to_numpy()
        return matches[linear_sum_assignment(-matches)].sum() / len(found)

    def divisions(ids: np.ndarray, parents: dict[int, int]) -> str:
        if footage is None:
            return ""
        table = np.zeros((len(truth), numbered.max() + 1), np.uint16)
        table[found["frame"], found["id"]] = ids
        right, false, total = count_divisions(table[times, numbered], parents, footage)
        return f"{right / total:.0%}, {false / max(len(set(parents.values())), 1):.0%}"

    true, own = of_detections(truth), nd.track(numbered, divisions=True)
    results = [(of_detections(np.asarray(own)), dict(own.parents)), *best(found, score, True)]
    scores = [score(found.assign(id=ids)) for ids, _ in results]
    return [name, *scores, *(divisions(*results[index]) for index in (0, 1, 3))]


def comparison_rows(clips: Path, projects: Path) -> Iterator[list[Any]]:
    """clips.json holds each clip's `match_radius` and `ids_persist`."""
    facts = json.loads((clips / "clips.json").read_text(encoding="utf-8"))
    cases = [
        (file.parent.name, next(file.parent.glob("frames.*")), file)
        for file in sorted(clips.glob("*/tracks.csv"))
    ]
    if (clips / "vtest_tracks.csv").exists():
        cases.append(("vtest", clips / "vtest.avi", clips / "vtest_tracks.csv"))
    for name, source, table in cases:
        truth = np.loadtxt(table, delimiter=",", skiprows=1)
        radius = facts.get(name, {}).get("match_radius")
        yield identity_row(name, segmented(source, projects / name), truth, radius)
    for name, footage in (("animals", animals(11)), ("walkers", walkers(11, post=12))):
        yield identity_row(f"Rendered {name}", nd.segment(footage.frames), footage.places, 8)
    for name in (name for name, known in facts.items() if known.get("ids_persist")):
        yield lineage_row(name, read(clips / name, "instances"))
    for name, footage in (("slow", lineages(11, 1)), ("fast", lineages(12, 3, 1.6))):
        yield lineage_row(f"Rendered {name} cells", footage.labels, footage)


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
    for frames, side in ((100, 320), (1000, 320), (100, 1012)):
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
    parser.add_argument("--only", choices=("peers", "scaling"))
    arguments = parser.parse_args()
    if arguments.only != "scaling":
        with tempfile.TemporaryDirectory() as scratch:
            divisions = [f"Divisions, {name}" for name in ("ours", "laptrack", "motile")]
            rows = comparison_rows(arguments.clips, arguments.projects or Path(scratch))
            print_table(["Clip", "Ours", *PEERS, *divisions], rows)
    if arguments.only != "peers":
        print_table(["Frames", "Objects", "CPU time, relative", "Peak MB"], scaling_rows())


if __name__ == "__main__":
    main()
