import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.errors import StorageError
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from tests.project.support import QUICK, contents, full_disk

HARMS = {
    "deleted": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "halved": lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2]),
    "zeroed": lambda file: file.write_bytes(bytes(file.stat().st_size)),
}


@pytest.fixture
def edited(folder):
    nd.load(folder).save_objects(nd.track(folder))
    editor = EditSession(Project.open(folder), print)
    editor.mask[0, 0, :5] = 9
    editor.close()
    return folder


def read_all(folder):
    result = nd.load(folder)
    return result.mask, result.background.compute(), result.transforms


def change_manifest(folder, change):
    manifest = json.loads((folder / "project.json").read_text())
    change(manifest)
    (folder / "project.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("harm", HARMS)
def test_harm_to_any_file_is_noticed(edited, harm):
    for name, content in contents(edited).items():
        if name.endswith("masks.ome.zarr/zarr.json"):
            continue  # only other programs read it
        HARMS[harm](edited / name)
        with pytest.raises((nd.DecolorError, nd.DecolorWarning), match=r"clip\.decolor"):
            read_all(edited)
        (edited / name).write_bytes(content)
    read_all(edited)


@pytest.mark.parametrize("part", ["run.json", "masks.ome.zarr/0/c/3/0/0", "windows/000001.npz"])
def test_overwriting_mends_a_run_and_keeps_the_edits(edited, part):
    HARMS["halved"](next(edited.glob(f"segmented-*/{part}")))
    with pytest.raises(StorageError, match="overwrite"):
        read_all(edited)
    nd.segment(edited.with_suffix(".tif"), output=edited, overwrite=True, **QUICK)
    assert (
        read_all(edited)[0][0, 0, :5].all()
        and (nd.track(edited, min_length=1)[0, 0, :5] == 9).all()
    )


def test_lost_edits_are_given_up_only_on_purpose(edited):
    (edited / "edits.sqlite").write_bytes(b"something else")
    with pytest.raises(StorageError, match="has_edits"):
        nd.segment(edited.with_suffix(".tif"), output=edited, overwrite=True, **QUICK)
    (edited / "edits.sqlite").unlink()
    change_manifest(edited, lambda manifest: manifest.update(has_edits=False))
    assert nd.load(edited).mask.max() == 1


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE frames SET edits = substr(edits, 1, 70) || zeroblob(9) || substr(edits, 80)",
        "UPDATE frames SET frame = 99",
        "DROP TABLE frames",
        "UPDATE regions SET pixels = substr(pixels, 1, 9) WHERE frame = 3",
        "UPDATE ids SET ids = zeroblob(9)",
        "DELETE FROM regions WHERE frame = 11",
        "DELETE FROM tracks",
        "DROP TABLE ids",
    ],
)
def test_damage_inside_the_edits_is_noticed(edited, statement):
    with closing(sqlite3.connect(edited / "edits.sqlite")) as database, database:
        database.execute(statement)
    with pytest.raises(StorageError, match=r"edits\.sqlite"):
        nd.load(edited)


@pytest.mark.parametrize(
    "change",
    [
        lambda manifest: manifest.pop("format_version"),
        lambda manifest: manifest.update(runs=["../other"]),
        lambda manifest: manifest["source"].update(shape="big"),
        lambda manifest: manifest["source"].update(axes="TY"),
        lambda manifest: manifest["source"].update(dtype="object"),
        lambda manifest: manifest["source"].update(scale=[1]),
    ],
)
def test_a_manifest_that_makes_no_sense_is_named(folder, change):
    change_manifest(folder, change)
    with pytest.raises(StorageError, match=r"project\.json is damaged"):
        nd.load(folder)


def test_a_newer_format_is_neither_read_nor_overwritten(folder):
    change_manifest(folder, lambda manifest: manifest.update(format_version=4, source=None))
    before = contents(folder)
    with pytest.raises(StorageError, match=r"version 3.*Upgrade"):
        nd.load(folder)
    with pytest.raises(StorageError, match="Upgrade"):
        nd.segment(folder.with_suffix(".tif"), output=folder, overwrite=True, **QUICK)
    assert contents(folder) == before


def test_pickled_arrays_are_not_loaded(folder):
    file = next(folder.glob("*/windows/000000.npz"))
    with np.load(file) as saved:
        arrays = dict(saved)
    np.savez(file, **arrays | {"doubt": arrays["doubt"].astype(object)})
    with pytest.raises(StorageError, match="pickle"):
        read_all(folder)


def test_a_result_whose_run_was_deleted_says_so(folder):
    stale = nd.load(folder)
    shutil.rmtree(next(folder.glob("segmented-*")))
    with pytest.raises(StorageError, match="open the project again"):
        np.asarray(stale.mask)


def test_a_copy_that_fails_leaves_nothing(edited, tmp_path):
    result = nd.load(edited)
    with full_disk(2000), pytest.raises(StorageError):
        result.save(tmp_path / "copy")
    assert not (tmp_path / "copy").exists()


def test_a_project_given_another_source_is_not_written_to(folder):
    stale = Project.open(folder)
    shutil.rmtree(folder)
    nd.segment(np.zeros((4, 8, 8)), output=folder, **QUICK)
    with pytest.raises(StorageError, match="another source"):
        EditSession(stale, print)
