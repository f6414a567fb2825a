"""Objects that flow together look like a moving camera, and the user is told."""

import numpy as np
import pytest

import napari_decolor as nd
from benchmarks.alignment import texture
from napari_decolor.motion.flow import misses_objects_on_blank_ground, moves_one_way


def flow(count, radius, speed, contrast):
    random, (y, x) = np.random.default_rng(1), np.ogrid[:96, :128]
    size = np.array([96, 128]) + 4 * radius
    start, truth = random.uniform(0, size, (count, 2)), []
    for t in range(30):
        places = (start + t * speed * np.array([0.2, 1])) % size - 2 * radius
        nearest = np.min([np.hypot(y - row, x - column) for row, column in places], axis=0)
        truth.append(np.clip(radius + 0.5 - nearest, 0, 1))
    frames = random.normal(120 + x / 10 + contrast * np.array(truth), 2)
    return frames.astype(np.uint8), np.array(truth) > 0.5


@pytest.mark.parametrize("kind", [(5, 6, 1, 100), (12, 5, 0.2, -80), (25, 8, 2, 100)])
def test_a_flow_is_warned_of_and_the_advice_works(kind):
    frames, truth = flow(*kind)
    with pytest.warns(nd.DecolorWarning, match='motion="none"'):
        nd.segment(frames)
    assert np.asarray(nd.segment(frames, motion="none").mask)[truth].astype(bool).mean() > 0.5
    nd.segment(frames, motion="translation")


def test_scenery_and_marked_objects_give_no_warning():
    frames, truth = flow(25, 8, 2, 100)
    nothing = np.zeros_like(truth[0])
    assert misses_objects_on_blank_ground(frames[0], nothing)
    assert not misses_objects_on_blank_ground(frames[0], truth[0])
    scene = texture(nothing.shape, 0)
    assert not misses_objects_on_blank_ground(scene, nothing)
    scene[:40] = scene.max()  # the sky
    assert not misses_objects_on_blank_ground(scene, nothing)


def test_shake_and_a_knock_are_no_flow():
    def shifted(by):
        transforms = np.tile(np.eye(3), (40, 1, 1))
        transforms[:, 0, 2] = by
        return moves_one_way(transforms, (96, 128))

    assert shifted(np.arange(40) / 5)
    assert not shifted(np.random.default_rng(0).normal(0, 2, 40))
    assert not shifted(5 * (np.arange(40) > 20))
