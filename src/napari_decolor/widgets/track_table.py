"""A sortable table of tracks. magicgui's Table makes an item for each cell, and is too slow."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, QModelIndex, Qt
from qtpy.QtGui import QFont
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_decolor.arrays import Array

_ROLES = Qt.ItemDataRole
_TIPS = {
    "id": "The track's label in the mask layer and in exports.",
    "parent": "The id of the track that this one came from by a division.",
    "first_frame": "Click to go to the track's first frame.",
    "last_frame": "Click to go to the track's last frame.",
    "frames": "In how many frames the object is seen.",
    "size": "The mean over the track's frames.",
    "distance": "The length of the centroid's path, without the camera's motion.",
    "mean_speed": "The distance over the time from the first to the last frame.",
    "class": "A name with a question mark is only a suggestion.",
}
COLUMNS = tuple(_TIPS)


class TrackModel(QAbstractTableModel):
    """Shows the columns of `TrackedLabels.summary`. A cell is formatted when it is drawn."""

    def __init__(self) -> None:
        super().__init__()
        self.columns: dict[str, Array] = {name: np.zeros(0, int) for name in COLUMNS}
        self.size_unit = "px"
        self._headings = COLUMNS
        self._sorted_by = 0, Qt.SortOrder.AscendingOrder

    def fill(self, summary: Mapping[str, Array] | None, units: tuple[str, str]) -> None:
        length, time = (unit.replace("pixel", "px") for unit in units)
        is_volume = summary is not None and "mean_volume" in summary
        size, power = ("Volume", "³") if is_volume else ("Area", "²")
        self.beginResetModel()
        self.size_unit = length if length == "px" else length + power
        self._headings = (
            *("Id", "Mother", "First", "Last", "Frames", f"{size}\n({self.size_unit})"),
            *(f"Distance\n({length})", f"Speed\n({length}/{time})", "Class"),
        )
        if summary is None:
            self.columns = {name: np.zeros(0, int) for name in COLUMNS}
        else:
            pairs = zip(summary["class"], summary["suggested_class"], strict=True)
            self.columns = {
                **summary,
                "size": summary[f"mean_{size.lower()}"],
                "class": np.array([name or (guess and f"{guess}?") for name, guess in pairs], str),
            }
            self._reorder()
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self.columns["id"])

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(COLUMNS)

    def data(self, index: QModelIndex, role: int = _ROLES.DisplayRole) -> Any:
        name = COLUMNS[index.column()]
        if role == _ROLES.DisplayRole:
            value = self.columns[name][index.row()]
            return "" if name == "parent" and not value else _text(value)
        if role == _ROLES.TextAlignmentRole:
            side = Qt.AlignmentFlag.AlignHCenter if name == "class" else Qt.AlignmentFlag.AlignRight
            return (side | Qt.AlignmentFlag.AlignVCenter).value
        if role == _ROLES.FontRole and name == "class":
            font = QFont()
            font.setItalic(bool(self.columns["suggested_class"][index.row()]))
            return font
        return None

    def headerData(self, section: int, orientation: Any, role: int = _ROLES.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Horizontal and role == _ROLES.DisplayRole:
            return self._headings[section]
        if orientation == Qt.Orientation.Horizontal and role == _ROLES.ToolTipRole:
            return _TIPS[COLUMNS[section]]
        return None

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        self._sorted_by = column, order
        self._reorder()
        self.endResetModel()

    def _reorder(self) -> None:
        column, order = self._sorted_by
        values = self.columns[COLUMNS[column]]
        ranks = np.unique(values, return_inverse=True)[1]
        ranks = -ranks if order == Qt.SortOrder.DescendingOrder else ranks
        is_missing = np.isnan(values) if values.dtype.kind == "f" else np.zeros(len(values), bool)
        rows = np.lexsort((self.columns["id"], ranks, is_missing))
        self.columns = {name: values[rows] for name, values in self.columns.items()}


class TrackTable(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self.tracks = TrackModel()
        self.setModel(self.tracks)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setShowGrid(False)
        self.setWordWrap(False)
        rows, columns = self.verticalHeader(), self.horizontalHeader()
        assert rows is not None and columns is not None
        rows.hide()
        rows.setMinimumSectionSize(1)
        rows.setDefaultSectionSize(self.fontMetrics().lineSpacing() + 4)
        columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        columns.setResizeContentsPrecision(0)  # only the rows in view
        columns.setSectionResizeMode(COLUMNS.index("class"), QHeaderView.ResizeMode.Stretch)
        columns.setHighlightSections(False)  # which would look at every selected row
        columns.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        columns.sectionClicked.connect(self.scrollToTop)  # and not to the selected row

    @property
    def selection(self) -> QItemSelectionModel:
        selection = self.selectionModel()
        assert selection is not None
        return selection

    def selected_ids(self) -> tuple[int, ...]:
        """In ascending order."""
        chosen, spans = np.zeros(self.tracks.rowCount(), bool), self.selection.selection()
        for index in range(len(spans)):
            chosen[spans[index].top() : spans[index].bottom() + 1] = True
        return tuple(np.sort(self.tracks.columns["id"][chosen]).tolist())

    def select_ids(self, ids: Iterable[int]) -> None:
        chosen, spans = np.isin(self.tracks.columns["id"], list(ids)), QItemSelection()
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
        for top, end in edges.tolist():
            spans.select(self.tracks.index(top, 0), self.tracks.index(end - 1, len(COLUMNS) - 1))
        self.selection.select(spans, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        for top, _ in edges[:1].tolist():
            first = self.tracks.index(top, 0)
            self.selection.setCurrentIndex(first, QItemSelectionModel.SelectionFlag.NoUpdate)
            self.scrollTo(first)


def _text(value: Any) -> str:
    """A measurement has three significant digits, or all that are before the point."""
    if not isinstance(value, np.floating):
        return str(value)
    if not np.isfinite(value):
        return ""
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:.{decimals}f}"
