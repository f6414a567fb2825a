import os

import numpy as np
import pytest

from napari_decolor.errors import ProjectInUse, StorageError
from napari_decolor.project import recovery
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import NO_EDITS
from napari_decolor.project.project import Project
from napari_decolor.project.source import FRAMES_FILE, difference, keep_frames, kept_frames
from napari_decolor.stack import Stack


def left_behind(name, edited):
    project = Project.create(
        Stack.from_array(np.zeros((3, 5, 6)), name=name), recovery.new_folder()
    )
    if edited:
        project.corrections = Corrections({1: NO_EDITS.with_checked(np.ones((5, 6), np.uint8))})
        project.save_corrections()
    os.utime(project.folder, (0, 0))
    return project


def test_edits_are_offered_and_the_rest_is_swept_up():
    edited, plain = left_behind("edited", True), left_behind("plain", False)
    (unsaved,) = recovery.sweep()
    assert (unsaved.folder, unsaved.name, unsaved.edited_frames) == (edited.folder, "edited", 1)
    assert not plain.folder.exists()
    recovery.discard(edited.folder)
    assert not edited.folder.exists()


@pytest.mark.parametrize("edited", [False, True])
def test_a_folder_in_use_is_neither_offered_nor_deleted(edited):
    project = left_behind("busy", edited)
    with project.locked():
        os.utime(project.folder, (0, 0))
        assert recovery.sweep() == []
        with pytest.raises(ProjectInUse):
            recovery.discard(project.folder)
    assert Project.open(project.folder).stack.name == "busy"


def test_a_folder_that_is_being_set_up_is_left_alone():
    folder = recovery.new_folder()
    folder.mkdir(parents=True)
    recovery.sweep()
    assert folder.exists()
    os.utime(folder, (0, 0))
    recovery.sweep()
    assert not folder.exists()


@pytest.mark.parametrize("manifest", [None, "{", '{"format_version": 4}'])
def test_a_folder_that_cannot_be_read_is_not_deleted_while_in_use(manifest):
    project = left_behind("newer", False)
    file = project.folder / "project.json"
    with project.locked():
        file.unlink() if manifest is None else file.write_text(manifest)
        os.utime(project.folder, (0, 0))
        assert recovery.sweep() == [] and project.folder.exists()
    os.utime(project.folder, (0, 0))
    recovery.sweep()
    assert project.folder.exists() == (manifest is not None)


def test_edits_are_never_swept_up_for_being_unreadable():
    folder = left_behind("damaged", True).folder
    (folder / "project.json").write_text("{")
    os.utime(folder, (0, 0))
    assert recovery.sweep() == []
    assert (folder / "edits.sqlite").exists()


@pytest.mark.parametrize("dtype", ["?", ">u2", "f2", "i8"])
def test_kept_frames_are_the_project_s_source(tmp_path, dtype):
    values = np.random.default_rng(0).integers(0, 3, (2, 4, 5, 6)).astype(dtype)
    stack = Stack.from_array(values, "CTYX", scale=(1, 2, 3, 4))
    project = Project.create(stack, tmp_path / "p")
    assert kept_frames(project.source_entry, project.folder) is None
    keep_frames(stack, project.folder)
    kept = kept_frames(project.source_entry, project.folder)
    assert difference(kept, project.source_entry) is None
    assert np.array_equal(np.asarray(kept.data), values) and kept.scale == stack.scale


def test_frames_that_would_fill_the_disk_are_not_copied(tmp_path):
    vast = np.broadcast_to(np.float64(0), (10**4, 10**6, 10**6))
    with pytest.raises(StorageError, match="no room"):
        keep_frames(Stack.from_array(vast), tmp_path)
    assert not (tmp_path / FRAMES_FILE).exists()
