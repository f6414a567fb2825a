import numpy as np
import pytest

from napari_decolor.errors import Cancelled, InputError
from napari_decolor.progress import Monitor
from napari_decolor.project import tools


def applied(mask, changes):
    changed = mask.copy()
    for change in changes:
        assert (mask[change.indices] != change.values).all()
        changed[change.indices] = change.values
    return changed


def walker(count=30):
    mask = np.zeros((count, 20, 80), np.uint8)
    for t, frame in enumerate(mask):
        frame[4:16, 2 * t : 2 * t + 8] = 1
    return mask


def test_deleting_takes_one_connected_label_in_one_frame():
    mask = np.zeros((2, 6, 9), np.uint16)
    mask[:, 1:3, 1:3] = mask[:, 4:, 7:] = 300
    mask[:, 1:3, 3] = 7
    expected = mask.copy()
    expected[1, 1:3, 1:3] = 0
    assert np.array_equal(applied(mask, tools.delete_object(mask, (1, 1, 1))), expected)
    with pytest.raises(InputError, match="no object under the cursor"):
        list(tools.delete_object(mask, (0, 0, 0)))


def test_a_moving_object_is_deleted_both_ways_and_across_a_gap():
    mask = walker()
    mask[20] = 0
    mask[:, 18:, :5] = 1
    left = applied(mask, tools.delete_through_time(mask, (10, 8, 22)))
    assert left[:, 18:, :5].all() and not left[:, :18].any()


def test_a_passer_by_outlives_the_ghost_that_it_crosses():
    person, ghost = walker(), np.zeros((20, 80), bool)
    ghost[8:12, 30:35] = True
    mask = person | ghost
    left = applied(mask, tools.delete_through_time(mask, (0, 9, 32)))
    assert np.array_equal(left, person * ~ghost)


def followed(mask, point):
    doubts = []
    changes = tools.delete_through_time(mask, point, on_doubt=lambda *doubt: doubts.append(doubt))
    return applied(mask, changes), doubts


def test_deleting_stops_where_two_walkers_meet():
    first = walker()
    second = first[:, :, ::-1]
    left, doubts = followed(first | second, (2, 8, 6))
    assert doubts == [(16, "it meets another object")]
    assert np.array_equal(left[:16], second[:16])
    assert np.array_equal(left[16:], (first | second)[16:])


def test_deleting_stops_where_a_group_parts():
    first = walker()
    mask = first | first[:, :, ::-1]
    left, doubts = followed(mask, (18, 8, 40))
    assert doubts == [(15, "it splits"), (21, "it splits")]
    assert np.flatnonzero((left != mask).any(axis=(1, 2))).tolist() == list(range(16, 21))


def test_a_fragment_left_behind_leads_to_no_other_object():
    mask, fragment = walker(), np.zeros((30, 20, 80), np.uint8)
    fragment[:, 8:10, 8:11] = 1
    fragment[20:, 6:11, 8:11] = 1
    left, doubts = followed(mask | fragment, (0, 8, 2))
    assert not doubts and np.array_equal(left[10:], fragment[10:])


def test_a_later_object_in_the_same_place_is_spared():
    mask = np.zeros((30, 8, 8), np.uint8)
    mask[:5, 2:5, 2:5] = mask[20:, 2:5, 2:5] = 1
    left = applied(mask, tools.delete_through_time(mask, (2, 3, 3)))
    assert not left[:20].any() and np.array_equal(left[20:], mask[20:])


def test_an_object_is_added_to_a_range_and_a_frame_replaces_it():
    mask = walker()
    with_object = applied(mask, tools.copy_object(mask, (0, 8, 2), range(10, 13)))
    with_frame = applied(mask, tools.copy_frame(mask, 0, range(10, 13)))
    assert np.array_equal(with_object[10:13], mask[10:13] | mask[0])
    assert (with_frame[10:13] == mask[0]).all()
    for copied in (with_object, with_frame):
        assert np.array_equal(np.delete(copied, [10, 11, 12], 0), np.delete(mask, [10, 11, 12], 0))


@pytest.mark.parametrize("depth", [(), (1,)])
def test_holes_take_their_object_s_label_and_spare_what_lies_in_them(depth):
    frame = np.zeros((9, 18), np.uint8)
    frame[1:8, 1:8], frame[1:8, 10:17] = 5, 6
    expected = frame.copy()
    frame[2:7, 2:7] = 0
    frame[4, 4] = expected[4, 4] = 9
    frame[1:5, 13] = expected[1:5, 13] = 0  # a notch is no hole
    mask = frame.reshape(1, *depth, 9, 18)
    assert np.array_equal(applied(mask, tools.fill_holes(mask, range(1))).squeeze(), expected)


def test_specks_are_measured_in_the_whole_volume():
    mask = np.zeros((1, 4, 8, 8), np.uint8)
    mask[0, :, 1, 1] = 1
    mask[0, 0, 5, 3:6] = 1
    left = applied(mask, tools.drop_specks(mask, 4, range(1)))
    assert left[0, :, 1, 1].all() and left.sum() == 4


def test_a_long_action_can_be_cancelled():
    with pytest.raises(Cancelled):
        list(tools.copy_frame(walker(), 0, range(30), Monitor(cancel=lambda: True)))
