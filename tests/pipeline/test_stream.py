from itertools import count, islice

import numpy as np
import pytest

import napari_decolor as nd
from tests.scenes import colour_film, crossing, f_score, film, texture, walker


def back_and_forth(length):
    return crossing(20)[[abs(t % 38 - 19) for t in range(length)]]


def test_masks_follow_an_endless_camera_that_reuses_its_buffer():
    truth = back_and_forth(38)
    frames, buffer, taken = film(truth), np.empty((64, 96), np.uint8), []

    def camera():
        for t in count():
            buffer[:] = frames[t % 38] * (1 - t / 500)
            taken.append(t)
            yield buffer

    for t, mask in enumerate(islice(nd.stream(camera(), window=20), 150)):
        assert len(taken) == max(20, t + 1)
        assert f_score(mask, truth[t % 38]) > 0.9


def test_a_new_scene_is_solved_afresh():
    truth = back_and_forth(70)
    frames = np.concatenate([film(truth[:33]), film(truth[33:], seed=5)])
    masks = list(nd.stream(iter(frames), window=20))
    assert len(masks) == 70
    assert min(map(f_score, masks, truth)) > 0.85


def test_a_bright_newcomer_to_a_blank_scene_is_found():
    truth = back_and_forth(40)
    truth[:25] = False
    masks = list(nd.stream(iter(film(truth, ground=30)), window=20))
    assert f_score(masks, truth) > 0.93


@pytest.mark.parametrize("length", [3, 20, 21, 45])
@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_every_frame_gets_its_mask(length, method):
    truth = back_and_forth(length)
    masks = np.array(list(nd.stream(colour_film(truth, (250, 220, 200)), window=20, method=method)))
    assert masks.shape == truth.shape
    assert length == 3 or f_score(masks, truth) > 0.9


def test_a_moving_camera_goes_in_batches():
    truth = back_and_forth(50)
    ground = 100 + 18 * texture((64, 150))
    frames = film(truth, ground=np.array([ground[:, t : t + 96] for t in range(50)]))
    assert f_score(list(nd.stream(iter(frames), window=20)), truth) > 0.9


def test_a_frozen_background_streams_too():
    truth = crossing()[[5] * 10]
    masks = list(nd.stream(film(truth), background=nd.segment(walker()[0]), window=4))
    assert f_score(masks, truth) > 0.93


@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan])
def test_a_pixel_that_is_not_finite_is_missing_data(value):
    truth = back_and_forth(30)
    frames = film(truth).astype(float)
    frames[[3, 25], 2, 2] = value
    assert f_score(list(nd.stream(iter(frames), window=20)), truth) > 0.9


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (np.zeros((0, 8)), "no pixels"),
        (np.zeros((8, 0, 3)), "no pixels"),
        ([], "no pixels"),
        (np.zeros(8), "not an image"),
        (None, "not an image"),
        (np.zeros((8, 8), complex), "complex"),
        (np.full((8, 8), np.inf), "NaN or infinite"),
    ],
)
def test_frames_that_are_no_images_are_explained(frame, message):
    with pytest.raises(nd.InputError, match=message):
        list(nd.stream([frame] * 5))


def test_mistakes_are_named():
    frames = walker()[0]
    with pytest.raises(nd.DecolorError, match="at least 3"):
        list(nd.stream(frames[:2]))
    with pytest.raises(nd.DecolorError, match="Frame 1 is"):
        list(nd.stream([frames[0], frames[1, :10]]))
    with pytest.raises(nd.DecolorError, match="smoothness"):
        nd.stream(frames, smoothness=-1)
