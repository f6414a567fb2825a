"""What `track` accepts, and what it says of the rest."""

import dask.array as da
import numpy as np
import pytest
import zarr

import napari_decolor as nd
from napari_decolor.errors import Cancelled, InputError, StorageError
from napari_decolor.pipeline.track import DEFAULT_OPTIONS, track
from napari_decolor.project.sidecars import TRACKING_FILE


@pytest.fixture
def expected():
    labels = np.zeros((7, 20, 30), np.uint8)
    for t in range(7):
        labels[t, 2:6, t : t + 4], labels[t, 12:17, 20 - t : 25 - t] = 1, 2
    return labels


@pytest.mark.parametrize(
    "convert",
    [
        lambda labels: labels > 0,
        lambda labels: (labels > 0) * 255.0,
        lambda labels: labels * (np.arange(7)[:, None, None] + 2**40),
        lambda labels: da.from_array(labels > 0, (3, 8, 8)),
        lambda labels: zarr.array(labels, chunks=(2, 20, 30)),
        lambda labels: list(labels > 0),
    ],
    ids=["bool", "float", "ids of each frame", "dask", "zarr", "list"],
)
def test_any_array_is_accepted(expected, convert):
    assert np.array_equal(track(convert(expected)), expected)


def test_each_lazy_chunk_is_computed_once(expected):
    reads = []
    lazy = da.from_array(expected, (4, -1, -1))
    counted = lazy.map_blocks(lambda block: reads.append(1) or block, meta=expected[:0])
    np.asarray(track(counted))
    assert len(reads) == 2


def test_instance_labels_keep_touching_objects_apart():
    labels = np.zeros((2, 9, 9), int)
    labels[:, 2:6, 1:4], labels[:, 2:6, 4:7] = 8, 3
    assert (track(labels).max(), track(labels > 0).max()) == (2, 1)


@pytest.mark.parametrize(("side", "dtype"), [(16, "u2"), (257, "u4")])
def test_ids_never_wrap(side, dtype):
    mask = np.zeros((2, 2 * side, 2 * side), bool)
    mask[1, ::2, ::2] = True
    labels = track(mask)
    assert (labels.max(), labels.dtype) == (side**2, dtype)
    assert np.array_equal(labels[1, ::2, ::2].ravel(), np.arange(side**2) + 1)


def test_an_empty_mask_has_no_tracks():
    labels = track(np.zeros((4, 5, 3), bool), split_touching=True, divisions=True)
    assert (labels.max(), labels.shape, labels.tracks.shape) == (0, (4, 5, 3), (0, 4))


def test_progress_and_cancelling(expected):
    shares = []
    track(expected, progress=lambda done, _: shares.append(done))
    assert (shares, shares[-1]) == (sorted(shares), 1)
    with pytest.raises(Cancelled):
        track(expected, cancel=lambda: True)


@pytest.mark.parametrize(
    ("mask", "options", "message"),
    [
        (np.full((3, 5, 5), 0.5), {}, "Threshold"),
        (np.full((3, 5, 5), -1), {}, "from 0 up"),
        (np.zeros((3, 5, 5, 3)), {}, "not the images"),
        (np.zeros((0, 5, 5)), {}, "empty"),
        (np.zeros((3, 5, 5)), {"max_gap": -1}, "max_gap is -1"),
        (np.zeros((3, 5, 5)), {"min_length": 0}, "min_length is 0"),
        (np.zeros((3, 5, 5)), {"count": 1.5}, "count is 1.5"),
        (np.zeros((3, 5, 5)), {"max_distance": 0}, "max_distance is 0"),
        (np.zeros((3, 5, 5)), {"transforms": np.eye(3)}, r"shape \(T, 3, 3\)"),
        (np.zeros((3, 5, 5)), {"transforms": np.zeros((3, 3, 3))}, "not invertible"),
    ],
)
def test_bad_input_is_explained(mask, options, message):
    with pytest.raises(InputError, match=message):
        track(mask, **options)


def test_options_that_are_not_given_take_the_projects_saved_values(tmp_path):
    frames = np.random.default_rng(0).normal(50, 1, (12, 24, 90)).astype(np.float32)
    for t in range(12):
        frames[t, 8:14, 7 * t : 7 * t + 6] += 100
    nd.export(frames, tmp_path / "clip.tif")
    result = nd.segment(tmp_path / "clip.tif", output=tmp_path / "project")
    assert track(result).max() == 1
    (result.path / TRACKING_FILE).write_text('{"max_distance": 2}')  # as format 2 saved them
    assert track(result).max() == track(result.path, divisions=True).max() == 12
    assert track(result, max_distance=None).max() == track(result.mask).max() == 1

    (result.path / TRACKING_FILE).write_text("{")
    with pytest.raises(StorageError, match=r"tracking\.json is damaged"):
        track(result)
    assert track(result, **DEFAULT_OPTIONS).max() == 1
    result.save_objects(track(result, **DEFAULT_OPTIONS | {"max_distance": 2.5}))
    assert track(result.path).options["max_distance"] == 2.5


def test_a_result_loses_its_specks_but_not_what_was_checked():
    frames = np.random.default_rng(0).normal(50, 1, (24, 48, 120)).astype(np.float32)
    for t in range(24):
        frames[t, 4:24, 4 * t : 4 * t + 20] += 100
    frames[[6, 15], 36:41, 50:55] += 100
    result = nd.segment(frames)
    assert result.mask[[6, 15], 38, 52].all()
    assert (track(result).max(), track(result.mask)[[6, 15], 38, 52].all()) == (1, True)
    labels = track(nd.learn(result, checked={6: result.mask[6]}))
    assert labels[6, 38, 52] > 1
