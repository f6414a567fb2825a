import pickle
import subprocess
import sys

import numpy as np
import pytest
import tifffile

from napari_decolor.errors import InputError
from napari_decolor.readers import holds_labels, open_stack


@pytest.mark.parametrize("suffix", [".tif", ".lsm", ".mp4", ".avi", ".gif", ".ts", ".png", ".jpg"])
@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (b"not an image " * 99, "damaged|no frame")]
)
def test_empty_and_damaged_files(tmp_path, suffix, content, cause):
    path = tmp_path / f"bad{suffix}"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"bad{suffix}: .*({cause})"):
        open_stack(path)
    assert not holds_labels(path)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("cells.oib", r"\.oib files are not supported"),
        ("missing.tif", "no such file"),
        ("*.png", "no file has that name or matches"),
        ("", "no image or video"),
    ],
)
def test_nothing_to_open(tmp_path, name, cause):
    (tmp_path / "cells.oib").write_text("Olympus")
    with pytest.raises(InputError, match=cause) as error:
        open_stack(tmp_path / name)
    assert str(tmp_path / name) in str(error.value)


def test_another_process_in_another_folder_computes_the_same(tmp_path, monkeypatch):
    data = np.arange(5 * 6 * 7, dtype="u2").reshape(5, 6, 7)
    tifffile.imwrite(tmp_path / "a.tif", data, compression="zlib")
    monkeypatch.chdir(tmp_path)
    stack = open_stack("a.tif")
    assert stack.source.path == str(tmp_path / "a.tif")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).compute().sum())"
    done = subprocess.run(
        [sys.executable, "-W", "error::ResourceWarning", "-c", code],
        input=pickle.dumps(stack.data[1:]),
        cwd=tmp_path.parent,
        capture_output=True,
        check=True,
    )
    assert (int(done.stdout), done.stderr) == (data[1:].sum(), b"")
