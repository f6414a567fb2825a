"""The cases that the adaptive method exists for."""

import numpy as np
import pytest
from scipy import ndimage

import napari_decolor as nd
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
    assert f_score(nd.segment(frames).mask, truth) > 0.93


def test_shadows_are_left_out_unless_asked_for():
    truth = crossing()
    shade = np.roll(truth, 12, axis=1) & ~truth
    frames = colour_film(truth, shade=shade)
    assert nd.segment(frames).mask[shade].mean() < 0.25
    assert nd.segment(frames, remove_shadows=False).mask[shade].mean() > 0.9


def test_a_plain_dark_object_is_not_hollowed_out_as_a_shadow():
    truth = crossing(shape=(90, 200), radius=25)
    frames = film(truth, 70, 170 + 3 * texture((90, 200)))[..., None] * np.array([1, 0.9, 0.8])
    assert f_score(nd.segment(frames).mask, truth) > 0.95


def test_an_object_that_differs_only_in_colour_is_found():
    truth = crossing()
    assert f_score(nd.segment(colour_film(truth, (150, 85, 101))).mask, truth) > 0.95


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
