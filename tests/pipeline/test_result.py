import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_decolor as nd
from napari_decolor.errors import InputError
from napari_decolor.pipeline import result as result_module
from tests.project.support import QUICK, clip


@pytest.mark.parametrize("dtype", ["uint8", ">u2", "float64"])
def test_memory_and_disk_give_the_same_result(tmp_path, dtype):
    frames = np.stack([clip(20)[0], clip(20, 1)[0]], axis=1).astype(dtype)
    held = nd.segment(frames, axes="TCYX", window=9, **QUICK)
    held.save(tmp_path / "p")
    loaded = nd.load(tmp_path / "p", source=frames)
    assert (held.path, loaded.path) == (None, tmp_path / "p")
    assert (loaded.background.shape, loaded.background.dtype.name) == (
        frames.shape,
        frames.dtype.name,
    )
    assert loaded.settings == held.settings
    for name in ("mask", "background", "residual", "transforms"):
        assert_array_equal(getattr(loaded, name), getattr(held, name))
    with pytest.raises(InputError, match="already holds a project"):
        held.save(tmp_path / "p")


def test_large_masks_are_lazy_and_pickle(tmp_path, monkeypatch):
    monkeypatch.setattr(result_module, "_EAGER_BYTES", 100)
    frames, truth = clip()
    mask = nd.segment(frames, output=tmp_path / "p", **QUICK).mask
    assert isinstance(mask, da.Array)
    assert_array_equal(pickle.loads(pickle.dumps(mask)), truth)


def test_no_seam_shows_where_windows_meet():
    frames, truth = clip(60)
    # A pattern that fades in gives each window's one-layer model another background.
    frames = frames + np.linspace(0, 12, 60)[:, None, None] * np.sin(np.arange(32))
    result = nd.segment(frames, window=20, background_complexity=1, **QUICK)
    assert np.array_equal(result.mask, truth)
    background = result.background.compute()
    between_windows = np.abs(background[8] - background[24]).mean()
    assert np.abs(np.diff(background, axis=0)).mean(axis=(1, 2)).max() < between_windows / 3


@pytest.mark.filterwarnings("ignore:Could not align frame 14 ")
@pytest.mark.parametrize("blank", [[], [14]])
def test_transforms_chain_across_the_windows_of_a_long_pan(blank, monkeypatch):
    # Unrefined, the error of the transforms is too small to hide one in chaining.
    monkeypatch.setattr("napari_decolor.solver.paper.refine", lambda a, b, start, model: start)
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=(64, 300)), 2) * 200 + 120
    lefts = np.cumsum(rng.integers(2, 7, 42))
    frames = np.array([scene[:, left : left + 80] for left in lefts])
    frames += rng.normal(size=frames.shape)
    frames[blank] = 120
    result = nd.segment(frames, method="paper", motion="translation", window=16, reference_frame=2)
    assert lefts[-1] - lefts[0] > 80
    assert (result.motion, list(result.unaligned)) == ("translation", blank)
    error = result.transforms[:, 0, 2] - (lefts[2] - lefts)
    assert np.abs(np.delete(error, blank)).max() < 0.2
    assert np.abs(np.delete(result.residual.compute(), blank, axis=0)).mean() < 3


def test_a_file_managers_files_do_not_stop_a_save(square_clip, tmp_path):
    for name in ("._a", "desktop.ini"):
        (tmp_path / name).touch()
    assert nd.segment(square_clip[0]).save(tmp_path).complete
