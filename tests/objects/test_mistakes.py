import numpy as np

from napari_decolor.objects.mistakes import likely_mistakes
from napari_decolor.objects.summary import Observations

SHAPE = (20, 200, 200)


def mistakes(*tracks, parents=None):
    """Each track is a list of (t, area, y, x)."""
    rows = np.array([(i, *row) for i, track in enumerate(tracks, 1) for row in track]).reshape(
        -1, 5
    )
    seen = Observations(*rows[:, :2].astype(int).T, rows[:, 2], rows[:, 3:])
    return [mistake[:3] for mistake in likely_mistakes(seen, SHAPE, parents or {})]


def test_entering_leaving_and_dividing_are_no_mistakes():
    crossing = [(t, 20 if t in (3, 16) else 50, 20, 15 * (t - 3) + 2) for t in range(3, 17)]
    mother = [(t, 100, 100, 100) for t in range(10)]
    daughters = [[(t, 50, 100, x) for t in range(10, 20)] for x in (96, 104)]
    assert mistakes(crossing, mother, *daughters, parents={3: 2, 4: 2}) == mistakes() == []


def test_the_ends_of_long_tracks_come_first_and_a_flicker_is_one_place_at_the_end():
    flicker = [(t, 50, 30, 30) for t in (4, 5)]
    lost = [(t, 50, 60, 60) for t in range(12)]
    late = [(t, 50, 60, 160) for t in range(13, 20)]
    swelling = [(t, 50 if t < 7 else 120, 100, 100) for t in range(20)]
    passing = [[(t, 50, 150 + side, 100 + side * (t - 9)) for t in range(20)] for side in (-3, 3)]
    assert mistakes(flicker, lost, late, swelling, *passing) == [
        ("end", (2,), 11),
        ("start", (3,), 13),
        ("meeting", (5, 6), 9),
        ("jump", (4,), 7),
        ("end", (1,), 5),
    ]


def test_leaps_and_gaps_are_listed_by_their_size():
    def walker(y, leap=0, gap=0):
        return [(t, 50, y, 50 + t + leap * (t >= 12)) for t in range(20) if not 12 - gap <= t < 12]

    assert mistakes(
        walker(30, gap=4), walker(60, leap=60), walker(90, gap=8), walker(120, gap=1)
    ) == [
        ("leap", (2,), 12),
        ("gap", (3,), 12),
        ("gap", (1,), 12),
    ]


def test_the_closer_meeting_comes_first():
    def pair(y, apart):
        return [
            [(t, 50, y + side * apart, 100 + 3 * side * (t - 9)) for t in range(20)]
            for side in (-1, 1)
        ]

    assert mistakes(*pair(50, 4), *pair(150, 1)) == [("meeting", (3, 4), 9), ("meeting", (1, 2), 9)]


def test_an_uneven_division_is_listed_once():
    mother = [(t, 100, 100, 100) for t in range(10)]
    daughters = [[(t, area, 100, x) for t in range(10, 20)] for area, x in ((100, 96), (40, 106))]
    assert mistakes(mother, *daughters, parents={2: 1, 3: 1}) == [("division", (2, 3), 10)]
