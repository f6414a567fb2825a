"""Labels that are exported as a project, and that project's own exports."""

import re
import shutil
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_decolor as nd
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.pipeline.masks import has_images
from tests.project.support import contents

LABELS = np.zeros((6, 32, 40), np.uint16)
for _t, _frame in enumerate(LABELS):
    _frame[24:30, 2 + _t : 8 + _t] = 300
    if _t < 3:
        _frame[6:14, 10:22] = 7
    else:  # The daughters touch.
        _frame[6:14, 10:16], _frame[6:14, 16:22] = 20, 21
IMAGES = np.where(LABELS, 200, np.random.default_rng(0).integers(20, 60, LABELS.shape)).astype("u1")
CALIBRATION = {"scale": (2, 0.5, 0.5), "units": ("s", "µm", "µm")}
PARENTS = {20: 7, 21: 7}


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def labels():
    tracked = nd.track(nd.Stack.from_array(LABELS, **CALIBRATION), keep_ids=True)
    edits = [tracked.parent_edit([20, 21], 7), tracked.class_edit([7, 20, 21, 300], "cell")]
    return tracked.with_edits(edits)


def assert_same(found, labels):
    assert_array_equal(found, labels)
    assert (found.parents, found.classes) == (labels.parents, labels.classes)


@pytest.mark.parametrize("source", [None, IMAGES])
def test_a_project_keeps_pixels_ids_mothers_classes_and_edits(labels, source):
    labels = labels.with_edits([*labels.edits, labels.delete_edit(300)])
    result = nd.load(nd.export(labels, "p.decolor", source=source))
    assert_same(found := nd.track(result), labels)
    assert_array_equal(result.mask != 0, LABELS != 0)  # A deleted track stays in the mask.
    assert_array_equal(found.with_edits(found.edits[:-1]), LABELS)
    assert (result.complete, has_images(result)) == (True, source is not None)
    if source is not None:
        assert_array_equal(result.stack, IMAGES)


@pytest.mark.parametrize(
    ("name", "source"),
    [(name, IMAGES) for name in FORMATS]
    + [(name, None) for name in FORMATS if name != "ome-zarr-dataset"],
)
def test_its_exports_are_those_of_the_labels(tmp_path, labels, name, source):
    nd.export(labels, "p.decolor", source=source)
    said = []
    for folder, data, images in (("direct", labels, source), ("saved", "p.decolor", None)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            path = f"{folder}/out{FORMATS[name].suffix}"
            nd.export(data, path, format=name, what="labels", source=images)
        said.append([str(each.message) for each in caught])
    assert said[0] == said[1]
    direct, saved = contents(tmp_path / "direct"), contents(tmp_path / "saved")
    assert direct.keys() == saved.keys()
    if name == "ome-tiff":  # Each file has its own UUID.
        assert_array_equal(nd.open_stack(path), LABELS)
    elif name == "report":
        pictures = [re.findall(rb'data:image[^"]+', each["out.html"]) for each in (direct, saved)]
        assert pictures[0] and pictures[0] == pictures[1]
    elif name == "imagej-roi":  # A zip records the time of writing.
        assert members("direct/out.zip") == members("saved/out.zip") != {}
    elif name == "csv" and source is not None:
        table = pd.read_csv(path)
        assert_allclose(table.pop("intensity_above_background"), 160, atol=5)
        assert table.equals(pd.read_csv("direct/out.csv"))
    else:
        assert direct == saved


def test_only_images_give_intensities():
    for name, source in (("a", None), ("b", IMAGES)):
        nd.export(nd.Stack.from_array(LABELS, **CALIBRATION), f"{name}.decolor", source=source)
        table = pd.read_csv(nd.export(f"{name}.decolor", f"{name}.csv")).query("id == 300")
        assert (set(table["area"]), table["time"].max()) == ({9}, 10)
        assert any("intensity" in column for column in table) == (source is not None)
    assert set(table["mean_intensity"]) == {200}


@pytest.mark.parametrize(("path", "name"), [("ctc", "ctc"), ("a.geff", "geff")])
@pytest.mark.parametrize("source", [None, IMAGES])
def test_a_lineage_goes_in_and_comes_out(labels, path, name, source):
    nd.export(nd.export(labels, path, format=name), "p.decolor", source=source)
    found = nd.track(nd.export("p.decolor", f"out/{path}", format=name), keep_ids=True)
    assert_array_equal(found, LABELS)
    assert found.parents == PARENTS


def test_values_that_are_no_ids_are_tracked():
    assert len(nd.track(nd.export(LABELS == 300, "a.decolor")).summary()["id"]) == 1
    afresh = np.zeros((8, 60, 30), np.uint8)
    for t, frame in enumerate(afresh):
        for row in range(4):
            frame[15 * row : 15 * row + 6, t : t + 6] = 1 + (row + t) % 4
    with pytest.warns(nd.DecolorWarning, match="numbered afresh"):
        nd.export(afresh, "b.decolor")
    assert nd.track("b.decolor").summary()["frames"].tolist() == [8] * 4


def test_labels_of_a_result_give_a_copy_with_its_background(square_clip):
    result = nd.segment(square_clip[0], output="old.decolor")
    labels = nd.track(result)
    labels = labels.with_edits([labels.split_edit(1, 8)])
    copy = nd.load(nd.export(labels, "new.decolor"))
    assert_same(nd.track(copy), labels)
    assert_array_equal(copy.background, result.background)
    assert_array_equal(copy.stack, square_clip[0])
    old = nd.load("old.decolor", source=square_clip[0])
    assert nd.track(old).max() == nd.track(nd.export(result, "whole.decolor")).max() == 1


def test_it_moves_together_with_its_images(tmp_path, labels):
    (tmp_path / "a").mkdir()
    tifffile.imwrite("a/images.tif", IMAGES)
    nd.export(labels, "a/p.decolor", source="a/images.tif")
    shutil.move("a", "b")
    assert_array_equal(nd.load("b/p.decolor").stack, IMAGES)
    assert not (tmp_path / "b/p.decolor/frames.npy").exists()


def test_the_times_of_the_labels_are_kept():
    stack = replace(nd.Stack.from_array(LABELS), timestamps=(0, 1, 2, 3, 63, 123))
    for name, source in (("a.decolor", None), ("b.decolor", IMAGES)):
        assert nd.load(nd.export(stack, name, source=source)).stack.times()[0][-1] == 123


def test_losing_the_cameras_motion_is_warned_of():
    shifts = np.array([[[1.0, 0, t], [0, 1, 0], [0, 0, 1]] for t in range(6)])
    with pytest.warns(nd.DecolorWarning, match="camera's motion"):
        nd.export(nd.track(LABELS, transforms=shifts), "p.decolor")


@pytest.mark.parametrize("share", [0, 0.65, 0.8])
def test_a_cancel_leaves_nothing(tmp_path, share):
    done = [-1]
    with pytest.raises(nd.Cancelled):
        nd.export(
            LABELS,
            "p.decolor",
            source=IMAGES,
            progress=lambda part, _: done.append(part),
            cancel=lambda: done[-1] >= share,
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (IMAGES, {}, "looks like an image"),
        (LABELS / 7, {}, "whole numbers"),
        (LABELS, {"source": IMAGES[1:]}, "has shape"),
        (LABELS, {"frames": [0]}, "leave out frames"),
        (LABELS, {"polygons": True}, "leave out polygons"),
        (LABELS, {"what": "background"}, "made of labels"),
    ],
)
def test_bad_input_leaves_nothing(tmp_path, data, options, message):
    with pytest.raises(nd.InputError, match=message):
        nd.export(data, "p.decolor", **options)
    assert not list(tmp_path.iterdir())


def test_imported_labels_have_no_background_to_export():
    with pytest.raises(nd.InputError, match="no background"):
        nd.export(nd.export(LABELS, "p.decolor", source=IMAGES), "a.tif", what="subtracted")


def test_a_project_is_never_overwritten(tmp_path):
    before = contents(nd.export(LABELS, tmp_path / "p.decolor"))
    with pytest.raises(nd.DecolorError, match="never overwritten"):
        nd.export(LABELS[::-1], "p.decolor", overwrite=True)
    assert contents(tmp_path / "p.decolor") == before


def test_a_cut_copy_of_the_frames_is_named(tmp_path):
    file = nd.export(LABELS, tmp_path / "p.decolor", source=IMAGES) / "frames.npy"
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(nd.InputError, match=r"frames\.npy.* is cut short"):
        np.asarray(nd.load("p.decolor").stack)
