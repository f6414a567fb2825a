"""Distance, speed and size follow the body, and leave out the frames in which it is cut off."""

import csv

import numpy as np
import pytest

from napari_decolor.objects.bodies import measure_bodies
from napari_decolor.objects.summary import Observations, summarize
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.track import mask_stack
from tests.objects.test_linking import discs, line


def summary(labels):
    tables = []
    for t, frame in enumerate(labels):
        bodies = measure_bodies(frame)
        for label in np.setdiff1d(frame, 0):
            where = np.argwhere(frame == label)
            tables.append([label, t, len(where), *where.mean(axis=0), *bodies[label - 1]])
    ids, frames, areas, *rest = np.transpose(tables)
    places = np.split(np.transpose(rest), [labels.ndim - 1], axis=1)
    seen = Observations.of_regions(ids.astype(int), frames.astype(int), areas, *places)
    return summarize(seen, mask_stack(labels), None, {}, {}, {}), seen


@pytest.fixture
def mouse():
    """It walks one pixel a frame, and its tail shows in every other frame."""
    labels = discs([line((40, 60), (0, 1), 21)], 9).astype(np.uint8)
    for t in range(0, 21, 2):
        labels[t, 39:41, 20 + t : 60 + t] = 1
    return labels


@pytest.mark.parametrize("depth", [None, 3])
def test_a_flickering_tail_adds_no_distance(mouse, depth):
    table, seen = summary(mouse if depth is None else mouse[:, None].repeat(depth, 1))
    assert table["distance"] == pytest.approx([20], rel=0.03)
    assert np.abs(np.diff(seen.centroids[:, -1])).sum() > 4 * 20


def test_the_speed_in_each_frame_follows_the_body_and_the_centroid_does_not(mouse, tmp_path):
    with export(mouse, tmp_path / "objects.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["speed"]) for row in rows[1:]] == pytest.approx([1] * 20, abs=0.25)
    assert float(rows[0]["centroid_x"]) == pytest.approx(mouse[0].nonzero()[1].mean())


@pytest.mark.parametrize("top", [0, 10])
def test_the_border_biases_neither_speed_nor_size(top, tmp_path):
    labels = np.zeros((32, 30, 100), np.uint8)
    for t, frame in enumerate(labels):
        frame[top : top + 10, max(0, 4 * t - 28) : 4 * t + 4] = 1
    table, seen = summary(labels)
    assert seen.cut_off().tolist() == [True] * 7 + [False] * 18 + [True] * 7
    assert (table["mean_speed"], table["max_speed"], table["mean_area"]) == (4, 4, 320)
    with export(labels, tmp_path / "objects.csv").open(encoding="utf-8-sig") as file:
        assert {row["speed"] for row in csv.DictReader(file)} == {"", "4"}


def test_an_object_is_cut_off_by_one_that_hides_it_and_not_by_one_that_it_touches():
    labels = np.zeros((30, 40, 100), np.uint8)
    for t, frame in enumerate(labels):
        frame[12:22, 10 + 2 * t : 20 + 2 * t] = 1
        frame[15:30, 40:60] = 2
    table, seen = summary(labels)
    assert set(seen.ids[seen.cut_off()]) == {1}
    assert table["mean_area"] == pytest.approx([100, 300], rel=0.03)


def test_a_number_without_pixels_and_an_empty_frame_are_measured():
    frame = np.zeros((8, 8), np.uint8)
    assert measure_bodies(frame).shape == (0, 4)
    frame[:2, 2:5], frame[2, 3] = 1, 3
    assert measure_bodies(frame, 4).tolist() == [[0.5, 3, 1, 1], [0] * 4, [2, 3, 0, 1], [0] * 4]
