"""The panel under the canvas: the table of tracks, and what can be done to its rows."""

from functools import partial
from typing import Any

from magicgui.widgets import FloatSpinBox
from qtpy.QtCore import QModelIndex, QSize, Qt
from qtpy.QtWidgets import QComboBox, QDockWidget, QLabel, QMainWindow, QMenu, QSizePolicy, QWidget

from napari_decolor.errors import InputError
from napari_decolor.objects.summary import units_of
from napari_decolor.objects.tracked import objects_of
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.notify import counted, reporting
from napari_decolor.plugin.preconditions import Precondition
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.plugin.steps.track import TrackTools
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

_CORNER = Qt.Corner.BottomRightCorner


class TrackPanel(QWidget):
    def __init__(self, controller: Controller, review: TrackReview, tools: TrackTools) -> None:
        super().__init__()
        self._controller, self._review, self._tools = controller, review, tools
        self._commands: list[Command] = []
        self._shown: object = None
        self._selected: tuple[int, ...] | None = None
        self._is_following = False
        self.table, self.count = TrackTable(), note()
        self.table.selection.selectionChanged.connect(self._on_selected)
        self.table.selection.currentChanged.connect(self._go_to)
        self.table.clicked.connect(self._go_to)
        self.table.tracks.modelReset.connect(self._reselect)
        side = QWidget()
        side.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        rows = column(side)
        for part in (self._editing(), self._classing(), self._filtering(), self.count):
            rows.addWidget(part)
        rows.addStretch()
        outer = column(self)
        outer.setContentsMargins(4, 2, 4, 2)
        outer.addWidget(row(self.table, side, stretch=(1, 0)))
        self._corner_owner: Qt.DockWidgetArea | None = None

    def sizeHint(self) -> QSize:
        return QSize(900, 170)

    def showEvent(self, _: Any) -> None:
        self._controller.changed.connect(self.refresh, unique=True)
        if isinstance(window := self.window(), QMainWindow) and self._corner_owner is None:
            # The steps keep the window's full height.
            self._corner_owner = window.corner(_CORNER)
            window.setCorner(_CORNER, Qt.DockWidgetArea.RightDockWidgetArea)
        self.refresh()

    def hideEvent(self, _: Any) -> None:
        self._controller.changed.disconnect(self.refresh)
        if isinstance(window := self.window(), QMainWindow) and self._corner_owner is not None:
            window.setCorner(_CORNER, self._corner_owner)
            self._corner_owner = None
            _favour_layer_list(window)
        self._shown = None

    def refresh(self) -> None:
        self._review.refresh()
        dataset, labels, shown = self._controller.current, self._review.labels, None
        if dataset is not None and labels is not None:
            shown = objects_of(labels), dataset.stack.scale, dataset.stack.units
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
        review, tools = self._review, self._tools
        self.join = self._command(
            "Join",
            "Give the selected tracks one id.",
            lambda: tools.join(review.selected),
            partial(self._has_selected, 2),
        )
        self.delete = self._command(
            "Delete",
            "Delete the selected tracks. Left out, in the dock, can bring them back.",
            lambda: tools.delete(review.selected),
            partial(self._has_selected, 1),
        )
        return row(self.join, self.delete)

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
            lambda: self._assign(self.class_name.currentText()),
            partial(self._has_selected, 1),
        )
        if typed := self.class_name.lineEdit():
            typed.setPlaceholderText("class")
            typed.returnPressed.connect(self.assign.native.click)
        self.accept = self._command(
            "Accept all",
            "Assign the suggested classes: those of the selected tracks if they have any, or all.",
            self._tools.accept,
            self._has_suggestions,
        )
        self.more = self._command("More…", "Rename or remove a class.", self._show_menu)
        self.menu = QMenu(self)
        for text, action in (
            ("Take the class from the selected tracks", partial(self._assign, None)),
            ("Rename this class…", self._rename_class),
            ("Remove this class", lambda: self._tools.rename_class(self._chosen_class(), None)),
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
            lambda: self._tools.delete(self._filtered()),
            lambda _: None if self._filtered() else "No track is under these limits.",
        )
        for limit in (self.shortest, self.smallest):
            limit.changed.connect(self.refresh)
        parts = QLabel("Under"), self.shortest, QLabel("frames or"), self.smallest, self._size_unit
        return row(*parts, self.drop, stretch=(0, 1, 0, 1, 0, 0))

    def _command(self, text: str, tip: str, action: Any, *wanted: Precondition) -> Command:
        self._commands.append(
            Command(self._controller, text, tip, action, preconditions.objects, *wanted)
        )
        return self._commands[-1]

    def _has_selected(self, least: int, _: Controller) -> str | None:
        advice = "Select a track" if least == 1 else "Select two or more tracks, with Ctrl,"
        enough = len(self._review.selected) >= least
        return None if enough else f"{advice} in the table or on the canvas."

    def _has_suggestions(self, _: Controller) -> str | None:
        if (labels := self._review.labels) is not None and labels.suggested_classes:
            return None
        return "There are no suggestions. They come once two classes have a track each."

    def _fill(self) -> None:
        dataset, labels = self._controller.current, self._review.labels
        if dataset is None or labels is None:
            self.table.tracks.fill(None, ("pixel", "frame"))
            self.class_name.clear()
            return
        self.table.tracks.fill(labels.summary(dataset.stack), units_of(dataset.stack))
        typed = self.class_name.currentText()
        self.class_name.clear()
        self.class_name.addItems(labels.class_names)
        self.class_name.setEditText(typed)

    def _filtered(self) -> list[int]:
        columns = self.table.tracks.columns
        under = (columns["frames"] < self.shortest.value) | (columns["size"] < self.smallest.value)
        return list(columns["id"][under].tolist())

    def _describe(self) -> str:
        dataset, labels = self._controller.current, self._review.labels
        if dataset is None or labels is None:
            return "No tracks yet."
        if not dataset.started().project.has_current_objects:
            return "⚠ The masks are newer than these tracks."
        parts = {
            "selected": self._review.selected,
            "with a class": labels.classes,
            "suggested": labels.suggested_classes,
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

    def _assign(self, name: str | None) -> None:
        self._tools.assign(self._review.selected, name)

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
            self._tools.rename_class(old, new)
            self.class_name.setEditText(new)


def _favour_layer_list(window: QMainWindow) -> None:
    """Qt would give most of the panel's room to the layer controls, which do not need it."""
    docks, left = window.findChildren(QDockWidget), Qt.DockWidgetArea.LeftDockWidgetArea
    if shown := [d for d in docks if d.isVisible() and window.dockWidgetArea(d) == left]:
        lowest = max(shown, key=lambda dock: dock.y())
        window.resizeDocks([lowest], [window.height()], Qt.Orientation.Vertical)
