"""Tracking, and mending tracks."""

from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget

from napari_decolor.pipeline.track import DEFAULT_OPTIONS, Options
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.plugin.steps.track import MOTHER, SWAP, track_current
from napari_decolor.widgets.correct_step import CorrectStep
from napari_decolor.widgets.parts import LARGEST_NUMBER, Fold, OptionalSpinBox, field, form, row
from napari_decolor.widgets.tool_step import EDITABLE, ToolStep
from napari_decolor.widgets.track_panel import TrackPanel

_PANEL = "DECOLOR tracks"


class TrackStep(ToolStep):
    def __init__(self, controller: Controller, correct: CorrectStep) -> None:
        super().__init__(controller, "5  Tracks", correct.corrector, is_open=False)
        self.tools = correct.tracks
        self.split_touching = field(
            CheckBox,
            "Split touching objects",
            "Cut blobs where they narrow. Good for round cells; it cuts people apart.",
        )
        self.divisions = field(
            CheckBox, "Objects divide", "An object that parts in two is the parent of two new ids."
        )
        self.max_distance = field(
            OptionalSpinBox,
            "Longest step (px)",
            "The farthest that an object moves from one frame to the next.",
            min=1,
        )
        self.max_gap = field(
            OptionalSpinBox,
            "Longest gap",
            "For how many frames an object may be missing and still keep its id.",
        )
        self.min_length = field(
            OptionalSpinBox,
            "Shortest track",
            "Tracks with fewer frames are left out. 1 keeps every speck.",
            min=1,
        )
        self.min_size = field(
            FloatSpinBox,
            "Smallest track",
            "Tracks of a lower mean area or volume are left out. It is in calibrated units.",
            max=LARGEST_NUMBER,
            step=1,
        )
        self.count = field(
            OptionalSpinBox,
            "Number of objects",
            "How many animals there are, if none comes or goes. The rest is left out.",
            min=1,
        )
        self.review = TrackReview.of(controller)
        self.show_ids = field(CheckBox, "Show ids", "Write each object's id and class on it.")
        self.show_ids.changed.connect(self.review.show_ids)
        self.table = self.command(
            "Table…",
            "List the tracks with their measurements, to check, delete or class them.",
            self._open_panel,
            preconditions.objects,
        )
        self.track = self.command(
            "Track",
            "Link the objects again, with these options. Ids and your edits of tracks are kept.",
            self._track,
            preconditions.mask,
            preconditions.idle,
        )
        self.split = self.clicking_tool(
            "Break",
            "Click an object to give it a new id from this frame on. Shift-click a separate part "
            "of one to take it off in this frame.",
            "Shift-X",
            self.tools.break_at,
            *EDITABLE,
        )
        self.swap = self.tool(
            SWAP,
            "Click two objects to exchange their ids from this frame on.",
            "Shift-S",
            self.tools.start_swapping,
            *EDITABLE,
        )
        self.mother = self.tool(
            MOTHER,
            "Click a mother and then its daughters. Shift-click an object to remove its mother.",
            "Shift-U",
            self.tools.start_mothering,
            *EDITABLE,
        )
        self.next_mistake = self.command_with_key(
            "Next mistake",
            "Go to the next place where a track is likely to be wrong.",
            "Shift-G",
            self.review.go_to_mistake,
            preconditions.objects,
        )
        self.more = Fold("Options")
        numbers = self.count, self.min_length, self.min_size, self.max_distance, self.max_gap
        self.more.add(row(self.split_touching, self.divisions, stretch=(3, 2)), form(*numbers))
        first = self.track, self.table, self.show_ids, self.more.take_heading()
        self.add(row(*first, stretch=(3, 3, 5, 0)), self.more)
        self.add(row(self.split, self.swap, self.mother, self.next_mistake, stretch=(3, 3, 3, 5)))
        self._fields = {name: getattr(self, name) for name in DEFAULT_OPTIONS}
        self._shown_for: tuple[int, Options | None] | None = None
        self._show(DEFAULT_OPTIONS)
        for widget in self._fields.values():
            widget.changed.connect(self._save)

    @property
    def options(self) -> Options:
        return {name: widget.value for name, widget in self._fields.items()}

    @property
    def panel(self) -> TrackPanel | None:
        """The table's panel, while it is docked."""
        panel: TrackPanel | None = self.controller.viewer.window.dock_widgets.get(_PANEL)
        return panel

    def refresh(self) -> None:
        super().refresh()
        self.review.refresh()
        self._follow_project()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self.controller.picker.on_plain_click = self.tools.click

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        self.controller.picker.on_plain_click = None

    def _open_panel(self) -> None:
        window = self.controller.viewer.window
        if (panel := self.panel) is None:
            panel = TrackPanel(self.controller, self.review, self.tools)
            window.add_dock_widget(panel, name=_PANEL, area="bottom")
        if isinstance(dock := panel.parentWidget(), QDockWidget):
            dock.show()
        QTimer.singleShot(0, self._fit_camera)  # the window answers in between

    def _fit_camera(self) -> None:
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        if dataset := self.controller.current:
            self.controller.view.fit_camera(dataset)

    def _follow_project(self) -> None:
        """The form shows the options of the objects, until the user changes it."""
        dataset, labels = self.controller.current, self.review.labels
        used = None if labels is None else labels.options or None
        if (id(dataset), used) != self._shown_for:
            is_same_dataset = self._shown_for is not None and self._shown_for[0] == id(dataset)
            self._shown_for = id(dataset), used
            if dataset is not None and is_same_dataset and used:  # as after undo
                dataset.tracking_options = None
            self._show((dataset and dataset.tracking_options) or used or DEFAULT_OPTIONS)
        self.more.mark(self.options != DEFAULT_OPTIONS)
        self.track.highlight(self.options != used)

    def _show(self, options: Options) -> None:
        for name, widget in self._fields.items():
            value = sum(options[name]) if isinstance(options[name], list) else options[name]
            with widget.changed.blocked():
                widget.value = round(value) if name == "max_distance" and value else value

    def _save(self) -> None:
        if self.controller.current is not None:
            self.controller.current.tracking_options = self.options
            self._follow_project()

    def _track(self) -> None:
        track_current(self.controller, self.options)
