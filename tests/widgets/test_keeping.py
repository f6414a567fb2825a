"""What is set or finished in the window stays, and is what Python and the shell see."""

import time

import numpy as np
import tifffile

import napari_decolor as nd
from napari_decolor.cli import main
from napari_decolor.plugin.steps.segment import LiveView


def test_cancelling_segment_or_learn_brings_the_earlier_masks_back(user, monkeypatch):
    mask, dock = user.viewer.layers["clip mask"], user.dock
    fields, project = dock.segment.form.fields, user.controller.session.project
    assert not dock.correct.learn.native.isEnabled(), "nothing to learn from"
    fields["window"].value = 6
    user.press(dock.segment.segment)
    user.viewer.dims.set_current_step(0, 0)
    mask.data[0] = 0
    user.press(dock.correct.check)
    user.viewer.dims.set_current_step(0, 1)
    before, runs, area = mask.data[:], project.runs, dock.correct.timeline.curves[0].heights
    on_window, shown = LiveView.on_window, []

    def cancel_after_one_window(view, window):
        on_window(view, window)
        view.session.mask.refresh()
        shown.append(mask.data[1].any())
        if task := user.controller.runner.active:
            task.post(dock.status.cancel.native.click)
        while not view.monitor.cancel():
            time.sleep(0.01)

    fields["smallest_object"].value = 2000
    monkeypatch.setattr(LiveView, "on_window", cancel_after_one_window)
    for command in (dock.segment.segment, dock.correct.learn):
        user.press(command)
        assert dock.status.text.text() == "Cancelled. The earlier masks are kept."
        assert np.array_equal(mask.data, before) and project.runs == runs
        assert mask.get_value((1, 24, 11)) > 0, "on screen too"
        assert np.array_equal(dock.correct.timeline.curves[0].heights, area)
        assert not dock.correct.revert.native.isEnabled()
    assert not shown[0] and dock.segment.segment.native.text() == "Resume"
    monkeypatch.setattr(LiveView, "on_window", on_window)
    user.press(dock.segment.segment)
    assert not mask.data[:].any()


def test_each_learn_takes_an_imported_mask_s_corrections_and_the_form_s_settings(
    start, clip_file, square_clip, tmp_path
):
    sparse = np.zeros(square_clip[1].shape, np.uint8)
    sparse[[5, 11]] = square_clip[1][[5, 11]]
    tifffile.imwrite(tmp_path / "theirs.tif", sparse, imagej=True, metadata={"axes": "TYX"})
    user = start(clip_file)
    user.answer(tmp_path / "theirs.tif")
    user.open_more("Mask file")
    theirs, field = user.viewer.layers["theirs"], user.dock.segment.form.fields["smallest_object"]
    user.viewer.dims.set_current_step(0, 5)
    for size, row in ((3, None), (3, 8), (7, 40)):
        user.pick(user.dock.open.chooser.stack, "theirs")
        if row:
            user.press(user.dock.correct.paint)
            theirs.brush_size = 3
            user.drag(theirs, (row, 10), (row, 30))
        field.value = size
        user.press(user.dock.correct.learn)
        project = user.controller.session.project
        assert np.array_equal(theirs.data[5] > 0, project.corrections[5].checked.as_frame((48, 64)))
        assert project.runs[-1].plan.settings.smallest_object == size
        assert project.corrections.checked == (5, 11)
    assert theirs.data[5, [8, 40], 20].all()


def test_late_calibration_and_tracking_options_reach_python_and_the_shell(user, tmp_path, notices):
    layers, dock = user.viewer.layers, user.dock
    user.answer()
    user.press(dock.open.save)
    user.press(dock.segment.ignore)
    layers["clip"].scale = (2, 0.25, 0.25)
    layers["clip mask"].units = ("s", "um", "um")
    for layer in layers:
        assert tuple(layer.scale)[-2:] == (0.25, 0.25) and str(layer.units[-1]) == "micrometer"
    stack = nd.load(tmp_path / "clip.decolor").stack
    assert (stack.scale, stack.units) == ((2, 0.25, 0.25), ("s", "µm", "µm"))

    layers["clip mask"].data[7] = 0
    dock.track.max_gap.value = 0
    user.press(dock.track.track)
    user.pick(dock.export.format, "csv")
    user.answer(tmp_path / "dock.csv")
    user.press(dock.export.export)
    user.controller.session.save()
    labels = nd.track(nd.load(tmp_path / "clip.decolor"))
    assert labels.max() == 2
    nd.export(labels, tmp_path / "python.csv")
    assert not main(["export", "clip.decolor", "-o", "shell.csv"])
    tables = {(tmp_path / f"{name}.csv").read_text("utf-8") for name in ("dock", "python", "shell")}
    assert len(tables) == 1
