"""No edit is lost, whatever is closed, deleted or moved."""

import shutil
import time

import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.errors import StorageError
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.plugin.steps import files
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.export import Request, export_current
from napari_decolor.project import edit_session as session_module
from napari_decolor.project import recovery
from napari_decolor.project.project import Project

SPOT = (2, 5, 50)


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def opened(new_bench, finish):
    def opened(path):
        bench = new_bench()
        files.open_path(bench, path)
        finish(bench)
        return bench

    return opened


@pytest.fixture
def saved(bench, mask, tmp_path, finish):
    files.save_project(bench, tmp_path / "work.decolor")
    finish(bench)
    return tmp_path / "work.decolor"


def test_work_without_edits_leaves_nothing_behind(bench, mask, recovery_home):
    mask.paint(SPOT, 1)
    mask.undo()
    bench.viewer.layers.clear()
    assert list(recovery_home.iterdir()) == []


@pytest.mark.parametrize("exported", [False, True])
def test_a_long_run_is_kept_until_it_is_exported(
    bench, mask, exported, monkeypatch, tmp_path, finish, opened
):
    monkeypatch.setattr(recovery, "_LONG_RUN_PIXELS", mask.data.size)
    expected = mask.data[:]
    if exported:
        export_current(bench, Request(tmp_path / "mask.ome.tif", FORMATS["ome-tiff"], "mask"))
        finish(bench)
    bench.viewer.layers.clear()
    left = recovery.sweep()
    assert len(left) == (not exported)
    for unsaved in left:
        assert np.array_equal(opened(unsaved.folder).session.mask, expected)


def test_a_deleted_mask_comes_back_with_its_edits(bench, mask):
    mask.paint(SPOT, 1)
    bench.viewer.layers.remove(mask)
    assert Corrector(bench).mask_layer().data[SPOT] == 1


@pytest.mark.parametrize("source", ["file", "memory", "other reader", "other reader, large"])
def test_unsaved_edits_are_recovered_with_their_image(
    bench, source, clip_file, square_clip, segment, opened, monkeypatch
):
    if source.endswith("large"):
        monkeypatch.setattr(session_module, "_LARGEST_NEEDLESS_COPY", 0)
    if source == "memory":
        bench.viewer.add_image(square_clip[0])
    else:
        bench.viewer.open(clip_file, plugin="napari-decolor" if source == "file" else "napari")
    mask = segment(bench)
    mask.paint(SPOT, 1)
    expected = mask.data[:]
    bench.viewer.layers.clear()
    (unsaved,) = recovery.sweep()
    assert (unsaved.folder / "frames.npy").exists() == (source in ("memory", "other reader"))
    again = opened(unsaved.folder)
    assert np.array_equal(np.asarray(again.layer(again.current, "image").data), square_clip[0])
    assert np.array_equal(again.layer(again.current, "mask").data, expected)


def test_saving_keeps_undo_and_strokes_made_meanwhile(bench, mask, tmp_path, finish, recovery_home):
    mask.paint((3, 5, 50), 1)
    files.save_project(bench, tmp_path / "work.decolor")
    bench.runner.active.join()
    mask.undo()
    mask.paint(SPOT, 1)
    finish(bench)
    mask.paint((4, 5, 50), 1)
    mask.undo()
    wait_for(lambda: list(Project.open(tmp_path / "work.decolor").corrections.frames) == [2])
    assert np.array_equal(nd.load(tmp_path / "work.decolor").mask, mask.data)
    assert list(recovery_home.iterdir()) == []


def test_a_project_saved_from_memory_holds_its_frames(
    bench, square_clip, segment, tmp_path, finish
):
    bench.viewer.add_image(square_clip[0])
    segment(bench)
    files.save_project(bench, tmp_path / "work.decolor")
    finish(bench)
    assert np.array_equal(np.asarray(nd.load(tmp_path / "work.decolor").stack.data), square_clip[0])


def test_a_dropped_project_is_saved_as_it_is_edited(bench, saved):
    bench.viewer.layers.clear()
    *_, mask = bench.viewer.open(saved, plugin="napari-decolor")
    mask.paint(SPOT, 1)
    wait_for(lambda: nd.load(saved).mask[SPOT])


def test_a_second_viewer_is_warned_and_works_on_a_copy(bench, mask, saved, opened, notices):
    mask.paint((9, 5, 50), 1)
    bench.session.save()
    looker, painter = opened(saved), opened(saved)
    assert all("in use" in notices.pop().message for _ in range(2))
    painter.layer(painter.current, "mask").paint(SPOT, 1)
    for other in (looker, painter):
        other.viewer.layers.clear()
    assert not nd.load(saved).mask[SPOT]
    assert [unsaved.edited_frames for unsaved in recovery.sweep()] == [2]


def test_a_failed_save_is_shown_and_saving_elsewhere_mends_it(
    bench, mask, saved, tmp_path, finish, notices
):
    (saved / "edits.sqlite").unlink(missing_ok=True)
    (saved / "edits.sqlite").mkdir()
    mask.paint(SPOT, 1)
    wait_for(lambda: notices)
    assert "still in memory" in notices.pop().message
    assert isinstance(bench.session.failure, StorageError)
    files.save_project(bench, tmp_path / "elsewhere.decolor")
    finish(bench)
    assert nd.load(tmp_path / "elsewhere.decolor").mask[SPOT]


def test_edits_that_their_folder_refuses_are_recoverable(bench, mask, saved, notices):
    (saved / "edits.sqlite").unlink(missing_ok=True)
    (saved / "edits.sqlite").mkdir()
    mask.paint(SPOT, 1)
    bench.viewer.layers.clear()
    assert "unsaved work" in notices.pop().message
    notices.clear()
    (unsaved,) = recovery.sweep()
    assert nd.load(unsaved.folder).mask[SPOT]


def test_moved_images_can_be_located(bench, saved, clip_file, tmp_path, opened, finish, notices):
    bench.viewer.layers.clear()
    moved = shutil.move(clip_file, tmp_path / "moved.ome.tif")
    again = opened(saved)
    assert "missing" in notices.pop().message and not again.current.has_images
    files.locate_images(again, moved)
    finish(again)
    roles = [layer.name.split()[-1] for layer in again.viewer.layers]
    assert roles == ["background", "clip", "residual", "mask"]
    assert nd.load(saved).stack.source.path == str(moved)


def test_a_duplicate_of_the_mask_is_its_own(bench, mask):
    from napari.layers._layer_actions import _duplicate_layer

    _duplicate_layer(bench.viewer.layers)
    bench.viewer.layers["clip mask copy"].paint(SPOT, 1)
    assert not mask.data[SPOT] and bench.layers_of(bench.current, "mask") == [mask]


def test_an_imported_mask_s_edits_are_recovered(bench, finish, opened):
    labels = np.zeros((4, 48, 64), np.int64)
    labels[:, :5, :5] = 70_000
    bench.viewer.add_labels(labels, name="theirs")
    files.adopt_selected_mask(bench)
    finish(bench)
    bench.viewer.layers["theirs corrected"].paint(SPOT, 70_001)
    bench.viewer.layers.clear()
    (unsaved,) = recovery.sweep()
    (layer,) = opened(unsaved.folder).viewer.layers
    assert (layer.data[SPOT], layer.data[3, 0, 0], labels[SPOT]) == (70_001, 70_000, 0)
