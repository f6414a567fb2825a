"""Small pieces that the steps are built from, sized for a narrow dock."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, Select, SpinBox, Widget
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_decolor.plugin.notify import reporting

SPACING = 2
LARGEST_NUMBER = 10**9
_MOST_CHANNEL_ROWS = 4
_LAST_PICK = object()


class Fold(QWidget):
    """A heading that shows or hides what is under it."""

    def __init__(self, title: str, *, is_open: bool = False, is_step: bool = False) -> None:
        super().__init__()
        self._title, self._has_heading = title, True
        self.heading = QPushButton()
        self.heading.setObjectName("step" if is_step else "fold")
        self.heading.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.heading.clicked.connect(self._toggle)
        self._body = QWidget()
        self._rows = column(self._body)
        outer = column(self)
        outer.addWidget(self.heading)
        outer.addWidget(self._body)
        self.set_open(is_open)

    def add(self, *parts: Any) -> None:
        for part in parts:
            self._rows.addWidget(_native(part))

    @property
    def is_open(self) -> bool:
        return not self._body.isHidden()

    def take_heading(self) -> QPushButton:
        """For a row that it shares with others, so that the closed fold takes no height."""
        self._has_heading = False
        if not self.is_open:
            self.hide()
        return self.heading

    def set_open(self, is_open: bool) -> None:
        self._body.setVisible(is_open)
        if not self._has_heading:
            self.setVisible(is_open)
        self.heading.setText(f"{'▾' if is_open else '▸'} {self._title}")

    def mark(self, is_changed: bool) -> None:
        """Stress the heading while it hides values that are not the defaults."""
        style = "font-weight: bold;" * is_changed
        if style != self.heading.styleSheet():
            self.heading.setStyleSheet(style)

    def _toggle(self) -> None:
        self.set_open(not self.is_open)


class _WheelGuard(QObject):
    """Scrolling the dock must not change the field that happens to pass under the mouse."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


def column(parent: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    return layout


def row(*parts: Any, stretch: Sequence[int] = ()) -> QWidget:
    """Side by side, in equal shares unless `stretch` gives others."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    for part, share in zip(parts, stretch or [1] * len(parts), strict=True):
        layout.addWidget(_native(part), share)
    return holder


def form(*fields: Widget) -> Container[Widget]:
    """Labelled fields, one under another."""
    container = Container(widgets=fields)
    container.native.setObjectName("form")
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(SPACING)
    return container


def line_up_labels(root: QWidget) -> None:
    """magicgui measures its labels before they have napari's font."""
    for holder in root.findChildren(QWidget, "form"):
        labels = holder.findChildren(QLabel)
        for label in labels:
            label.ensurePolished()
        widest = max(label.sizeHint().width() for label in labels)
        for label in labels:
            label.setFixedWidth(widest)


def rows_of(*fields: Widget) -> QWidget:
    """Moves labelled fields here on screen. They stay members of their magicgui container."""
    holder = QWidget()
    holder.setObjectName("form")
    rows = column(holder)
    for widget in fields:
        is_labelled = not isinstance(widget, CheckBox)
        rows.addWidget(widget.native.parentWidget() if is_labelled else widget.native)
    return holder


def field(kind: type[Any], label: str, tip: str, **options: Any) -> Any:
    return narrowed(kind(label=label, tooltip=wrapped(tip), **options))


def narrowed(widget: Any) -> Any:
    """The field, made to fit the dock and to leave the mouse wheel to it."""
    native: QWidget = widget.native
    if isinstance(native, QComboBox):
        native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    if isinstance(native, QComboBox | QAbstractSpinBox):
        native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        native.setMinimumWidth(80)
        native.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        widget.native.installEventFilter(_WheelGuard(widget.native))
    return widget


def whole_number(label: str, tip: str, low: int, **options: Any) -> Any:
    return field(SpinBox, label, tip, min=low, max=LARGEST_NUMBER, **options)


class OptionalSpinBox(FloatSpinBox):
    """A whole number or None, which reads "auto" and lies one step below the range.

    It is a box for floats, since magicgui's box for integers cannot show a word.
    """

    def __init__(self, min: int = 0, max: int = LARGEST_NUMBER, **options: Any) -> None:
        value = options.pop("value", None)
        super().__init__(value=min - 1, min=min - 1, max=max, step=1, **options)
        self.native.setDecimals(0)
        self.native.setSpecialValueText("auto")
        self.value = value

    @property
    def value(self) -> Any:
        return None if self.native.value() == self.min else int(self.native.value())

    @value.setter
    def value(self, value: float | None) -> None:
        self.native.setValue(self.min if value is None else value)


class ChannelList(Select):
    """The numbers of the selected channels, or None for all. It shows only if there are several."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.names: tuple[str, ...] = ()

    def reset_choices(self, *_: Any) -> None:
        """magicgui would empty the list whenever it gets a parent."""

    def offer(self, names: tuple[str, ...]) -> None:
        show_if(self, len(names) > 1)
        if names != self.names:
            self.names, view = names, self.native
            view.clear()
            view.addItems(names)
            view.selectAll()
            view.setFixedHeight(min(len(names), _MOST_CHANNEL_ROWS) * view.sizeHintForRow(0) + 6)

    @property
    def value(self) -> Any:
        rows = tuple(sorted(index.row() for index in self.native.selectedIndexes()))
        return rows if 0 < len(rows) < self.native.count() else None

    @value.setter
    def value(self, chosen: int | Sequence[int] | None) -> None:
        chosen = (chosen,) if isinstance(chosen, int) else chosen
        for index in range(self.native.count()):
            self.native.item(index).setSelected(chosen is None or index in chosen)


class _FilledComboBox(ComboBox):
    def reset_choices(self, *_: Any) -> None:
        """magicgui would empty the box whenever it gets a parent."""


class Choice:
    """A combo box whose entries follow the viewer. Only the user's own picks are reported."""

    def __init__(self, label: str, tip: str, on_pick: Callable[[Any], None] | None = None) -> None:
        self.widget = field(_FilledComboBox, label, tip)
        self._entries: list[tuple[str, Any]] = []
        self._on_pick, self._pick = on_pick, None
        self.widget.native.activated.connect(self._picked)

    @property
    def value(self) -> Any:
        index = self.widget.native.currentIndex()
        return self._entries[index][1] if 0 <= index < len(self._entries) else None

    def offer(self, entries: Sequence[tuple[str, Any]], chosen: Any = _LAST_PICK) -> None:
        """Show `chosen`; without it the user's last pick, if that is offered, or the first."""
        chosen = self._pick if chosen is _LAST_PICK else chosen
        if list(entries) != self._entries:
            self._entries = list(entries)
            self.widget.native.clear()
            self.widget.native.addItems([text for text, _ in entries])
        values = [value for _, value in entries]
        self.widget.native.setCurrentIndex(values.index(chosen) if chosen in values else 0)

    def _picked(self, _: int) -> None:
        self._pick = self.value
        if self._on_pick is not None:
            with reporting():
                self._on_pick(self.value)


def note(text: str = "") -> QLabel:
    """Plain text that wraps, and never widens the dock."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(1)
    return label


def show_if(widget: Widget, wanted: bool) -> None:
    """Show or hide a form's field with its label."""
    if widget.native.isHidden() == wanted:
        widget.visible = wanted


def wrapped(text: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<qt>{escape(text, quote=False)}</qt>"


def _native(part: Any) -> QWidget:
    native: QWidget = getattr(part, "native", part)
    return native
