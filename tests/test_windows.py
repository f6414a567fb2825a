from itertools import pairwise

import pytest

from napari_decolor.windows import Window, cover_exactly, split_into_windows


@pytest.mark.parametrize("length", [3, 4, 8, 11, 50, 160])
def test_windows_keep_each_frame_once_and_overlap(length):
    for count in [*range(1, 200), 4000]:
        windows = split_into_windows(count, length)
        frames = range(count)
        assert [t for w in windows for t in frames[w.solved][w.kept_within]] == list(frames)
        assert cover_exactly(windows, count)
        assert {w.stop - w.start for w in windows} == {min(length, count)}
        for left, right in pairwise(windows):
            assert left.stop - right.start >= min(max(2, length // 5), 24)
            assert right.start < right.keep_start == left.keep_stop < left.stop


@pytest.mark.parametrize(
    "windows", [[], [(0, 5, 0, 5)], [(0, 4, 0, 2), (2, 6, 3, 6)], [(0, 4, 0, 6)]]
)
def test_gaps_are_found(windows):
    assert not cover_exactly([Window(*window) for window in windows], 6)
