"""Pins the folder's format: fixtures/ must open in every later release, and is never remade."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from ome_zarr_models.v05.image import Image
from ome_zarr_models.v05.image_label import ImageLabel

import napari_decolor as nd
from napari_decolor.project import source
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from tests.project.support import QUICK, clip, contents


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(Path(__file__).parent / "fixtures", tmp_path / "moved") / "version-1"


def test_a_version_1_project_opens(saved):
    before = contents(saved)
    result = nd.load(saved)
    frames, expected = result.stack.data.compute(), clip(8)[1].astype(np.uint8)
    assert np.abs(result.residual.compute()[expected == 0]).mean() < 3
    expected[1, :2, :3] = 5
    expected[2] = 0
    assert np.array_equal(result.mask, expected)
    assert frames.shape == result.background.shape == (8, 24, 32)
    assert result.stack.scale == (2.0, 0.5, 0.5)
    assert (result.settings.method, result.settings.window) == ("paper", 6)
    assert (result.complete, result.motion, result.checked) == (True, "none", (3,))
    assert np.array_equal(result.transforms, np.tile(np.eye(3), (8, 1, 1)))
    assert result.track_edits == ({"action": "split", "at": [[4, 15, 17]]},)
    assert Project.open(saved).corrections[5].scribbles.values.tolist() == [1, 1, 2, 2]
    assert contents(saved) == before


def outline(folder):
    """The names of the files, and of all that they hold."""

    def keys(value):
        return {k: keys(v) for k, v in value.items()} if isinstance(value, dict) else None

    def arrays(content):
        with np.load(io.BytesIO(content)) as held:
            return {name: (held[name].dtype, held[name].ndim) for name in held}

    found = {}
    for name, content in contents(folder).items():
        name = name.partition("/")[2] or name  # runs are named at random
        if name.endswith("zarr.json"):
            found[name] = None
        elif name.endswith(".json"):
            found[name] = keys(json.loads(content) | {"settings": None})
        else:
            found[name] = arrays(content) if name.endswith(".npz") else None
    return found


def version_of(folder):
    return json.loads((folder / "project.json").read_bytes())["format_version"]


def test_a_copy_is_of_version_3_and_has_the_same_parts(saved, tmp_path):
    copy = nd.load(saved).save(tmp_path / "copy").path
    assert outline(copy) == outline(saved) and version_of(copy) == 3


def test_the_first_edit_migrates_version_1_and_loses_nothing(saved):
    before, project = nd.load(saved), Project.open(saved)
    digests = {t: edits.digest for t, edits in project.corrections.frames.items()}
    session = EditSession(project, print)
    assert version_of(saved) == 1
    session.mask[7, 0, 0] = 9
    session.close()
    after, edits = nd.load(saved), Project.open(saved).corrections
    assert version_of(saved) == 3
    assert np.array_equal(after.mask[:7], before.mask[:7]) and after.mask[7, 0, 0] == 1
    assert (after.checked, after.track_edits) == (before.checked, before.track_edits)
    assert {t: edits[t].digest for t in digests} == digests
    assert edits[1].instances((24, 32))[:2, :3].all() and not edits[3].instances((24, 32)).any()


def renumbering(labels, expected):
    """The present id for each expected one, if only the numbers differ."""
    pairs = set(zip(expected.ravel().tolist(), np.ravel(labels).tolist(), strict=True))
    assert (0, 0) in pairs and len(pairs) == len(dict(pairs)) == len({now for _, now in pairs})
    return dict(pairs)


def test_version_2_is_tracked_once_and_its_edits_land_on_the_same_objects(saved):
    folder, expected = saved.with_name("version-2"), dict(np.load(saved.with_name("version-2.npz")))
    result = nd.load(folder)
    assert np.array_equal(result.mask, expected["mask"])
    for t, edits in Project.open(folder).corrections.frames.items():
        assert np.array_equal(edits.instances((72, 56)), expected["instances"][t])
    labels = nd.track(result)
    assert version_of(folder) == 2
    # No ids were saved, and a tracker may carry the top track's cut in frame 2 to other frames.
    now = renumbering(labels[:, 14:], expected["labels"][:, 14:])
    renumbering(labels[2], expected["labels"][2])
    assert np.array_equal(labels > 0, expected["labels"] > 0)
    assert labels.classes == {now[2]: "fly", now[9]: "ant"}
    assert labels.class_names == ("unused", "fly", "ant") and labels.options["max_gap"] == 1

    result.save_objects(labels)
    steps = []
    again = nd.track(folder, progress=lambda _, step: steps.append(step))
    assert version_of(folder) == 3 and not steps
    assert np.array_equal(again, labels) and again.classes == labels.classes
    assert again.with_edits([])[0, 49, 5] and not again[0, 49, 5], "the deletion is taken back"


def test_a_version_3_project_has_its_ids_without_tracking(saved):
    steps, expected = [], np.load(saved.with_name("version-3.npz"))["labels"]
    labels = nd.track(saved.with_name("version-3"), progress=lambda _, step: steps.append(step))
    assert np.array_equal(labels, expected) and not steps
    assert (labels.parents, labels.classes) == ({40_001: 12}, {40_000: "fly"})
    assert labels.with_edits([])[0, 49, 5] == 5


@pytest.mark.parametrize("shape", [(5, 8, 9), (5, 2, 8, 9)])
def test_the_masks_are_valid_ome_zarr(tmp_path, shape):
    frames = np.zeros(shape)
    frames[2, ..., 2:7, 2:7] = 1
    scale, units = (3, 2, 0.5, 0.5)[: len(shape)], ("s", "µm", "µm", "µm")[: len(shape)]
    stack = nd.Stack.from_array(frames, scale=scale, units=units)
    result = nd.segment(stack, output=tmp_path / "p", **QUICK)
    group = zarr.open_group(next(result.path.glob("*/masks.ome.zarr")), mode="r")
    ImageLabel.from_zarr(group)
    (described,) = Image.from_zarr(group).ome_attributes.multiscales
    assert [axis.unit for axis in described.axes][:2] == ["second", "micrometer"]
    assert described.datasets[0].coordinateTransformations[0].scale == list(scale)
    assert np.array_equal(group["0"], result.mask)


def test_a_large_source_is_fingerprinted_from_end_to_end(folder, monkeypatch):
    monkeypatch.setattr(source, "_PIECE", 100)
    monkeypatch.setattr(source, "_HASHED_BYTES", 1000)
    file = folder.with_suffix(".tif")
    stack, content = nd.open_stack(file), file.read_bytes()
    prints = set()
    for version in (
        content,
        content[:-1] + b"x",
        content + b"\0",
        content[:99] + b"x" + content[100:],
    ):
        file.write_bytes(version)
        prints.add(source.fingerprint(stack, by_files=True))
    assert len(prints) == 4
