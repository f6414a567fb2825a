import gc
import json
import weakref

import numpy as np
import pytest
import tifffile
from napari.utils.shortcuts import default_shortcuts
from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QLabel, QMessageBox

import napari_decolor as nd
from napari_decolor.pipeline.trainer import has_learned
from napari_decolor.plugin.steps.files import open_path
from napari_decolor.project import recovery
from napari_decolor.settings import Settings
from napari_decolor.widgets.parts import Fold
from napari_decolor.widgets.step import Step

CONTROL = Qt.KeyboardModifier.ControlModifier


def test_from_a_sample_to_an_exported_mask_in_three_clicks(start, tmp_path):
    user = start()
    dock = user.dock
    for step in dock.findChildren(Step):
        for command in step.commands:
            assert command.native.isEnabled() == (command.tip in command.native.toolTip())
    assert "Open a stack" in dock.segment.segment.native.toolTip()
    user.viewer.open_sample("napari-decolor", "cells")
    user.press(dock.segment.segment)
    user.answer()
    user.press(dock.export.export)
    names = [layer.name for layer in user.viewer.layers]
    assert names == ["cells background", "cells", "cells residual", "cells tracks", "cells mask"]
    exported = nd.open_stack(tmp_path / "cells objects.ome.tif")
    assert (
        np.array_equal(np.asarray(exported.data), user.viewer.layers[-1].data)
        and exported.data.any()
    )
    assert exported.scale == (300, 0.65, 0.65)

    assert dock.width() <= 320 and user.window.height() == 768
    user.pick(dock.export.format, "coco-dataset")
    # Segment gives way to the options of Track, and then comes back.
    for fold, shows in ((dock.track, True), (dock.track.more, False), (dock.track.more, True)):
        QTest.mouseClick(fold.heading, Qt.MouseButton.LeftButton)
        QTest.qWait(50)
        assert dock.scroller.verticalScrollBar().maximum() == 0 and dock.segment.is_open == shows
    for fold in dock.findChildren(Fold):
        fold.set_open(True)
    QTest.qWait(100)
    assert dock.scroller.widget().width() <= dock.scroller.viewport().width()
    for part in (*dock.findChildren(QAbstractButton), *dock.findChildren(QLabel)):
        if part.isVisible() and not (isinstance(part, QLabel) and part.wordWrap()):
            assert part.width() >= part.fontMetrics().horizontalAdvance(part.text()), part.text()


def test_export_stays_in_view_when_a_stack_brings_series_and_channels(start, tmp_path):
    with tifffile.TiffWriter(tmp_path / "wells.ome.tif") as file:
        for _ in range(2):
            file.write(np.ones((5, 3, 20, 20), np.uint8), metadata={"axes": "TCYX"}, photometric=1)
    user = start()
    QTest.mouseClick(user.dock.track.heading, Qt.MouseButton.LeftButton)
    assert user.dock.track.is_open and user.dock.segment.is_open
    user.answer(tmp_path / "wells.ome.tif")
    user.press(user.dock.open.open)
    QTest.qWait(300)
    assert user.dock.segment.is_open and not user.dock.scroller.verticalScrollBar().maximum()


def test_saving_and_reopening_give_learn_nothing_new(user):
    mask, correct = user.viewer.layers["clip mask"], user.dock.correct
    user.press(correct.erase)
    user.drag(mask, (42, 50), (42, 58))
    user.wait_until(lambda: correct.learn.native.objectName() == "main")
    user.press(correct.learn)
    user.answer()
    user.press(user.dock.open.save)
    assert user.controller.session.is_named and correct.learn.native.objectName() != "main"

    folder = user.controller.session.project.folder
    user.viewer.layers.clear()
    open_path(user.controller, folder)
    user.wait_until(lambda: user.controller.is_idle)
    assert has_learned(user.controller.session.project)


def test_strokes_outlive_undo_learning_and_closing(user, start):
    mask, correct = user.viewer.layers["clip mask"], user.dock.correct
    t = user.controller.frame(user.controller.current)
    user.press(correct.paint)
    mask.brush_size = 3
    user.drag(mask, (40, 10), (40, 20), (40, 30))
    assert mask.data[t, 40, 12:29].all()
    user.type("Z", CONTROL)
    assert not mask.data[t, 35:].any()
    user.drag(mask, (8, 10), (8, 20), (8, 30))
    user.press(correct.erase)
    user.drag(mask, (42, 50), (42, 58))
    user.press(correct.learn)
    assert correct.revert.native.isEnabled() and correct.learn.native.objectName() != "main"
    user.close()

    again = start()
    banner = again.dock.recovery
    again.wait_until(banner.isVisible)
    again.press(banner.recover)
    assert again.viewer.layers["clip mask"].data[t, 8, 12:29].all()
    assert not again.viewer.layers["clip mask"].data[t, 40, 12:29].any()
    assert again.controller.session.project.corrections[t].constraints((48, 64))[42, 54] == -1
    assert not banner.isVisible()


def test_keys_clicks_and_the_timeline(user):
    mask, correct = user.viewer.layers["clip mask"], user.dock.correct
    taken = {str(key).replace("+", "-") for keys in default_shortcuts.values() for key in keys}
    assert "Shift-V" in taken and not taken & {*correct.keys, *user.dock.track.keys}
    assert not set(correct.keys) & set(user.dock.track.keys)
    QTest.mouseClick(correct.timeline, Qt.MouseButton.LeftButton, pos=QPoint(2, 30))
    assert user.viewer.dims.current_step[0] == 0
    user.type("C")
    assert user.controller.session.project.corrections.checked == (0,)
    user.viewer.dims.set_current_step(0, 4)
    user.viewer.cursor.position = (0, 24, 20)
    user.type("D")
    assert not mask.data[:].any()
    user.type("Z", CONTROL)
    user.press(correct.paint)
    user.press(correct.delete)
    user.drag(mask, (24, 20), (24, 40), (24, 20))
    assert mask.data[4].any(), "a drag pans"
    user.drag(mask, (24, 20))
    assert not np.asarray(mask.data).any()


def test_tracks_are_split_joined_and_saved(user, tmp_path):
    track, dims = user.dock.track, user.viewer.dims
    track.max_gap.value = 2
    user.press(track.track)
    objects = user.viewer.layers["clip mask"]

    def ids():
        return [int(objects.data[t, 24, 8 + 3 * t]) for t in (3, 4)]

    dims.set_current_step(0, 4)
    user.press(track.split)
    user.drag(objects, (24, 20))
    assert ids() == [1, 2] == np.unique(user.viewer.layers["clip tracks"].data[:, 0]).tolist()
    user.press(user.dock.correct.join)
    user.drag(objects, (24, 20))
    dims.set_current_step(0, 3)
    user.drag(objects, (24, 17))
    assert ids() == [1, 1]
    user.type("Z", CONTROL)
    user.answer()
    user.press(user.dock.open.save)
    assert nd.track(nd.load(tmp_path / "clip.decolor")).max() == 2 == ids()[1]
    user.viewer.layers.clear()
    track.max_gap.value = 9
    user.answer(tmp_path / "clip.decolor")
    user.press(user.dock.open.open)
    assert track.max_gap.value == 2


def test_the_form_saves_and_loads_every_setting(start, clip_file, tmp_path, notices):
    user = start(clip_file)
    step = user.dock.segment
    assert {*step.form.fields, "ignore", "inside"} == set(Settings.model_fields)
    corners = ((0, 0), (0, 9), (9, 9))
    settings = Settings(sensitivity=1.2345, window=8, method="paper", ignore=[corners])
    settings = settings.replace(inside=[((5, 5), (5, 40), (40, 40))])
    settings.save(tmp_path / "in.json")
    user.answer(tmp_path / "in.json")
    user.press(step.load)
    step.form.fields["reference_frame"].value = 0
    step.form.fields["window"].native.stepBy(-99)
    user.answer(tmp_path / "out")
    user.press(step.save)
    assert Settings.load(tmp_path / "out.json") == settings.replace(reference_frame=0, window=None)
    user.pick(step.form.preset, "fluorescent cells")
    assert step.form.fields["polarity"].value == "brighter"
    (tmp_path / "in.json").write_text(json.dumps({"smoothnes": 1}))
    user.answer(tmp_path / "in.json")
    user.press(step.load)
    assert "smoothnes" in notices.pop().message


def test_another_project_can_be_borrowed_from(start, clip_file, square_clip, tmp_path):
    lender = nd.segment(clip_file, output=tmp_path / "lender.decolor")
    nd.learn(lender, checked={5: square_clip[1][5]})
    user = start(clip_file)
    user.answer(lender.path)
    borrowed = set()
    for choice in user.dock.segment.reference_choices.values():
        user.pick(choice, "choose…")
        user.press(user.dock.segment.segment)
        borrowed.add(user.controller.session.project.runs[0].plan.transferred)
        assert user.viewer.layers["clip mask"].data[4, 24, 20]
        user.pick(choice, "none")
    assert len(borrowed - {None}) == 2


def test_an_export_replaces_a_file_only_if_asked(user, tmp_path, monkeypatch):
    path = tmp_path / "a.json"
    path.write_text("{}")
    user.answer(path)
    user.pick(user.dock.export.format, "coco")
    for reply, replaced in (("No", False), ("Yes", True)):
        button = getattr(QMessageBox.StandardButton, reply)
        monkeypatch.setattr(QMessageBox, "question", lambda *_, button=button: button)
        user.press(user.dock.export.export)
        assert ("annotations" in json.loads(path.read_text())) == replaced


def test_closing_the_dock_frees_it_and_the_run_goes_on(start, clip_file):
    user = start(clip_file)
    user.press(user.dock.segment.segment, wait=False)
    user.viewer.window.remove_dock_widget(user.dock)
    dock, user.dock = weakref.ref(user.dock), None
    user.wait()
    user.viewer.layers["clip mask"].paint((2, 5, 50), 1)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    assert dock() is None
    _, alone = user.viewer.window.add_plugin_dock_widget("napari-decolor", "Segment")
    user.press(alone.step.segment)
    assert user.viewer.layers["clip mask"].data[2, 5, 50]


@pytest.mark.parametrize("by", ["script", "button"])
def test_closing_the_viewer_in_mid_run_loses_no_edit(user, by):
    user.viewer.layers["clip mask"].paint((2, 5, 50), 1)
    user.press(user.dock.segment.segment, wait=False)
    if by == "button":
        user.window.close()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    user.close()
    (unsaved,) = recovery.sweep()
    assert nd.load(unsaved.folder).mask[2, 5, 50]


def test_align_stands_alone(start, tmp_path):
    user = start()
    _, alone = user.viewer.window.add_plugin_dock_widget("napari-decolor", "Align")
    (image,) = user.viewer.open_sample("napari-decolor", "pan")
    image.data = np.asarray(image.data[:6, ..., 1:2]).repeat(3, -1)
    alone.motion.value = "translation"
    user.press(alone.step.align)
    user.answer()
    user.press(alone.step.save)
    transforms = nd.align(image.data, transforms=tmp_path / "pan aligned transforms.csv").transforms
    assert np.array_equal(transforms, user.controller.current.alignment.transforms)
    assert alone.step.drift.isVisible() and len(alone.step.drift.curves[0].heights) == 6
