import csv

import numpy as np
import pytest
import tifffile

import napari_decolor as nd
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.steps import files, learn
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.export import Request, export_current
from napari_decolor.plugin.steps.track import track_current
from napari_decolor.project import recovery
from napari_decolor.project.sidecars import TrackingOptions

OPTIONS = TrackingOptions(split_touching=False, divisions=False, max_distance=None, max_gap=5)
ON_SQUARE = (4, 24, 20)


@pytest.fixture
def corrector(controller, mask):
    corrector = Corrector(controller)
    corrector.frames, corrector.cleans_all_frames = range(2, 12), True
    controller.go_to(controller.current, 4)
    return corrector


@pytest.fixture
def export(controller, tmp_path, finish):
    def export(name, format, what, **options):
        export_current(controller, Request(tmp_path / name, FORMATS[format], what, **options))
        finish(controller)
        return tmp_path / name

    return export


@pytest.fixture
def imported(controller, tmp_path, finish):
    def imported(labels):
        tifffile.imwrite(tmp_path / "theirs.tif", labels, imagej=True, metadata={"axes": "TYX"})
        files.open_path(controller, tmp_path / "theirs.tif", as_mask=True)
        finish(controller)
        return controller.viewer.layers["theirs"]

    return imported


@pytest.mark.parametrize(
    ("command", "arguments", "frames"),
    [
        ("delete_object", [ON_SQUARE], [4]),
        ("delete_through_time", [ON_SQUARE], range(16)),
        ("copy_object", [ON_SQUARE], [2, 3, *range(5, 12)]),
        ("copy_frame", [], [2, 3, *range(5, 12)]),
        ("fill_holes", [], range(2, 12)),
        ("drop_specks", [], range(2, 12)),
    ],
)
def test_each_action_is_one_undo_step(
    controller, mask, corrector, finish, command, arguments, frames
):
    mask.data[:, 2:5, 2:5] = 1
    mask.data[:, 3, 3] = 0
    before = mask.data[:]
    getattr(corrector, command)(*arguments)
    finish(controller)
    after = mask.data[:]
    assert np.flatnonzero((after != before).any(axis=(1, 2))).tolist() == list(frames)
    mask.undo()
    assert np.array_equal(mask.data, before)
    mask.redo()
    assert np.array_equal(mask.data, after)


def test_napari_s_fill_and_polygon_work(mask):
    mask.paint_polygon([[4, 2, 2], [4, 2, 12], [4, 12, 12]], 1)
    mask.fill(ON_SQUARE, 0)
    assert mask.data[4, 3, 10] and not mask.data[4, 15:].any()


def test_next_doubtful_goes_on_and_skips_checked_frames(controller, corrector):
    corrector.toggle_checked()
    visited = []
    for _ in range(15):
        corrector.go_to_doubtful()
        visited.append(controller.frame(controller.current))
    assert sorted(visited) == [t for t in range(16) if t != 4]


def test_learning_keeps_edits_and_can_be_taken_back(controller, mask, corrector, finish):
    corrector.delete_object(ON_SQUARE)
    corrector.toggle_checked()
    before = mask.data[:]
    learn.learn_current(controller)
    finish(controller)
    assert len(controller.session.project.runs) == 2 and not mask.data[4].any()
    learn.revert_learning(controller)
    finish(controller)
    assert np.array_equal(mask.data, before)


def test_the_brush_stays_in_hand_but_never_paints_a_click(controller, mask, corrector):
    corrector.select_brush(erase=False)
    corrector.toggle_checked()
    assert mask.mode == "paint"
    corrector.at_click("Click it.", corrector.delete_object)
    assert mask.mode == "pan_zoom"


def test_exported_objects_follow_edits_made_after_tracking(controller, mask, export, finish):
    track_current(controller, OPTIONS)
    finish(controller)
    mask.paint((2, 8, 50), 1)
    with export("a.csv", "csv", "labels").open(encoding="utf-8-sig") as table:
        assert len(list(csv.DictReader(table))) == 17
    assert controller.viewer.layers["clip objects"].data[2, 8, 50] > 0


def test_only_checked_frames_are_exported_on_request(mask, corrector, export, notices):
    assert not export("a.ome.tif", "ome-tiff", "mask", checked_only=True).exists()
    assert "No frame is checked" in notices.pop().message
    corrector.toggle_checked()
    path = export("a.ome.tif", "ome-tiff", "mask", checked_only=True)
    assert np.array_equal(tifffile.imread(path), mask.data[4])


def test_an_imported_mask_keeps_its_ids_and_takes_its_images_scale(
    controller, clip_file, square_clip, imported, export
):
    controller.viewer.open(clip_file, plugin="napari-decolor")
    layer = imported(square_clip[1] * np.uint16(300))
    layer.paint((2, 8, 50), 7)
    again = nd.open_stack(export("a.ome.tif", "ome-tiff", "labels"))
    assert np.array_equal(np.asarray(again.data), layer.data) and again.scale == (2, 0.5, 0.5)
    controller.viewer.layers.clear()
    assert recovery.sweep() == []


def test_a_few_imported_frames_teach_the_whole_stack(
    controller, clip_file, square_clip, imported, finish
):
    truth = square_clip[1]
    sparse = np.zeros(truth.shape, np.uint16)
    sparse[[3, 11]] = truth[[3, 11]] * 300
    imported(sparse)
    assert "Open the images" in preconditions.companion_images(controller)
    imported_mask = controller.current
    controller.viewer.open(clip_file, plugin="napari-decolor")
    controller.choose(imported_mask)
    learn.learn_current(controller)
    finish(controller)
    assert controller.session.project.corrections.checked == (3, 11)
    assert (
        np.asarray(controller.viewer.layers["clip mask"].data) != truth
    ).sum() < 0.2 * truth.sum()
