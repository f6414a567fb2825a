"""Hiding, arenas, the user's constraints, and the margins of the tracker's decisions."""

import json

import numpy as np
import pytest

from benchmarks.moving import count_divisions, lineages
from napari_decolor.errors import InputError
from napari_decolor.objects.constraints import Constraint
from napari_decolor.pipeline.track import track
from napari_decolor.regions import polygons_of
from tests.objects.test_linking import discs, ids_along, line
from tests.objects.test_results import side_by_side, solved, tracked

WELLS = [((0, left), (0, left + 47), (89, left + 47), (89, left)) for left in (50, 0, 100)]


def coloured(masks, colours):
    images = np.random.default_rng(0).normal(120, 2, (*masks[0].shape, 3))
    for mask, colour in zip(masks, colours, strict=True):
        images[mask] += np.subtract(colour, 120)
    return images


def pixel(path, t):
    return (t, *(round(place) for place in path[t]))


@pytest.mark.parametrize(("colour", "count"), [((200, 30, 30), 1), ((30, 30, 200), 2)])
def test_what_leaves_a_shelter_is_what_entered_only_if_it_looks_like_it(colour, count):
    entering, leaving = line((40, 20), (0, 3), 60), line((40, 197), (0, -3), 60)
    entering[25:], leaving[:35] = np.nan, np.nan
    masks = [discs([path], 7) for path in (entering, leaving)]
    images = coloured(masks, [(200, 30, 30), colour])
    assert tracked(masks[0] | masks[1], images).max() == count


@pytest.mark.parametrize("width", [4, 10, 20, 45])
def test_an_object_that_passes_behind_a_post_is_one(width):
    mask = np.zeros((55, 40, 200), bool)
    for t, frame in enumerate(mask):
        frame[10:24, max(0, 4 * t - 32) : 4 * t + 4] = True
    mask[..., 90 : 90 + width] = False
    labels = tracked(mask)
    assert labels.max() == 1
    assert np.count_nonzero(labels) > 0.97 * mask.sum()


def test_a_loose_pixel_of_instance_labels_is_part_of_its_object():
    masks = [discs([line((y, 20), (0, 2), 8)], 8) for y in (20, 60)]
    values = masks[0] * 5 + masks[1] * 9
    values[3, 31, 26], values[5, 80, 180] = 5, 9
    labels = track(values)
    assert (labels[3, 31, 26], labels[5, 80, 180], labels.max()) == (1, 3, 3)


def test_cells_that_round_up_and_divide_get_their_mothers():
    footage = lineages(5, count=5)
    labels = track(footage.labels, divisions=True)
    found, false, true = count_divisions(np.asarray(labels), labels.parents, footage)
    assert (found, false) == (true, 0)
    assert true > 3


@pytest.fixture
def darting():
    """Two animals that leap at once, each to beside where the other was."""
    paths = [line((20, 43), (0, 0), 20), line((70, 54), (0, 0), 20)]
    paths[0][10:, 0], paths[1][10:, 0] = 70, 20
    return paths


@pytest.mark.parametrize("count", [2, (1, 1, 0)])
def test_no_track_crosses_between_arenas(darting, count):
    mask = discs(darting, 3)
    assert len(set(ids_along(tracked(mask, count=2), darting[0]))) == 2
    labels = tracked(mask, count=count, arenas=WELLS)
    assert [set(ids_along(labels, path)) for path in darting] == [{1}, {2}]
    assert solved(mask, count=count, arenas=WELLS).arenas == {1: 2, 2: 1}


def test_each_arena_has_its_own_count():
    paths = [line((y, x), (0, 0.5), 20) for y in (20, 60) for x in (15, 70)]
    found = solved(discs(paths, 5), count=[2, 1, 3], arenas=WELLS)
    assert sorted(found.arenas.values()) == [1, 1, 2]
    with pytest.raises(InputError, match="count has 2 numbers, but the number of arenas is 3"):
        solved(discs(paths, 5), count=[2, 2], arenas=WELLS)


def test_polygons_that_touch_are_one_arena():
    region = discs([[(45, 45)], [(45, 150)]], 40)[0]
    paths = [line((20, x), (3, 0), 16) for x in (45, 150)]
    assert solved(discs(paths, 4), arenas=polygons_of(region)).arenas == {1: 1, 2: 2}


@pytest.mark.parametrize("frames", [(0, 24), (9, 15)])
def test_one_constraint_at_a_meeting_mends_both_tracks(frames):
    left, right = side_by_side(np.arange(36.0, -39, -3))
    mask = discs([left, right], 7)
    assert [ids_along(tracked(mask), path)[-1] for path in (left, right)] == [1, 2]
    turned = Constraint("same", pixel(left, frames[0]), pixel(right, frames[1]))
    labels = tracked(mask, constraints=[turned])
    assert [ids_along(labels, path)[-1] for path in (left, right)] == [2, 1]
    assert labels.max() == 2


def test_constraints_join_and_break_tracks_and_name_mothers():
    path, late = line((20, 20), (0, 1), 20), line((70, 150), (0, 1), 20)
    late[:12] = np.nan
    mask = discs([path, late], 5)
    ends = pixel(path, 11), pixel(late, 12)
    broken = tracked(mask, constraints=[Constraint("different", pixel(path, 4), pixel(path, 5))])
    assert ids_along(broken, path) == [1] * 5 + [2] * 15
    joined = tracked(mask, constraints=[Constraint("same", *ends)])
    assert (ids_along(joined, path), set(ids_along(joined, late))) == ([1] * 12 + [2] * 8, {1})
    assert tracked(mask, constraints=[Constraint("mother", *ends)]).parents == {2: 1, 3: 1}


def test_constraints_that_cannot_hold_are_skipped_and_the_last_of_two_holds():
    paths = [line((y, 20), (0, 1), 10) for y in (20, 60)]
    mask, step = discs(paths, 5), (pixel(paths[0], 4), pixel(paths[0], 5))
    impossible = [
        Constraint("same", step[0], (5, 0, 0)),
        Constraint("same", step[0], pixel(paths[1], 4)),
        Constraint("mother", step[1], step[0]),
        Constraint("different", step[0], (99, 20, 25)),
        Constraint("different", *step),
        Constraint("same", *step),
    ]
    assert np.array_equal(tracked(mask, constraints=impossible), tracked(mask))


def test_what_the_user_outlined_is_not_left_out_for_the_count():
    paths = [line((y, 20), (0, 1), 10) for y in (20, 60)]
    mask = discs(paths, 5)
    assert np.array_equal(tracked(mask, separated=mask, count=1) > 0, mask)


def test_the_closer_a_meeting_the_smaller_its_margin():
    def margin(offset):
        paths = [line((40, 70), (0, 2), 30), line((40 + offset, 130), (0, -2), 30)]
        doubts = solved(discs(paths, 8)).doubts
        assert json.loads(json.dumps(doubts)) == [list(doubt) for doubt in doubts]
        assert [doubt.margin for doubt in doubts] == sorted(doubt.margin for doubt in doubts)
        return doubts[0] if doubts else None

    close, wide = margin(0), margin(6)
    assert (close.kind, {close.id, close.runner_up}) == ("link", {1, 2})
    assert abs(close.frame - 15) <= 1
    assert wide is None or wide.margin > close.margin
    assert margin(30) is None


def test_a_dab_of_paint_beside_an_object_does_not_cut_it_in_other_frames():
    mask = discs([line((40, 20), (0, 3), 16)], 6).astype(np.uint8)
    mask[3, 47:49, 27:31] = 2
    assert np.array_equal(tracked(mask, painted=mask == 2), mask)
