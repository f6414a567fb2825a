"""What `auto` decides, and how well it then aligns, for each kind of footage that can fool it."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import alignment
from benchmarks.alignment import corner_errors, film
from napari_decolor.errors import Cancelled
from napari_decolor.motion import register
from napari_decolor.progress import Monitor

SHAPE = (150, 200)
Y, X = np.indices(SHAPE)


def shifts(x, y):
    warps = np.tile(np.eye(3), (len(x), 1, 1))
    warps[:, 0, 2], warps[:, 1, 2] = x, y
    return warps


def error(found, truth):
    relative = truth @ np.linalg.inv(truth[len(truth) // 2])
    return corner_errors(found.transforms, relative, SHAPE).max()


def noisy(frames, sigma=2):
    return frames + np.random.default_rng(0).normal(0, sigma, np.shape(frames))


texture = cache(alignment.texture)


def lettering(rows, seed=0):
    """Lines of random glyphs, 12 pixels high, that start at the given rows."""
    dots = np.random.default_rng(seed).random(SHAPE)[Y // 3, X // 3] < 0.5
    lines = np.any([(row <= Y) & (row + 12 > Y) for row in rows], axis=0)
    return dots & lines & (X % 12 < 9)


def watermark(frame, t):
    return np.where(lettering([20, 70, 120]), 0.5 * frame + 128, frame)


def clock(frame, t):
    seconds = (X > 160) & (Y < 20)
    return np.where(np.where(seconds, lettering([3], t), lettering([3, 132])), 255, frame)


def letterbox(frame, t):
    return np.where(abs(Y - 75) < 40, frame, 0)


def upright_video(frame, t):
    return np.where(abs(X - 100) < 36, frame, 16)


def field_stop(frame, t):
    dark = np.random.default_rng(t).normal(10, 1, SHAPE)
    return np.where(np.hypot(Y - 75, X - 100) < 62, frame, dark)


def followed_subject(frame, t):
    return np.where(np.hypot(Y - 75, X - 100) < 48, 120 + 50 * texture(SHAPE, 7), frame)


def unsteady_subject(frame, t):
    offset = np.round([2 * np.sin(t), 4 * np.sin(t / 2)]).astype(int)
    subject = np.roll(followed_subject(np.nan, t), offset, (0, 1))
    return np.where(np.isnan(subject), frame, subject)


OVERLAYS = [watermark, clock, letterbox, upright_video, field_stop, followed_subject]


def overlaid(frames, overlay):
    return np.array([overlay(frame, t) for t, frame in enumerate(frames)])


@pytest.fixture(scope="module")
def pan():
    truth = shifts(2.3 * np.arange(16), 0.7 * np.arange(16))
    return film(truth, SHAPE, block=False), truth


@pytest.mark.parametrize("overlay", [*OVERLAYS, unsteady_subject])
def test_a_pan_behind_something_fixed(pan, overlay):
    frames, truth = pan
    found = register(overlaid(frames, overlay), "auto")
    assert found.unaligned == ()
    assert error(found, truth) < 0.3


def test_a_named_model_is_not_held_by_a_watermark(pan):
    frames, truth = pan
    assert error(register(overlaid(frames, watermark), "affine"), truth) < 0.3


def test_a_drifting_stage_behind_a_caption():
    cells = np.zeros((200, 250))
    cells[tuple(np.random.default_rng(0).integers(0, (200, 250), (70, 2)).T)] = 8000
    cells = ndimage.gaussian_filter(cells, 3.5)
    truth = shifts(-0.5 * np.arange(16), -0.3 * np.arange(16))
    frames = [ndimage.shift(cells, matrix[1::-1, 2])[:150, :200] for matrix in truth]
    assert error(register(overlaid(noisy(frames), clock), "auto"), truth) < 0.3


@pytest.mark.parametrize("overlay", OVERLAYS[:-1])
def test_a_still_camera_behind_an_overlay(overlay):
    frames = film(shifts(np.zeros(16), 0), SHAPE, block=False)
    for t, frame in enumerate(frames):
        frame[55:95, 60 + 3 * t : 90 + 3 * t] = 120 + 35 * texture((40, 30), 1)
    assert register(overlaid(frames, overlay), "auto").motion == "none"


def knock(start, length, size=4.0):
    during = (np.arange(30) >= start) & (np.arange(30) < start + length)
    return shifts(size * during, -0.6 * size * during)


@pytest.mark.parametrize(
    ("start", "length"),
    [(0, 1), (0, 3), (1, 1), (3, 3), (14, 1), (15, 1), (16, 2), (24, 3), (29, 1)],
)
def test_a_knock_anywhere(start, length):
    truth = knock(start, length)
    assert error(register(film(truth, SHAPE), "auto"), truth) < 0.1


@pytest.mark.parametrize("size", [1, 25])
def test_slight_and_hard_knocks(size):
    truth = knock(4, 2, size)
    assert error(register(film(truth, SHAPE), "auto"), truth) < 0.1


@pytest.mark.parametrize("overlay", [clock, field_stop])
def test_a_knock_behind_an_overlay(overlay):
    truth = knock(4, 2)
    frames = overlaid(film(truth, SHAPE, block=False), overlay)
    assert error(register(frames, "auto"), truth) < 0.3


def test_flashes_and_blank_frames_are_no_knocks_and_hide_none():
    for size in (0, 4):
        truth = knock(4, 1, size)
        frames = film(truth, SHAPE)
        frames[[9, 20]], frames[25], frames[11] = 0, np.nan, 3 * frames[11]
        found = register(frames, "auto")
        assert found.motion == ("translation" if size else "none")
        np.testing.assert_allclose(found.transforms[4], truth[4], atol=0.1)


def test_repeated_frames_do_not_hide_a_pan_across_a_deep_scene():
    layers = [texture((75, 400), seed) for seed in (0, 1)]
    frames = [
        np.vstack([layer[:, k * t : k * t + 200] for k, layer in zip((2, 4), layers, strict=True)])
        for t in np.arange(16) // 2
    ]
    assert register(noisy(20 * np.array(frames)), "auto").motion != "none"


def flowing_water(t):
    """A bank above a river that moves as one, and changes as it goes."""
    water = np.cos(t / 6) * texture(SHAPE, 1) + np.sin(t / 6) * texture(SHAPE, 2)
    return 20 * np.where(Y < 45, texture(SHAPE, 0), np.roll(water, 2 * t, axis=1))


def swaying_tree(t):
    sway = 4 * np.sin(t / 2) * (1 - Y / 150) + np.sin(X / 15 + t)
    leaves = ndimage.map_coordinates(texture(SHAPE, 1), [Y, X + sway], order=1)
    return 20 * np.where(X + sway < 130, leaves, texture(SHAPE, 0))


def slow_person(t):
    """Close to the camera, before a plain wall with a picture on each side."""
    body = np.hypot((X - 90 - t) / 50, (Y - 100) / 85) < 1
    wall = np.where((abs(X - 100) > 70) & (abs(Y - 55) < 40), texture(SHAPE, 0), 0)
    return 20 * np.where(body, np.roll(texture(SHAPE, 1), t, axis=1), wall)


def passing_lorry(t):
    lorry = (abs(X + 120 - 28 * t) < 75) & (Y > 50)
    return 20 * np.where(lorry, np.roll(texture(SHAPE, 1), 28 * t, axis=1), texture(SHAPE, 0))


def traffic(t):
    """Vehicles on a plain road with markings. They keep formation for a few frames only."""
    frame = np.where((abs(Y % 50 - 45) < 2) & (X % 40 < 20), 80.0, 0)
    for lane, column in np.ndindex(3, 4):
        left = 60 * column + 15 * lane + 3 * t + (lane - 1) * (t - 8) ** 3 // 25
        vehicle = (abs(Y - 50 * lane - 20) < 12) & ((X - left) % 240 < 35)
        frame[vehicle] = 30 * np.roll(texture(SHAPE, column), left, axis=1)[vehicle]
    return frame


def crowd(t):
    frame = texture(SHAPE, 0)
    for k, (y, x, dy, dx) in enumerate(np.random.default_rng(0).uniform(-1, 1, (24, 4))):
        top, left = round(60 + 45 * y + dy * t), round(90 + 58 * x + 2 * dx * t)
        frame[top : top + 30, left : left + 18] = 2 * texture((30, 18), k + 1)
    return 20 * frame


def growing_colony(t):
    rows, columns = (Y - 75) / 1.04**t, (X - 100) / 1.04**t
    jostled = [
        rows + 75 + 0.5 * t * np.sin(columns / 5),
        columns + 100 + 0.5 * t * np.sin(rows / 5),
    ]
    cells = ndimage.map_coordinates(texture(SHAPE, 1), jostled, order=1)
    return np.where(np.hypot(rows, columns) < 26, 30 * cells - 60, 0)


def cell_sheet(t):
    dy, dx = (ndimage.gaussian_filter(texture(SHAPE, seed), 12) * t for seed in (2, 3))
    return 20 * ndimage.map_coordinates(texture(SHAPE, 1), [Y + dy, X + dx], order=1)


def diffusing_particles(t):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, SHAPE, (60, 2)) + rng.normal(0, 1, (16, 60, 2))[:t].sum(axis=0)
    frame = np.zeros(SHAPE)
    frame[tuple((places % SHAPE).astype(int).T)] = 3000
    return ndimage.gaussian_filter(frame, 2)


def bright_object(t):
    inside = (abs(X - 60 - 5 * t) < 30) & (abs(Y - 80) < 30)
    return np.where(inside, 150 + 20 * np.roll(texture(SHAPE, 1), 5 * t, axis=1), 0)


@pytest.mark.parametrize("caption", [False, True])
@pytest.mark.parametrize(
    "scene",
    [
        flowing_water,
        swaying_tree,
        slow_person,
        passing_lorry,
        traffic,
        crowd,
        growing_colony,
        cell_sheet,
        diffusing_particles,
        bright_object,
    ],
)
def test_a_still_camera_stays_still(scene, caption):
    frames = noisy([scene(t) for t in range(16)])
    assert register(overlaid(frames, clock) if caption else frames, "auto").motion == "none"


@pytest.mark.parametrize("caption", [False, True])
@pytest.mark.parametrize("noise", [0, 2])
def test_a_bright_object_on_pure_black(noise, caption):
    frames = np.maximum(noisy([bright_object(t) - 8 for t in range(16)], noise), 0)
    assert register(overlaid(frames, clock) if caption else frames, "auto").motion == "none"


def test_the_search_for_knocks_can_be_cancelled():
    with pytest.raises(Cancelled):
        register(film(knock(0, 0), SHAPE), "auto", monitor=Monitor(cancel=lambda: True))
