import numpy as np

import napari_decolor as nd
from napari_decolor.objects.drift import drift_of


def rods(steps):
    """Five rods side by side, each of which moves by its row of steps."""
    ids = np.zeros((len(steps[0]), 40, 200), np.uint8)
    for rod, places in enumerate(np.cumsum(steps, axis=1) + 70):
        for frame, x in zip(ids, places + 7 * rod, strict=True):
            frame[8:32, x : x + 7] = rod + 1
    return ids


def test_cells_keep_their_ids_in_a_colony_that_jumps_by_more_than_their_width():
    ids = rods([[0, 8, 15, -6, 7, 13, 0, 21, -8]] * 5)
    labels = nd.track(ids, divisions=True)
    assert np.array_equal(labels, ids)
    assert labels.summary()["distance"].tolist() == [78] * 5, "the drift is their own motion"


def test_objects_that_move_apart_or_rest_have_no_drift():
    assert drift_of(rods([[step] * 5 for step in (-12, -6, 0, 6, 12)])) is None
    assert drift_of(rods([[0] * 5] * 5)) is None
    assert drift_of(np.zeros((1, 4, 4))) is drift_of(np.zeros((3, 4, 4))) is None
