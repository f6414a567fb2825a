"""Tracking a solver's masks: specks, fragments, meetings, appearance and rests."""

from itertools import pairwise

import numpy as np
import pytest
import tifffile

from napari_decolor.cli import main
from napari_decolor.errors import InputError
from napari_decolor.objects import program
from napari_decolor.objects.detections import Frame
from napari_decolor.objects.store import Objects
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.objects.tracker import find_tracks
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.track import mask_stack, track
from napari_decolor.progress import SILENT
from tests.objects.test_linking import discs, ids_along, line

OPTIONS = {"split_touching": False, "divisions": False, "min_size": 0} | dict.fromkeys(
    ("count", "max_distance", "max_gap", "min_length")
)


def solved(mask, images=None, **options):
    """As `track` treats a Result with this mask."""
    none = [None] * len(mask)
    marks = [options.pop(name, none) for name in ("painted", "erased", "separated")]
    frames = map(Frame, mask, none if images is None else images, *marks)
    given = {name: options.pop(name) for name in ("arenas", "constraints") if name in options}
    stack = mask_stack(mask)
    return find_tracks(frames, stack, None, OPTIONS | options, SILENT, automatic=True, **given)


def tracked(mask, images=None, edits=(), **options):
    return TrackedLabels(Objects.of_solution(solved(mask, images, **options))).with_edits(edits)


def side_by_side(apart):
    return [np.column_stack([np.full(len(apart), 40), 100 + side * apart]) for side in (-1, 1)]


@pytest.fixture
def walkers():
    return discs([line((20, 15), (0, 4), 40), line((60, 185), (0, -4), 40)], 9)


@pytest.fixture
def littered(walkers):
    """With specks that come and go, and a flicker as large as an object."""
    mask = walkers.copy()
    for t, x in enumerate(np.random.default_rng(0).integers(0, 198, 40)):
        mask[t, 86:88, x : x + 2] = True
    mask[5:15, 1:3, 190:192] = mask[20, 35:48, 10:28] = True
    return mask


def test_specks_and_flickers_get_no_id(walkers, littered):
    labels = tracked(littered)
    assert np.array_equal(labels > 0, walkers)
    assert (labels.max(), len(labels.tracks)) == (2, 80)


@pytest.mark.parametrize("scale", [1, 3])
def test_specks_are_judged_against_the_clips_own_objects(walkers, littered, scale):
    enlarged = littered.repeat(scale, 1).repeat(scale, 2)
    assert np.array_equal(tracked(enlarged)[:, ::scale, ::scale] > 0, walkers)


@pytest.mark.parametrize("step", [0, 2])
def test_a_small_object_that_stays_or_travels_is_kept(walkers, step):
    mask = walkers | discs([line((82, 20), (0, step), 40)], 1.5)
    assert np.array_equal(tracked(mask) > 0, mask)


def test_a_slow_object_of_a_tenth_the_size_is_kept_if_it_lasts(walkers):
    mask = walkers.copy()
    mask[10:24, 80:85, 20:25] = True
    assert np.array_equal(tracked(mask) > 0, mask)


def test_a_dim_object_is_kept(walkers):
    dim = discs([line((80, 20), (0, 2), 40)], 6)
    assert np.array_equal(tracked(walkers | dim, 100.0 * walkers + 3 * dim) > 0, walkers | dim)


def test_what_was_painted_or_passed_in_is_kept(littered):
    painted = np.zeros_like(littered)
    painted[7, 86:] = True
    assert np.array_equal(
        tracked(littered, painted=painted)[:, 86:] > 0, (littered & painted)[:, 86:]
    )
    assert np.array_equal(track(littered) > 0, littered)
    assert np.array_equal(tracked(littered, min_length=1) > 0, littered)


def test_objects_that_each_last_one_frame_are_kept():
    mask = np.zeros((6, 200, 900), bool)
    for t in range(6):
        mask[t, 190 * (t % 2) :, 170 * t :][:5, :5] = True
    assert np.array_equal(tracked(mask) > 0, mask)


def test_min_length_drops_shorter_tracks(walkers):
    mask = walkers.copy()
    mask[10:22, 76:88, 90:110] = True
    assert [track(mask, min_length=n).max() for n in (12, 13)] == [3, 2]
    assert np.array_equal(track(mask, min_length=13) > 0, walkers)
    assert not len(track(mask, min_length=41).tracks)


def test_a_known_count_survives_jumps_and_leaves_out_the_rest(littered):
    path = line((20, 20), (0, 1), 40)
    path[20:] += (45, 110)
    path[12:20] = np.nan
    mask = discs([path], 6)
    assert (track(mask).max(), track(mask, count=1).max()) == (2, 1)
    assert np.array_equal(track(mask, count=1) > 0, mask)
    assert len(track(littered, count=2).tracks) == 80
    with pytest.raises(InputError, match="no fixed count"):
        track(mask, count=2, divisions=True)


def test_an_object_in_pieces_for_a_while_keeps_one_id(walkers):
    mask = walkers.copy()
    mask[10:13, 20] = mask[25, 62] = False
    labels = tracked(mask)
    assert labels.max() == 2
    assert np.array_equal(labels > 0, mask)


@pytest.mark.parametrize("depth", [None, 5])
@pytest.mark.parametrize("together", [4, 150])
def test_two_before_and_after_a_meeting_are_two_during_it(depth, together):
    apart = np.r_[np.linspace(30, 7.5, 12), np.full(together, 7.5), np.linspace(7.5, 30, 12)]
    paths = side_by_side(apart)
    mask = discs(paths, 8)
    labels = tracked(mask if depth is None else mask[:, None].repeat(depth, 1))
    plane = np.asarray(labels) if depth is None else labels[:, 2]
    assert [set(ids_along(plane, path)) for path in paths] == [{1}, {2}]
    assert np.array_equal(plane > 0, mask)
    assert np.abs(labels.tracks[:, -2:] - np.concatenate(paths)).max() < 1.5


def test_a_large_object_that_is_twice_in_pieces_is_not_cut_in_between():
    paths = [line((y, 10), (0, 1), 150) for y in (8, 80)] + [line((45, 20), (0, 1), 150)]
    mask = discs(paths, (6, 6, 16))
    mask[30:35, 45] = mask[110:115, 45] = False
    labels = tracked(mask)
    assert labels.max() == 3
    assert np.array_equal(labels > 0, mask)


def test_a_mother_is_not_cut_before_she_divides():
    mother = discs([line((40, 100), (0, 0), 15)], 11)
    labels = tracked(np.concatenate([mother, discs(side_by_side(9 + np.arange(15.0)), 8)]))
    assert (np.unique(labels[:15]).tolist(), labels.max()) == ([0, 1], 2)


def test_objects_that_touch_from_the_start_are_two():
    paths = side_by_side(np.r_[np.full(15, 7.5), 7.5 + np.arange(15)])
    labels = tracked(discs(paths, 8))
    assert sorted(map(tuple, (ids_along(labels, path) for path in paths))) == [(1,) * 30, (2,) * 30]


def test_an_array_is_cut_at_a_meeting_only_when_asked():
    paths = side_by_side(np.abs(np.arange(-12, 13)) * 2 + 3.0)
    mask = discs(paths, 8)
    assert [len(np.unique(track(mask, split_touching=s)[12])) - 1 for s in (False, True)] == [1, 2]


def test_the_windows_of_a_long_clip_join_up(monkeypatch):
    paths = side_by_side(np.maximum(20 + 20 * np.cos(np.arange(120) / 6), 7.5))
    mask = discs(paths, 8)
    whole = tracked(mask)
    monkeypatch.setattr(program, "_WINDOW", 5)
    assert np.array_equal(tracked(mask), whole)
    assert (whole.max(), len(whole.tracks)) == (2, 240)


@pytest.mark.parametrize("turn_back", [False, True])
def test_appearance_tells_who_leaves_a_meeting(turn_back):
    """The masks are the same whether the two pass each other or turn back."""
    apart = np.r_[np.arange(60, 0, -3), np.zeros(6), np.arange(0, 60, 3)]
    paths = side_by_side(apart if turn_back else apart * np.sign(22.5 - np.arange(46)))
    bright, dark = (discs([path], 8) for path in paths)
    images = np.where(bright, 200, dark * 90) + np.random.default_rng(0).normal(0, 3, dark.shape)
    labels = tracked(bright | dark, images)
    assert [ids_along(labels, path)[-1] for path in paths] == [1, 2]


@pytest.mark.parametrize("step", [0, 3])
def test_an_id_survives_a_long_rest_or_occlusion(step):
    moves = np.r_[np.full(15, 3), np.full(20, step), np.full(15, 3)]
    path = np.column_stack([np.full(50, 40.0), 15 + moves.cumsum()])
    path[15:35] = np.nan
    mask = discs([path], 7)
    assert (tracked(mask).max(), tracked(mask, max_gap=5).max()) == (1, 2)


def test_a_packed_colony_divides():
    """Rods end to end that grow, push each other apart and halve every six frames."""
    labels = np.zeros((24, 30, 400), np.uint8)
    for t in range(24):
        edges = 200 + np.linspace(-10, 10, 2 ** (t // 6) + 1) * 2 ** (t / 6)
        for row in range(3):
            for index, (left, right) in enumerate(pairwise(edges)):
                labels[t, 5 + 6 * row : 11 + 6 * row, round(left) : round(right)] = (
                    20 * row + index + 1
                )
    found = track(labels, divisions=True)
    assert (found.max(), len(found.parents)) == (3 * 15, 3 * 14)


def test_an_edit_that_points_at_a_speck_keeps_it(littered):
    join = {"action": "join", "at": [[5, 20, 35], [5, 1, 190]]}
    labels = tracked(littered, edits=[join])
    assert set(labels[5:15, 1, 190]) == {labels[5, 20, 35]}
    assert not labels.with_edits([])[5, 1, 190]


def test_a_join_of_tracks_that_are_now_linked_otherwise_does_not_make_two_objects_one(walkers):
    """Saved when both tracks were broken at frame 20, and the user joined them crosswise."""
    join = {"action": "join", "at": [[19, 20, 91], [20, 60, 105]]}
    labels = track(walkers, edits=[join])
    assert (labels[0, 20, 15], labels[39, 60, 29], labels[39, 20, 171]) == (1, 1, 2)
    assert len(labels.tracks) == 80


def test_the_command_takes_the_shortest_track_and_the_count(walkers, littered, tmp_path):
    export(littered, tmp_path / "mask.tif")
    for flags in (["--min-length", "20"], ["--count", "2"]):
        target = tmp_path / f"{flags[0][2:]}.tif"
        assert main(["export", str(tmp_path / "mask.tif"), "-o", str(target), *flags]) == 0
        assert np.array_equal(tifffile.imread(target) > 0, walkers)


def cut_in(mask, frames, row):
    """With another value from `row` down, as the solver's cut of an object gives."""
    values = mask.astype(np.uint8)
    values[frames, ..., row:, :] *= 2
    return values


@pytest.mark.parametrize("depth", [None, 3])
@pytest.mark.parametrize(
    "frames", [slice(10, 17), slice(1, None, 6), slice(0, 28), [*range(5, 12), 20, 21, 30]]
)
def test_an_object_that_the_solver_cuts_now_and_then_stays_whole(frames, depth):
    mask = discs([line((40, 20), (0, 4), 40)], 12)
    mask = mask if depth is None else mask[:, None].repeat(depth, 1)
    labels = tracked(cut_in(mask, frames, 40))
    assert np.array_equal(labels, mask)
    assert labels.tracks[:, -2:] == pytest.approx(line((40, 20), (0, 4), 40))


def test_a_colony_keeps_its_cuts_and_gets_back_those_that_are_missed():
    cells = np.zeros((30, 40, 90), np.uint8)
    for index in range(6):
        cells[:, 10:24, 3 + 14 * index : 17 + 14 * index] = index + 1
    values = np.where(cells, cells % 2 + 1, 0)
    values[10:14][cells[10:14] == 1] = 1
    labels = tracked(values)
    assert labels.max() == 6
    assert np.array_equal(labels[:, 17, 10::14], cells[:, 17, 10::14])


def test_a_division_between_touching_daughters_keeps_its_frame():
    mask = discs([line((40, 100), (0, 0), 24)], 12)
    labels = tracked(cut_in(mask, slice(20, None), 40), divisions=True)
    assert labels.parents == {2: 1, 3: 1}
    assert labels[:, 45, 100].tolist() == [1] * 20 + [3] * 4


def test_objects_that_the_user_told_apart_are_neither_joined_nor_cut():
    mask = discs([line((40, 20), (0, 4), 40)], 12)
    separated = mask & (np.arange(40) == 15)[:, None, None]
    labels = tracked(cut_in(mask, 15, 40), separated=separated)
    assert [len(np.unique(frame)) - 1 for frame in labels] == [1] * 15 + [2] + [1] * 24

    mask = discs(side_by_side(np.abs(np.arange(-12, 13)) * 2 + 6.0), 8)
    labels = tracked(mask, separated=mask & (np.arange(25) == 12)[:, None, None])
    assert (labels.max(), len(np.unique(labels[12])) - 1) == (2, 1)


def test_the_sides_of_an_erased_line_are_two_objects(walkers):
    erased = np.zeros_like(walkers)
    erased[15, 20] = True
    labels = tracked(walkers & ~erased, erased=erased)
    assert len({0, labels[15, 15, 75], labels[15, 25, 75]}) == 3


@pytest.mark.parametrize(("lower", "count"), [(200, 2), (20, 1)])
def test_pieces_that_look_unlike_are_one_object_and_alike_ones_are_two(lower, count):
    upper, below = (discs([line((y, 20), (0, 4), 30)], 9) for y in (30, 46))
    mask = np.where(upper, 1, 2 * below).astype(np.uint8)
    images = np.array([100, 200, lower], np.uint8)[mask][..., None]
    assert tracked(mask, images).max() == count
