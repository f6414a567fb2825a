import numpy as np
import pytest
from skimage.measure import label

from napari_decolor.errors import Cancelled, InputError
from napari_decolor.progress import Monitor
from napari_decolor.project import outlining, tools
from napari_decolor.project.paintable import mask_array
from tests.project.support import editor_on


def applied(mask, changes):
    """What the editor shows after these changes to these ids."""
    editor = editor_on(mask)
    editor.apply("", lambda work: work.paint(changes))
    return np.asarray(mask_array(editor))


def walker(count=30):
    mask = np.zeros((count, 20, 80), np.uint8)
    for t, frame in enumerate(mask):
        frame[4:16, 2 * t : 2 * t + 8] = 1
    return mask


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


def test_a_cut_leaves_the_id_on_one_piece_and_the_other_continues_its_neighbour():
    mask = np.repeat(bar(), 3, axis=0)
    mask[0, 6:14, 4:20] = 9
    cut = applied(mask, tools.cut(mask, [(1, 2, 20), (1, 18, 20)], (0, 1)))
    assert cut[:, 10, 8].tolist() == [9, 9, 200] and cut[:, 10, 30].tolist() == [200] * 3


def test_the_pieces_of_a_cut_follow_a_colony_that_drifts():
    mask = np.zeros((2, 20, 60), np.uint8)
    mask[0, 4:16, 10:16], mask[0, 4:16, 16:22], mask[1, 4:16, 17:29] = 3, 4, 4
    cut = applied(mask, tools.cut(mask, [(1, 1, 23), (1, 18, 23)], (0, 1)))
    assert cut[1, 10, [19, 27]].tolist() == [3, 4]


def test_a_detached_part_goes_back_to_the_track_that_lacks_it():
    mask = np.zeros((2, 12, 30), np.uint8)
    mask[:, 2:9, 2:9], mask[:, 2:9, 14:22] = 5, [[[8]], [[5]]]
    assert np.array_equal(applied(mask, tools.detach(mask, (1, 4, 16)))[1], mask[0])
    with pytest.raises(InputError, match="one piece"):
        list(tools.detach(mask, (0, 4, 16)))


def test_merging_gives_one_id_in_one_frame():
    mask = np.repeat(bar(), 2, axis=0)
    mask[:, 6:14, 20:36] = 9
    merged = applied(mask, tools.merge(mask, (0, 8, 8), (0, 8, 30)))
    assert np.array_equal(merged, [bar()[0], mask[1]])
    for other, cause in (((0, 1, 1), "no object"), ((0, 9, 9), "same"), ((1, 8, 8), "frame")):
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
    assert np.array_equal(added, truth * 9), "it is the object that was there in one frame"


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


def test_a_long_action_can_be_cancelled():
    with pytest.raises(Cancelled):
        list(tools.copy_frame(walker(), 0, range(30), Monitor(cancel=lambda: True)))
