import numpy as np
import pytest
from scipy import ndimage

from benchmarks.alignment import film, texture
from napari_decolor.motion import probe_frames, register
from napari_decolor.motion.probing import _detect

SHAPE = (180, 240)
TIMES = np.array(probe_frames(40))[:, None, None]


def camera_moves(probes):
    return _detect(np.asarray(probes), range(len(probes)), None) is not None


def spots(places, radius):
    """Bright spots at (n, spots, 2) places on a blank, noisy field."""
    rng = np.random.default_rng(0)
    places = places % (np.array(SHAPE) + 30) - 15
    down, across = (
        np.exp(-((np.arange(SHAPE[axis]) - places[..., axis, None]) ** 2) / (2 * radius**2))
        for axis in (0, 1)
    )
    return 100 * down.mT @ across + rng.normal(20, 3, (len(places), *SHAPE))


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("count", [0, 1, 2, 5, 100, 100_000])
def test_probes_are_few_and_span_the_clip(count):
    probes = probe_frames(count)
    assert min(count, 5) <= len(set(probes)) == len(probes) <= 9
    assert not count or (probes[0], probes[-1]) == (0, count - 1)


@pytest.mark.parametrize("noise", [0, 30])
def test_a_still_camera_gives_exact_identities(noise, rng):
    still = np.tile(np.eye(3), (12, 1, 1))
    frames = film(still, SHAPE)
    found = register(frames + rng.normal(0, noise, frames.shape), "auto")
    assert (found.motion, found.unaligned) == ("none", ())
    np.testing.assert_array_equal(found.transforms, still)


def test_a_slowly_drifting_stage():
    drift = np.tile(np.eye(3), (len(TIMES), 1, 1))
    drift[:, 0, 2] = 0.1 * TIMES.ravel()
    assert camera_moves(film(drift, SHAPE))


def test_a_bright_object_does_not_make_a_faint_scene_a_flow(rng):
    ground = 90 + 10 * texture((260, 340), 0) / texture((260, 340), 0).std()
    frames = np.array([ground[t : t + 180, 2 * t : 2 * t + 240] for t in TIMES.ravel()])
    for frame, t in zip(frames, TIMES.ravel(), strict=True):
        frame[80:100, 5 * t : 5 * t + 20] = 230
    assert camera_moves(frames + rng.normal(0, 1, frames.shape))


def test_one_late_bump():
    bump = np.tile(np.eye(3), (len(TIMES), 1, 1))
    bump[-1, 1, 2] = 4
    assert camera_moves(film(bump, SHAPE))


@pytest.mark.parametrize(("count", "radius"), [(15, 3), (80, 1.5)])
def test_flowing_particles(count, radius, rng):
    assert not camera_moves(spots(rng.uniform(0, 300, (count, 2)) + TIMES * [0.5, 2], radius))


@pytest.mark.parametrize("count", [1, 3, 8, 25])
def test_cells_that_go_their_own_ways(count, rng):
    start, velocity = rng.uniform(40, 170, (count, 2)), rng.normal(0, 0.4, (count, 2))
    assert not camera_moves(spots(start + TIMES * velocity, 4))


@pytest.mark.parametrize("speed", [0.1, 0.8])
def test_resting_cells_on_a_drifting_stage(speed, rng):
    velocity = np.full((25, 2), speed / 2**0.5)
    velocity[:4] += rng.normal(0, 1, (4, 2))
    assert camera_moves(spots(rng.uniform(0, 1, (25, 2)) * (210, 270) + TIMES * velocity, 4))


@pytest.mark.parametrize("side", [12, 40, 85])
@pytest.mark.parametrize("noise", [0, 2])
def test_one_object_that_circles_on_a_blank_floor(side, noise):
    frames = np.zeros((len(TIMES), *SHAPE))
    for frame, t in zip(frames, TIMES.ravel(), strict=True):
        y, x = round(45 + 30 * np.sin(t / 8)), round(70 + 30 * np.cos(t / 8))
        frame[y : y + side, x : x + side] = 100 + 20 * texture((side, side), 0)
    assert not camera_moves(frames + np.random.default_rng(0).normal(0, noise, frames.shape))


def test_waves():
    y, x = np.indices(SHAPE)
    water = texture(SHAPE, 0)
    frames = [
        ndimage.map_coordinates(water, [y + 3 * np.sin(x / 9 + t), x + 3 * np.sin(y / 7 + t)])
        for t in TIMES.ravel()
    ]
    assert not camera_moves(frames)
