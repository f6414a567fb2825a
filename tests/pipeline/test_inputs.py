"""What one public function returns, the others accept."""

import gc
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_decolor as nd
from tests.project.support import write_clip
from tests.scenes import crossing, f_score, film, texture, walker


@pytest.fixture(scope="module")
def aligned():
    ground = 100 + 18 * texture((100, 130))
    views = np.array([ground[t : t + 64, t : t + 96] for t in range(24)])
    return nd.align(film(crossing(), ground=views), motion="translation")


@pytest.mark.parametrize("part", [lambda aligned: aligned, lambda aligned: aligned.stack])
def test_the_borders_of_an_aligned_stack_are_not_marked(aligned, part):
    result, valid = nd.segment(part(aligned)), np.asarray(aligned.valid)
    assert valid.mean() < 0.9
    assert not result.mask[~valid].any()
    assert f_score(result.mask, nd.align(crossing(), transforms=aligned, labels=True).frames) > 0.9
    assert result.background.dtype == np.uint8


def test_an_alignment_exports_and_lends_its_transforms(aligned, tmp_path):
    written = nd.open_stack(nd.export(aligned, tmp_path / "steady.ome.tif"))
    assert_array_equal(np.asarray(written), aligned.frames, strict=True)
    aligned.save(tmp_path / "drift.csv")
    for given in (aligned, tmp_path / "drift.csv"):
        assert_array_equal(nd.track(crossing(), transforms=given).transforms, aligned.transforms)


def test_masked_pixels_are_missing():
    frames, truth = walker()
    hidden = truth & (np.arange(len(truth)) == 5)[:, None, None]
    assert_array_equal(np.isnan(nd.Stack.from_array(np.ma.masked_array(frames, hidden))), hidden)


def test_a_project_path_stands_for_its_result(tmp_path):
    result = nd.segment(write_clip(tmp_path / "clip.tif"), output=tmp_path / "p")
    assert result.mask.any()
    assert_array_equal(nd.track(str(result.path)), nd.track(result))
    assert_array_equal(nd.open_stack(nd.export(result.path, tmp_path / "m.tif")).data, result.mask)
    with pytest.raises(nd.InputError, match="is a project"):
        nd.open_stack(result.path)


@pytest.mark.parametrize("place", ["memory", "temporary files", "project"])
def test_a_result_outlives_its_process(tmp_path, monkeypatch, place):
    spill = place == "temporary files"
    monkeypatch.setattr("napari_decolor.pipeline.schedule.must_spill", lambda *_: spill)
    result = nd.segment(walker()[0], output=tmp_path / "p" if place == "project" else None)
    mask, background, path = result.mask, np.asarray(result.background), result.path
    sent = pickle.dumps(result)
    del result
    gc.collect()
    received = pickle.loads(sent)
    assert received.path == path
    assert_array_equal(received.mask, mask)
    assert_array_equal(received.background, background)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, {}, "NoneType holds no images"),
        (["a.tif", "b.tif"], {}, "give their folder"),
        (iter([]), {}, "use `stream`"),
        (np.zeros((5, 8, 8)), {"settings": {"smoothness": 2}}, "by name"),
        (np.zeros((5, 8, 8)), {"progress": True}, "progress=print"),
        (np.zeros((5, 8, 8)), {"cancel": False}, "is_set"),
    ],
)
def test_wrong_kinds_of_argument_are_explained(source, options, message):
    with pytest.raises(nd.InputError, match=message):
        nd.segment(source, **options)
