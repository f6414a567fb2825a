"""`Result.save_objects`, and what `track` then gives."""

import pickle

import numpy as np
import pytest
import tifffile

import napari_decolor as nd
from tests.project.support import contents


def discs(*rows):
    t, y, x = np.ogrid[:16, :90, :80]
    return sum(label * (np.hypot(y - row, x - 12 - 3 * t) < 6) for row, label in rows)


@pytest.fixture
def result(tmp_path):
    light = 60 + 100 * (discs((40, 1), (70, 1)) > 0)
    light[:, 6:16, 6:16] = 160
    frames = np.random.default_rng(0).normal(light, 2).astype(np.uint8)
    tifffile.imwrite(tmp_path / "clip.tif", frames, metadata={"axes": "TYX"})
    return nd.segment(tmp_path / "clip.tif", output=tmp_path / "p", motion="none")


def test_stored_objects_come_back_without_tracking_and_track_writes_nothing(result):
    labels = nd.track(result, count=1)
    saved, steps = result.save_objects(labels), []
    before = contents(result.path)
    again = nd.track(result.path, progress=lambda _, step: steps.append(step))
    assert np.array_equal(again, labels) and again.left_out == 1 and not steps
    assert nd.track(saved, count=None).max() == 2 and contents(result.path) == before
    assert nd.track(result).options["count"] is None, "the earlier Result stays as it was"
    assert np.array_equal(nd.track(pickle.loads(pickle.dumps(saved))), labels)


def test_ids_last_when_learning_adds_an_object_before_the_others(result):
    labels = nd.track(result)
    result = result.save_objects(labels.with_edits([labels.class_edit(2, "fly")]))
    checked = discs((40, 1), (70, 1))[0] > 0
    checked[6:16, 6:16] = True
    after = nd.track(nd.learn(result, checked={0: checked}))
    assert after[0][[10, 40, 70], 12].tolist() == [3, 1, 2] and after.classes == {2: "fly"}


def test_an_edit_is_kept_and_can_be_taken_back_after_a_new_segmentation(result):
    labels = nd.track(result)
    result.save_objects(labels.with_edits([labels.swap_edit(1, 2, 8)]))
    source = result.stack.source.path
    again = nd.segment(source, output=result.path, overwrite=True, sensitivity=1.5)
    after = nd.track(again.save_objects(nd.track(again)))
    assert after[:, 40].max(axis=1).tolist() == [1] * 8 + [2] * 8
    assert after.with_edits([])[:, 40].max(axis=1).tolist() == [1] * 16


def test_another_tool_s_labels_become_the_masks_and_the_background_stays(result):
    theirs = discs((40, 700), (70, 9)).astype(np.uint16)
    saved = result.save_objects(nd.track(theirs, keep_ids=True))
    assert np.array_equal(nd.track(saved.path), theirs) and np.array_equal(saved.mask, theirs > 0)
    assert (saved.background == result.background).all() and saved.complete
    learned = nd.track(nd.learn(saved, checked={3: theirs[3]}))
    assert learned[9][[40, 70], 39].tolist() == [700, 9]


def test_a_mask_that_was_changed_in_place_is_tracked_and_saved_as_it_is(result):
    saved = result.save_objects(nd.track(result))
    saved.mask[:, :55] = 0
    labels = nd.track(saved)
    assert np.unique(labels).tolist() == [0, 2]
    assert np.array_equal(nd.track(saved.save_objects(labels).path), labels)


def test_what_cannot_be_saved_or_kept_is_explained(result):
    ids = discs((40, 3)).astype(np.uint64)
    for call, cause in (
        (lambda: result.save_objects(ids), "keep_ids=True"),
        (lambda: result.save_objects(nd.track(ids[1:])), "shape"),
        (lambda: nd.track(ids, keep_ids=True, max_gap=2), "max_gap has no effect"),
        (lambda: nd.track(ids << np.uint64(32), keep_ids=True), "ids end at"),
    ):
        with pytest.raises(nd.InputError, match=cause):
            call()


@pytest.mark.parametrize("numbering", ["shuffled", "by place", "running on"])
def test_labels_that_are_numbered_afresh_are_not_taken_for_tracks(tmp_path, numbering):
    random, true = np.random.default_rng(0), discs((10, 1), (30, 2), (50, 3), (70, 4))
    true[5:9][true[5:9] == 1] = 0
    ids = np.zeros(true.shape, np.uint16)
    for t, frame in enumerate(true):
        values, numbers = np.unique(frame, return_inverse=True)
        order = np.arange(1, len(values))
        order = {"shuffled": random.permutation(order), "running on": order + 4 * t}.get(
            numbering, order
        )
        ids[t] = np.r_[0, order][numbers]
    with pytest.warns(nd.DecolorWarning, match="numbered afresh"):
        table = nd.export(ids, tmp_path / "a.csv", format="tracks-csv").read_text("utf-8")
    speeds = [row.split(",")[9] for row in table.splitlines()]
    assert speeds[0] == "mean_speed" and set(speeds[1:]) == {"3"}
    with pytest.warns(nd.DecolorWarning, match="without keep_ids"):
        nd.track(ids, keep_ids=True)
    assert nd.track(true, keep_ids=True).max() == 4


def test_a_cell_tracking_challenge_folder_keeps_its_lineage(tmp_path):
    ids = discs((20, 5), (45, 8), (70, 2))
    ids[8:][ids[8:] == 5], ids[:8][ids[:8] != 5] = 0, 0
    labels = nd.track(ids, keep_ids=True)
    folder = nd.export(
        labels.with_edits([labels.parent_edit([8, 2], 5)]), tmp_path / "a", format="ctc"
    )
    assert nd.track(folder, keep_ids=True).parents == {2: 5, 8: 5}
    again = nd.export(folder, tmp_path / "b", format="ctc")
    assert (again / "res_track.txt").read_text() == (folder / "res_track.txt").read_text()
