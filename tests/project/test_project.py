import os
from dataclasses import replace

import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.cli import main
from napari_decolor.files import is_project
from napari_decolor.project.manifest import read_manifest
from napari_decolor.project.project import Project
from napari_decolor.project.source import keep_frames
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


def test_a_copy_has_the_frames_and_channel_names_before_it_passes_for_whole(tmp_path, monkeypatch):
    stack = replace(
        nd.Stack.from_array(np.stack([clip()[0]] * 2, 1), "TCYX"), channel_names=("a", "b")
    )
    folder = nd.segment(stack, output=tmp_path / "p", **QUICK).path
    keep_frames(stack, folder)
    flush, whole_too_soon = os.fsync, []

    def look(handle):
        if is_project(copy) and read_manifest(copy).runs:
            whole_too_soon.append(
                not {"frames.npy", "origin.json"} <= {f.name for f in copy.iterdir()}
            )
        flush(handle)

    copy = tmp_path / "copy"
    monkeypatch.setattr(os, "fsync", look)
    nd.load(folder).save(copy)
    assert whole_too_soon and not any(whole_too_soon)
    assert nd.load(copy).stack.channel_names == ("a", "b")
