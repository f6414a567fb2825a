import numpy as np
import pytest
from skimage import measure

import napari_decolor as nd
from napari_decolor.pipeline.live import LiveModel
from napari_decolor.pipeline.result import project_of
from napari_decolor.progress import Monitor
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import NO_EDITS, Pixels
from tests.pipeline.test_learn import stroke, with_decoy
from tests.scenes import crossing, discs, f_score, film


def model_of(frames, **settings):
    return LiveModel(project_of(nd.segment(frames, **settings)))


def test_a_stroke_shows_in_other_frames_and_goes_when_it_is_taken_back():
    frames, truth, decoy = with_decoy()
    model = model_of(frames)
    before = model.objects(20)[0]
    assert before[decoy[20]].all()
    model.prepare(4)
    scribbles = Pixels.nonzero(stroke(decoy[4], 2))
    model.project.corrections = Corrections({4: NO_EDITS.with_scribbles(scribbles)})
    model.retrain(Monitor(frame_in_view=4))
    assert f_score(model.objects(20)[0], truth[20]) > 0.85
    model.project.corrections = Corrections()
    model.retrain()
    np.testing.assert_array_equal(model.objects(20)[0], before)


@pytest.mark.parametrize(("radius", "shape"), [(8, (64, 96)), (40, (201, 259))])
def test_a_click_outlines_one_object_of_any_size(radius, shape):
    truth = crossing(10, shape, radius)
    y, x = np.argwhere(truth[5]).mean(axis=0).astype(int)
    model = model_of(film(truth))
    assert f_score(model.outline(5, [((0, y, x), True)])[0], truth[5]) > 0.88
    model.project.corrections = Corrections({2: NO_EDITS.with_checked(truth[2])})
    model.retrain()
    assert f_score(model.outline(5, [((0, y, x), True)])[0], truth[5]) > 0.88


def test_a_click_outlines_an_object_that_never_moves_and_a_second_trims_it():
    resting = discs([(48, 20)], 10, (64, 96))[0]
    model = model_of(film(crossing() | resting))
    assert not model.objects(20)[0][resting].any()
    whole = model.outline(20, [((0, 48, 20), True)])[0]
    assert f_score(whole, resting) > 0.85
    trimmed = model.outline(20, [((0, 48, 17), True), ((0, 48, 27), False)])[0]
    assert trimmed[48, 17] and not trimmed[48, 27] and trimmed.sum() < 0.95 * whole.sum()


def test_a_click_follows_an_object_through_the_planes_that_hold_it():
    truth = np.stack([crossing(10) & (0 < z < 4) for z in range(5)], axis=1)
    model = model_of(nd.Stack.from_array(film(truth), "TZYX"))
    y, x = np.argwhere(truth[5, 2]).mean(axis=0).astype(int)
    assert f_score(model.outline(5, [((2, y, x), True)]), truth[5]) > 0.85


def test_values_in_a_checked_frame_teach_where_objects_part():
    y, x = np.indices((64, 96))
    inside = [(abs(y - 32) < 7) & (abs(x - 22 - 3 * t) < 14) for t in range(18)]
    halves = np.array([box * (1 + (x >= 22 + 3 * t)) for t, box in enumerate(inside)])
    first = nd.segment(film(halves > 0, 200 + 12 * halves))
    learned = nd.learn(first, checked={4: halves[4]})
    before, after = (project_of(each).history.values(12)[0] for each in (first, learned))
    assert measure.label(before).max() == 1
    for half in (1, 2):
        value = np.median(after[halves[12] == half])
        assert f_score(after == value, halves[12] == half) > 0.8
