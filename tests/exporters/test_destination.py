"""An export appears whole or not at all, and replaces only what it may."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_decolor.errors import Cancelled, StorageError
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.pipeline.export import export

FOLDERS = [name for name, format_ in FORMATS.items() if format_.is_export]


@pytest.fixture
def images(images):
    """At a frame rate that every format can hold."""
    return replace(images, scale=(1.0, *images.scale[1:]))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", FORMATS)
def test_replacing_needs_leave_and_survives_cancelling(labels, images, tmp_path, name):
    path, options = tmp_path / f"a{FORMATS[name].suffix}", {"format": name, "source": images}
    export(labels, path, **options)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError):
        export(labels, path, **options)
    shares = [0]
    stop = {"progress": lambda done, _: shares.append(done), "cancel": lambda: shares[-1] > 0.3}
    with pytest.raises(Cancelled):
        export(labels, path, overwrite=True, **options, **stop)
    assert contents(tmp_path) == before
    export(labels, path, overwrite=True, frames=[2], **options)
    assert contents(tmp_path) != before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", FORMATS)
def test_an_empty_mask_is_exported(images, tmp_path, name):
    path = tmp_path / "new" / f"a{FORMATS[name].suffix}"
    assert export(np.zeros(images.mask_shape, bool), path, format=name, source=images).exists()


@pytest.mark.parametrize("name", FOLDERS)
def test_an_export_with_a_users_file_in_it_is_left_alone(labels, images, tmp_path, name):
    export(labels, tmp_path, format=name, source=images)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(StorageError, match="left alone"):
        export(labels, tmp_path, format=name, source=images, overwrite=True)
    assert contents(tmp_path) == before


def test_look_alike_folders_are_left_alone(labels, tmp_path):
    for name in ("png", "ctc"):
        (tmp_path / name).mkdir()
    Image.new("L", (4, 4)).save(tmp_path / "png/frame_0000.png")
    tifffile.imwrite(tmp_path / "ctc/mask000.tif", labels[0])
    for name in ("png", "ctc"):
        with pytest.raises(StorageError, match="left alone"):
            export(labels, tmp_path / name, format=name, overwrite=True)


@pytest.mark.parametrize("name", ["ome-tiff", "ome-zarr", "png"])
def test_the_source_is_never_replaced(labels, tmp_path, name):
    path = export(labels, tmp_path / f"a{FORMATS[name].suffix}", format=name)
    before = contents(tmp_path)
    respelt = tmp_path / ".." / tmp_path.name / path.name
    for data, source in ((labels, path), (path, None)):
        with pytest.raises(StorageError, match="holds the source"):
            export(data, respelt, format=name, source=source, overwrite=True)
    assert contents(tmp_path) == before


def test_a_file_and_a_folder_do_not_replace_each_other(labels, tmp_path):
    (tmp_path / "a").write_text("mine")
    with pytest.raises(StorageError, match="is a file"):
        export(labels, tmp_path / "a", format="png", overwrite=True)
    with pytest.raises(StorageError, match="is a folder"):
        export(labels, tmp_path, format="csv", overwrite=True)
    with pytest.raises(StorageError, match="Cannot write"):
        export(labels, tmp_path / "a" / "b.csv")


@pytest.mark.parametrize("name", FOLDERS)
def test_a_file_managers_files_do_not_prevent_overwriting(labels, images, tmp_path, name):
    path = export(labels, tmp_path / "a", format=name, source=images)
    for entry in list(path.rglob("*")):
        for added in (f"._{entry.name}", ".DS_Store", "Thumbs.db", "Desktop.ini"):
            entry.with_name(added).write_bytes(b"\0\5\26\7\xff")
    export(labels, path, format=name, source=images, overwrite=True)
    assert not list(tmp_path.rglob(".DS_Store"))


KILLED_OVERWRITE = """
import os, sys
from pathlib import Path
from napari_decolor.exporters.destination import Destination

def stop_at_a_rename(event, _, renames=[]):
    if event == "os.rename":
        renames.append(event)
        if len(renames) == int(sys.argv[2]):
            os._exit(9)

with Destination(Path(sys.argv[1]), lambda _: True, True, []).staged() as staging:
    staging.mkdir()
    sys.addaudithook(stop_at_a_rename)
"""


@pytest.mark.parametrize("rename", [1, 2, 3])
def test_a_killed_overwrite_hides_nothing_and_is_cleared_by_the_next(labels, tmp_path, rename):
    path = export(labels, tmp_path / "a", format="png")
    before = sorted(file.name for file in path.iterdir())
    killed = subprocess.run([sys.executable, "-c", KILLED_OVERWRITE, path, str(rename)])
    assert killed.returncode == 9
    assert before in [sorted(f.name for f in folder.iterdir()) for folder in tmp_path.glob("a*")]
    export(labels, tmp_path / "b.csv")
    assert not list(tmp_path.glob(".*"))
    assert before in [sorted(f.name for f in folder.iterdir()) for folder in tmp_path.glob("a*")]
    export(labels, path, format="png", overwrite=True)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["a", "b.csv"]


def test_an_export_that_still_runs_keeps_its_staging(labels, tmp_path):
    def export_beside(done, step):
        if list(tmp_path.glob(".*.partial")):
            export(labels, tmp_path / "b.tif", overwrite=True)

    path = export(labels, tmp_path / "a", format="png", progress=export_beside)
    assert len(list(path.iterdir())) == len(labels)
    assert (tmp_path / "b.tif").exists()


@pytest.mark.parametrize("token", ["0123456789ab", "0123456789ab-00000000-4000000"])
def test_the_staging_of_another_machine_or_release_goes_after_a_day(labels, tmp_path, token):
    staging, users = tmp_path / f".{token}.partial", tmp_path / ".mine.partial"
    for folder in (staging, users):
        folder.mkdir()
        (folder / "a.csv").touch()
        os.utime(folder, (0, 0))
    export(labels, tmp_path / "b.tif")
    assert staging.exists()
    for folder in (staging, users):
        os.utime(folder / "a.csv", (0, 0))
    export(labels, tmp_path / "c.tif")
    assert list(tmp_path.glob(".*")) == [users]
