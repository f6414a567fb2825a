import pytest

from napari_decolor.errors import InputError
from napari_decolor.motion.transforms_file import load_transforms


def test_decimal_commas_are_read_and_a_bad_cell_is_quoted_as_typed(tmp_path):
    text = "frame;m00;m01;m02;m10;m11;m12;m20;m21;m22\n0;1;0;{};0;1;0;0;0;1\n"
    (tmp_path / "a.csv").write_text(text.format("-1234,5"))
    assert load_transforms(tmp_path / "a.csv")[0, 0, 2] == -1234.5
    (tmp_path / "a.csv").write_text(text.format("-1.234,5"))
    with pytest.raises(InputError, match=r"line 2: '-1\.234,5' is not a number"):
        load_transforms(tmp_path / "a.csv")
