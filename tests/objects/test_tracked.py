"""Tracked labels as an array, and their joins and splits."""

import copy
import doctest
import json
import pickle

import numpy as np
import pytest

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.track import track


@pytest.fixture
def mask():
    """One object throughout, and one that jumps far away at frame 4."""
    mask = np.zeros((8, 40, 90), np.uint8)
    for t in range(8):
        mask[t, 5:10, t : t + 5] = 1
        mask[t, 25:31, (5 if t < 4 else 70) + t :][:, :6] = 1
    return mask


@pytest.mark.parametrize(
    "key",
    [
        2,
        -1,
        (2, 6, 3),
        (np.int64(2), slice(3, 9)),
        slice(None, None, -3),
        slice(5, 2),
        (slice(1, 4), 6, slice(None)),
        (..., 3),
        (None, 1),
        (),
        [4, 1, 4],
        ([0, 5], [6, 26], [2, 77]),
        (1, slice(None), [2, 3]),
        np.arange(8) % 2 == 0,
    ],
    ids=str,
)
def test_indexing_is_numpys(mask, key):
    labels = track(mask)
    whole = np.stack(list(labels))
    assert np.shape(labels[key]) == np.shape(whole[key])
    assert np.array_equal(labels[key], whole[key])


def test_ordinary_array_code_works(mask):
    labels = track(mask)
    assert (labels.shape, labels.dtype, labels.max(), np.max(labels)) == (mask.shape, "u1", 3, 3)
    assert np.unique(labels).tolist() == [0, 1, 2, 3]
    assert (labels == 3).sum() == 4 * 36
    assert labels.max(axis=(1, 2)).tolist() == [2] * 4 + [3] * 4
    assert np.array_equal(labels.astype(bool), mask)
    assert labels[mask > 0].all()
    assert np.array_equal(pickle.loads(pickle.dumps(labels)), copy.deepcopy(labels))
    with pytest.raises(IndexError):
        labels[8]
    with pytest.raises(InputError, match="read-only"):
        labels[0] = 0


def test_later_changes_to_the_mask_do_not_reach_the_labels(mask):
    labels, before = track(mask), mask.copy()
    mask[:] = 0
    labels[0][:] = 9
    assert np.array_equal(labels > 0, before)


def test_napari_shows_labels_and_tracks(mask):
    from napari.components import ViewerModel

    labels, viewer = track(mask), ViewerModel()
    layer = viewer.add_labels(labels)
    tracks = viewer.add_tracks(labels.tracks, graph=labels.graph)
    viewer.dims.set_point(0, 5)
    assert layer.get_value((5, 26, 77)) == 3
    assert tracks.data[-1].tolist() == [3, 7, 27.5, 79.5]


def test_join_split_and_undo(mask):
    labels = track(mask)
    joined = labels.with_edits([labels.join_edit(3, 2)])
    assert np.unique(joined).tolist() == [0, 1, 2]
    split = joined.with_edits([*joined.edits, joined.split_edit(1, 6)])
    assert split[:, 6].max(axis=1).tolist() == [1] * 6 + [4] * 2
    assert np.array_equal(split.with_edits(split.edits[:-1]), joined)
    assert labels.max() == 3


def test_a_deleted_track_is_gone_and_the_others_keep_their_ids(mask):
    labels = track(mask)
    deleted = labels.with_edits([labels.delete_edit(2)])
    assert np.array_equal(deleted, np.where(labels == 2, 0, labels))
    assert np.unique(deleted.tracks[:, 0]).tolist() == [1, 3]
    assert np.array_equal(labels.with_edits([labels.delete_edit([3, 2])]), labels == 1)
    assert np.array_equal(labels.with_edits([labels.delete_edit([])]), labels)


def test_a_deletion_does_not_spread_to_frames_that_the_track_did_not_have(mask):
    edits = json.loads(json.dumps([track(mask).delete_edit(2)]))
    mask[:, 25:31] = 0
    mask[:, 25:31, 5:12] = 1
    assert track(mask, edits=edits)[:, 27, 8].tolist() == [0] * 4 + [2] * 4


def test_edits_survive_json_and_tracking_a_changed_mask(mask):
    edits = json.loads(json.dumps([track(mask).join_edit(2, 3)]))
    mask[:, :2, 40:44] = 1
    again = track(mask, edits=edits)
    assert again[0, 27, 7] == again[7, 27, 79] == 3
    mask[4] = 0
    with pytest.warns(DecolorWarning, match="no object is there"):
        assert track(mask, edits=edits).max() == 4


def test_joining_two_pieces_gives_one_point_in_each_frame(mask):
    labels = track(mask)
    with pytest.warns(DecolorWarning, match="both in 4 of the frames, and do not touch"):
        rows = labels.with_edits([labels.join_edit(1, 2)]).tracks
    assert rows[0] == pytest.approx([1, 0, *np.argwhere(mask[0]).mean(axis=0)])
    assert len(rows) == 12


def test_pieces_that_touch_are_joined_without_a_warning_and_parted_again():
    pieces = np.zeros((5, 12, 12), np.uint8)
    pieces[:, 2:6, 2:9], pieces[1:4, 6:9, 2:9] = 7, 3
    labels = track(pieces, keep_ids=True)
    joined = labels.with_edits([labels.join_edit(3, 7)])
    assert np.array_equal(joined, 7 * (pieces > 0))
    assert np.array_equal(joined.with_edits([]), pieces)


def test_a_swap_takes_the_daughters_along_and_leaves_the_classes():
    ids = np.zeros((8, 9, 40), np.uint8)
    ids[:6, 2:6, 2:6], ids[:, 2:6, 12:16], ids[6:, 2:6, 22:26] = 1, 2, 3
    labels = track(ids, keep_ids=True)
    edits = [labels.parent_edit(3, 1), labels.class_edit(1, "fly"), labels.swap_edit(1, 2, 3)]
    swapped = labels.with_edits(edits)
    assert swapped[:, 3, 3].tolist() == [1, 1, 1, 2, 2, 2, 0, 0]
    assert (swapped.parents, swapped.classes) == ({3: 2}, {1: "fly"})
    assert swapped.with_edits(edits[:2]).parents == {3: 1}


def test_a_mother_that_goes_on_becomes_the_other_daughter():
    ids = np.zeros((8, 9, 40), np.uint8)
    ids[:, 2:6, 2:6], ids[5:, 2:6, 12:16] = 4, 9
    labels = track(ids, keep_ids=True)
    mended = labels.with_edits([labels.parent_edit([9], 4)])
    assert mended[:, 3, 3].tolist() == [4] * 5 + [10] * 3 and mended.parents == {9: 4, 10: 4}
    assert mended.with_edits([*mended.edits, mended.parent_edit(10, None)]).parents == {9: 4}
    assert np.array_equal(mended.with_edits([]), ids)


def test_an_id_is_not_given_twice_but_an_edit_that_is_made_again_gets_its_own(mask):
    labels = track(mask)
    split = labels.with_edits([labels.split_edit(1, 6)])
    undone = split.with_edits([])
    assert undone.with_edits([undone.split_edit(3, 6)]).max() == 5
    assert np.array_equal(undone.with_edits(split.edits), split)


def test_parents_follow_edits():
    mask = np.zeros((6, 30, 40), bool)
    mask[:3, 10:20, 12:28] = mask[3:, 10:20, 10:18] = mask[3:, 10:20, 22:30] = True
    labels = track(mask, divisions=True)
    assert labels.with_edits([labels.split_edit(1, 2)]).parents == {2: 4, 3: 4}
    assert labels.with_edits([labels.join_edit(1, 2)]).parents == {}
    assert labels.with_edits([labels.delete_edit(1)]).parents == {}
    assert labels.with_edits([labels.delete_edit(2)]).parents == {3: 1}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda labels: labels.join_edit(1, 1), "two different"),
        (lambda labels: labels.join_edit(1, 9), "id 9"),
        (lambda labels: labels.split_edit(3, 4), "from frame 4 to 7"),
        (lambda labels: labels.swap_edit(1, 1, 2), "two different"),
        (lambda labels: labels.swap_edit(1, 2, 8), "from 0 to 7"),
        (lambda labels: labels.parent_edit([1], 3), "starts earlier"),
        (lambda labels: labels.parent_edit([3], 3), "its own mother"),
        (lambda labels: labels.parent_edit([3], 9), "id 9"),
        (lambda labels: labels.with_edits([{"action": "join"}]), "not a track edit"),
    ],
)
def test_impossible_edits_are_explained(mask, make, message):
    with pytest.raises(InputError, match=message):
        make(track(mask))


@pytest.mark.parametrize("documented", [track, TrackedLabels])
def test_the_docstrings_example_runs(documented):
    example = doctest.DocTestParser().get_doctest(documented.__doc__, {}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
