import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.layers import Labels

import napari_decolor as nd
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.pipeline.track import DEFAULT_OPTIONS
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.steps import files, learn
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.export import Request, export_current
from napari_decolor.plugin.steps.object_tools import ObjectTools
from napari_decolor.plugin.steps.track import TrackTools, track_current
from napari_decolor.project import recovery
from napari_decolor.project.project import Project

ON_SQUARE = (4, 24, 20)


@pytest.fixture
def corrector(controller, mask):
    corrector = Corrector(controller)
    corrector.frames, corrector.uses_range = range(2, 12), True
    controller.go_to(controller.current, 4)
    return corrector


@pytest.fixture
def tools(controller, corrector):
    return TrackTools(controller, corrector, ask=None)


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
        ("delete_at", [ON_SQUARE], range(16)),
        ("break_at", [ON_SQUARE], range(4, 16)),
        ("copy_object", [ON_SQUARE], [2, 3, *range(5, 12)]),
        ("copy_frame", [], [2, 3, *range(5, 12)]),
        ("fill_holes", [], range(2, 12)),
    ],
)
def test_each_action_is_one_undo_step(
    controller, mask, corrector, tools, finish, command, arguments, frames
):
    mask.data[:, 2:5, 2:5] = 7
    mask.data[:, 3, 3] = 0
    before = mask.data[:]
    owner = corrector if hasattr(corrector, command) else tools
    getattr(owner, command)(*arguments)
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
    mask.fill(ON_SQUARE, 0)
    corrector.toggle_checked()
    before = mask.data[:]
    learn.learn_current(controller)
    finish(controller)
    assert len(controller.session.project.runs) == 2 and not mask.data[4].any()
    learn.revert_learning(controller)
    finish(controller)
    assert np.array_equal(mask.data, before)


def test_undo_takes_learning_back_and_then_the_strokes(controller, mask, finish):
    before, session = mask.data[:], controller.session
    mask.paint((4, 8, 50), 9)
    painted = mask.data[:]
    learn.learn_current(controller)
    finish(controller)
    learned, runs = mask.data[:], session.project.runs
    assert session.project.history.mask(4)[0, 8, 50]
    controller.go_to(controller.current, 12)
    for expected, said in ((painted, "Undo: Learned."), (before, "Undo: Painted (frame 4).")):
        mask.undo()
        assert np.array_equal(mask.data, expected) and controller.status == said
    assert controller.frame(controller.current) == 4
    assert len(Project.open(session.folder).runs) == 1
    mask.redo()
    mask.redo()
    assert (
        np.array_equal(mask.data, learned) and session.project.runs == runs and controller.is_idle
    )


def test_revert_holds_after_learning_has_taken_the_strokes_over(
    controller, mask, corrector, finish
):
    before = mask.data[:] > 0
    mask.paint((4, 8, 50), 9)
    mask.fill(ON_SQUARE, 0)
    learn.learn_current(controller)
    finish(controller)
    assert controller.session.project.history.mask(4)[0, 8, 50]
    corrector.revert()
    finish(controller)
    assert mask.data[4][before[4]].all() and not mask.data[4, 8, 50]


@pytest.mark.parametrize(("size", "dimensions"), [(1, 2), (6, 2), (9, 2), (9, 3)])
def test_every_pixel_under_the_eraser_is_recorded(controller, mask, size, dimensions):
    plain = Labels(np.zeros(mask.data.shape, np.uint8), scale=mask.scale)
    for layer, label in ((plain, 1), (mask, 0)):
        layer.brush_size, layer.n_edit_dimensions = size, dimensions
        layer.paint((0, 1, 61.6), label)
        layer.paint((3, -20, 5), label)
    edits = controller.session.project.corrections.frames
    erased = {t: frame.painted.where.tolist() for t, frame in edits.items()}
    assert erased == {t: np.flatnonzero(f).tolist() for t, f in enumerate(plain.data) if f.any()}


def test_saved_scribbles_show_and_can_be_changed_undone_and_reverted(controller, tmp_path, finish):
    folder = shutil.copytree(Path(__file__).parents[1] / "project" / "fixtures", tmp_path / "old")
    files.open_path(controller, folder / "version-1")
    finish(controller)
    scribbles = controller.layer(controller.current, "scribbles")
    before = scribbles.data[5]
    scribbles.paint((5, 12, 16), 2)
    assert (scribbles.data[5] != before).any()
    scribbles.undo()
    assert before.any() and np.array_equal(scribbles.data[5], before)
    controller.go_to(controller.current, 5)
    Corrector(controller).revert()
    finish(controller)
    assert not scribbles.data[5].any()


def test_an_object_is_added_and_cut_in_a_volume(controller, square_clip, segment, finish):
    frames, truth = (np.repeat(each[:, None], 3, axis=1) for each in square_clip)
    controller.viewer.add_image(frames, axis_labels=tuple("tzyx"))
    mask, objects = segment(controller), ObjectTools(controller, Corrector(controller))
    mask.data[4] = 0
    objects.add((4, 1, 24, 20))
    finish(controller)
    assert (mask.data[4][truth[4]] > 0).mean() > 0.7
    objects.cut([(4, 1, 14, 20), (4, 1, 34, 20)])
    assert controller.session.project.corrections[4].instances((3, 48, 64)).max() == 2


def test_the_brush_stays_in_hand_but_never_paints_a_click(controller, mask, corrector):
    corrector.select_brush(erase=False)
    corrector.toggle_checked()
    assert mask.mode == "paint"
    corrector.at_click("Click it.", print)
    assert mask.mode == "pan_zoom"


def test_exported_objects_follow_edits_made_after_tracking(controller, mask, export, finish):
    mask.paint((2, 8, 50), 9)
    with export("a.csv", "csv", "labels").open(encoding="utf-8-sig") as table:
        assert sorted(row["id"] for row in csv.DictReader(table)) == ["1"] * 16 + ["9"]


def test_options_that_were_not_applied_are_told_of_in_an_export(
    controller, mask, export, finish, notices
):
    controller.current.tracking_options = options = DEFAULT_OPTIONS | {"min_size": 1000}
    export("a.csv", "csv", "labels")
    assert "Press Track" in notices.pop().message
    track_current(controller, options)
    finish(controller)
    assert controller.status == "0 tracks, 1 left out." and not mask.data[:].any()
    export("b.csv", "csv", "labels")


def test_only_checked_frames_are_exported_on_request(mask, corrector, export, notices):
    assert not export("a.ome.tif", "ome-tiff", "mask", checked_only=True).exists()
    assert "No frame is checked" in notices.pop().message
    corrector.toggle_checked()
    path = export("a.ome.tif", "ome-tiff", "mask", checked_only=True)
    assert np.array_equal(tifffile.imread(path), mask.data[4] > 0)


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
    assert "no images" in preconditions.images(controller)
    theirs = controller.current
    controller.viewer.open(clip_file, plugin="napari-decolor")
    controller.choose(theirs)
    learn.learn_current(controller)
    finish(controller)
    shown = controller.viewer.layers["theirs"].data[:]
    assert controller.session.project.corrections.checked == (3, 11)
    assert ((shown > 0) != truth).sum() < 0.2 * truth.sum() and shown[8, 24, 32] == 300


def test_a_tracking_result_opens_with_its_lineage_and_saves_as_a_project(
    controller, tmp_path, finish
):
    ids = np.zeros((6, 20, 30), np.uint16)
    ids[:3, 5:9, 10:16], ids[3:, 5:9, 8:12], ids[3:, 5:9, 14:18] = 20, 7, 900
    labels = nd.track(ids, keep_ids=True)
    labels = labels.with_edits([labels.parent_edit([7, 900], 20)])
    for name in ("ctc", "geff"):
        controller.viewer.layers.clear()
        files.open_path(controller, nd.export(labels, tmp_path / f"a.{name}", format=name))
        finish(controller)
        files.save_project(controller, tmp_path / f"{name}.decolor")
        finish(controller)
        saved = nd.track(tmp_path / f"{name}.decolor")
        assert np.array_equal(saved, ids) and saved.parents == {7: 20, 900: 20}
