"""The tools that add and cut the objects that are pointed at."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_decolor.arrays import Mask
from napari_decolor.errors import InputError
from napari_decolor.learning.clicks import Click
from napari_decolor.pipeline.live import LiveModel
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.progress import Monitor
from napari_decolor.project import outlining, tools
from napari_decolor.project.editor import Prepared
from napari_decolor.project.outlining import Outline
from napari_decolor.project.tools import Point

CUT = "Cut"


class ObjectTools:
    """Each use is one step of undo."""

    def __init__(self, controller: Controller, corrector: Corrector) -> None:
        self._controller, self._corrector = controller, corrector
        self._outline: tuple[Outline, object] | None = None
        """The last added object, and the edits of its frame just afterwards."""

    def add(self, point: Point) -> None:
        dataset, grows = self._controller.prepare_current(), self._controller.picker.with_shift
        session = dataset.started()

        def work(model: LiveModel, monitor: Monitor) -> tuple[Outline, Prepared]:
            last, edits = self._outline or (None, None)
            last = last if edits is session.project.corrections[point[0]] else None
            outliner = partial(_outline, model, session.mask.shape[1:], monitor)
            outline, change = outlining.clicked(session.mask, outliner, point, last, grows)
            return outline, session.editor.prepare("Added an object", lambda w: w.paint([change]))

        def done(found: tuple[Outline, Prepared]) -> None:
            self._corrector.commit(dataset, found[1], point[0])
            self._outline = found[0], session.project.corrections[point[0]]

        self._controller.live.run("Outlining", work, done)

    def add_through_time(self, point: Point) -> None:
        dataset = self._controller.prepare_current()
        session = dataset.started()

        def work(model: LiveModel, monitor: Monitor) -> Prepared:
            outliner = partial(
                _outline, model, session.mask.shape[1:], Monitor(cancel=monitor.cancel)
            )
            changes = list(outlining.add_through_time(session.mask, outliner, point, monitor))
            return session.editor.prepare(
                "Added an object through time", lambda w: w.paint(changes)
            )

        done = partial(self._corrector.commit, dataset, t=point[0])
        self._controller.live.run("Following the object", work, done)

    def start_cutting(self) -> None:
        controller, layer = self._controller, self._corrector.mask_layer()
        dataset = controller.prepare_current()

        def sketch(line: list[Point]) -> None:
            axes, t = self._axes_in_view(), line[0][0]
            corners = np.array(line)[:, 1:][:, axes]
            layer.data.sketch(
                t,
                tools.line_pixels(layer.data.shape[1:], corners, axes),
                dataset.started().editor.objects.next_id,
            )
            layer.refresh(extent=False, thumbnail=False)

        def cut(line: list[Point]) -> None:
            controller.redraw(dataset, "mask")
            self.cut(line)

        controller.status = ""
        controller.picker.ask_for_lines("Drag across each object to cut.", layer, sketch, cut, CUT)

    def cut(self, line: Sequence[Point]) -> None:
        changes = list(tools.cut(self._corrector.mask_layer().data, line, self._axes_in_view()))
        self._corrector.edit("Cut an object", lambda work: work.paint(changes))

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


def _outline(
    model: LiveModel, shape: tuple[int, ...], monitor: Monitor, t: int, clicks: Sequence[Click]
) -> Mask:
    """The model's frames always have a Z axis."""
    in_volume = [((0, *at)[-3:], is_object) for at, is_object in clicks]
    return model.outline(t, in_volume, monitor).reshape(shape)
