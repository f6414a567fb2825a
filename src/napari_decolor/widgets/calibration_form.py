"""The fields for a stack's pixel size, frame interval and Z step."""

from functools import partial

from magicgui.widgets import LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_decolor.calibration import Calibration, Quantity
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.steps import calibrate
from napari_decolor.stack import Stack
from napari_decolor.widgets.parts import Fold, field, form, row, show_if, wrapped
from napari_decolor.widgets.step import Command

_FIELDS = {
    "pixel_size": ("X", "Pixel size", "0.65 um", "A pixel's width, with its unit."),
    "z_step": ("Z", "Z step", "2 um", "The distance between planes, with its unit."),
    "frame_interval": ("T", "Frame interval", "5 min or 30 fps", "The time between frames."),
}
_READY = preconditions.stack, preconditions.idle


class CalibrationForm(Fold):
    """A value is taken on Enter, or on leaving its field."""

    def __init__(self, controller: Controller) -> None:
        super().__init__("Calibrate")
        self._controller = controller
        self._shown: Dataset | None = None
        self._line: object = None
        self.heading.setToolTip(wrapped("Set the pixel size and the frame interval."))
        self.fields = {}
        for name, (_, label, example, tip) in _FIELDS.items():
            self.fields[name] = widget = field(LineEdit, label, tip)
            widget.native.setPlaceholderText(f"such as {example}")
            widget.native.editingFinished.connect(partial(self._take, name))
        self.draw = Command(
            controller,
            "Draw line",
            "Find the pixel size from something of known length, such as an arena's side.",
            partial(calibrate.draw_line, controller),
            *_READY,
        )
        self.length = field(LineEdit, "", "The line's true length, with its unit. Press Enter.")
        self.length.native.setPlaceholderText("its length, such as 45 cm")
        self.length.native.returnPressed.connect(self._take_length)
        self.add(form(*self.fields.values()), row(self.draw, self.length, stretch=(0, 1)))

    def refresh(self) -> None:
        self.draw.refresh()
        dataset = self._controller.current
        is_ready = preconditions.first_unmet(self._controller, _READY) is None
        stack = None if dataset is None else dataset.stack
        steps = {name: _step(stack, spec[0]) for name, spec in _FIELDS.items()}
        for name, widget in self.fields.items():
            if dataset is not self._shown or not widget.native.isModified():
                _show(widget, str(steps[name] or ""))
            widget.enabled = is_ready
        self._shown = dataset
        show_if(self.fields["z_step"], dataset is not None and "Z" in dataset.stack.axes)
        ruler = dataset and self._controller.layer(dataset, "ruler")
        is_drawing = bool(ruler and ruler.visible)
        pixels = dataset and calibrate.line_length(self._controller, dataset)
        self.length.enabled = is_ready and bool(pixels)
        if pixels != self._line and QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            self._line = pixels
            if pixels and is_drawing:  # On the canvas, digits would be napari's shortcuts.
                self.length.native.setFocus()

    def _take(self, name: str) -> None:
        native = self.fields[name].native
        text, is_typed = native.text().strip(), native.isModified()
        native.setModified(False)
        if is_typed and text and self._controller.current is not None:
            with reporting():
                calibrate.calibrate_current(self._controller, Calibration.parse(**{name: text}))
        self.refresh()

    def _take_length(self) -> None:
        with reporting():
            calibrate.calibrate_by_line(self._controller, self.length.value)
            self.length.value = ""
        self.refresh()


def describe_calibration(stack: Stack) -> list[str]:
    known = filter(None, (_step(stack, "X"), _step(stack, "T")))
    return [f"{step.value:.3g} {step.unit}" for step in known]


def _step(stack: Stack | None, axis: str) -> Quantity | None:
    unit = None if stack is None else stack.unit(axis)
    return Quantity(stack.step(axis), unit) if stack and unit else None


def _show(widget: LineEdit, text: str) -> None:
    """Setting the same text again would drop the user's selection."""
    if widget.value != text:
        widget.value = text
