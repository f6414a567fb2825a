"""No edit is lost, whatever is closed, deleted or moved."""

import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_decolor as nd
from napari_decolor.errors import StorageError
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.plugin.steps import files
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.export import Request, export_current
from napari_decolor.project import edit_session as session_module
from napari_decolor.project import recovery, track_tools
from napari_decolor.project.project import Project

SPOT = (2, 5, 50)


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def opened(new_controller, finish):
    def opened(path):
        controller = new_controller()
        files.open_path(controller, path)
        finish(controller)
        return controller

    return opened


@pytest.fixture
def saved(controller, mask, tmp_path, finish):
    files.save_project(controller, tmp_path / "work.decolor")
    finish(controller)
    return tmp_path / "work.decolor"


def test_work_without_edits_leaves_nothing_behind(controller, mask, recovery_home):
    mask.paint(SPOT, 1)
    mask.undo()
    controller.viewer.layers.clear()
    assert list(recovery_home.iterdir()) == []


@pytest.mark.parametrize("exported", [False, True])
def test_a_long_run_is_kept_until_it_is_exported(
    controller, mask, exported, monkeypatch, tmp_path, finish, opened
):
    monkeypatch.setattr(recovery, "_LONG_RUN_PIXELS", mask.data.size)
    expected = mask.data[:]
    if exported:
        export_current(controller, Request(tmp_path / "mask.ome.tif", FORMATS["ome-tiff"], "mask"))
        finish(controller)
    controller.viewer.layers.clear()
    left = recovery.sweep()
    assert len(left) == (not exported)
    for unsaved in left:
        assert np.array_equal(opened(unsaved.folder).session.mask, expected)


def test_a_deleted_mask_comes_back_with_its_edits(controller, mask):
    mask.paint(SPOT, 1)
    controller.viewer.layers.remove(mask)
    assert Corrector(controller).mask_layer().data[SPOT] == 1


@pytest.mark.parametrize("source", ["file", "memory", "other reader", "other reader, large"])
def test_unsaved_edits_are_recovered_with_their_image(
    controller, source, clip_file, square_clip, segment, opened, monkeypatch
):
    if source.endswith("large"):
        monkeypatch.setattr(session_module, "_LARGEST_NEEDLESS_COPY", 0)
    if source == "memory":
        controller.viewer.add_image(square_clip[0])
    else:
        controller.viewer.open(clip_file, plugin="napari-decolor" if source == "file" else "napari")
    mask = segment(controller)
    mask.paint(SPOT, 1)
    expected = mask.data[:]
    controller.viewer.layers.clear()
    (unsaved,) = recovery.sweep()
    assert (unsaved.folder / "frames.npy").exists() == (source in ("memory", "other reader"))
    again = opened(unsaved.folder)
    assert np.array_equal(np.asarray(again.layer(again.current, "image").data), square_clip[0])
    assert np.array_equal(again.layer(again.current, "mask").data, expected)


def test_saving_keeps_undo_and_strokes_made_meanwhile(
    controller, mask, tmp_path, finish, recovery_home
):
    mask.paint((3, 5, 50), 1)
    files.save_project(controller, tmp_path / "work.decolor")
    controller.runner.active.join()
    mask.undo()
    mask.paint(SPOT, 1)
    finish(controller)
    mask.paint((4, 5, 50), 1)
    mask.undo()
    wait_for(lambda: list(Project.open(tmp_path / "work.decolor").corrections.frames) == [2])
    assert np.array_equal(nd.load(tmp_path / "work.decolor").mask, mask.data[:] > 0)
    assert list(recovery_home.iterdir()) == []


def test_a_project_saved_from_memory_holds_its_frames(
    controller, square_clip, segment, tmp_path, finish
):
    controller.viewer.add_image(square_clip[0])
    segment(controller)
    files.save_project(controller, tmp_path / "work.decolor")
    finish(controller)
    assert np.array_equal(np.asarray(nd.load(tmp_path / "work.decolor").stack.data), square_clip[0])


def test_a_dropped_project_is_saved_as_it_is_edited(controller, saved):
    controller.viewer.layers.clear()
    *_, mask = controller.viewer.open(saved, plugin="napari-decolor")
    mask.paint(SPOT, 1)
    wait_for(lambda: nd.load(saved).mask[SPOT])


def test_a_second_viewer_is_warned_and_works_on_a_copy(controller, mask, saved, opened, notices):
    mask.paint((9, 5, 50), 1)
    controller.session.save()
    looker, painter = opened(saved), opened(saved)
    assert all("in use" in notices.pop().message for _ in range(2))
    painter.layer(painter.current, "mask").paint(SPOT, 1)
    for other in (looker, painter):
        other.viewer.layers.clear()
    assert not nd.load(saved).mask[SPOT]
    assert [unsaved.edited_frames for unsaved in recovery.sweep()] == [2]


def test_a_failed_save_is_shown_and_saving_elsewhere_mends_it(
    controller, mask, saved, tmp_path, finish, notices
):
    (saved / "edits.sqlite").unlink(missing_ok=True)
    (saved / "edits.sqlite").mkdir()
    mask.paint(SPOT, 1)
    wait_for(lambda: notices)
    assert "still in memory" in notices.pop().message
    assert isinstance(controller.session.failure, StorageError)
    files.save_project(controller, tmp_path / "elsewhere.decolor")
    finish(controller)
    assert nd.load(tmp_path / "elsewhere.decolor").mask[SPOT]


def test_edits_that_their_folder_refuses_are_recoverable(controller, mask, saved, notices):
    (saved / "edits.sqlite").unlink(missing_ok=True)
    (saved / "edits.sqlite").mkdir()
    mask.paint(SPOT, 1)
    controller.viewer.layers.clear()
    assert "unsaved work" in notices.pop().message
    notices.clear()
    (unsaved,) = recovery.sweep()
    assert nd.load(unsaved.folder).mask[SPOT]


def test_moved_images_can_be_located(
    controller, saved, clip_file, tmp_path, opened, finish, notices
):
    controller.viewer.layers.clear()
    moved = shutil.move(clip_file, tmp_path / "moved.ome.tif")
    again = opened(saved)
    assert "missing" in notices.pop().message and not again.current.has_images
    files.locate_images(again, moved)
    finish(again)
    roles = [layer.name.split()[-1] for layer in again.viewer.layers]
    assert roles == ["background", "clip", "residual", "tracks", "mask"]
    assert nd.load(saved).stack.source.path == str(moved)


def test_a_duplicate_of_the_mask_is_its_own(controller, mask):
    from napari.layers._layer_actions import _duplicate_layer

    _duplicate_layer(controller.viewer.layers)
    controller.viewer.layers["clip mask copy"].paint(SPOT, 1)
    assert not mask.data[SPOT] and controller.layers_of(controller.current, "mask") == [mask]


def test_an_imported_mask_s_edits_are_recovered(controller, finish, opened):
    labels = np.zeros((4, 48, 64), np.int64)
    labels[:, :5, :5] = 70_000
    controller.viewer.add_labels(labels, name="theirs")
    files.adopt_selected_mask(controller)
    finish(controller)
    controller.viewer.layers["theirs corrected"].paint(SPOT, 70_001)
    controller.viewer.layers.clear()
    (unsaved,) = recovery.sweep()
    layer = opened(unsaved.folder).viewer.layers["theirs corrected"]
    assert (layer.data[SPOT], layer.data[3, 0, 0], labels[SPOT]) == (70_001, 70_000, 0)


def test_an_imported_mask_of_format_2_opens_with_its_edits_and_classes(tmp_path, opened):
    folder = shutil.copytree(Path(__file__).parents[1] / "project" / "fixtures", tmp_path / "old")
    expected = tifffile.imread(folder / "lane-ids.tif")
    expected[2, 62:66, 4:8], expected[3, 3:11] = 512, 0
    dataset = opened(folder / "version-2-imported").current
    assert np.array_equal(dataset.session.mask, expected)
    assert dataset.labels.classes == {40_000: "fly"}
    assert dataset.session.project.corrections.checked == (2,)


@pytest.mark.parametrize("has_class", [False, True])
def test_an_export_saves_imported_labels_only_if_it_holds_all_the_work(
    controller, square_clip, tmp_path, finish, has_class
):
    controller.viewer.add_labels(square_clip[1] * np.uint8(7), name="theirs")
    files.adopt_selected_mask(controller)
    finish(controller)
    controller.viewer.layers["theirs corrected"].paint(SPOT, 9)
    if has_class:
        controller.session.editor.apply("", lambda work: track_tools.set_class(work, [7], "fly"))
    export_current(controller, Request(tmp_path / "a.ome.tif", FORMATS["ome-tiff"], "labels"))
    finish(controller)
    controller.viewer.layers.clear()
    left = [nd.track(unsaved.folder).classes for unsaved in recovery.sweep()]
    assert left == [{7: "fly"}] * has_class
