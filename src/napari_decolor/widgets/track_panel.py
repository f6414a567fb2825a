"""The panel under the canvas: the table of tracks, and what can be done to its rows."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox
from qtpy.QtCore import QModelIndex, QSize, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QDockWidget, QLabel, QMainWindow, QMenu, QSizePolicy, QWidget

from napari_decolor.errors import InputError
from napari_decolor.objects.summary import units_of
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.notify import counted, reporting
from napari_decolor.plugin.picking import point_in
from napari_decolor.plugin.preconditions import Precondition
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.plugin.steps.track import undo_track_edit
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.parts import (
    LARGEST_NUMBER,
    column,
    field,
    note,
    row,
    whole_number,
    wrapped,
)
from napari_decolor.widgets.step import Command
from napari_decolor.widgets.track_table import COLUMNS, TrackTable

_READY = preconditions.tracking, preconditions.idle
_LONGEST_CLICK_PIXELS = 4
_REFRESH_MILLISECONDS = 500
_CORNER = Qt.Corner.BottomRightCorner


class TrackPanel(QWidget):
    def __init__(self, controller: Controller, review: TrackReview) -> None:
        super().__init__()
        self._controller, self._review = controller, review
        self._commands: list[Command] = []
        self._shown: object = None
        self._selected: tuple[int, ...] | None = None
        self._is_following = False
        self.table, self.count = TrackTable(), note()
        self.table.selection.selectionChanged.connect(self._on_selected)
        self.table.selection.currentChanged.connect(self._go_to)
        self.table.clicked.connect(self._go_to)
        self.table.tracks.modelReset.connect(self._reselect)
        tools = QWidget()
        tools.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        rows = column(tools)
        for part in (self._editing(), self._classing(), self._filtering(), self.count):
            rows.addWidget(part)
        rows.addStretch()
        outer = column(self)
        outer.setContentsMargins(4, 2, 4, 2)
        outer.addWidget(row(self.table, tools, stretch=(1, 0)))
        self._timer = QTimer(self)  # for strokes, which the controller does not hear of
        self._timer.timeout.connect(self.refresh)
        self._corner_owner: Qt.DockWidgetArea | None = None

    def sizeHint(self) -> QSize:
        return QSize(900, 170)

    def showEvent(self, _: Any) -> None:
        if self._on_press not in (callbacks := self._controller.viewer.mouse_drag_callbacks):
            callbacks.append(self._on_press)
            self._controller.changed.connect(self.refresh)
        if isinstance(window := self.window(), QMainWindow) and self._corner_owner is None:
            # The steps keep the window's full height.
            self._corner_owner = window.corner(_CORNER)
            window.setCorner(_CORNER, Qt.DockWidgetArea.RightDockWidgetArea)
        self._timer.start(_REFRESH_MILLISECONDS)
        self.refresh()

    def hideEvent(self, _: Any) -> None:
        with suppress(ValueError):
            self._controller.viewer.mouse_drag_callbacks.remove(self._on_press)
        self._controller.changed.disconnect(self.refresh)
        if isinstance(window := self.window(), QMainWindow) and self._corner_owner is not None:
            window.setCorner(_CORNER, self._corner_owner)
            self._corner_owner = None
            _favour_layer_list(window)
        self._timer.stop()
        self._shown = None

    def refresh(self) -> None:
        self._review.refresh()
        dataset, tracking = self._controller.current, self._review.tracking
        shown = dataset and tracking and (tracking, dataset.stack.scale, dataset.stack.units)
        if shown != self._shown or (not shown and self.table.tracks.rowCount()):
            self._shown = shown
            self._fill()
            self._size_unit.setText(self.table.tracks.size_unit)
        if self._selected != self._review.selected:
            self._reselect()
        dropped = len(self._filtered())
        self.drop.native.setText(f"Drop {dropped:,}" if dropped else "Drop")
        self.accept.native.setText("Accept" if self._review.selected_suggestions else "Accept all")
        for command in self._commands:
            command.refresh()
        self.count.setText(self._describe())

    def _editing(self) -> QWidget:
        review = self._review
        self.next_doubtful = self._command(
            "Next doubtful",
            "Go to a likely mistake: an end in mid-field, a jump in size, or a meeting.",
            review.visit_mistakes,
        )
        self.join = self._command(
            "Join", "Make the selected tracks one.", review.join, partial(self._has_selected, 2)
        )
        self.delete = self._command(
            "Delete",
            "Leave the selected tracks out of the objects and their exports. The mask stays.",
            lambda: review.delete(review.selected),
            partial(self._has_selected, 1),
        )
        self.undo = self._command(
            "Undo",
            "Take back the last change to tracks or classes.",
            partial(undo_track_edit, self._controller),
            preconditions.track_edit,
        )
        return row(self.next_doubtful, self.join, self.delete, self.undo, stretch=(3, 2, 2, 2))

    def _classing(self) -> QWidget:
        self.class_name = QComboBox()
        self.class_name.setEditable(True)
        self.class_name.setCompleter(None)  # It would turn a typed "car" into a known "cart".
        self.class_name.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.class_name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.class_name.setToolTip(wrapped("Type the name of a new class, or pick one."))
        self.assign = self._command(
            "Assign",
            "Give the selected tracks this class. From two classes on, the rest get a suggestion.",
            lambda: self._review.assign(self.class_name.currentText()),
            partial(self._has_selected, 1),
        )
        if typed := self.class_name.lineEdit():
            typed.setPlaceholderText("class")
            typed.returnPressed.connect(self.assign.native.click)
        self.accept = self._command(
            "Accept all",
            "Assign the suggested classes: those of the selected tracks if they have any, or all.",
            self._review.accept,
            self._has_suggestions,
        )
        self.more = self._command("More…", "Rename or remove a class.", self._show_menu)
        self.menu = QMenu(self)
        for text, action in (
            ("Take the class from the selected tracks", partial(self._review.assign, None)),
            ("Rename this class…", self._rename_class),
            ("Remove this class", lambda: self._review.rename_class(self._chosen_class(), None)),
        ):
            if entry := self.menu.addAction(text):
                entry.triggered.connect(lambda *_, action=action: self.more.run(action))
        return row(self.class_name, self.assign, self.accept, self.more, stretch=(1, 0, 0, 0))

    def _filtering(self) -> QWidget:
        self.shortest = whole_number("", "Tracks with fewer frames are short.", 0)
        self.smallest = field(
            FloatSpinBox, "", "Tracks with a lower mean size are small.", max=LARGEST_NUMBER, step=1
        )
        self._size_unit = QLabel("px")
        self.drop = self._command(
            "Drop",
            "Delete the short and the small tracks.",
            lambda: self._review.delete(self._filtered()),
            lambda _: None if self._filtered() else "No track is under these limits.",
        )
        for limit in (self.shortest, self.smallest):
            limit.changed.connect(self.refresh)
        parts = QLabel("Under"), self.shortest, QLabel("frames or"), self.smallest, self._size_unit
        return row(*parts, self.drop, stretch=(0, 1, 0, 1, 0, 0))

    def _command(self, text: str, tip: str, action: Any, *wanted: Precondition) -> Command:
        self._commands.append(Command(self._controller, text, tip, action, *_READY, *wanted))
        return self._commands[-1]

    def _has_selected(self, least: int, _: Controller) -> str | None:
        advice = "Select a track" if least == 1 else "Select two or more tracks, with Ctrl,"
        enough = len(self._review.selected) >= least
        return None if enough else f"{advice} in the table or on the canvas."

    def _has_suggestions(self, _: Controller) -> str | None:
        if (tracking := self._review.tracking) and tracking.labels.suggested_classes:
            return None
        return "There are no suggestions. They come once two classes have a track each."

    def _fill(self) -> None:
        dataset, tracking = self._controller.current, self._review.tracking
        if dataset is None or tracking is None:
            self.table.tracks.fill(None, ("pixel", "frame"))
            self.class_name.clear()
            return
        self.table.tracks.fill(tracking.labels.summary(dataset.stack), units_of(dataset.stack))
        typed = self.class_name.currentText()
        self.class_name.clear()
        self.class_name.addItems(tracking.labels.class_names)
        self.class_name.setEditText(typed)

    def _filtered(self) -> list[int]:
        columns = self.table.tracks.columns
        under = (columns["frames"] < self.shortest.value) | (columns["size"] < self.smallest.value)
        return list(columns["id"][under].tolist())

    def _describe(self) -> str:
        dataset, tracking = self._controller.current, self._review.tracking
        if dataset is None or tracking is None:
            return "No tracks yet."
        if not dataset.has_current_tracks():
            return "⚠ The mask has changed. Track again."
        parts = {
            "selected": self._review.selected,
            "with a class": tracking.labels.classes,
            "suggested": tracking.labels.suggested_classes,
        }
        counts = (f"{len(ids):,} {words}" for words, ids in parts.items() if ids)
        return ", ".join([counted(self.table.tracks.rowCount(), "track"), *counts]) + "."

    def _reselect(self) -> None:
        """Follow the review's selection, without reporting that as the user's doing."""
        self._selected, self._is_following = self._review.selected, True
        self.table.select_ids(self._selected)
        self._is_following = False

    def _on_selected(self) -> None:
        if not self._is_following:
            self._selected = self.table.selected_ids()
            self._review.select(self._selected)

    def _go_to(self, index: QModelIndex) -> None:
        if index.isValid() and not self._is_following:
            columns, name = self.table.tracks.columns, COLUMNS[index.column()]
            t = int(columns[name][index.row()]) if name.endswith("_frame") else None
            with reporting():
                self._review.go_to(int(columns["id"][index.row()]), t)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """A click on an object selects its track, and with Ctrl adds or removes it."""
        dataset, active = self._controller.current, viewer.layers.selection.active
        layer = dataset and self._controller.layer(dataset, "objects")
        is_busy = self._controller.picker.prompt or (active and active.mode != "pan_zoom")
        if (
            not layer
            or not layer.visible
            or is_busy
            or event.button != 1
            or viewer.dims.ndisplay > 2
        ):
            return
        pressed = np.array(event.pos)
        while event.type != "mouse_release":
            yield
            if np.abs(event.pos - pressed).max() > _LONGEST_CLICK_PIXELS:
                return
        with suppress(InputError):  # outside the image
            clicked = {int(layer.data[point_in(viewer, layer, event.position)])} - {0}
            is_adding = "Control" in event.modifiers or "Meta" in event.modifiers
            self._review.select(sorted(clicked ^ set(self._review.selected if is_adding else ())))

    def _show_menu(self) -> None:
        self.menu.popup(self.more.native.mapToGlobal(self.more.native.rect().bottomLeft()))

    def _chosen_class(self) -> str:
        name = self.class_name.currentText().strip()
        if self.class_name.findText(name, Qt.MatchFlag.MatchCaseSensitive) < 0:
            raise InputError("Pick one of the classes in the box first.")
        return name

    def _rename_class(self) -> None:
        old = self._chosen_class()
        if (new := dialogs.ask_text(self, "The new name of the class:", old)) is not None:
            self._review.rename_class(old, new)
            self.class_name.setEditText(new)


def _favour_layer_list(window: QMainWindow) -> None:
    """Qt would give most of the panel's room to the layer controls, which do not need it."""
    docks, left = window.findChildren(QDockWidget), Qt.DockWidgetArea.LeftDockWidgetArea
    if shown := [d for d in docks if d.isVisible() and window.dockWidgetArea(d) == left]:
        lowest = max(shown, key=lambda dock: dock.y())
        window.resizeDocks([lowest], [window.height()], Qt.Orientation.Vertical)
