"""What `segment` promises, for both methods."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_decolor as nd
from napari_decolor.pipeline.learn import learn_project
from napari_decolor.pipeline.result import project_of
from napari_decolor.pipeline.schedule import run_plan
from napari_decolor.progress import Monitor
from tests.scenes import colour_film, crossing, discs, f_score, film, texture, walker


@pytest.fixture(params=["adaptive", "paper"])
def segment(request):
    return lambda frames, **changes: nd.segment(frames, method=request.param, **changes)


def test_it_finds_the_object_and_the_background_behind_it(segment):
    frames, truth = walker()
    before = frames.copy()
    result = segment(frames)
    assert f_score(result.mask, truth) > 0.95
    assert result.background.dtype == frames.dtype
    assert np.abs(np.asarray(result.background) - (100 + 18 * texture((64, 96)))).mean() < 3
    assert result.motion == "none"
    np.testing.assert_array_equal(result.transforms, np.tile(np.eye(3), (24, 1, 1)))
    np.testing.assert_array_equal(frames, before)
    np.testing.assert_array_equal(segment(da.from_array(frames, (5, 30, 40))).mask, result.mask)
    np.testing.assert_array_equal(segment(frames, motion="none").mask, result.mask)


@pytest.mark.parametrize(
    ("dtype", "factor", "offset"),
    [
        ("int8", 1, -128),
        ("uint16", 200, 1000),
        (">u2", 4, 0),
        ("int64", 1000, -(10**12)),
        ("float16", 1, 0),
        ("float32", 0.25, -7),
        ("float64", 1e-30, 0),
        ("float64", 3.7, 1e6),
    ],
)
def test_units_do_not_change_the_mask(segment, dtype, factor, offset):
    frames, _ = walker()
    plain = segment(frames)
    result = segment((frames.astype(np.int64) * factor + offset).astype(dtype))
    # The network's 8-bit inputs can round the other way.
    assert np.count_nonzero(result.mask != plain.mask) < 2e-3 * plain.mask.sum()
    background = (np.asarray(result.background, np.float64) - offset) / factor
    np.testing.assert_allclose(background, np.asarray(plain.background), atol=1.01)


def test_booleans(segment):
    truth = crossing()
    assert f_score(segment(truth).mask, truth) > 0.95


@pytest.mark.parametrize("alpha", [False, True])
def test_the_background_comes_back_in_colour(segment, alpha):
    truth = crossing()
    frames, empty = colour_film(truth, (250, 200, 220)), colour_film(truth & False)
    if alpha:
        frames, empty = (np.insert(rgb, 3, 255, axis=-1) for rgb in (frames, empty))
    result = segment(frames)
    assert f_score(result.mask, truth) > 0.95
    assert np.abs(np.asarray(result.background, float) - empty).mean(axis=(0, 1, 2)).max() < 3


def shot_noise_on_fixed_cells():
    cells = 300 * discs([(20, 20), (40, 70), (50, 30)], 7, (64, 96)).sum(axis=0)
    return np.random.default_rng(0).poisson(
        5 + ndimage.gaussian_filter(1.0 * cells, 1), (24, 64, 96)
    )


EMPTY_SCENES = {
    "constant": np.full((8, 20, 30), 7, np.uint8),
    "frozen": np.tile(film(crossing()[:1]), (8, 1, 1)),
    "noisy": film(crossing() & False),
    "only noise": film(crossing() & False, ground=100, noise=20),
    "three frames": film(crossing(3) & False),
    "changing light": film(crossing() & False) * np.linspace(1, 0.4, 24)[:, None, None],
    "shot noise": shot_noise_on_fixed_cells(),
}


@pytest.mark.parametrize("name", EMPTY_SCENES)
def test_an_empty_scene_gets_an_empty_mask(segment, name):
    assert not segment(EMPTY_SCENES[name]).mask.any()


def test_a_black_first_frame_does_no_harm(segment):
    frames, truth = walker()
    frames[0] = 0
    mask = segment(frames).mask
    assert f_score(mask[1:], truth[1:]) > 0.95


@pytest.mark.parametrize("fixed", [True, False])
def test_hot_pixels_do_no_harm(segment, fixed):
    frames, truth = walker()
    hot = np.random.default_rng(0).random(frames.shape[fixed:]) < 0.003
    assert f_score(segment(np.where(hot, 65535, frames.astype(np.uint16) * 4)).mask, truth) > 0.95


def test_nan_is_missing_data(segment):
    frames, truth = walker()
    frames = frames.astype(np.float32)
    frames[5], frames[:, :6, :20], frames[9, 50:, 60:] = np.nan, np.nan, np.inf
    frames[np.random.default_rng(0).random(frames.shape) < 0.02] = np.nan
    result, present = segment(frames), np.isfinite(frames)
    assert f_score(result.mask[present], truth[present]) > 0.95
    assert not result.mask[~present & ~ndimage.binary_dilation(truth, iterations=2)].any()
    assert not result.mask[5].any()
    assert np.isfinite(result.background).all()


@pytest.mark.parametrize("shape", [(3, 1, 1), (4, 1, 30), (5, 30, 1), (3, 2, 2), (3, 9, 7, 3)])
def test_tiny_frames(segment, shape):
    result = segment(np.random.default_rng(0).random(shape), axes="TYXS"[: len(shape)])
    assert (result.mask.shape, result.background.shape) == (shape[:3], shape)


def two_kinds():
    bright, dark = crossing(), crossing(radius=5)[::-1, ::-1, :] & ~crossing()
    dark = np.roll(dark, 28, axis=1) & ~bright
    return film(bright | dark, np.where(bright, 215, 5)), bright, dark


def test_polarity_picks_one_kind(segment):
    frames, bright, dark = two_kinds()
    assert f_score(segment(frames).mask, bright | dark) > 0.9
    assert f_score(segment(frames, polarity="brighter").mask, bright) > 0.9
    assert f_score(segment(frames, polarity="darker").mask, dark) > 0.9


def test_small_objects_can_be_dropped(segment):
    frames, large, _ = two_kinds()
    assert f_score(segment(frames, smallest_object=150).mask, large) > 0.9


def test_nothing_is_marked_in_the_ignored_region(segment):
    frames, truth = walker()
    region = np.zeros((64, 96), bool)
    region[:, 40:60] = True
    mask = segment(frames, ignore=region).mask
    assert not mask[:, region].any()
    assert f_score(mask, truth & ~region) > 0.93


def test_only_the_inside_is_marked_less_what_is_ignored(segment):
    frames, truth = walker()
    inside, ignored = np.zeros((2, 64, 96), bool)
    inside[:, 20:80] = ignored[:, 40:50] = True
    mask = segment(frames, inside=inside, ignore=ignored).mask
    assert not mask[:, ~inside | ignored].any()
    assert f_score(mask, truth & inside & ~ignored) > 0.9


def test_sensitivity_finds_fainter_objects_by_the_papers_method():
    truth = crossing()
    frames = film(truth, level=110 + 18 * texture((64, 96)))
    masks = (nd.segment(frames, method="paper", sensitivity=s).mask for s in (0.2, 3))
    low, high = (f_score(mask, truth) for mask in masks)
    assert low < 0.3 and high > 0.85


def test_sensitivity_finds_fainter_objects():
    truth = crossing()
    frames = film(truth, level=110, ground=100 + texture((64, 96)), noise=5)
    masks = [nd.segment(frames, sensitivity=s, motion="none").mask for s in (0.05, 1, 3)]
    low, usual, high = (mask[truth].mean() for mask in masks)
    assert low < 0.3 and usual <= high and high > 0.85 and masks[2][~truth].mean() < 0.06


def test_temporal_smoothness_keeps_a_good_mask(segment):
    frames, truth = walker(12)
    assert f_score(segment(frames, temporal_smoothness=1).mask, truth) > 0.93


def test_channels_are_picked_and_all_get_a_background(segment):
    first, second = crossing(), crossing()[:, ::-1]
    frames = np.stack([film(first), film(second, seed=1), film(first & False, seed=2)], axis=1)
    result = segment(frames, axes="TCYX", channels=1)
    assert f_score(result.mask, second) > 0.95
    assert np.abs(np.asarray(result.residual[:, 2])).mean() < 4
    assert f_score(segment(frames, axes="TCYX").mask, first | second) > 0.9


@pytest.mark.parametrize("plane_by_plane", [False, True])
def test_volumes(segment, plane_by_plane):
    truth = np.stack([crossing(12, (40, 64), radius) for radius in (-1, 5, 7, 5)], axis=1)
    frames = np.stack([film(truth[:, z], seed=z) for z in range(4)], axis=1)
    stack = nd.Stack.from_array(frames, "TZYX", scale=(1, 3, 1, 1))
    result = segment(stack, plane_by_plane=plane_by_plane)
    assert f_score(result.mask, truth) > 0.9
    assert np.abs(np.asarray(result.residual)[~truth]).mean() < 4
    if plane_by_plane:
        np.testing.assert_array_equal(result.mask[:, 2], segment(frames[:, 2]).mask)


def pan(count, speed):
    ground = 110 + 25 * texture((110, 140 + count * speed))
    offsets = np.column_stack(
        [6 + 4 * np.sin(np.arange(count)), 5 + speed * np.arange(count) * 0.97]
    )
    views = np.array([ndimage.shift(ground, -offset)[:90, :120] for offset in offsets])
    truth = discs(
        [(45 + 25 * np.sin(t / 2), 60 + 30 * np.cos(t / 3)) for t in range(count)], 9, (90, 120)
    )
    return film(truth, 235, views), truth, offsets


@pytest.mark.parametrize(("count", "speed", "window"), [(20, 1, None), (48, 6, None), (48, 3, 20)])
def test_a_moving_camera_gets_masks_in_each_frames_coordinates(segment, count, speed, window):
    frames, truth, offsets = pan(count, speed)
    result = segment(frames, window=window)
    assert result.motion == "translation"
    assert f_score(result.mask, truth) > 0.92
    assert not (result.mask[:, [0, -1]].any() or result.mask[:, :, [0, -1]].any())
    assert np.abs(result.transforms[:, 1::-1, 2] - (offsets[count // 2] - offsets)).max() < 0.25
    assert np.abs(np.asarray(result.residual)[~truth]).mean() < 5


def test_progress_only_rises_and_cancel_raises(segment):
    frames, shares = walker()[0], []
    segment(frames, progress=lambda share, step: shares.append(share))
    assert np.diff(shares).min() > -1e-9 and shares[-1] == 1
    with pytest.raises(nd.Cancelled):
        segment(frames, cancel=lambda: True)


@pytest.mark.parametrize("seed", range(30))
def test_any_small_stack_gives_a_whole_result(segment, seed):
    random = np.random.default_rng(seed)
    shape = (random.choice([3, 4, 9]), *random.choice([1, 2, 5, 17, 40], 2), random.choice([1, 3]))
    frames = random.choice([0, 0.01, 1]) * random.normal(size=shape) + random.random(shape[1:])
    frames[random.integers(shape[0]), : shape[1] // 2] += 3
    frames[1:][random.random(frames[1:].shape) < random.choice([0, 0.001, 0.6])] = np.nan
    result = segment(
        frames,
        axes=random.choice(["TYXS", "TYXC"]),
        smoothness=random.choice([0, 5]),
        window=random.choice([None, 3, 5]),
    )
    assert result.mask.shape == shape[:3]
    assert np.isfinite(result.background).all()


@pytest.mark.parametrize("learned", [False, True])
def test_the_frame_in_view_is_drafted_first_and_each_frame_once(learned):
    frames, truth = walker()
    project, drafted = project_of(nd.segment(frames, window=16)), []
    monitor = Monitor(draft=lambda t, masks: drafted.extend(range(t, t + len(masks))))
    if learned:
        checked = project.corrections[20].with_checked(truth[20])
        project.corrections = project.corrections.with_frames({20: checked})
        learn_project(project, monitor, first_frame=17)
    else:
        run_plan(project, project.runs[0].plan, monitor, resume=False, first_frame=17)
    assert drafted[0] == 17 and sorted(drafted) == list(range(len(frames)))


def test_frames_too_large_for_the_budget_are_solved_smaller(monkeypatch):
    monkeypatch.setattr("napari_decolor.solver.budget._SMALLEST_REDUCED_AREA", 3000)
    truth = crossing(12, (129, 191), 16)
    frames, region = film(truth), np.zeros((129, 191), bool)
    region[:, 81:95] = True
    with pytest.warns(nd.DecolorWarning, match="1/2 of its width"):
        result = nd.segment(frames, memory_gb=0.001, ignore=region)
        frozen = nd.segment(frames, memory_gb=0.001, background=result)
        streamed = list(nd.stream(frames, memory_gb=0.001))
    assert not result.mask[:, region].any()
    assert np.abs(np.asarray(result.residual)[~truth & ~region]).mean() < 4
    learned = nd.learn(result, checked={3: truth[3]})
    for mask in (result.mask, frozen.mask, np.array(streamed), learned.mask):
        assert f_score(mask[:, ~region], truth[:, ~region]) > 0.95
