import numpy as np
import pytest
import tifffile
from napari.layers import Labels

import napari_decolor as nd


def test_a_layer_in_micrometres_along_all_axes_is_saved_as_a_volume(tmp_path):
    placement = {"scale": (2, 0.5, 0.5), "units": ("um",) * 3, "axis_labels": tuple("zyx")}
    (path,) = Labels(np.ones((5, 8, 9), np.uint8), **placement).save(str(tmp_path / "a.ome.tif"))
    pixels = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]
    assert (pixels["SizeZ"], pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (5, 2, "µm")
    assert pixels["SizeT"] == 1 and "TimeIncrementUnit" not in pixels


def test_save_layer_shows_why_a_format_is_refused(tmp_path):
    with pytest.raises(nd.DecolorError, match="coco cannot hold volumes"):
        Labels(np.ones((2, 5, 8, 9), np.uint8)).save(str(tmp_path / "a.coco.json"))


def test_a_mask_is_saved_with_its_images_and_as_tracks(mask, tmp_path, notices):
    inside = {
        "a.dataset.zarr": "labels/objects",
        "a.geff": "nodes",
        "a.coco": "images/train",
        "a.mot": "img1",
        "a.tracks.csv": "",
        "a.report.html": "",
    }
    for name, part in inside.items():
        mask.save(str(tmp_path / name))
        assert (tmp_path / name / part).exists()
    assert "these are 2 s apart" in notices.pop().message, "MOT holds only whole frame rates"
    assert len((tmp_path / "a.tracks.csv").read_text("utf-8").splitlines()) == 2
