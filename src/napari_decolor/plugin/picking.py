"""Lets a button ask for a click on the canvas."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_decolor.errors import InputError
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.placement import to_pixels
from napari_decolor.plugin.view import activate_tool
from napari_decolor.project.tools import Point

_LONGEST_CLICK_PIXELS = 4


def point_in(viewer: Any, layer: Layer, position: Sequence[float]) -> Point:
    """The layer's pixel at a position in the world."""
    point = to_pixels(viewer, layer, position)
    if not ((point >= 0) & (point < layer.data.shape)).all():
        raise InputError("The cursor is outside the image. Point at an object.")
    return tuple(point.tolist())


class Picker:
    """Dragging still pans, and the frame may be changed before the click."""

    def __init__(self, viewer: Any, on_change: Callable[[], None]) -> None:
        self.prompt: str | None = None
        self._repeats = False
        self._viewer, self._on_change = viewer, on_change
        self._request: tuple[Layer, Callable[[Point], None]] | None = None
        viewer.mouse_drag_callbacks.append(self._on_press)

    def ask(
        self, prompt: str, layer: Layer, answer: Callable[[Point], None], repeat: bool = False
    ) -> None:
        """With `repeat`, every click is answered until `cancel` or another tool is taken."""
        self._repeats = repeat
        activate_tool(self._viewer, layer, "pan_zoom")  # or the click would paint
        self.prompt, self._request = prompt, (layer, answer)
        self._on_change()

    def cancel(self) -> None:
        if self._request is not None:
            self.prompt = self._request = None
            self._on_change()

    def _on_press(self, _: object, event: Any) -> Iterator[None]:
        if self._request is None or event.button != 1:
            return
        (layer, answer), pressed = self._request, np.array(event.pos)
        if layer is not self._viewer.layers.selection.active or layer.mode != "pan_zoom":
            self.cancel()
            return
        while event.type != "mouse_release":
            yield
            if np.abs(event.pos - pressed).max() > _LONGEST_CLICK_PIXELS:
                return
        if not self._repeats:
            self.cancel()
        with reporting():
            answer(point_in(self._viewer, layer, event.position))
