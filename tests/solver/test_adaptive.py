"""The cases that the adaptive method exists for."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import measure

import napari_decolor as nd
from napari_decolor.solver.adaptive import network
from napari_decolor.solver.adaptive.separating import separate
from tests.rendered import RECIPES, render
from tests.scenes import colour_film, crossing, discs, f_score, film, texture


@pytest.mark.parametrize("order", [1, -1], ids=["from the start", "to the end"])
def test_an_object_that_rests_most_of_the_time_leaves_no_ghost(order):
    truth = crossing(13)[[0] * 27 + list(range(13))][::order]
    assert f_score(nd.segment(film(truth)).mask, truth) > 0.95


def test_a_large_slow_object_is_not_absorbed():
    truth = discs([(32, 28 + 1.2 * t) for t in range(36)], 24, (64, 96))
    assert f_score(nd.segment(film(truth)).mask, truth) > 0.9


def test_rippling_water_is_not_marked():
    truth = crossing(30)
    ripples = 22 * texture(truth.shape, scale=(0.7, 1, 3))
    ripples[:, :25] = 0
    frames = film(truth, 235, 90 + 10 * texture((64, 96)) + ripples)
    mask = nd.segment(frames).mask
    assert mask[truth].mean() > 0.98
    assert mask[~ndimage.binary_dilation(truth, np.ones((1, 5, 5)))].mean() < 0.01


def test_soft_shadows_are_left_out_unless_asked_for():
    t, y, x = np.indices((24, 64, 96))
    ahead = x - 12 - 2.5 * t
    truth = np.hypot((y - 26) / 15, ahead / 6) < 1
    cast = np.hypot((y - 40 - 0.32 * ahead) / 4, (ahead - 12) / 15) < 1
    frames = colour_film(truth, shade=ndimage.gaussian_filter(1.0 * cast, (0, 1.5, 1.5)))
    shadow = cast & ~ndimage.binary_dilation(truth, np.ones((1, 3, 3)))
    removed, kept = (nd.segment(frames, remove_shadows=r).mask[shadow].mean() for r in (1, 0))
    assert removed < 0.35 and kept > 1.5 * removed


def test_a_plain_dark_object_is_not_hollowed_out_as_a_shadow():
    truth = crossing(shape=(90, 200), radius=25)
    frames = film(truth, 70, 170 + 3 * texture((90, 200)))[..., None] * np.array([1, 0.9, 0.8])
    assert f_score(nd.segment(frames).mask, truth) > 0.95


def test_an_object_that_differs_only_in_colour_is_found():
    truth = crossing()
    assert f_score(nd.segment(colour_film(truth, (150, 85, 101))).mask, truth) > 0.93


def test_a_flash_in_an_unsampled_frame_is_not_marked():
    truth = crossing(90)
    frames = film(truth).astype(np.float32)
    frames[1] = 1.3 * frames[1] + 20
    assert f_score(nd.segment(frames).mask[1], truth[1]) > 0.9


@pytest.mark.parametrize("name", RECIPES)
def test_microscopy(name):
    frames, truth = render(RECIPES[name], seed=100)
    assert f_score(nd.segment(frames).mask, truth) > 0.8


def test_fixed_debris_is_background_beside_cells_that_barely_move():
    shape = (80, 120)
    cells = discs([(25, 25 + t / 5) for t in range(24)], 10, shape)
    cells |= discs([(55 - t / 6, 80) for t in range(24)], 12, shape)
    debris = discs([(62, 25)], 6, shape)
    light = 10 + 300 * ndimage.gaussian_filter(1.0 * (cells | debris), (0, 1, 1))
    mask = nd.segment(np.random.default_rng(0).poisson(light)).mask
    assert f_score(mask, cells) > 0.92
    assert not mask[:, debris[0]].any()


def test_short_windows_see_past_a_long_pause():
    truth = crossing(30)[[*range(15), *[15] * 30, *range(15, 30)]]
    mask = nd.segment(film(truth), window=20).mask
    assert min(map(f_score, mask, truth)) > 0.9


def test_a_resting_object_is_told_from_clutter_by_its_colour():
    truth = crossing(19)[[*range(9), *[9] * 42, *range(10, 19)]]
    ground = np.where(texture((64, 96), 3, 3)[..., None] > 0, (200, 180, 130), (40, 40, 25))
    frames = np.where(truth[..., None], (40, 60, 150), ground)
    frames = frames + np.random.default_rng(0).normal(0, 2, frames.shape)
    assert f_score(nd.segment(frames.round().astype(np.uint8)).mask, truth) > 0.85


def test_ground_that_changes_once_is_background_but_an_arrival_is_not():
    patch = discs([(52, 22)], 8, (64, 96)) & (np.arange(120) >= 60)[:, None, None]
    frames = film(crossing(120) | patch, np.where(patch, 30 + 9 * texture((64, 96), 5), 215))
    assert nd.segment(frames).mask[patch].mean() < 0.1
    # It takes three frames, which fall between two of the sampled ones.
    arrival = discs([(52, np.interp(t, (61, 64), (-9, 15))) for t in range(120)], 8, (64, 96))
    assert nd.segment(film(crossing(120) | arrival)).mask[arrival].mean() > 0.9


def test_bars_that_roll_through_the_picture_join_the_background():
    truth = crossing(40)
    rows = np.arange(64) + 7 * np.arange(40)[:, None]
    frames = (
        film(truth, 30, 170 + 3 * texture((64, 96))) * np.where(rows % 50 < 10, 0.75, 1)[..., None]
    )
    result = nd.segment(frames)
    assert f_score(result.mask, truth) > 0.85
    fitted = np.abs(np.asarray(result.background) - frames)[~truth].mean()
    assert fitted < 0.9 * np.abs(np.median(frames, axis=0) - frames)[~truth].mean()


def test_objects_that_always_touch_get_ids_of_their_own():
    paths = [[(32 + dy, 20 + 2.5 * t) for t in range(20)] for dy in (-7.6, 7.6)]
    upper, lower = (discs(path, 8, (64, 96)) for path in paths)
    light = sum(
        ndimage.gaussian_filter(ndimage.distance_transform_edt(each, (99, 1, 1)) ** 0.5, (0, 1, 1))
        for each in (upper, lower)
    )
    result = nd.segment(np.random.default_rng(0).poisson(20 + 100 * light), motion="none")
    assert ndimage.label(result.mask[10])[1] == 1 and result.mask.max() == 1
    labels = np.asarray(nd.track(result))
    assert min(max(f_score(labels == k, each) for k in (1, 2)) for each in (upper, lower)) > 0.8


def test_a_sheet_of_more_cells_than_values_is_told_apart():
    y, x = np.indices((120, 120))
    inner = np.where((y % 6 > 1) & (x % 6 > 1), np.float32(5), np.float32(-5))
    values = separate(np.ones((1, 120, 120), bool), inner[None])
    assert values.all() and measure.label(values).max() == 400


def test_tiles_give_what_the_whole_frame_does(monkeypatch):
    frames = film(crossing(8, (200, 260), 14))
    whole = nd.segment(frames)
    learned = nd.learn(whole, checked={2: whole.mask[2]})
    monkeypatch.setattr(network, "_TILE", 64)
    assert f_score(nd.segment(frames).mask, whole.mask) > 0.98
    assert f_score(nd.learn(whole, checked={2: whole.mask[2]}).mask, learned.mask) > 0.97


@pytest.mark.parametrize("contrast", [100, -50])
def test_a_small_drawn_square_is_not_taken_for_burnt_in_text(contrast):
    t, y, x = np.indices((120, 48, 48))
    truth = (y // 8 == 2) & ((x - t % 40) // 8 == 0)
    frames = np.random.default_rng(0).normal(60, 2, truth.shape) + contrast * truth
    assert min(map(f_score, nd.segment(frames.astype(np.uint8)).mask, truth)) > 0.8
