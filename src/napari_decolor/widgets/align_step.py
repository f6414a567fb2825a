"""Aligning by itself, with a plot of the drift."""

from typing import Any

import numpy as np
from magicgui.widgets import FunctionGui

from napari_decolor.pipeline.align import Alignment
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.steps import align
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.parts import narrowed, row, rows_of, wrapped
from napari_decolor.widgets.plot import AMBER, BLUE, Curve, TimePlot
from napari_decolor.widgets.settings_form import ALIGN_FIELDS, create_fields
from napari_decolor.widgets.step import Step


class AlignStep(Step):
    """With a `function`, its fields and call button take the place of the step's own."""

    def __init__(
        self, controller: Controller, function: FunctionGui[..., Any] | None = None
    ) -> None:
        super().__init__(controller, "2  Align (optional)", is_open=False)
        self.heading.setToolTip(
            wrapped("Make a steadied copy of the stack. Segment copes with motion without it.")
        )
        self.fields = create_fields(ALIGN_FIELDS) if function is None else function
        self.align = self.command(
            "Align",
            "Add a copy of the stack with the camera's or stage's motion undone.",
            self._align,
            preconditions.images,
            preconditions.idle,
            is_main=True,
        )
        if function is not None:
            self.align.use_call_button(function)
        self.drift = TimePlot(self._go_to)
        self.drift.setToolTip(wrapped("How far the view has moved. Click to go to a frame."))
        self.apply = self.command(
            "Apply",
            "Move the selected layer, such as another channel or labels, by the same transforms.",
            self._apply,
            preconditions.alignment,
            preconditions.idle,
        )
        self.save = self.command(
            "Save…", "Save the transforms as CSV.", self._save, preconditions.alignment
        )
        self.load = self.command(
            "Load…", "Move the selected layer by saved transforms.", self._load, preconditions.idle
        )
        self.add(rows_of(*(narrowed(self.fields[name]) for name in ALIGN_FIELDS)), self.align)
        self.add(self.drift, row(self.apply, self.save, self.load))
        self._plotted: Alignment | None = None

    def refresh(self) -> None:
        super().refresh()
        dataset = self.controller.current
        self.fields.channels.offer(dataset.selectable_channels if dataset else ())
        aligned = align.latest_alignment(self.controller)
        self.drift.setVisible(aligned is not None)
        if aligned is not None and aligned.alignment is not None:
            is_new, self._plotted = aligned.alignment is not self._plotted, aligned.alignment
            curves = _drift_curves(aligned.alignment) if is_new else self.drift.curves
            self.drift.plot(aligned.stack.size("T"), self.controller.frame(aligned), curves)

    def _align(self) -> None:
        align.align_current(
            self.controller, **{name: self.fields[name].value for name in ALIGN_FIELDS}
        )

    def _apply(self) -> None:
        assert self._plotted is not None
        align.apply_to_selected(self.controller, self._plotted.transforms, self.fields.crop.value)

    def _save(self) -> None:
        near = align.latest_alignment(self.controller)
        path = dialogs.ask_new_path(self, "Save transforms", near, "transforms", (".csv",))
        if path and self._plotted and dialogs.may_write(self, path):
            self._plotted.save(path)
            self.controller.say(f"Saved {path.name}.")

    def _load(self) -> None:
        kinds = "Transforms (*.csv *.txt)"
        if path := dialogs.ask_file(self, "Load transforms", kinds, self.controller.current):
            align.apply_to_selected(self.controller, path, self.fields.crop.value)

    def _go_to(self, t: int) -> None:
        if aligned := align.latest_alignment(self.controller):
            self.controller.go_to(aligned, t)


def _drift_curves(alignment: Alignment) -> list[Curve]:
    """Both axes on one scale."""
    drift = alignment.drift
    heights = (drift - drift.min()) / (np.ptp(drift) or 1)
    return [
        Curve(f"{axis} {values.min():+.1f} to {values.max():+.1f} px", colour, height)
        for axis, colour, values, height in zip(
            "xy", (AMBER, BLUE), drift.T, heights.T, strict=True
        )
    ]
