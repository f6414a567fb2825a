import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import tifffile
from npe2 import PluginManifest

import napari_decolor as nd
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.plugin.reader import get_reader
from napari_decolor.plugin.writer import ENDINGS
from napari_decolor.readers.paths import (
    TIFF_SUFFIXES,
    VENDOR_SUFFIXES,
    VIDEO_SUFFIXES,
    ZARR_SUFFIXES,
)

PLUGIN = "napari-decolor"


def test_the_installed_manifest_is_current_and_agrees_with_the_code():
    installed = (files("napari_decolor_data") / "napari.yaml").read_text()
    assert installed == (Path(__file__).parents[2] / "napari.yaml").read_text(), "reinstall"
    manifest = PluginManifest.from_distribution(PLUGIN)
    manifest.validate_imports()
    (reader,) = manifest.contributions.readers
    suffixes = TIFF_SUFFIXES + VENDOR_SUFFIXES + VIDEO_SUFFIXES + ZARR_SUFFIXES
    claimed = {f"*{suffix}" for suffix in suffixes}
    assert set(reader.filename_patterns) == claimed | {"project.json"}
    endings = {e for writer in manifest.contributions.writers for e in writer.filename_extensions}
    assert endings == set(ENDINGS) and set(ENDINGS.values()) == set(FORMATS)


@pytest.mark.parametrize(("key", "rgb"), [("street", True), ("pan", True), ("cells", False)])
def test_samples_open_calibrated(controller, key, rgb):
    (layer,) = controller.viewer.open_sample(PLUGIN, key)
    assert (layer.name, layer.rgb, layer.axis_labels) == (key, rgb, ("t", "y", "x"))
    assert str(layer.units[0]) == "second" and layer.metadata == {}
    assert controller.current.stack.source.path.endswith(f"{key}.tif")


def test_channels_get_a_layer_each_and_stay_one_stack(controller, tmp_path):
    values = np.random.default_rng(0).integers(0, 999, (2, 3, 8, 9), np.uint16)
    names = {"Channel": {"Name": ["DAPI", "GFP"]}}
    path = tmp_path / "two.ome.tif"
    tifffile.imwrite(path, values, photometric="minisblack", metadata={"axes": "CTYX", **names})
    layers = controller.viewer.open(path, plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["two DAPI", "two GFP"]
    assert np.array_equal([np.asarray(layer.data) for layer in layers], values)
    assert len(controller.datasets) == 1


def test_the_reader_declines_what_is_not_ours(tmp_path):
    (tmp_path / "project.json").write_text("{}")
    assert get_reader(str(tmp_path / "project.json")) is None
    assert get_reader(["a.tif", "b.tif"]) is None


@pytest.mark.parametrize("ending", [".ome.tif", ".imagej.tif", ".ome.zarr", ".pngs"])
def test_saved_labels_reopen_ready_to_be_painted(controller, tmp_path, ending):
    labels = np.zeros((3, 8, 9), np.int32)
    labels[:, 2:4, 2:4] = 300
    layer = controller.viewer.add_labels(labels, scale=(2, 0.5, 0.5), units=("s", "um", "um"))
    (path,) = layer.save(str(tmp_path / f"labels{ending}"))
    (again,) = controller.viewer.open(path, plugin=PLUGIN)
    assert np.array_equal(np.asarray(again.data), labels)
    assert ending == ".pngs" or tuple(again.scale) == (2, 0.5, 0.5)
    again.brush_size = 1
    again.paint((1, 6, 6), 301)
    assert again.data[1, 6, 6] == 301
    assert np.array_equal(np.asarray(nd.open_stack(path).data), labels)


def test_save_layer_writes_the_corrected_mask_s_objects(mask, tmp_path):
    mask.data[3] = 0
    mask.save(str(tmp_path / "a.coco.json"))
    saved = json.loads((tmp_path / "a.coco.json").read_text())
    assert (len(saved["images"]), len(saved["annotations"])) == (16, 15)


def test_save_layer_writes_images_but_not_over_their_source(controller, mask, clip_file, tmp_path):
    background = controller.viewer.layers["clip background"]
    background.save(str(tmp_path / "b.ome.tif"))
    assert np.array_equal(tifffile.imread(tmp_path / "b.ome.tif"), background.data)
    with pytest.raises(nd.DecolorError, match="source"):
        background.save(str(clip_file))


def test_plain_tif_is_left_to_napari(controller, tmp_path):
    controller.viewer.add_labels(np.ones((5, 8, 9), np.uint8)).save(str(tmp_path / "plain.tif"))
    assert not nd.readers.holds_labels(tmp_path / "plain.tif")
