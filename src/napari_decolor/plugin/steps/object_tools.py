"""The tools that add, delete, cut and merge the objects that are pointed at."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from napari_decolor.arrays import Mask
from napari_decolor.errors import InputError
from napari_decolor.learning.clicks import Click
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.live import LiveModel
from napari_decolor.pipeline.track import track
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.learn import learn_first
from napari_decolor.plugin.steps.track import snapshot, tracked
from napari_decolor.plugin.tasks import Task
from napari_decolor.progress import Monitor
from napari_decolor.project import outlining, tools
from napari_decolor.project.outlining import Outline
from napari_decolor.project.sidecars import TrackingOptions
from napari_decolor.project.tools import Change, Point
from napari_decolor.project.undo import Update

CUT, MERGE = "Cut", "Merge"


class ObjectTools:
    """Each use is one step of undo."""

    def __init__(self, controller: Controller, corrector: Corrector) -> None:
        self._controller, self._corrector = controller, corrector
        self._outline: tuple[Outline, object] | None = None
        """The last added object, and the edits of its frame just afterwards."""
        self._tracks: tuple[TrackedLabels, object] | None = None
        """The tracks of the last deletion, and the mask's state just afterwards."""

    def add(self, point: Point) -> None:
        dataset, grows = self._controller.prepare_current(), self._controller.picker.with_shift
        session = dataset.started()

        def work(model: LiveModel, monitor: Monitor) -> tuple[Outline, list[Update]]:
            last, edits = self._outline or (None, None)
            last = last if edits is session.project.corrections[point[0]] else None
            outliner = partial(_outline, model, session.mask.shape[1:], monitor)
            outline, change = outlining.clicked(session.mask, outliner, point, last, grows)
            return outline, session.steps.writing([change])

        def done(found: tuple[Outline, list[Update]]) -> None:
            self._corrector.commit(dataset, found[1], "Outlined in")
            self._outline = found[0], session.project.corrections[point[0]]

        session.flush()
        self._controller.live.run("Outlining", work, done)

    def add_through_time(self, point: Point) -> None:
        dataset = self._controller.prepare_current()
        session = dataset.started()

        def work(model: LiveModel, monitor: Monitor) -> list[Update]:
            outliner = partial(
                _outline, model, session.mask.shape[1:], Monitor(cancel=monitor.cancel)
            )
            changes = outlining.add_through_time(session.mask, outliner, point, monitor)
            return session.steps.writing(changes)

        done = partial(self._corrector.commit, dataset, verb="Added to")
        self._controller.live.run("Following the object", work, done)

    def delete(self, point: Point) -> None:
        self._write(tools.delete_object(self._corrector.mask_layer().data, point), "Deleted from")

    def delete_through_time(self, point: Point) -> None:
        controller, dataset = self._controller, self._controller.prepare_current()
        session = dataset.started()
        tools.object_at(self._corrector.mask_layer().data[point[0]], point)  # or it says why not
        if learn_first(controller, partial(self.delete_through_time, point)):
            return

        def work(task: Task) -> tuple[TrackedLabels, object, list[Update]]:
            state = _state(dataset)
            labels = self._tracks_through(dataset, point, task.monitor.part(0, 0.8))
            rest = task.monitor.part(0.8, 1)
            changes = tools.delete_track(session.mask, labels, int(labels[point]), rest)
            return labels, state, session.steps.writing(changes)

        def done(found: tuple[TrackedLabels, object, list[Update]]) -> None:
            labels, state, updates = found
            is_current = state == _state(dataset)
            self._corrector.commit(dataset, updates, "Deleted from")
            self._tracks = (labels, _state(dataset)) if is_current else None

        controller.run("Following the object", dataset, work, done, keeps_tool=True)

    def start_cutting(self) -> None:
        controller, layer = self._controller, self._corrector.mask_layer()
        dataset = controller.prepare_current()

        def sketch(line: list[Point]) -> None:
            axes, t = self._axes_in_view(), line[0][0]
            corners = np.array(line)[:, 1:][:, axes]
            layer.data.sketch(t, tools.line_pixels(layer.data.shape[1:], corners, axes))
            layer.refresh(extent=False, thumbnail=False)

        def cut(line: list[Point]) -> None:
            controller.redraw(dataset, "mask")
            self.cut(line)

        controller.status = ""
        controller.picker.ask_for_lines("Drag across each object to cut.", layer, sketch, cut, CUT)

    def cut(self, line: Sequence[Point]) -> None:
        self._write(
            tools.cut(self._corrector.mask_layer().data, line, self._axes_in_view()), "Cut in"
        )

    def start_merging(self) -> None:
        def first(one: Point) -> None:
            tools.object_at(self._corrector.mask_layer().data[one[0]], one)  # or it says why not
            self._corrector.at_click("Now click the other.", partial(second, one), MERGE)

        def second(one: Point, other: Point) -> None:
            self.start_merging()
            self.merge(one, other)

        self._corrector.at_click("Click one of two objects to merge.", first, MERGE)

    def merge(self, first: Point, second: Point) -> None:
        self._write(tools.merge(self._corrector.mask_layer().data, first, second), "Merged in")

    def _write(self, changes: Iterable[Change], verb: str) -> None:
        dataset = self._controller.prepare_current()
        self._corrector.commit(dataset, dataset.started().steps.writing(changes), verb)

    def _axes_in_view(self) -> tuple[int, int]:
        """Counted within a frame."""
        dims, ndim = (
            self._controller.viewer.dims,
            self._controller.prepare_current().started().mask.ndim,
        )
        first, second = (axis - (dims.ndim - ndim) - 1 for axis in dims.displayed[-2:])
        if min(first, second) < 0:
            raise InputError("A cut needs a single frame in view. Put time on a slider.")
        return first, second

    def _tracks_through(self, dataset: Dataset, point: Point, monitor: Monitor) -> TrackedLabels:
        """Those that Track gives; or, for a speck that it leaves out, those of all pixels."""
        labels, state = self._tracks or (None, None)
        options = dataset.started().tracking_options or TrackingOptions()
        if labels is None or state != _state(dataset):
            labels = tracked(dataset, options, monitor).labels
        if labels[point]:
            return labels
        every_pixel = options.model_dump()
        every_pixel.update(min_length=1, min_size=0, count=None, edits=())
        return track(
            snapshot(dataset), progress=monitor.progress, cancel=monitor.cancel, **every_pixel
        )


def _state(dataset: Dataset) -> object:
    session = dataset.started()
    return session.edits(), session.project.runs, session.tracking_options


def _outline(
    model: LiveModel, shape: tuple[int, ...], monitor: Monitor, t: int, clicks: Sequence[Click]
) -> Mask:
    """The model's frames always have a Z axis."""
    in_volume = [((0, *at)[-3:], is_object) for at, is_object in clicks]
    return model.outline(t, in_volume, monitor).reshape(shape)
