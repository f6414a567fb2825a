"""What `export` chooses to write for each kind of data."""

import json
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_decolor.errors import InputError, StorageError
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.load import load
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.segment import segment
from napari_decolor.pipeline.track import track
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.project import Project
from napari_decolor.readers import holds_labels, open_stack
from napari_decolor.stack import Stack
from tests.project.support import QUICK, clip


def two_objects():
    mask = np.zeros((16, 40, 64), np.uint8)
    for t in range(16):
        mask[t, 4:12, 3 * t : 3 * t + 8] = mask[t, 24:32, 54 - 3 * t : 62 - 3 * t] = 1
    return mask


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A saved project with a stroke of a new id, a checked frame and a split track."""
    folder, rng = tmp_path_factory.mktemp("export"), np.random.default_rng(0)
    pixels = rng.uniform(50, 90, (40, 64)) + rng.normal(0, 1, (16, 40, 64)) + 100 * two_objects()
    stack = Stack.from_array(pixels.astype(np.uint8), scale=(2, 0.5, 0.5), units=("s", "µm", "µm"))
    first = segment(export(stack, folder / "in.ome.tif"), output=folder / "run", motion="none")
    first = first.save_objects(track(first))
    split = track(first).split_edit(2, 8)
    editor = EditSession(project_of(first), on_failure=pytest.fail)
    editor.mask[3, 12:14, 10:14] = 3
    editor.editor.apply("", lambda work: work.set_checked(3, True))
    editor.close()
    load(folder / "run").save_track_edits([split])
    return load(folder / "run")


def test_a_result_gives_its_corrected_mask(result, tmp_path):
    back = open_stack(export(result, tmp_path / "a.ome.tif"))
    assert back.scale == (2, 0.5, 0.5)
    assert back.data[3, 12:14, 10:14].compute().all()
    assert np.array_equal(back.data.compute(), result.mask > 0)


def test_a_result_is_tracked_with_its_edits(result, tmp_path):
    labels = tifffile.imread(export(result, tmp_path / "a.tif", what="labels"))
    assert labels[:, 28].max(axis=1).tolist() == [2] * 8 + [4] * 8
    assert (labels[3, 11, 10], labels[3, 12, 10]) == (1, 3)
    assert np.array_equal(labels, track(result))
    assert track(result, edits=()).max() == 3


def test_tracked_labels_carry_their_result_on(result, tmp_path):
    table = pd.read_csv(export(track(result), tmp_path / "a.csv")).query("id == 2")
    assert table.intensity_above_background.median() == pytest.approx(100, abs=2)
    assert table.speed.median() == pytest.approx(3 * 0.5 / 2, abs=0.05)


def test_only_checked_frames(result, tmp_path):
    folder = export(result, tmp_path / "a", format="png", checked_only=True)
    assert [file.name for file in folder.iterdir()] == ["frame_0003.png"]
    with pytest.raises(InputError, match="Check some frames"):
        export(result, tmp_path / "a.csv", checked_only=True, frames=slice(5, None))


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.zarr"])
@pytest.mark.parametrize("what", ["background", "subtracted", "aligned"])
def test_a_results_images(result, tmp_path, name, what):
    expected = {"background": result.background, "subtracted": result.residual}
    path = export(result, tmp_path / name, what=what)
    back = open_stack(path)
    assert (back.scale, holds_labels(path)) == ((2, 0.5, 0.5), False)
    assert np.array_equal(back.data.compute(), expected.get(what, result.stack.data).compute())


def test_the_project_and_its_source_are_never_replaced(result):
    targets = {
        result.path: "ome-zarr",
        result.path.parent: "png",
        result.path / "project.json": "coco",
        result.stack.source.path: "ome-tiff",
    }
    for target, name in targets.items():
        with pytest.raises(StorageError, match="source or a project"):
            export(track(result), target, format=name, overwrite=True)
    with pytest.raises(StorageError, match="source or a project"):
        export(two_objects(), result.path / "project.json", overwrite=True)


@pytest.mark.parametrize("value", [1, 7, 255])
def test_a_mask_is_tracked_only_where_objects_are_needed(tmp_path, value):
    mask = two_objects() * np.uint8(value)
    assert np.array_equal(tifffile.imread(export(mask, tmp_path / "a.tif")), mask)
    assert pd.read_csv(export(mask, tmp_path / "a.csv")).id.tolist() == [1, 2] * 16


def test_a_stroke_of_another_colour_does_not_make_a_mask_one_object(tmp_path):
    mask = two_objects()
    mask[3, 16:18, 30:33] = 2
    assert pd.read_csv(export(mask, tmp_path / "a.csv")).area.max() == 64


def test_labels_can_be_written_as_a_mask(tmp_path):
    path = export(track(two_objects()), tmp_path / "a.tif", what="mask")
    assert np.array_equal(tifffile.imread(path), two_objects())


def test_a_single_image_of_labels(tmp_path):
    frame = two_objects()[0]
    assert np.array_equal(tifffile.imread(export(frame, tmp_path / "a.ome.tif")).squeeze(), frame)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.dat", {}, "does not tell the format"),
        ("a", {"format": "voc"}, "no format 'voc'"),
        ("a.tif", {"what": "all"}, "what is 'all'"),
        ("a.json", {"what": "background"}, "only masks and labels"),
        ("a.tif", {"what": "background"}, "Only a Result"),
        ("a.tif", {"checked_only": True}, "Only a Result"),
        ("a.tif", {"frames": [16]}, "from 0 to 15"),
        ("a.tif", {"frames": []}, "no frames"),
        ("a.csv", {"source": np.zeros((16, 9, 9))}, "made from"),
    ],
)
def test_bad_requests_are_explained(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        export(two_objects(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_project_of_images_read_as_frames_opens_although_their_names_form_a_grid(tmp_path):
    frames, _ = clip()
    for number, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"t{number // 2}_c{number % 2}.tif", frame)
    segment(open_stack(tmp_path, join=True), output=tmp_path / "p", **QUICK)
    manifest = json.loads((tmp_path / "p/project.json").read_text())
    del manifest["source"]["file"]["join"]  # as release 0.1 saved it
    (tmp_path / "p/project.json").write_text(json.dumps(manifest))
    assert np.array_equal(load(tmp_path / "p").stack, frames)


def test_an_active_client_is_used_only_for_arrays_that_it_holds(result, tmp_path):
    from distributed import Client

    options = {"n_workers": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with Client(**options, protocol="tcp", host="127.0.0.1") as client:
        for name, what in (("a.csv", None), ("a.tif", "subtracted"), ("b.tif", "background")):
            export(result, tmp_path / name, what=what)
        assert client.cluster.workers[0].state.executed_count == 0
        held = client.persist(da.from_array(two_objects(), 8) * 7)
        assert np.array_equal(tifffile.imread(export(held, tmp_path / "c.tif")), 7 * two_objects())


def test_a_table_takes_no_memory_for_the_pixels_of_further_frames(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_decolor.arrays._CHUNK_FRAMES", 4)
    peaks, frame_bytes = [], 400 * 400
    for count in (16, 16, 64):  # The first export also imports.
        frames = np.zeros((count, 400, 400), np.uint8)
        result = Result(Project.create(Stack.from_array(frames), tmp_path / f"{len(peaks)}"))
        tracemalloc.start()
        export(result, tmp_path / f"{len(peaks)}.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 24 * frame_bytes
