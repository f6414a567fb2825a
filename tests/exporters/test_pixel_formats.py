"""TIFF, OME-Zarr and PNG, read back by other libraries and by our own reader."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models.v05 import Image, ImageLabel
from PIL import Image as Picture

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.pipeline.export import export
from napari_decolor.readers import holds_labels, open_stack
from napari_decolor.stack import Stack

STACKS = ["ome-tiff", "imagej-tiff", "ome-zarr"]


def written(data, folder, name, **options):
    return export(data, folder / f"out{FORMATS[name].suffix}", format=name, **options)


def test_ome_tiff(labels, images, tmp_path):
    with tifffile.TiffFile(export(labels, tmp_path / "a.ome.tif", source=images)) as tiff:
        assert (tiff.series[0].axes, tiff.series[0].dtype) == ("TYX", np.uint16)
        assert np.array_equal(tiff.asarray(), labels)
        image = ElementTree.fromstring(tiff.ome_metadata).find("{*}Image")
    assert image.get("Name").startswith("=1+1 a<b")
    expected = {"PhysicalSizeX": "0.25", "PhysicalSizeYUnit": "µm", "TimeIncrement": "2.0"}
    assert expected.items() <= image.find("{*}Pixels").attrib.items()


def test_imagej_tiff(labels, images, tmp_path):
    with tifffile.TiffFile(export(labels, tmp_path / "a.tif", source=images)) as tiff:
        assert tiff.series[0].axes == "TYX"
        assert np.array_equal(tiff.asarray(), labels)
        assert tiff.pages.first.resolution == (4, 2)
        assert {"unit": "micron", "finterval": 2}.items() <= tiff.imagej_metadata.items()


def test_ome_zarr(labels, images, tmp_path):
    group = zarr.open_group(export(labels, tmp_path / "a.zarr", source=images), mode="r")
    attributes = ImageLabel.from_zarr(group).ome_attributes
    assert attributes.image_label is not None
    (multiscale,) = attributes.multiscales
    assert [axis.unit for axis in multiscale.axes] == ["second", "micrometer", "micrometer"]
    assert multiscale.datasets[0].coordinateTransformations[0].scale == [2, 0.5, 0.25]
    assert np.array_equal(group["0"], labels)


def test_png_names_follow_the_source_but_stay_in_the_folder(labels, images, tmp_path):
    named = replace(images, frame_names=("../up", "a.b", "NUL"))
    folder = export(labels, tmp_path / "masks", format="png", source=named)
    assert list(tmp_path.iterdir()) == [folder]
    for name, frame in zip(("_._up", "a.b", "_NUL"), labels, strict=True):
        with Picture.open(folder / f"{name}.png") as picture:
            assert np.array_equal(picture, frame)


def test_clashing_source_names_give_way_to_numbers(labels, images, tmp_path):
    named = replace(images, frame_names=("a", "A", "b"))
    folder = export(labels, tmp_path / "masks", format="png", source=named, frames=[0, 2])
    assert sorted(file.name for file in folder.iterdir()) == ["frame_0000.png", "frame_0002.png"]


@pytest.mark.parametrize("name", [*STACKS, "png"])
def test_labels_reopen_as_labels_with_their_scale(labels, images, tmp_path, name):
    path = written(labels, tmp_path, name, source=images)
    stack = open_stack(path)
    assert holds_labels(path)
    assert (stack.axes, stack.scale, stack.units) == ("TYX", images.scale, images.units)
    assert np.array_equal(stack.data.compute(), labels)


@pytest.mark.parametrize("name", STACKS)
@pytest.mark.parametrize(
    ("axes", "shape", "dtype"),
    [
        ("TYX", (3, 9, 11), "u1"),
        ("TYX", (3, 9, 11), "f4"),
        ("TYXS", (2, 9, 11, 3), "u1"),
        ("TYXS", (2, 9, 11, 3), "f4"),
        ("TCZYX", (2, 3, 4, 9, 11), "u2"),
        ("ZTYX", (2, 3, 9, 11), "i2"),
    ],
)
def test_images_keep_their_values_and_are_not_labels(tmp_path, name, axes, shape, dtype):
    stack = Stack.from_array(np.random.default_rng(0).uniform(1, 250, shape).astype(dtype), axes)
    path = written(stack, tmp_path, name)
    assert not holds_labels(path)
    back = open_stack(path).to_frames()
    assert back.dtype == dtype
    assert np.array_equal(back.compute(), stack.to_frames().compute())
    if name == "ome-zarr":
        Image.from_zarr(zarr.open_group(path, mode="r"))


@pytest.mark.parametrize("name", STACKS)
def test_label_volumes(labels, tmp_path, name):
    calibration = {"scale": (3, 2, 0.5, 0.5), "units": ("minute", "um", "um", "um")}
    volumes = Stack.from_array(np.stack([labels, labels[::-1]]), **calibration)
    back = open_stack(written(volumes, tmp_path, name))
    assert (back.axes, back.scale) == ("TZYX", volumes.scale)
    assert back.units == ("min", "µm", "µm", "µm")
    assert np.array_equal(back.data.compute(), volumes.data.compute())


@pytest.mark.parametrize("name", ["ome-tiff", "ome-zarr"])
@pytest.mark.parametrize(("top", "dtype"), [(255, "u1"), (256, "u2"), (65536, "u4")])
def test_the_smallest_type_holds_the_ids(labels, tmp_path, name, top, dtype):
    labels[labels == 300] = top
    back = open_stack(written(labels, tmp_path, name)).data
    assert back.dtype == dtype
    assert np.array_equal(back.compute(), labels)


@pytest.mark.parametrize("name", ["imagej-tiff", "png", "ctc"])
def test_a_format_that_cannot_hold_the_ids_says_so(labels, tmp_path, name):
    with pytest.raises(InputError, match=r"65,535.*70,000"):
        written((labels == 5) * 70_000, tmp_path, name)
    assert not list(tmp_path.iterdir())


def test_ome_zarr_holds_64_bit_ids(labels, tmp_path):
    path = export(labels * 2**40, tmp_path / "a.zarr")
    assert np.array_equal(zarr.open_group(path, mode="r")["0"], labels * 2**40)


def test_imagej_tiff_never_rounds(tmp_path):
    with pytest.raises(InputError, match="exactly"):
        export(np.full((2, 5, 5), 0.1), tmp_path / "a.tif")


@pytest.mark.parametrize(("frames", "step"), [([1, 3, 5], (4, "s")), ([0, 1, 5], (5, "s"))])
def test_chosen_frames_keep_their_times(labels, images, tmp_path, frames, step):
    stack = Stack.from_array(np.tile(labels, (2, 1, 1)), scale=images.scale, units=images.units)
    back = open_stack(export(stack, tmp_path / "a.ome.tif", frames=frames))
    assert (back.step("T"), back.unit("T")) == step
    assert back.times()[0].tolist() == [2 * frame for frame in frames]
    assert np.array_equal(back.data.compute(), stack.data[frames].compute())


@pytest.mark.parametrize(
    ("name", "unit"), [("a.ome.tif", "µm"), ("a.zarr", "µm"), ("a.ome.tif", "fortnight")]
)
def test_a_unit_that_the_format_forbids_is_left_out(labels, images, tmp_path, name, unit):
    source = replace(images, units=(unit, "µm", "µm"))
    with pytest.warns(DecolorWarning, match="T axis .*without a scale"):
        stack = open_stack(export(labels, tmp_path / name, source=source))
    assert (stack.scale, stack.units) == ((1, 0.5, 0.25), (None, "µm", "µm"))


@pytest.mark.parametrize("name", ["ome-tiff", "imagej-tiff", "ome-zarr", "png"])
def test_pixels_that_are_not_square_keep_their_shape(labels, images, tmp_path, name):
    source = replace(images, scale=(1, 1, 2), units=(None,) * 3)
    path = export(labels, tmp_path / f"a{FORMATS[name].suffix}", format=name, source=source)
    assert open_stack(path).scale == (1, 1, 2)


def test_ome_zarr_needs_no_hard_links(labels, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr("os.link", refuse)
    assert np.array_equal(open_stack(export(labels, tmp_path / "a.zarr")), labels)
