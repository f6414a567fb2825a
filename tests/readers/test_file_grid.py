from itertools import product

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.readers import open_stack

PLANES = np.arange(2 * 11 * 3 * 2, dtype="u2").reshape(2, 11, 3, 2, 1, 1) + np.zeros((4, 5), "u2")
"""Position, T, Z, C, Y, X"""


def write(folder, template):
    """Writes a file for each value of the fields in `template`, and returns their planes."""
    ranges = [
        range(size if f"{{{name}" in template else 1)
        for name, size in zip("ptzc", PLANES.shape, strict=False)
    ]
    for count, (p, t, z, c) in enumerate(product(*ranges)):
        words = {"c_dye": ("GFP", "DAPI")[c], "p_well": ("A01", "C07")[p]}
        name = template.format(p=p + 1, t=t + 1, z=z, c=c + 1, n=count, **words)
        tifffile.imwrite(folder / f"{name}.tif", PLANES[p, t, z, c])
    return PLANES[np.ix_(*ranges)]


@pytest.mark.parametrize(
    ("template", "axes"),
    [
        ("well_t{t}_c{c}", "TCYX"),
        ("ch{c}-{t:04d}", "TCYX"),
        ("imgT{t:03d}Z{z:02d}", "TZYX"),
        ("exp3_w{c}{c_dye}_s{p}_t{t}", "TCYX"),
        ("img_channel{c:03d}_position{p:03d}_time{t:09d}_z{z:03d}", "TZCYX"),
        ("t{t}_c{c}_{n:05d}", "TCYX"),
        ("{p_well}_t{t}_c{c}", "TCYX"),
        ("{p_well}_frame{t}", "TYX"),
    ],
)
def test_axes_and_positions_come_from_the_names(tmp_path, template, axes):
    positions = write(tmp_path, template)
    for series, planes in enumerate(positions):
        stack = open_stack(tmp_path, series=series)
        assert stack.axes == axes
        assert_array_equal(stack.data, planes.squeeze())
        assert_array_equal(stack.data[3:9:2, 1], planes.squeeze()[3:9:2, 1])
        assert len(stack.frame_names) == 11
        assert len(stack.series_names) == (2 if len(positions) > 1 else 0)
        assert "arranged by their names" in stack.notes[0]


def test_names_of_channels_and_positions(tmp_path):
    write(tmp_path, "a_s{p}_t{t}_ch{c}")
    stack = open_stack(tmp_path)
    assert (stack.channel_names, stack.series_names) == (("ch1", "ch2"), ("s1", "s2"))
    assert open_stack(tmp_path / "a_s2_*_ch1.tif").data.shape == (11, 4, 5)


@pytest.mark.parametrize(
    ("template", "notes"),
    [
        ("z{t}", 1),
        ("c{t}", 1),
        ("p{t}", 0),
        ("t{t}_z{t}", 0),
        ("day{p}_{t:02d}", 0),
        ("2024-03-0{p}T{t:02d}-00-00", 1),
    ],
)
def test_names_that_only_count_are_frames(tmp_path, template, notes):
    planes = write(tmp_path, template)
    stack = open_stack(tmp_path)
    assert (stack.axes, len(stack.notes)) == ("TYX", notes)
    assert_array_equal(stack.data, planes.reshape(-1, 4, 5))


def test_join_reads_every_file_as_a_frame(tmp_path):
    planes = write(tmp_path, "t{t}_c{c}")
    assert_array_equal(open_stack(tmp_path, join=True).data, planes.reshape(-1, 4, 5))


def test_gaps_in_a_grid_are_reported(tmp_path):
    planes = write(tmp_path, "t{t}_c{c}").squeeze()
    (tmp_path / "t11_c2.tif").unlink()
    with pytest.warns(DecolorWarning, match=r"t11_c1\.tif, is incomplete"):
        assert_array_equal(open_stack(tmp_path).data, planes[:10])
    for name in ("t11_c1.tif", "t4_c1.tif"):
        (tmp_path / name).unlink()
    with pytest.warns(DecolorWarning, match=r"lacks 1, .* t4_c2\.tif"):
        stack = open_stack(tmp_path)
    planes[3, 0] = 0
    assert_array_equal(stack.data, planes[:10])
    assert np.asarray(stack.valid).all(axis=(1, 2)).tolist() == [t != 3 for t in range(10)]


def test_a_split_tiff_recording_is_joined_on_request(tmp_path):
    frames = PLANES[0, :, 0]
    header = {"axes": "TCYX", "finterval": 2}
    for name, part in (("a_2.tif", frames[:4]), ("a_10.tif", frames[4:])):
        tifffile.imwrite(tmp_path / name, part, imagej=True, metadata=header)
    assert "Only a_2.tif is read, of 2 files" in open_stack(tmp_path).notes[0]
    stack = open_stack(tmp_path, join=True)
    assert (stack.axes, stack.series_names, stack.timestamps) == ("TCYX", (), (*range(0, 22, 2),))
    assert_array_equal(stack.data, frames)
    assert_array_equal(stack.data[1::3, 1], frames[1::3, 1])
    tifffile.imwrite(tmp_path / "a_11.tif", frames[..., :2], imagej=True, metadata=header)
    with pytest.raises(InputError, match=r"a_2\.tif is .*5\).*a_11\.tif is .*2\)"):
        open_stack(tmp_path, join=True)
