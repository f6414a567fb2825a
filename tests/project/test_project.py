import os
from dataclasses import replace

import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.cli import main
from napari_decolor.project.edits import NO_EDITS
from napari_decolor.project.project import Project
from tests.project.support import QUICK, clip

OWN = {"scale": (5.0, 0.3, 0.3), "units": ("min", "nm", "nm")}


def calibration(stack):
    return {"scale": stack.scale, "units": stack.units}


@pytest.mark.parametrize("how", ["calibrate", "load", "segment"])
def test_calibration_set_after_segmenting_is_kept(folder, how):
    source = folder.with_suffix(".tif")
    stack = replace(nd.open_stack(source), **OWN)
    if how == "calibrate":
        Project.open(folder).calibrate(stack)
    elif how == "load":
        nd.load(folder, source=stack)
    else:
        nd.segment(stack, output=folder, window=8, **QUICK)
    assert "0.3" in next(folder.glob("*/masks.ome.zarr/zarr.json")).read_text()
    assert calibration(nd.load(folder).stack) == OWN
    moved = source.rename(source.with_name("moved.tif"))
    for again in (moved, nd.open_stack(moved)):
        assert calibration(nd.load(folder, source=again).stack) == OWN
    assert main(["segment", str(moved), "-o", str(folder), "--overwrite", "--method=paper"]) == 0
    assert calibration(nd.load(folder).save(folder.with_name("copy")).stack) == OWN
    assert calibration(nd.load(folder.with_name("copy")).stack) == OWN


def test_a_bare_array_takes_its_project_s_calibration(tmp_path):
    frames = clip()[0]
    nd.segment(nd.Stack.from_array(frames, **OWN), output=tmp_path / "p", **QUICK)
    assert calibration(nd.segment(frames, output=tmp_path / "p", **QUICK).stack) == OWN


def test_a_project_s_folder_never_appears_without_its_manifest(tmp_path, monkeypatch):
    folder, flush, seen = tmp_path / "a.decolor", os.fsync, []

    def look(handle):
        seen.append(folder.exists() and not (folder / "project.json").exists())
        flush(handle)

    monkeypatch.setattr(os, "fsync", look)
    nd.segment(clip()[0], output=folder, **QUICK)
    assert seen and not any(seen)
    assert list(tmp_path.iterdir()) == [folder]


def checked(row):
    mask = np.zeros((24, 32), np.uint8)
    mask[row] = 1
    return NO_EDITS.with_checked(mask)


def test_imported_edits_follow_their_mask_and_never_replace_own_ones(folder):
    def rows():
        frames = Project.open(folder).corrections.frames
        return {t: edits.checked.where[0] // 32 for t, edits in frames.items()}

    assert Project.open(folder).import_edits(dict.fromkeys(range(4), checked(1)), "a") == []
    assert Project.open(folder).import_edits({9: checked(9)}, "b") == []
    folder = nd.load(folder).save(folder.with_name("copy")).path
    project = Project.open(folder)
    for t in (1, 2):
        project.corrections.change(t, lambda _: checked(7))
    project.save_corrections()
    assert Project.open(folder).import_edits(
        {0: checked(2), 1: checked(1), 2: checked(2)}, "a"
    ) == [2]
    assert rows() == {0: 2, 1: 7, 2: 7, 9: 9}
