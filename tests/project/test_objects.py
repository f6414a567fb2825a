"""Objects keep their identity in runs, in checked frames and under hand edits."""

from dataclasses import replace

import numpy as np
import pytest
from skimage.measure import label

import napari_decolor as nd
from napari_decolor.pipeline.result import project_of
from napari_decolor.project.edits import NO_EDITS, FrameEdits, Pixels
from napari_decolor.project.project import Project
from tests.project.support import QUICK, clip


def same_objects(first, second):
    return np.array_equal(label(np.squeeze(first)), label(np.squeeze(second)))


def pair():
    """Two squares that touch."""
    frame = np.zeros((24, 32), np.uint8)
    frame[4:16, 4:16], frame[4:16, 16:28] = 1, 2
    return frame


def painted(frame):
    return FrameEdits(painted=Pixels.nonzero(frame))


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_run_keeps_the_solver_s_values_and_the_mask_stays_binary(tmp_path, on_disk):
    project = project_of(nd.segment(clip()[0], output=tmp_path / "p" if on_disk else None, **QUICK))
    first = project.runs[0]
    solved = first.result(0, (1, 24, 32))
    with project.locked():
        run = project.new_run(first.plan)
        run.add(0, replace(solved, mask=np.broadcast_to(pair(), solved.mask.shape).copy()))
        project.publish(run)
    copy = nd.Result(project).save(tmp_path / "copy")
    assert np.array_equal(project_of(copy).history.values(3)[0], pair())
    assert copy.mask.dtype == np.uint8 and np.array_equal(copy.mask[3], pair() > 0)


def test_a_checked_frame_keeps_more_than_255_touching_objects(tmp_path):
    tiles = np.kron(np.arange(12 * 32).reshape(12, 32) * 256, np.ones((2, 1), int))
    result = nd.segment(clip()[0], output=tmp_path / "p", **QUICK)
    result = nd.learn(result, checked={2: tiles, 3: pair(), 4: (pair() > 0) * 255})
    project = Project.open(tmp_path / "p")
    edits = project.corrections.frames
    assert same_objects(edits[2].regions(project.history.values(2)), tiles)
    assert same_objects(edits[3].regions(project.history.values(3)), pair())
    assert [edits[t].instances((1, 24, 32)).max() for t in (2, 3, 4)] == [383, 2, 0]
    assert np.array_equal(result.mask[2:5], [tiles > 0, pair() > 0, pair() > 0])


@pytest.mark.parametrize("scale", [0.3, np.inf])
def test_fractions_are_not_taken_for_ids(scale):
    edits = NO_EDITS.with_checked(np.where(pair() == 2, scale, pair()))
    assert np.array_equal(edits.mask(pair()), pair() > 0) and not edits.outlines


def test_a_checked_frame_of_one_value_leaves_the_objects_to_the_solver():
    wider = np.pad(np.ones((16, 28), np.uint8), [(2, 6), (2, 2)])
    objects = NO_EDITS.with_checked(wider).regions(pair())
    assert same_objects(objects, wider * (1 + (np.arange(32) >= 16)))


def test_plain_paint_joins_the_objects_that_it_touches_and_does_not_merge_them():
    stroke, expected = np.zeros((24, 32), np.uint8), pair()
    stroke[10, 2:30] = stroke[20, 5:9] = 1
    expected[10, 2:4], expected[10, 28:30], expected[20, 5:9] = 1, 2, 1
    assert same_objects(painted(stroke).regions(pair()), expected)
    assert not painted(stroke).instances(stroke.shape).any()


def outlined(frame):
    return FrameEdits(painted=Pixels.nonzero(frame).binary(), outlines=Pixels.nonzero(frame))


@pytest.mark.parametrize("solver_s", [1, 2])
def test_an_outline_is_not_merged_with_the_solver_s_object_of_that_value(solver_s):
    edits, blob = outlined(pair() & 2), (pair() > 0) * np.uint8(solver_s)
    assert same_objects(edits.regions(blob), pair())
    assert same_objects(edits.instances(blob.shape), pair() & 2)


def test_painted_objects_take_in_the_rim_that_the_solver_leaves_around_them():
    wider = np.pad(np.ones((14, 26), np.uint8), [(3, 7), (3, 3)])
    objects = outlined(pair()).regions(wider)
    assert np.array_equal(objects > 0, wider) and label(objects).max() == 2
    assert same_objects(objects * (pair() > 0), pair())
