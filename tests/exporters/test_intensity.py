"""`intensity_above_background` is the object's own brightness, whatever lies under it."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import napari_decolor as nd
from napari_decolor.objects.intensity import LocalBackground
from napari_decolor.objects.measuring import Regions
from napari_decolor.progress import SILENT

T, Y, X = np.ogrid[:40, :64, :96]


def disc(y, x, radius=8):
    return np.broadcast_to(np.hypot(Y - y, X - x) < radius, (40, 64, 96))


def texture(shape=(64, 96), grain=4):
    smooth = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), grain)
    return 300 + 60 * smooth / smooth.std()


def measure(frames, labels, transforms=None, axes="TYX"):
    """The values of all rows, and the doubtful ids."""
    frames = np.random.default_rng(0).normal(frames, 2)
    images = nd.Stack.from_array(frames, axes)
    mask = nd.Stack.from_array(labels, images.mask_axes)
    background = LocalBackground(images, mask, transforms, SILENT)
    rows = [
        background.intensity_above(t, volume, labels[t], Regions.of(labels[t]))
        for t, volume in enumerate(np.asarray(images.to_frames()))
        if labels[t].any()
    ]
    return np.vstack(rows), background.doubtful


def test_a_slow_cell_that_the_background_model_absorbs(tmp_path):
    truth = disc(18, 20 + 0.2 * T, 9) | disc(46, 12 + 2 * T, 9)
    frames = np.random.default_rng(0).normal(100 + 200 * truth, 3).astype(np.uint16)
    labels = nd.track(nd.segment(frames))
    table = pd.read_csv(nd.export(labels, tmp_path / "a.csv"))
    assert (table.centroid_y < 32).sum() > 30
    assert np.allclose(table.intensity_above_background, table.mean_intensity - 100, atol=4)
    some = pd.read_csv(nd.export(labels, tmp_path / "b.csv", frames=[7, 30]))
    same = table[table.frame.isin([7, 30])]
    assert some.intensity_above_background.tolist() == same.intensity_above_background.tolist()


@pytest.mark.parametrize(
    "ground",
    [
        100 + 0 * T,
        100 + 3 * X + 2 * Y,
        400 - ((X - 40) ** 2 + (Y - 30) ** 2) / 15,
        (100 + 3 * X) * np.exp(-T / 30),
        100 + T * X / 30,
    ],
    ids=["flat", "sloped", "vignetted", "fading", "tilting"],
)
def test_still_slow_and_quick_objects_on_smooth_ground(ground):
    labels = disc(16, 3) + 2 * disc(18, 50 + 0.1 * T) + 3 * disc(48, 10 + 2 * T)
    values, doubtful = measure(ground + 100 * (labels > 0), labels)
    assert np.allclose(values, 100, atol=5)
    assert not doubtful


@pytest.mark.parametrize("light", [1, np.exp(-T / 50)], ids=["steady", "fading"])
def test_textured_ground_is_taken_from_other_frames(light):
    labels = disc(30, 20 + 0.8 * T).astype(int)
    values, doubtful = measure(texture() * light - 50 * labels, labels)
    assert np.allclose(values, -50, atol=3)
    assert not doubtful


def test_textured_ground_that_is_never_seen_is_doubtful():
    labels = disc(18, 30) + 2 * disc(48, 10 + 2 * T)
    assert measure(texture() + 50 * (labels > 0), labels)[1] == {1}


def test_a_resting_object_that_is_marked_in_one_frame():
    values, _ = measure(100 + 80 * disc(30, 40), (disc(30, 40) & (T == 5)).astype(int))
    assert np.allclose(values, 80, atol=3)


def test_a_camera_that_pans_over_several_views():
    scene, transforms = texture((64, 300)), np.tile(np.eye(3), (40, 1, 1))
    transforms[:, 0, 2] = -5 * np.arange(40)
    ground = np.array([scene[:, 5 * t : 5 * t + 96] for t in range(40)])
    labels = disc(30, 48).astype(int)
    values, doubtful = measure(ground + 70 * labels, labels, transforms)
    assert np.allclose(values, 70, atol=3)
    assert not doubtful


def test_each_channel_of_a_volume():
    labels = np.zeros((40, 5, 64, 96), int)
    labels[:, 1:4] = (disc(18, 30) + 2 * disc(48, 10 + 2 * T))[:, None]
    ground = 100 + 40 * np.arange(5)[:, None, None] + X
    frames = np.stack([ground + 90 * (labels > 0), 2 * ground + 20 * (labels > 0)], axis=2)
    values, _ = measure(frames, labels, axes="TZCYX")
    assert np.allclose(values, [90, 20], atol=2)


def test_missing_pixels_are_left_out():
    labels = disc(30, 10 + 2 * T).astype(int)
    frames = texture() + 50 * labels
    frames[:, 28:31], frames[20] = np.nan, np.inf
    values, doubtful = measure(frames, labels)
    assert np.isnan(values[20]).all()
    assert np.allclose(np.delete(values, 20), 50, atol=3)
    assert not doubtful


def test_with_no_background_in_view_the_cell_is_empty(square_clip, tmp_path):
    result = nd.segment(square_clip[0])
    with pytest.warns(nd.DecolorWarning, match=r"intensity_above_background.*id 7"):
        path = nd.export(np.full((16, 48, 64), 7), tmp_path / "a.csv", source=result)
    assert pd.read_csv(path).intensity_above_background.isna().all()


def test_debris_that_an_object_crosses_is_subtracted():
    labels = disc(30, 10 + 2 * T).astype(int)
    values, doubtful = measure(100 + 150 * disc(30, 50, 3) + 80 * labels, labels)
    assert np.allclose(values, 80, atol=2)
    assert not doubtful
