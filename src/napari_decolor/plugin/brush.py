"""Connects napari's painting and undo on a mask layer to its session.

napari has no event for undo, nor for a stroke that changes nothing. So the layer's public methods,
which its mouse and keys call, are replaced.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import ref

import numpy as np
from napari.layers import Labels
from napari.utils.notifications import show_warning

from napari_decolor.plugin.dataset import Dataset, tag_of
from napari_decolor.plugin.notify import frame_list, reporting
from napari_decolor.project.undo import Update

if TYPE_CHECKING:
    from napari_decolor.plugin.controller import Controller

_MOST_FRAMES_READ_AT_ONCE = 10
"""An undo that has to read more runs as a task."""


class Brush:
    """The layer holds it; it holds neither the layer nor the controller."""

    def __init__(self, controller: "Controller", layer: Labels, marks: bool) -> None:
        self._controller, self._layer = ref(controller), ref(layer)
        layer.undo, layer.redo = partial(self._step, False), partial(self._step, True)
        self._is_stale = False
        layer.events.paint.connect(self._on_painted)
        layer.mouse_move_callbacks.append(self._on_move)
        layer.mouse_drag_callbacks.insert(0, self._on_drag)
        if marks:
            layer.paint = self._paint

    @property
    def _dataset(self) -> Dataset | None:
        tag = tag_of(self._layer())
        return tag.dataset if tag and tag.dataset.session and self._controller() else None

    def _on_painted(self) -> None:
        """napari may emit this before it writes, so the frame must not be read afresh yet."""
        self._is_stale = True
        if dataset := self._dataset:
            dataset.started().steps.end_step()

    def _on_move(self, *_: object) -> None:
        if self._is_stale:  # after a polygon
            self._settle()

    def _on_drag(self, layer: Labels, event: Any) -> Iterator[None]:
        controller, dataset = self._controller(), self._dataset
        is_stroke = event.button == 1 and layer.mode in ("paint", "erase", "fill")
        if controller is None or dataset is None or not is_stroke:
            return
        dataset.started().steps.end_step()
        controller.live.is_held, self._is_stale = True, False
        try:
            while event.type != "mouse_release":
                yield
        finally:
            controller.live.is_held = False
        self._settle()

    def _settle(self) -> None:
        """End the step, and let plain paint take the colour of the object that it has joined."""
        self._is_stale = False
        if (controller := self._controller()) and (dataset := self._dataset):
            dataset.started().steps.end_step()
            controller.live.poll()
            controller.redraw(dataset, "mask")
            controller.changed.emit()

    def _paint(self, coord: Sequence[float], new_label: int, refresh: bool = True) -> None:
        layer, controller = self._layer(), self._controller()
        assert layer is not None
        Labels.paint(layer, coord, new_label, refresh)
        if controller is not None and (dataset := self._dataset):
            first = controller.viewer.dims.ndim - layer.ndim
            order = [axis - first for axis in controller.viewer.dims.order if axis >= first]
            box, dab = _dab(layer, coord, order[-layer.n_edit_dimensions :])
            for t, part in enumerate(dab, box[0].start):
                dataset.started().mask.confirm(t, box[1:], part, new_label)

    def _step(self, redo: bool) -> None:
        controller, dataset = self._controller(), self._dataset
        if controller is None or dataset is None:
            (Labels.redo if redo else Labels.undo)(self._layer())
            return
        session = dataset.started()
        if (step := session.steps.next_step(redo)) is None:
            return

        def done(updates: list[Update]) -> None:
            checked = set(session.project.corrections.checked)
            if not session.steps.commit_undoing(step, updates, redo):
                controller.say("You edited meanwhile, so nothing was taken back.")
            elif unchecked := checked.difference(session.project.corrections.checked):
                show_warning(f"That changed {frame_list(unchecked)}: no longer checked.")
            controller.redraw(dataset, "mask", "scribbles")
            controller.changed.emit()

        if session.steps.frames_to_read(step) > _MOST_FRAMES_READ_AT_ONCE:
            controller.run(
                "Undoing", dataset, lambda task: session.steps.undoing(step, task.monitor), done
            )
        else:
            with reporting():
                done(session.steps.undoing(step))


def _dab(
    layer: Labels, coord: Sequence[float], axes: Sequence[int]
) -> tuple[tuple[slice, ...], Any]:
    """The box and the pixels that napari's brush covers: a ball in the units of the world."""
    radius, steps = layer.brush_size // 2 + 0.5, np.abs(layer.scale)
    steps = np.where(np.isin(range(layer.ndim), axes), steps / steps[list(axes)].min(), 2 * radius)
    centre, reach = np.rint(coord).astype(int), (radius / steps).astype(int)
    starts, stops = (
        np.clip(end, 0, layer.data.shape) for end in (centre - reach, centre + reach + 1)
    )
    box = tuple(map(slice, starts.tolist(), stops.tolist()))
    offsets = zip(np.ogrid[box], centre, steps, strict=True)
    return box, sum(((index - middle) * step) ** 2 for index, middle, step in offsets) <= radius**2
