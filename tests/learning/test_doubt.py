import numpy as np
import pytest

from napari_decolor.learning.doubt import implausibility, most_doubtful


def test_a_checked_frame_s_neighbour_gives_way_to_a_distant_one():
    doubt = np.full(100, 0.1)
    doubt[[20, 21, 80]] = 1, 0.9, 0.6
    assert most_doubtful(doubt, ()) == 20
    assert most_doubtful(doubt, {20}) == 80


def test_without_doubt_the_farthest_frame_is_next():
    assert most_doubtful(np.zeros(21), {0, 20}) == 10


def test_unfinished_and_seen_frames_are_never_offered():
    doubt = np.array([0.2, np.nan, 0.1])
    assert most_doubtful(doubt, {0}) == 2
    assert most_doubtful(doubt, {0, 2}) is None


@pytest.mark.parametrize(
    ("marked", "doubt", "words"),
    [
        ([0, 0, 0], 0, "Nothing moves"),
        ([0.7, 0.8, 0.8], 0, "80% of the view"),
        ([0.02, 0.03, 0.6, 0.5, 0.02], 0, "jumps at frame 2"),
        ([0.02, 0.03, 0.02], 0.05, "either way"),
    ],
)
def test_an_implausible_result_is_named(marked, doubt, words):
    assert words in implausibility(np.array(marked), np.full(len(marked), doubt))


def test_an_object_that_walks_in_is_plausible():
    assert implausibility(np.array([0, 0.05, 0.15, 0.2]), np.full(4, 0.01)) is None
