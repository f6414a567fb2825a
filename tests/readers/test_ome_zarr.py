import json
import pickle

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.readers import holds_labels, open_stack, source_files

DATA = np.random.default_rng(0).integers(0, 999, (4, 2, 1, 8, 10)).astype("u2")
AXES = [
    {"name": "t", "type": "time", "unit": "millisecond"},
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
]


def group(path, version, attributes):
    attributes = {"ome": {"version": version, **attributes}} if version == "0.5" else attributes
    return zarr.create_group(path, zarr_format=3 if version == "0.5" else 2, attributes=attributes)


def write(path, version="0.5", data=DATA, level="0", **extra):
    def scaled(*scale):
        return {"coordinateTransformations": [{"type": "scale", "scale": scale}]}

    levels = [{"path": level, **scaled(1, 1, 3, 0.5, 0.5)}, {"path": "1", **scaled(1, 1, 3, 1, 1)}]
    multiscale = {"axes": AXES, "datasets": levels, **scaled(20, 1, 1, 1, 1)}
    image = group(path, version, {"multiscales": [multiscale], **extra})
    stored = data.astype(">u2") if version == "0.4" else data
    image.create_array("0", data=stored, chunks=(2, 1, 1, 4, 4))
    image.create_array("1", data=stored[..., ::2, ::2])
    return path


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_image_and_labels(tmp_path, version):
    channels = {"channels": [{"label": "GFP"}, {"label": "RFP"}]}
    path = write(tmp_path / "my cells.ome.zarr", version, omero=channels)
    files = source_files(path)
    stack = open_stack(path)
    assert (stack.name, stack.axes, stack.channel_names) == ("my cells", "TCYX", ("GFP", "RFP"))
    assert (stack.scale, stack.units) == ((20, 1, 0.5, 0.5), ("ms", None, "µm", "µm"))
    assert_array_equal(pickle.loads(pickle.dumps(stack.data)), DATA[:, :, 0])
    assert stack.data[0].compute().dtype == np.dtype("=u2")

    group(path / "labels", version, {"labels": ["cells"]})
    write(path / "labels" / "cells", version, DATA[:, :1] % 3, **{"image-label": {}})
    for labels in (path / "labels", path / "labels" / "cells"):
        assert_array_equal(open_stack(labels).data, DATA[:, 0, 0] % 3)
        assert holds_labels(labels)
    assert not holds_labels(path)
    assert len(files) == 1 + 2 * 2 * 2 * 3
    assert source_files(path) == files


def test_the_fields_of_a_plate_are_series(tmp_path):
    group(tmp_path, "0.5", {"plate": {"wells": [{"path": "A/1"}, {"path": "B/2"}]}})
    for n, well in enumerate(["A/1", "B/2"]):
        group(tmp_path / well, "0.5", {"well": {"images": [{"path": "0"}]}})
        write(tmp_path / well / "0", data=DATA + n)
    stack = open_stack(tmp_path / "zarr.json", series=1)
    assert stack.series_names == ("A/1/0", "B/2/0")
    assert_array_equal(stack.data, DATA[:, :, 0] + 1)


def test_a_plain_array(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=DATA[:, 0, 0])
    stack = open_stack(tmp_path / "a.zarr")
    assert stack.axes == "TYX"
    assert_array_equal(stack.data, DATA[:, 0, 0])


@pytest.mark.parametrize(("level", "cause"), [("../b", "outside itself"), ("7", "is missing")])
def test_a_bad_dataset_path(tmp_path, level, cause):
    with pytest.raises(InputError, match=rf"a\.zarr.*{cause}"):
        open_stack(write(tmp_path / "a.zarr", level=level))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"filters": [{"id": "pickle"}]}, "pickle"), ({"shape": [4, 2, 1, 10**6, 10**6]}, "limit")],
)
def test_a_bad_array_header(tmp_path, change, cause):
    header = write(tmp_path / "a.zarr", "0.4") / "0" / ".zarray"
    header.write_text(json.dumps(json.loads(header.read_text()) | change))
    with pytest.raises(InputError, match=rf"a\.zarr.*: .*{cause}"):
        open_stack(tmp_path / "a.zarr")


def test_a_damaged_chunk_names_the_image(tmp_path):
    path = write(tmp_path / "a.zarr")
    (path / "0/c/1/0/0/0/0").write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"a\.zarr.*damaged"):
        np.asarray(open_stack(path).data[2])


def write_06(path, version="0.6"):
    steps = [
        {"type": "scale", "scale": [20, 1, 3, 0.5, 0.25]},
        {"type": "translation", "translation": [0, 0, 0, 7, 7]},
    ]
    ends = {"input": {"path": "s0"}, "output": {"name": "physical"}}
    transform = {"type": "sequence", "transformations": steps, **ends}
    atlas = [{"name": axis["name"], "type": axis["type"]} for axis in AXES]
    onward = {"input": {"name": "physical"}, "output": {"name": "atlas"}}
    multiscale = {
        "coordinateSystems": [{"name": "atlas", "axes": atlas}, {"name": "physical", "axes": AXES}],
        "datasets": [{"path": "s0", "coordinateTransformations": [transform]}],
        "coordinateTransformations": [{"type": "scale", "scale": [9] * 5, **onward}],
    }
    attributes = {"ome": {"version": version, "multiscales": [multiscale]}}
    zarr.create_group(path, attributes=attributes).create_array("s0", data=DATA)
    return path


def test_version_06_keeps_its_calibration(tmp_path):
    stack = open_stack(write_06(tmp_path / "a.zarr"))
    assert (stack.axes, stack.notes) == ("TCYX", ())
    assert (stack.scale, stack.units) == ((20, 1, 0.5, 0.25), ("ms", None, "µm", "µm"))


def test_an_unknown_version_is_named(tmp_path):
    with pytest.warns(DecolorWarning, match=r"OME-Zarr 0\.10"):
        assert_array_equal(open_stack(write_06(tmp_path / "a.zarr", "0.10")).data, DATA[:, :, 0])
    for name, content in (("b", {"pyramids": []}), ("c", {"multiscales": [{"levels": []}]})):
        zarr.create_group(tmp_path / name, attributes={"ome": {"version": "2.0", **content}})
        with pytest.raises(InputError, match=r"OME-Zarr 2\.0"):
            open_stack(tmp_path / name)


@pytest.mark.parametrize("multiscales", [5, [5], [{"datasets": 5}]])
def test_metadata_of_the_wrong_structure(tmp_path, multiscales):
    group(tmp_path, "0.5", {"multiscales": multiscales})
    with pytest.raises(InputError, match="metadata is damaged"):
        open_stack(tmp_path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_stray_group_file_does_not_hide_the_frames_beside_it(tmp_path, zarr_format):
    zarr.create_group(tmp_path, zarr_format=zarr_format)
    write(tmp_path / "labels.ome.zarr")
    assert open_stack(tmp_path).axes == "TCYX"
    for t, frame in enumerate(DATA[:, 1, 0]):
        tifffile.imwrite(tmp_path / f"{t}.tif", frame)
    assert_array_equal(open_stack(tmp_path).data, DATA[:, 1, 0])
