import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.morphology import disk

import napari_decolor as nd
from napari_decolor.pipeline.result import project_of
from napari_decolor.project.source import keep_frames
from tests.scenes import colour_film, crossing, discs, f_score, film, texture, walker


def with_decoy(count=24):
    """A bright object that is wanted, and a dark one that is not."""
    truth = crossing(count)
    decoy = np.roll(crossing(count)[::-1], 30, axis=1) & ~truth
    return film(truth | decoy, np.where(truth, 215, 10)), truth, decoy


def test_two_checked_frames_spread_to_the_rest_and_stay_as_given():
    frames, truth, _ = with_decoy()
    first = nd.segment(frames)
    checked = {6: truth[6], 18: truth[18].copy()}
    checked[18][0, 0] = True
    result = nd.learn(first, checked=checked)
    assert f_score(first.mask, truth) < 0.75
    assert f_score(result.mask, truth) > 0.93
    np.testing.assert_array_equal(result.mask[18], checked[18])
    assert (first.checked, result.checked) == ((), (6, 18))
    np.testing.assert_array_equal(nd.learn(first, checked=checked).mask, result.mask)


def stroke(region, value):
    """Three rows through the middle of a region."""
    row = int(np.nonzero(region)[0].mean())
    scribbles = np.zeros(region.shape, np.uint8)
    scribbles[row - 1 : row + 2] = value * region[row - 1 : row + 2]
    return scribbles


def test_one_background_stroke_removes_its_like_everywhere():
    frames, truth, decoy = with_decoy()
    result = nd.learn(nd.segment(frames), scribbles={4: stroke(decoy[4], 2)})
    assert result.mask[decoy].mean() < 0.35
    assert result.mask[truth].mean() > 0.95


@pytest.mark.parametrize("kind", ["object stroke", "background stroke", "empty frame"])
def test_a_good_mask_does_not_get_worse(kind):
    truth = crossing()
    truth[0] = False
    first = nd.segment(film(truth))
    said = {
        "object stroke": {"scribbles": {9: stroke(truth[9], 1)}},
        "background stroke": {"scribbles": {9: stroke(discs([(10, 80)], 7, (64, 96))[0], 2)}},
        "empty frame": {"checked": {0: truth[0]}},
    }
    assert f_score(nd.learn(first, **said[kind]).mask, truth) > f_score(first.mask, truth) - 0.01


def test_adding_an_object_keeps_the_faint_ones_that_were_found():
    truth = crossing()
    frames = film(truth, level=110, ground=100 + texture((64, 96)), noise=5)
    first = nd.segment(frames, sensitivity=0.5, motion="none")
    added = discs([(54, 20)], 5, (64, 96))[0]
    result = nd.learn(first, scribbles={9: added.view(np.uint8)})
    assert result.mask[truth & (first.mask != 0)].mean() > 0.9


def test_a_stroke_along_a_fringe_moves_outlines_only_as_far_as_it_reaches():
    first = nd.segment(film(crossing()))
    found = first.mask != 0
    wanted = ndimage.binary_dilation(found, disk(2)[None])
    fringe = wanted[9] & ~found[9]
    assert f_score(nd.learn(first, scribbles={9: fringe.view(np.uint8)}).mask, wanted) > 0.92


@pytest.mark.parametrize("how", ["checked", "stroke", "windows"])
def test_a_resting_animal_marked_once_leaves_the_background(how):
    resting = discs([(50, 20)], 8, (64, 96))[0]
    truth = crossing(30) | resting
    first = nd.segment(film(truth), window=12 if how == "windows" else None)
    assert not first.mask[:, resting].any()
    said = {"scribbles": {3: stroke(resting, 1)}} if how == "stroke" else {"checked": {3: truth[3]}}
    result = nd.learn(first, **said)
    assert result.mask[:, resting].mean() > 0.9
    assert np.asarray(result.background)[:, resting].mean() < 140


def test_a_ghost_marked_once_is_gone():
    hole = discs([(50, 20)], 8, (64, 96))[0]
    # The ground has the outline and the cover has none, so the solver takes the cover for ground.
    ground = np.where(hole, 215, 100 + 18 * texture((64, 96)))
    covered = hole & (np.arange(30) % 10 < 7)[:, None, None]
    first = nd.segment(
        film(crossing(30) | covered, np.where(hole, 100 + 18 * texture((64, 96)), 215), ground)
    )
    assert first.mask[28][hole].mean() > 0.9
    result = nd.learn(first, scribbles={28: stroke(hole, 2)})
    assert result.mask[hole & ~covered].mean() < 0.1
    assert np.asarray(result.background[28])[hole].mean() > 200


def test_colour_and_volumes():
    truth = np.stack([crossing(12)] * 2, axis=1)
    decoy = np.roll(truth[::-1], 30, axis=2) & ~truth
    colours = np.where(truth[:, 0, ..., None], (200, 60, 50), (40, 60, 220))
    frames = (
        np.stack([colour_film((truth | decoy)[:, 0], colours)] * 2, axis=1).astype(np.uint16) * 200
    )
    result = nd.learn(nd.segment(frames), checked={3: truth[3]})
    assert f_score(result.mask, truth) > 0.93


def test_learning_is_saved_and_can_be_taken_back(tmp_path):
    frames, truth, _ = with_decoy()
    tifffile.imwrite(tmp_path / "a.tif", frames)
    first = nd.segment(tmp_path / "a.tif", output=tmp_path / "a.decolor", method="paper")
    before = first.mask
    learned = nd.learn(first, checked={6: truth[6]})
    reopened = nd.load(tmp_path / "a.decolor")
    np.testing.assert_array_equal(reopened.mask, learned.mask)
    project_of(reopened).restore_runs(project_of(reopened).runs[:-1])
    before[6] = truth[6]
    np.testing.assert_array_equal(nd.load(tmp_path / "a.decolor").mask, before)


def test_corrections_carry_over_to_another_recording(tmp_path):
    frames, truth, _ = with_decoy()
    tifffile.imwrite(tmp_path / "a.tif", frames)
    nd.learn(nd.segment(tmp_path / "a.tif", output=tmp_path / "a.decolor"), checked={6: truth[6]})
    other, wanted = frames[::-1, :, ::-1], truth[::-1, :, ::-1]
    assert f_score(nd.segment(other, corrections=tmp_path / "a.decolor").mask, wanted) > 0.9
    with pytest.raises(nd.DecolorError, match="same channels"):
        nd.segment(colour_film(truth), corrections=tmp_path / "a.decolor")


@pytest.mark.parametrize("saved", [False, True])
def test_learning_keeps_what_another_recording_taught(tmp_path, saved):
    frames, truth, _ = with_decoy()
    day1 = nd.learn(nd.segment(frames), checked={6: truth[6], 18: truth[18]})
    other, wanted = frames[::-1, :, ::-1], truth[::-1, :, ::-1]
    day2 = nd.segment(other, corrections=day1)
    if saved:
        day2.save(tmp_path / "p")
        day2 = nd.load(tmp_path / "p", source=other)
    assert f_score(nd.segment(frames, corrections=day2).mask, truth) > 0.9
    assert f_score(nd.learn(day2, scribbles={9: stroke(wanted[9], 1)}).mask, wanted) > 0.9
    if saved:
        next(day2.path.glob("*/training.npz")).unlink()
        with pytest.warns(nd.DecolorWarning, match=r"training\.npz.* is missing\. What they"):
            nd.learn(day2)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_frozen_background_keeps_a_parked_object(method):
    learned = nd.segment(walker()[0], method=method)
    truth = np.tile(discs([(20, 60)], 9, (64, 96)), (10, 1, 1))
    frames = film(truth) * np.linspace(1, 0.8, 10)[:, None, None]
    assert not nd.segment(frames).mask.any()
    result = nd.segment(frames, background=learned)
    assert f_score(result.mask, truth) > 0.93
    assert f_score(nd.learn(result, checked={2: truth[2]}).mask, truth) > 0.93
    with pytest.raises(nd.DecolorError, match="same set-up"):
        nd.segment(frames[:, :50], background=learned)


@pytest.mark.parametrize(
    ("said", "message"),
    [
        ({}, "nothing to learn from"),
        ({"checked": {99: np.zeros((64, 96))}}, "frame 99"),
        ({"checked": {1: np.zeros((5, 5))}}, r"\(5, 5\)"),
        ({"checked": [1, 2]}, "by frame number"),
        ({"scribbles": {1: np.full((64, 96), 3)}}, "1 for object"),
    ],
)
def test_mistakes_are_named(said, message):
    with pytest.raises(nd.DecolorError, match=message):
        nd.learn(nd.segment(walker(8)[0]), **said)


def test_the_borders_of_an_aligned_stack_stay_unmarked():
    ground = 100 + 18 * texture((64, 120))
    frames = film(crossing(), ground=np.array([ground[:, t : t + 96] for t in range(24)]))
    aligned = nd.align(frames)
    first, outside = nd.segment(aligned), ~np.asarray(aligned.valid)
    learned = nd.learn(first, checked={3: first.mask[3]})
    for mask in (learned.mask, np.array(list(nd.stream(aligned.stack)))):
        assert mask.any() and mask[outside].mean() < 0.005


def test_a_saved_copy_keeps_the_frames_that_its_project_holds(tmp_path):
    result = nd.segment(walker(8)[0], output=tmp_path / "a.decolor")
    keep_frames(result.stack, result.path)
    nd.load(result.path).save(tmp_path / "b.decolor")
    np.testing.assert_array_equal(nd.load(tmp_path / "b.decolor").stack.data, walker(8)[0])
