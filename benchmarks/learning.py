"""What checked frames, strokes and clicks gain on the frames that the user has not touched."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.morphology import skeletonize

import napari_decolor as nd
from benchmarks.common import (
    UNLABELLED,
    clips_parser,
    f_score,
    labelled_clips,
    print_table,
    read,
)
from benchmarks.forest import forest_masks
from napari_decolor.learning.doubt import most_doubtful
from napari_decolor.pipeline.live import LiveModel
from napari_decolor.pipeline.result import project_of
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import NO_EDITS

Row = list[float] | None


def labelled_frames(truth: np.ndarray) -> np.ndarray:
    return np.flatnonzero((truth != UNLABELLED).any(axis=(1, 2)))


def at_shares(frames: np.ndarray, *shares: float) -> list[int]:
    return [int(frames[int(share * len(frames))]) for share in shares]


def spread(frames: np.ndarray, most: int) -> np.ndarray:
    return np.unique(frames[(2 * np.arange(most) + 1) * len(frames) // (2 * most)])


def four_strokes(mask: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """3 pixels wide, along the four largest errors, up to 30 pixels from each one's middle."""
    missed, count = ndimage.label((truth == 1) & (mask == 0))
    false = ndimage.label((truth == 0) & (mask != 0))[0]
    errors, scribbles = np.where(false, false + count, missed), np.zeros_like(truth)
    for number in np.argsort(-np.bincount(errors.ravel())[1:], kind="stable")[:4] + 1:
        error, middle = errors == number, np.zeros(truth.shape, bool)
        middle.flat[np.argmax(ndimage.distance_transform_edt(np.pad(error, 1))[1:-1, 1:-1])] = True
        line = middle | skeletonize(error) & (ndimage.distance_transform_edt(~middle) <= 30)
        scribbles[error & ndimage.binary_dilation(line)] = 1 if number <= count else 2
    return scribbles


def checked(clip: Path) -> Row:
    """Before, After two checked frames"""
    truth = read(clip, "truth")
    if len(labelled := labelled_frames(truth)) < 3:
        return None
    first, given = nd.segment(read(clip)), at_shares(labelled, 0.25, 0.75)
    learned = nd.learn(first, checked={t: truth[t] == 1 for t in given})
    rest = np.setdiff1d(labelled, given)
    return [f_score(np.asarray(each.mask)[rest], truth[rest]) for each in (first, learned)]


def strokes(clip: Path) -> Row:
    """Before, After 4 strokes, After 12, Random forest with those 12 (on 4 frames)"""
    frames, truth = read(clip), read(clip, "truth")
    if len(labelled := labelled_frames(truth)) < 5:
        return None
    results, scribbles = [nd.segment(frames)], {}
    for t in at_shares(labelled, 0.25, 0.75, 0.5):
        scribbles[t] = four_strokes(np.asarray(results[-1].mask[t]), truth[t])
        results.append(nd.learn(results[0], scribbles=scribbles))
    rest = np.setdiff1d(labelled, list(scribbles))
    ours = [f_score(np.asarray(results[i].mask)[rest], truth[rest]) for i in (0, 1, 3)]
    few = spread(rest, 4)
    return [*ours, f_score(forest_masks(frames, scribbles, few), truth[few])]


def doubt(clip: Path) -> Row:
    """Two evenly spaced frames, Two by Next doubtful"""
    truth = read(clip, "truth")
    if len(labelled := labelled_frames(truth)) < 20:
        return None
    first = nd.segment(read(clip))
    doubts, led = np.full(len(truth), np.nan), []
    doubts[labelled] = project_of(first).history.per_frame("doubt")[labelled]
    for _ in range(2):
        led.append(most_doubtful(doubts, led))
    even = at_shares(labelled, 0.25, 0.75)
    rest = spread(np.setdiff1d(labelled, even + led), 16)

    def score(given: Sequence[int]) -> float:
        project = project_of(first, detached=True)
        project.corrections = Corrections({t: NO_EDITS.with_checked(truth[t] == 1) for t in given})
        model = LiveModel(project)
        model.retrain()
        return f_score([model.objects(t)[0] for t in rest], truth[rest])

    return [score(even), score(led)]


def clicks(clip: Path) -> Row:
    """Share of objects that one central click outlines to half overlap"""
    if not (clip / "instances.tif").exists():
        return None
    truth, instances = read(clip, "truth"), read(clip, "instances")
    model, hits = LiveModel(project_of(nd.segment(read(clip)))), []
    for t in spread(labelled_frames(truth), 4):
        known = truth[t] != UNLABELLED
        for number in spread(np.unique(instances[t][known & (instances[t] > 0)]), 25):
            wanted = known & (instances[t] == number)
            y, x = ndimage.maximum_position(ndimage.distance_transform_edt(np.pad(wanted, 1)))
            found = model.outline(t, [((0, y - 1, x - 1), True)])[0] & known
            hits.append(2 * np.count_nonzero(found & wanted) > np.count_nonzero(found | wanted))
    return [float(np.mean(hits))]


PARTS: dict[str, Callable[[Path], Row]] = {
    part.__name__: part for part in (checked, strokes, doubt, clicks)
}

if __name__ == "__main__":
    parser = clips_parser(__doc__)
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    for part in map(PARTS.get, arguments.parts):
        rows = {clip.name: row for clip in labelled_clips(arguments.clips) if (row := part(clip))}
        rows["**Mean**"] = np.mean(list(rows.values()), axis=0).tolist()
        print_table(["Clip", *part.__doc__.split(", ")], [[k, *row] for k, row in rows.items()])
