import threading
import time

import numpy as np
import pytest
import tifffile

from napari_decolor.frame_array import FrameArray
from napari_decolor.plugin.steps import align, files
from napari_decolor.plugin.steps.regions import draw_region, drawn_regions, show_regions
from napari_decolor.plugin.steps.segment import (
    LiveView,
    live_view,
    preview_current,
    segment_current,
    would_resume,
)
from napari_decolor.settings import Settings

STILL = Settings(motion="none")


def names(controller):
    return [layer.name for layer in controller.viewer.layers]


def agrees(mask, truth):
    return ((np.asarray(mask) > 0) != truth).sum() < 0.2 * truth.sum()


@pytest.fixture
def gated(square_clip):
    """Frames whose second half a run can read only while the gate is open."""
    gate = threading.Event()
    gate.set()

    def read(t):
        if t > 11 and threading.current_thread().name == "decolor-task":
            assert gate.wait(60)
        return square_clip[0][t]

    yield FrameArray(read, square_clip[0].shape, np.uint8).to_dask(1), gate
    gate.set()


def poll_until(controller, condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline and not controller.runner.is_idle
        controller.runner.poll()
        time.sleep(0.002)


def test_results_lie_on_their_source(controller, square_clip, segment):
    frames, truth = square_clip
    place = {"scale": (2, 0.5, 0.5), "translate": (4, 10, 20), "units": ("s", "um", "um")}
    image = controller.viewer.add_image(frames, name="a", axis_labels=("time", "y", "x"), **place)
    mask = segment(controller)
    assert names(controller) == ["a background", "a", "a residual", "a tracks", "a mask"]
    background, _, residual, _, _ = controller.viewer.layers
    for layer in (background, residual, mask):
        for name in ("scale", "translate", "units", "axis_labels"):
            assert tuple(getattr(layer, name)) == tuple(getattr(image, name))
    assert agrees(mask.data, truth) and not residual.visible
    assert np.allclose(residual.data[5], frames[5] - background.data[5].astype(float), atol=0.51)
    assert controller.viewer.layers.selection.active is mask
    controller.go_to(controller.current, 9)
    assert controller.frame(controller.current) == 9 and controller.viewer.dims.point[0] == 22


def test_the_frame_in_view_is_found_among_layers_in_other_units(controller, square_clip):
    for step, unit in ((2, "min"), (120, "s")):
        controller.viewer.add_image(square_clip[0], scale=(step, 1, 1), units=(unit, "um", "um"))
    for t, dataset in enumerate(controller.datasets, 5):
        controller.go_to(dataset, t)
        assert controller.viewer.dims.current_step[0] == t
        assert [controller.frame(each) for each in controller.datasets] == [t, t]


def test_running_again_updates_the_layers_and_keeps_edits(controller, mask, segment):
    mask.paint((2, 5, 50), 1)
    before = list(controller.viewer.layers)
    assert segment(controller, smallest_object=2000) is mask
    assert list(controller.viewer.layers) == before
    assert mask.data[2, 5, 50] and not mask.data[8].any()


def test_a_draft_shows_and_leaves_no_trace(controller, mask, finish):
    dataset, before, shown = controller.current, mask.data[:], threading.Event()

    def work(task):
        with live_view(controller, dataset, task) as view:
            view.monitor.draft(4, np.ones((2, 1, 48, 64), bool))
            assert shown.wait(60)

    controller.run("Drafting", dataset, work)
    poll_until(controller, lambda: mask.data[4:6].all())
    mask.data[4, 20, 20] = 0
    shown.set()
    finish(controller)
    before[4, 20, 20] = 0
    assert np.array_equal(mask.data, before)
    assert [
        len(edits.painted) for edits in controller.session.project.corrections.frames.values()
    ] == [1]


def test_a_cancelled_run_resumes(controller, square_clip, finish, segment, monkeypatch):
    gate, on_window = threading.Event(), LiveView.on_window
    monkeypatch.setattr(LiveView, "on_window", lambda *given: (on_window(*given), gate.wait(60)))
    controller.viewer.add_image(square_clip[0], name="a")
    # Three windows, since the second is solved while the first is stored.
    dataset, settings = controller.prepare_current(), STILL.replace(window=8)
    session = dataset.started()
    controller.go_to(dataset, 0)
    segment_current(controller, settings)
    poll_until(controller, lambda: "a background" in names(controller))
    controller.cancel()
    assert controller.runner.active is None
    gate.set()
    finish(controller)
    assert would_resume(dataset, settings) and not would_resume(dataset, STILL)
    (run,), mask = session.project.runs, controller.layer(dataset, "mask")
    assert mask.data[0].any() and not mask.data[-1].any()
    segment(controller, window=8)
    assert session.project.runs == (run,) and agrees(mask.data, square_clip[1])


@pytest.mark.parametrize("event", ["switch", "delete", "new data"])
def test_a_result_never_lands_on_another_stack(controller, gated, finish, recovery_home, event):
    frames, gate = gated
    image = controller.viewer.add_image(frames, name="a")
    gate.clear()
    segment_current(controller, STILL)
    other = controller.viewer.add_image(np.zeros((16, 48, 64), np.uint8), name="b")
    if event == "delete":
        controller.viewer.layers.remove(image)
    elif event == "new data":
        image.data = np.ones((16, 48, 64), np.uint8)
    gate.set()
    finish(controller)
    assert controller.viewer.layers.selection.active is other and controller.current.name == "b"
    results = [name for name in names(controller) if name not in "ab"]
    assert results == (
        ["a background", "a residual", "a tracks", "a mask"] if event == "switch" else []
    )
    assert len(list(recovery_home.glob("*"))) == (event == "switch")


def test_the_frame_in_view_is_segmented_first(controller, square_clip, finish):
    controller.viewer.add_image(square_clip[0])
    controller.go_to(controller.current, 15)
    segment_current(controller, STILL.replace(window=10))
    finish(controller)
    early, late = sorted((controller.session.project.runs[0].folder / "windows").iterdir())
    assert late.stat().st_mtime_ns < early.stat().st_mtime_ns


def test_a_single_image_is_explained(controller, segment, notices):
    controller.viewer.add_image(np.zeros((8, 9)), name="one")
    assert segment(controller) is None
    assert "single image" in notices.pop().message == controller.status


@pytest.mark.parametrize("axes", ["tcyx", "ctyx"])
def test_another_reader_s_channels_are_laid_out_for_a_mask(controller, square_clip, segment, axes):
    frames, truth = square_clip
    both = np.stack([np.zeros_like(frames), frames], axes.index("c"))
    controller.viewer.add_image(both, name="a", axis_labels=tuple(axes))
    assert agrees(segment(controller, channels=1).data, truth)
    assert controller.viewer.dims.ndim == 3 and "a channel 1" in names(controller)


def test_axes_can_be_renamed_and_volumes_segmented(controller, square_clip, segment):
    frames, truth = square_clip
    controller.viewer.add_image(np.stack([frames] * 2), name="a")
    assert controller.current.stack.axes == "TZYX"
    files.rename_axes(controller, "ztyx")
    assert agrees(segment(controller, plane_by_plane=True).data, np.stack([truth] * 2, 1))


def test_a_multiscale_layer_is_segmented_in_full(controller, square_clip, segment):
    frames, truth = square_clip
    controller.viewer.add_image([frames, frames[:, ::2, ::2]], multiscale=True)
    assert agrees(segment(controller).data, truth)


def test_another_series_takes_the_place_of_an_untouched_one(controller, tmp_path, finish):
    with tifffile.TiffWriter(tmp_path / "wells.ome.tif") as file:
        for value in (1, 2):
            file.write(np.full((5, 8, 9), value, np.uint8), metadata={"axes": "TYX"})
    files.open_path(controller, tmp_path / "wells.ome.tif")
    finish(controller)
    files.open_series(controller, 1)
    finish(controller)
    (layer,) = controller.viewer.layers
    assert (np.asarray(layer.data) == 2).all()


def test_a_preview_covers_the_frames_around_the_one_in_view(
    controller, square_clip, finish, segment
):
    frames, truth = (np.concatenate([part] * 3) for part in square_clip)
    controller.viewer.add_image(frames, name="a")
    controller.go_to(controller.current, 47)
    preview_current(controller, STILL)
    finish(controller)
    preview = controller.viewer.layers["a preview"].data
    assert (
        agrees(preview[24:], truth[24:]) and not preview[:24].any() and controller.session is None
    )
    segment(controller)
    assert "a preview" not in names(controller)


def test_drawn_shapes_are_ignored(controller, mask, segment, finish):
    draw_region(controller, "ignore")
    finish(controller)
    shapes = controller.viewer.layers.selection.active
    shapes.add_rectangles([[0, 0], [47, 20]])
    shapes.add_ellipses([[[14, 40], [14, 60], [34, 60], [34, 40]]])
    shapes.add_lines([[0, 30], [47, 30]])
    segment(controller, **drawn_regions(controller, controller.current))
    marked = np.asarray(mask.data)[:, 20:28].any(axis=(0, 1))
    assert not marked[:20].any() and not marked[43:57].any() and marked[30]


def test_a_project_s_region_comes_back_exactly(controller, mask, segment):
    settings = Settings(ignore=[((0.1, 0.1), (0.1, 9.3), (9.3, 9.3))])
    segment(controller, ignore=settings.ignore)
    show_regions(controller, settings)
    assert drawn_regions(controller, controller.current)["ignore"] == settings.ignore


def test_aligning_adds_a_cropped_stack_and_moves_labels_alike(controller, finish):
    from scipy import ndimage

    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(100, 120)), 2)
    frames = np.array([scene[10:90, 2 * t : 2 * t + 96] for t in range(7)], np.float32)
    image = controller.viewer.add_image(frames, name="a", scale=(1, 2, 2))
    for _ in range(2):
        align.align_current(controller, motion="translation", crop=True)
        finish(controller)
    assert names(controller) == ["a", "a aligned"] and not image.visible
    aligned, alignment = controller.viewer.layers[1], controller.current.alignment
    assert np.abs(np.diff(np.asarray(aligned.data), axis=0)).max() < 0.02
    assert aligned.translate[-1] == 2 * alignment.origin[1] > 0
    controller.viewer.add_labels((frames > 0.1) * 7, name="b", scale=(1, 2, 2))
    align.apply_to_selected(controller, alignment.transforms, crop=True)
    finish(controller)
    moved = np.asarray(controller.viewer.layers["b aligned"].data)
    assert (moved == moved[0]).all() and set(np.unique(moved)) == {0, 7}


def test_a_runtime_error_is_reported_and_ends_the_task(controller, finish, notices):
    def work(task):
        raise NotImplementedError("broken")

    controller.run("Working", None, work)
    finish(controller)
    assert isinstance(notices.pop().exception, NotImplementedError)


def test_a_warning_is_shown_each_time(controller, tmp_path, finish, notices):
    path = tmp_path / "cut.tif"
    tifffile.imwrite(path, np.zeros((9, 30, 30), np.uint8), imagej=True, metadata={"axes": "TYX"})
    path.write_bytes(path.read_bytes()[:5000])
    for _ in range(2):
        files.open_path(controller, path)
        finish(controller)
        (warning,) = [note for note in notices if note.severity == "warning"]
        assert "cut.tif is cut short" in warning.message
        notices.clear()
