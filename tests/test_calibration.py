from dataclasses import replace

import numpy as np
import pytest
import tifffile

import napari_decolor as nd
from napari_decolor.calibration import Calibration
from napari_decolor.cli import main

FLAT = nd.Stack.from_array(np.zeros((3, 8, 9)))
VOLUME = nd.Stack.from_array(np.zeros((3, 2, 8, 9)), "TZYX")


@pytest.mark.parametrize(
    ("given", "axis", "step", "unit"),
    [
        ({"pixel_size": "0.65um"}, "Y", 0.65, "µm"),
        ({"pixel_size": (np.float32(2), "Microns")}, "X", 2, "µm"),
        ({"pixel_size": " 450 / 600 mm "}, "X", 0.75, "mm"),
        ({"pixel_size": "1e-3 m"}, "X", 0.001, "m"),
        ({"frame_interval": "5 min"}, "T", 5, "min"),
        ({"frame_interval": "25 fps"}, "T", 0.04, "s"),
        ({"frame_interval": "1/50s"}, "T", 0.02, "s"),
    ],
)
def test_amounts_are_read(given, axis, step, unit):
    stack = Calibration.parse(**given).apply(FLAT)
    assert (stack.step(axis), stack.unit(axis)) == (step, unit)


@pytest.mark.parametrize("name", ["pixel_size", "frame_interval", "z_step"])
@pytest.mark.parametrize("bad", [0.65, "", "0 mm", "0 fps", "-1 s", "1/0 s", "1,5 mm", "2 kg"])
def test_a_bad_amount_is_quoted(name, bad):
    with pytest.raises(nd.InputError, match=f"cannot be {bad!r}"):
        Calibration.parse(**{name: bad})


def test_pixels_keep_their_shape_and_planes_take_their_unit():
    wide = replace(VOLUME, scale=(1, 500, 1, 2), units=(None, "nm", None, None))
    stack = Calibration.parse("0.2 um").apply(wide)
    assert stack.scale == pytest.approx((1, 0.5, 0.1, 0.2))
    assert stack.units == (None, "µm", "µm", "µm")
    with pytest.raises(nd.InputError, match="no pixel size"):
        Calibration.parse(z_step="1 um").apply(VOLUME)
    with pytest.raises(nd.InputError, match="no Z axis"):
        Calibration.parse(z_step="1 um").apply(FLAT)


def test_a_project_keeps_what_is_not_given_again(square_clip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("clip.tif", square_clip[0], metadata={"axes": "TYX"})
    segment = ["segment", "clip.tif", "-o", "p", "--motion", "none"]
    assert not main([*segment, "--pixel-size", "2mm"])
    assert not main([*segment, "--frame-interval", "4fps"])
    assert nd.load("p").stack.scale == (0.25, 2, 2)
    assert not main(["export", "p", "-o", "mask.ome.tif", "--pixel-size", "3um"])
    for stack in (nd.load("p").stack, nd.open_stack("mask.ome.tif")):
        assert (stack.scale, stack.units) == ((0.25, 3, 3), ("s", "µm", "µm"))

    images = ["--source", "mask.ome.tif", "--pixel-size", "5nm"]
    assert not main(["export", "mask.ome.tif", "-o", "again.ome.tif", *images])
    assert nd.open_stack("again.ome.tif").scale == (0.25, 5, 5)


def test_the_shell_drops_small_tracks_by_their_calibrated_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mask = np.zeros((5, 20, 30), np.uint8)
    mask[:, 2:5, 2:5] = mask[:, 10:16, 10:16] = 1
    tifffile.imwrite("mask.tif", mask, metadata={"axes": "TYX"})
    assert not main(["export", "mask.tif", "-o", "big.tif", "--pixel-size=2mm", "--min-size=40"])
    assert np.count_nonzero(tifffile.imread("big.tif")) == 5 * 36
