"""Ids, classes and mothers pass to newly tracked objects."""

import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.objects.carry import carry_ids
from napari_decolor.objects.importing import objects_of_labels
from napari_decolor.objects.tracked import TrackedLabels, objects_of
from napari_decolor.progress import SILENT


def lanes(*rows, width=6):
    """A square in each lane and frame, with the id that the row of digits gives."""
    ids = np.zeros((len(rows[0]), 10 * len(rows), 12), np.uint8)
    for lane, row in enumerate(rows):
        ids[:, 10 * lane + 2 : 10 * lane + 8, 2 : 2 + width] = np.reshape(
            [*map(int, row)], (-1, 1, 1)
        )
    return TrackedLabels(objects_of_labels(ids, ids.shape, {}, SILENT))


def carried(old, new, relink=False):
    labels = TrackedLabels(carry_ids(objects_of(old), objects_of(new), SILENT, relink))
    return labels, ["".join(map(str, row)) for row in labels[:, 4::10, 3].T]


def edited(labels, *makers):
    for make in makers:
        labels = labels.with_edits([*labels.edits, make(labels)])
    return labels


@pytest.mark.parametrize("relink", [False, True])
def test_objects_keep_their_ids_and_a_new_one_gets_none_that_was_used(relink):
    old = edited(lanes("0000", "3333", "5555", "7777"), lambda own: own.class_edit(5, "fly"))
    labels, rows = carried(old, lanes("1111", "2222", "3333", "0000"), relink)
    assert rows == ["8888", "3333", "5555", "0000"] and labels.classes == {5: "fly"}


def test_links_between_unchanged_objects_stay_unless_all_is_linked_again():
    old, new = lanes("1111222", "2222111"), lanes("5555555", "6666666")
    assert carried(old, new)[1] == ["1111222", "2222111"]
    assert carried(old, new, relink=True)[1] == ["1111111", "2222222"]


def test_the_tracker_links_what_has_changed():
    assert carried(lanes("1110222"), lanes("5555555"))[1] in (["1111111"], ["2222222"])
    assert carried(lanes("1111222", width=3), lanes("5555555"))[1] == ["1111111"]


def test_the_user_s_split_swap_and_join_outrank_the_tracker():
    old = edited(
        lanes("111111", "222222", "333333", "440055"),
        lambda own: own.split_edit(1, 2),
        lambda own: own.swap_edit(2, 3, 4),
        lambda own: own.join_edit(4, 5),
    )
    new = lanes("111111", "222222", "333333", "440055", width=4)
    assert carried(old, new, relink=True)[1] == ["116666", "222233", "333322", "440044"]


def test_a_deleted_track_stays_deleted_as_it_grows_but_takes_no_other_with_it():
    old = edited(lanes("011100", "222333"), lambda own: own.delete_edit([1, 2]))
    labels, rows = carried(old, lanes("555555", "666666"), relink=True)
    assert rows == ["000000", "000333"] and labels.left_out == 0


def test_the_user_s_mother_stays_and_so_does_its_removal():
    found = edited(lanes("111222", "000333"), lambda own: own.parent_edit([2, 3], 1))
    old = edited(lanes("777777", "000888"), lambda own: own.parent_edit(8, 7))
    labels, rows = carried(old, lanes("111111", "000222"), relink=True)
    assert rows == ["777999", "000888"] and labels.parents == {8: 7, 9: 7}
    removed = edited(old, lambda own: own.parent_edit(8, None))
    assert carried(removed, found, relink=True)[0].parents == {9: 7}


def test_an_object_that_is_parted_in_two_gives_both_its_class():
    whole, parts = np.zeros((2, 4, 10, 20), np.uint8)
    whole[:, 2:8, 2:18], parts[:, 2:8, 2:12], parts[:, 2:8, 12:18] = 4, 1, 2
    old = edited(nd.track(whole, keep_ids=True), lambda own: own.class_edit(4, "cell"))
    labels, _ = carried(old, nd.track(parts, keep_ids=True))
    assert labels[0, 4, [3, 15]].tolist() == [4, 5] and labels.classes == {4: "cell", 5: "cell"}


def test_there_may_be_no_object_before_or_after():
    assert carried(lanes("000"), lanes("222"))[1] == ["111"]
    assert carried(lanes("222"), lanes("000"))[1] == ["000"]
    assert carried(lanes("000"), lanes("000"))[1] == ["000"]
