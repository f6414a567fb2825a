"""A step whose commands have keys, and whose tools take clicks on the canvas."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.preconditions import Precondition
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.project.tools import Point
from napari_decolor.widgets.step import Command, Step

EDITABLE = preconditions.mask, preconditions.finished_frame


class ToolStep(Step):
    """Its keys work while it shows, even folded; none is one of napari's."""

    def __init__(
        self, controller: Controller, title: str, corrector: Corrector, is_open: bool = True
    ) -> None:
        super().__init__(controller, title, is_open)
        self.corrector = corrector
        self.keys: dict[str, Callable[[], None]] = {}
        self._tools: dict[str, Command] = {}
        self._bound: list[str] = []

    def refresh(self) -> None:
        super().refresh()
        for name, command in self._tools.items():
            command.native.setChecked(name == self.controller.picker.tool)

    def showEvent(self, _: Any) -> None:
        for key, action in self.keys.items():
            with suppress(ValueError):  # The user or another plugin has that key.
                self.controller.viewer.bind_key(key, _for_viewer(action))
                self._bound.append(key)

    def hideEvent(self, _: Any) -> None:
        while self._bound:
            self.controller.viewer.bind_key(self._bound.pop(), None, overwrite=True)

    def command_with_key(
        self, text: str, tip: str, key: str, action: Callable[[], None], *wanted: Precondition
    ) -> Command:
        command = self.command(text, f"{tip} Key: {key}.", action, *wanted)
        self.keys[key] = command.run
        return command

    def tool(
        self, name: str, tip: str, key: str, take: Callable[[], None], *wanted: Precondition
    ) -> Command:
        """It stays active until its button is pressed again, or another tool is chosen."""
        picker = self.controller.picker

        def toggle() -> None:
            picker.cancel() if picker.tool == name else take()

        command = self.command_with_key(name, tip, key, toggle, *wanted, preconditions.view_2d)
        command.native.setCheckable(True)
        self._tools[name] = command
        return command

    def clicking_tool(
        self,
        name: str,
        prompt: str,
        key: str,
        action: Callable[[Point], None],
        *wanted: Precondition,
        prepare: Callable[[], None] = lambda: None,
    ) -> Command:
        """The button asks for clicks on objects; the key takes the one under the cursor."""

        def take() -> None:
            self.corrector.at_click(prompt, lambda at: command.run(partial(action, at)), name)
            prepare()

        command = self.tool(name, prompt, key, take, *wanted)
        command.tip = f"{prompt} Or point at one and press {key}."
        self.keys[key] = partial(command.run, partial(self.corrector.at_cursor, action))
        return command


def _for_viewer(action: Callable[[], None]) -> Callable[[object], None]:
    return lambda _viewer: action()
