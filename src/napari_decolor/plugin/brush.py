"""Makes each stroke of napari's brush one command, and chooses the id that it paints."""

from collections.abc import Callable, Iterator
from typing import Any
from weakref import ref

from napari.layers import Labels

from napari_decolor.plugin import napari_hooks
from napari_decolor.plugin.notify import reporting
from napari_decolor.project import tools
from napari_decolor.project.edit_session import EditSession


class Brush:
    """It does not keep its layer alive. `on_stroke` is told when a drag begins and ends."""

    def __init__(
        self,
        layer: Labels,
        session: EditSession,
        dims: Any,
        frame_in_view: Callable[[], int],
        on_stroke: Callable[[bool], None],
    ) -> None:
        self._dims, self._layer, self._array = dims, ref(layer), layer.data
        self._editor, self._frame, self._on_stroke = session.editor, frame_in_view, on_stroke
        self._is_busy = self._finds_object = False
        self._own_label: int | None = None
        layer.mouse_drag_callbacks.insert(0, self._on_drag)
        layer.events.paint.connect(self._on_committed)
        if layer.data is session.mask:
            napari_hooks.hook_paint(layer, self._paint)
            layer.events.selected_label.connect(self._on_label)
            self.paint_any_object()

    def paint_any_object(self) -> None:
        """Until the user chooses a label, a stroke adds to the object that it touches."""
        self._select(self._editor.objects.next_id, finds_object=True)

    def paint_new_object(self) -> None:
        self._select(self._unused_id(), finds_object=False)

    def _unused_id(self) -> int:
        """Objects that are not tracked yet show numbers from the next id on."""
        return max(self._editor.objects.next_id, int(self._array[self._frame()].max()) + 1)

    def _select(self, label: int, finds_object: bool) -> None:
        if (layer := self._layer()) is not None:
            self._own_label, self._finds_object = label, finds_object
            layer.selected_label = label

    def _on_label(self) -> None:
        if (layer := self._layer()) is not None and layer.selected_label != self._own_label:
            self._finds_object = False

    def _on_drag(self, layer: Labels, event: Any) -> Iterator[None]:
        is_stroke = event.button == 1 and layer.mode in ("paint", "erase", "fill")
        if not is_stroke or layer.data is not self._array:
            return
        self._array.end_stroke()
        joins = self._finds_object and layer.mode == "paint"
        if self._finds_object:
            under = layer.get_value(event.position, world=True) if joins else None
            self._select(int(under or self._unused_id()), finds_object=True)
        self._array.is_in_stroke = self._is_busy = True
        self._on_stroke(True)
        try:
            while event.type != "mouse_release":
                yield
        finally:
            self._is_busy = False
            self._on_stroke(False)
        with reporting():
            if not joins:
                self._array.end_stroke()
            elif stroke := self._array.take_stroke():
                changes = [tools.joining_stroke(self._array[t], t, stroke[t]) for t in stroke]
                self._editor.apply("Painted", lambda work: work.paint(changes), min(stroke))

    def _paint(self, paint: Callable[[], None], coord: Any, label: int, is_last: bool) -> None:
        was_busy, self._is_busy, self._array.is_in_stroke = self._is_busy, True, True
        try:
            paint()
            if (layer := self._layer()) is not None and layer.data is self._array:
                box, dab = napari_hooks.dab_at(layer, self._dims, coord)
                for t, part in enumerate(dab, box[0].start):
                    self._array.confirm(t, box[1:], part, label)
        finally:
            self._is_busy = was_busy
            if is_last and not was_busy:
                self._array.end_stroke()

    def _on_committed(self) -> None:
        """The end of a stroke that is no drag, such as one that encircles an area."""
        if not self._is_busy:
            self._array.end_stroke()
