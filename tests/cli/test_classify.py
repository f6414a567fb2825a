import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_decolor as nd


@pytest.fixture
def project(command):
    """Two wide objects, with an upright one between them."""
    frames = np.random.default_rng(0).normal(60, 2, (14, 70, 90))
    for t, frame in enumerate(frames):
        for top, height, width in ((6, 7, 18), (24, 18, 7), (54, 8, 17)):
            frame[top : top + height, 4 + 5 * t : 4 + 5 * t + width] = 200
    tifffile.imwrite("road.tif", frames.astype(np.uint8), imagej=True, metadata={"axes": "TYX"})
    return nd.segment("road.tif", output="all/p.decolor").path


def test_classes_are_saved_and_exported(command, project):
    out = command("classify all/p.decolor --assign car=1 --assign a=b=2").out
    assert "car: 1 assigned, 1 suggested" in out and "2 of 3 tracks" in out
    assert "3 of 3 tracks" in command("classify all/p.decolor --accept").out
    command("export all/p.decolor -o t.csv --format tracks-csv")
    assert pd.read_csv("t.csv")["class"].tolist() == ["car", "a=b", "car"]
    command("export all/p.decolor -o set --format coco-dataset --polygons --validation 0.2")
    assert '"segmentation": [[' in Path("set/annotations/instances_val.json").read_text()
    command("export all -o all.html")
    assert "a=b" in Path("all.html").read_text("utf-8")
    command("classify all/p.decolor --remove a=b --assign =3")
    assert nd.track(project).classes == {1: "car"}


def test_a_mistake_saves_nothing(command, project):
    for flags, code, message in (
        ("--assign car", 2, "car=3,7"),
        ("--assign car=1 --assign van=9", 1, "id 9"),
        ("--assign car=1 --accept", 1, "two classes"),
        ("--remove van", 1, "no class"),
    ):
        assert message in command(f"classify all/p.decolor {flags}", code=code).err
    assert nd.load(project).track_edits == ()


def test_tracks_are_broken_listed_joined_and_deleted(command, project):
    assert command("tracks all/p.decolor").out == "Tracks: 3. Likely mistakes: 0.\n"
    out = command("tracks all/p.decolor --break 2 7").out
    assert re.match(r"frame 6, y 3., x 3.: Track 2 ends .*\nframe 7, .* Track 4 starts", out)
    assert "Tracks: 3. Likely mistakes: 0." in command("tracks all/p.decolor --join 4 2").out
    command("tracks all/p.decolor --delete 1 3")
    assert nd.track(project).summary()["frames"].tolist() == [14]
    assert "Tracks: 3." in command("tracks all/p.decolor --undo").out


def test_a_wrong_edit_of_tracks_saves_nothing(command, project):
    for flags, code, message in (
        ("--join 1 1", 2, "two or more"),
        ("--join 1 2 --join 2 3", 2, "once"),
        ("--join 1 2 --delete 3", 2, "not allowed"),
        ("--join 1 9", 1, "id 9"),
        ("--break 1 0", 1, "after the first"),
        ("--delete 9", 1, "id 9"),
        ("--undo", 1, "no edit"),
    ):
        assert message in command(f"tracks all/p.decolor {flags}", code=code).err
    assert nd.load(project).track_edits == ()


def test_tracks_are_swapped_and_given_a_mother(command, project):
    before = np.asarray(nd.track(project))
    command("tracks all/p.decolor --swap 1 3 7")
    after = np.asarray(nd.track(project))
    assert np.array_equal(after[:7], before[:7])
    assert np.array_equal(after[7:], np.array([0, 3, 2, 1])[before[7:]])
    command("tracks all/p.decolor --break 2 7")
    command("tracks all/p.decolor --mother 2 4")
    assert nd.track(project).parents == {4: 2}
    command("tracks all/p.decolor --mother 0 4")
    assert nd.track(project).parents == {}
    assert "daughters" in command("tracks all/p.decolor --mother 2", code=2).err


def test_tracking_flags_last_only_once_they_are_saved(command, project):
    assert "Tracks: 0." in command("tracks all/p.decolor --min-size 1000").out
    assert "Tracks: 3." in command("tracks all/p.decolor").out
    command("tracks all/p.decolor --min-size 1000 --save")
    assert "Tracks: 0." in command("tracks all/p.decolor").out


@pytest.mark.parametrize("flags", ["", "--keep-ids", "--keep-ids --source road.tif"])
def test_another_tools_labels_become_a_project_with_their_lineage(command, project, flags):
    for edit in ("--break 2 7", "--mother 2 4", "--delete 1"):
        command(f"tracks all/p.decolor {edit}")
    command("export all/p.decolor -o ctc --format ctc")
    assert "project -> new.decolor" in command(f"export ctc -o new.decolor {flags}").out
    labels = nd.track("new.decolor")
    assert np.array_equal(labels, nd.track(project)) and labels.parents == {4: 2}
    assert re.search(r"imported:? +14 of 14", command("info new.decolor").out)
    command("export new.decolor -o t.csv")
    assert ("mean_intensity" in pd.read_csv("t.csv")) == ("--source" in flags)
    assert "never overwritten" in command("export ctc -o new.decolor --overwrite", code=1).err
