"""Lets a button ask for clicks or lines on the canvas."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_decolor.errors import InputError
from napari_decolor.plugin.dataset import layers_of, tag_of
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.placement import to_pixels
from napari_decolor.plugin.view import activate_tool
from napari_decolor.project.tools import Point

OnLine = Callable[[list[Point]], None]

_LONGEST_CLICK_PIXELS = 4
_ADDING_KEYS = ("Control", "Meta")


class OutsideImage(InputError):
    pass


def point_in(viewer: Any, layer: Layer, position: Sequence[float]) -> Point:
    """The layer's pixel at a position in the world."""
    point = to_pixels(viewer, layer, position)
    if not ((point >= 0) & (point < layer.data.shape)).all():
        raise OutsideImage("The cursor is outside the image. Point at an object.")
    return tuple(point.tolist())


@dataclass(frozen=True)
class _Request:
    prompt: str
    layer: Layer
    follow: Callable[[Layer, Any], Iterator[None]]
    tool: str | None


class Picker:
    """A request ends when another layer or another of napari's tools is taken."""

    def __init__(self, viewer: Any, on_change: Callable[[], None]) -> None:
        self.with_shift = False
        """Whether Shift was held for the click that is being answered."""
        self.on_plain_click: Callable[[Point, bool], None] | None = None
        """Gets each click on a mask that no tool has asked for, and whether Ctrl was held."""
        self._viewer, self._on_change = viewer, on_change
        self._request: _Request | None = None
        viewer.mouse_drag_callbacks.append(self._on_press)

    @property
    def prompt(self) -> str | None:
        request = self._current()
        return None if request is None else request.prompt

    @property
    def tool(self) -> str | None:
        """The name that the present request was given."""
        request = self._current()
        return None if request is None else request.tool

    def ask(
        self,
        prompt: str,
        layer: Layer,
        answer: Callable[[Point], None],
        repeat: bool = False,
        tool: str | None = None,
    ) -> None:
        """Ask for a click; with `repeat`, for one after another. Dragging still pans."""

        def follow(layer: Layer, event: Any) -> Iterator[None]:
            if not (yield from _wait_for_click(event)):
                return
            if not repeat:
                self.cancel()
            self.with_shift = "Shift" in event.modifiers
            with reporting():
                answer(point_in(self._viewer, layer, event.position))
            self.with_shift = False

        self._begin(_Request(prompt, layer, follow, tool))

    def ask_for_lines(
        self, prompt: str, layer: Layer, on_move: OnLine, answer: OnLine, tool: str | None = None
    ) -> None:
        """A line's points may lie outside the layer. Dragging with Shift pans."""

        def follow(layer: Layer, event: Any) -> Iterator[None]:
            if "Shift" in event.modifiers:
                return
            line: list[Point] = []
            layer.mouse_pan = False
            try:
                while True:
                    line.append(tuple(to_pixels(self._viewer, layer, event.position).tolist()))
                    if event.type == "mouse_release":
                        break
                    on_move(line)
                    yield
            finally:
                layer.mouse_pan = layer.mode == "pan_zoom"
            with reporting():
                answer(line)

        self._begin(_Request(prompt, layer, follow, tool))

    def cancel(self) -> None:
        if self._request is not None:
            self._request = None
            self._on_change()

    def _begin(self, request: _Request) -> None:
        activate_tool(self._viewer, request.layer, "pan_zoom")  # or the click would paint
        self._request = request
        self._on_change()

    def _current(self) -> _Request | None:
        request, active = self._request, self._viewer.layers.selection.active
        if request is not None and (request.layer is not active or active.mode != "pan_zoom"):
            self._request = None
        return self._request

    def _on_press(self, _: object, event: Any) -> Iterator[None]:
        if event.button != 1:
            return
        if request := self._current():
            yield from request.follow(request.layer, event)
        elif (layer := self._mask_in_view()) is not None and (yield from _wait_for_click(event)):
            with reporting(), suppress(OutsideImage):
                point = point_in(self._viewer, layer, event.position)
                if self.on_plain_click is not None:
                    self.on_plain_click(point, any(key in event.modifiers for key in _ADDING_KEYS))

    def _mask_in_view(self) -> Layer | None:
        """That of the selected layer's stack, unless a tool of napari's has the mouse."""
        everything = self._viewer.layers
        active = everything.selection.active
        tag = None if active is None else tag_of(active)
        if tag is None or active.mode != "pan_zoom" or self._viewer.dims.ndisplay > 2:
            return None
        return next(
            (each for each in layers_of(everything, tag.dataset, "mask") if each.visible), None
        )


def _wait_for_click(event: Any) -> Generator[None, None, bool]:
    """False for a drag."""
    pressed = np.array(event.pos)
    while event.type != "mouse_release":
        yield
        if np.abs(event.pos - pressed).max() > _LONGEST_CLICK_PIXELS:
            return False
    return True
