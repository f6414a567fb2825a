import numpy as np
import pytest
from skimage.measure import label

import napari_decolor as nd
from napari_decolor.errors import Cancelled, InputError
from napari_decolor.progress import Monitor
from napari_decolor.project import outlining, tools


def applied(mask, changes):
    changed = mask.copy()
    for change in changes:
        changed[change.frame] = change.pixels.drawn_on(changed[change.frame])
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


def test_a_track_is_deleted_across_a_gap_and_spares_the_object_that_it_touches():
    mask = walker()
    mask[20] = 0
    mask[:, 16:] = 2
    labels = nd.track(mask)
    left = applied(mask, tools.delete_track(mask, labels, labels[10, 8, 22]))
    assert left[:, 16:].all() and not left[:, :16].any()


def bar():
    mask = np.zeros((1, 20, 40), np.uint8)
    mask[0, 6:14, 4:36] = 200
    return mask


@pytest.mark.parametrize(
    "line",
    [
        [(2, 20), (18, 20)],
        [(2, 12), (18, 28)],
        [(-5, 20), (10, 22), (30, 20)],
        [(8, 20), (11, 20)],
    ],
)
def test_a_cut_parts_an_object_and_loses_no_pixel(line):
    cut = applied(bar(), tools.cut(bar(), [(0, *point) for point in line], (0, 1)))
    assert np.array_equal(cut > 0, bar() > 0)
    assert label(cut).max() == 2 and cut[0, 10, 8] != cut[0, 10, 30]


def test_a_cut_goes_through_all_planes_and_spares_a_neighbour_that_it_grazes():
    mask = np.repeat(bar()[:, None], 3, axis=1)
    mask[..., 14:20, 20:36] = 7
    cut = applied(mask, tools.cut(mask, [(0, 1, 2, 21), (0, 1, 14, 21), (0, 1, 15, 19)], (1, 2)))
    assert (
        label(cut[0]).max() == 3
        and (cut[0, :, 10, 8] != cut[0, :, 10, 30]).all()
        and (cut[mask == 7] == 7).all()
    )


@pytest.mark.parametrize("line", [[(0, 1, 1), (0, 1, 30)], [(0, 10, 20), (0, 10, 20)]])
def test_a_line_that_parts_nothing_is_refused(line):
    with pytest.raises(InputError, match="parts no object"):
        list(tools.cut(bar(), line, (0, 1)))


def test_merging_bridges_a_gap_and_takes_in_no_third_object():
    mask = bar()
    mask[0, :, 16:20], mask[0, 6:14, 20:36], mask[0, 14:18, 24:30] = 0, 9, 200
    merged = applied(mask, tools.merge(mask, (0, 8, 8), (0, 8, 30)))
    objects = label(merged[0])
    assert objects.max() == 2 and objects[8, 8] == objects[8, 30] != objects[16, 26]
    assert 4 <= np.count_nonzero((merged > 0) & (mask == 0)) <= 16
    mask[0, :, 17] = 5
    for other, cause in (((0, 8, 30), "lies between"), ((0, 9, 9), "same"), ((1, 8, 8), "frame")):
        with pytest.raises(InputError, match=cause):
            list(tools.merge(mask, (0, 8, 8), other))


def test_an_added_object_is_followed_until_it_is_gone():
    truth, mask = walker(), np.zeros((30, 20, 80), np.uint8)
    truth[8] = truth[22:] = 0
    mask[15] = truth[15] * 9

    def outliner(t, clicks):
        return (truth[t] > 0) & bool(truth[t][clicks[0][0]])

    added = applied(mask, outlining.add_through_time(mask, outliner, (5, 8, 14)))
    assert np.array_equal(added > 0, truth) and np.array_equal(added[15], mask[15])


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
