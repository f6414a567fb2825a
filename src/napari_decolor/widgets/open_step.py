"""Opening a stack, choosing among the open ones, and saving the project."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QMenu

from napari_decolor.plugin import needs
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import counted, reporting
from napari_decolor.plugin.steps import files
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.project import recovery
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.parts import Choice, field, form, note, row, show_if, wrapped
from napari_decolor.widgets.step import Step

_AXES_TIP = (
    "One letter for each dimension: T time, C channel, Z depth, Y rows, X columns, S colour. "
    "If they are wrong, change them and press Enter."
)


class StackChooser:
    """Which dataset the steps work on. It also follows the selected layer."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.stack = Choice("Stack", "The stack or mask that the steps work on.", bench.switch_to)
        self.series = Choice("Series", "The position or series to open.", self._open_series)
        self.axes = field(LineEdit, "Axes", _AXES_TIP)
        self.axes.native.setFixedWidth(62)
        self.axes.native.returnPressed.connect(self._rename_axes)
        self.native = form(self.series.widget).native
        self.native.layout().insertWidget(0, row(self.stack.widget, self.axes, stretch=(1, 0)))

    def refresh(self) -> None:
        dataset = self._bench.current
        entries = [(other.name, other) for other in self._bench.datasets]
        self.stack.offer(entries or [("no stack is open", None)], dataset)
        source = dataset and dataset.stack.source
        names = dataset.stack.series_names if dataset and source else ()
        self.series.offer([(name, i) for i, name in enumerate(names)], source and source.series)
        show_if(self.series.widget, len(names) > 1)
        self.series.widget.enabled = self._bench.runner.active is None
        if not self.axes.native.hasFocus():
            self.axes.value = dataset.stack.axes if dataset else ""
        reason = needs.first_unmet(self._bench, (needs.images, needs.idle, needs.untouched))
        self.axes.enabled = reason is None
        shape = dataset and " × ".join(map(str, dataset.stack.data.shape))
        self.axes.tooltip = wrapped(reason or f"The axes of {shape}. {_AXES_TIP}")

    def _open_series(self, series: int) -> None:
        files.open_series(self._bench, series)

    def _rename_axes(self) -> None:
        axes = self.axes.value
        self.axes.native.clearFocus()
        with reporting():
            files.rename_axes(self._bench, axes)
        self.refresh()


class OpenStep(Step):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "1  Open")
        self.chooser = StackChooser(bench)
        self.open = self.command(
            "Open…", "Open a TIFF stack or a video.", self._open_file, needs.idle
        )
        self.more = self.command(
            "More…", "Open a folder, a project or a mask.", self._show_menu, needs.idle
        )
        self.save = self.command(
            "Save project…",
            "Name a folder for masks, edits and settings. Edits then go there as you make them.",
            self._save,
            needs.project,
            needs.idle,
        )
        self.locate = self.command(
            "Locate file…",
            "Point to the file that this project was made from.",
            partial(self._locate, in_folder=False),
            needs.idle,
        )
        self.locate_folder = self.command(
            "Locate folder…",
            "Point to the folder of images or OME-Zarr that this project was made from.",
            partial(self._locate, in_folder=True),
            needs.idle,
        )
        self._locating = row(self.locate, self.locate_folder)
        self.whereabouts = note()
        self.add(row(self.open, self.more, self.save, stretch=(2, 2, 3)), self.chooser)
        self.add(self._locating, self.whereabouts)
        self.menu = QMenu(self)
        self._offer("Folder of images, OME-Zarr or project…", self._open_folder)
        self._offer("Mask file from another tool…", partial(self._open_file, as_mask=True))
        self._offer("Mask folder from another tool…", partial(self._open_folder, as_mask=True))
        self._offer("Use the selected layer as a mask", partial(files.adopt_selected_mask, bench))

    def refresh(self) -> None:
        super().refresh()
        self.chooser.refresh()
        dataset = self.bench.current
        is_lost = dataset is not None and not dataset.has_images and not dataset.origin.is_mask
        self._locating.setVisible(is_lost)
        self.whereabouts.setText(_whereabouts(dataset))

    def _offer(self, text: str, action: Callable[[], None]) -> None:
        entry = self.menu.addAction(text)
        assert entry is not None
        entry.triggered.connect(lambda: self.more.run(action))

    def _show_menu(self) -> None:
        button = self.more.native
        self.menu.popup(button.mapToGlobal(button.rect().bottomLeft()))

    def _open_file(self, as_mask: bool = False) -> None:
        self._open(dialogs.ask_file(self, "Open", dialogs.STACKS, self.bench.current), as_mask)

    def _open_folder(self, as_mask: bool = False) -> None:
        self._open(dialogs.ask_folder(self, "Open a folder", self.bench.current), as_mask)

    def _open(self, path: Path | None, as_mask: bool) -> None:
        if path is not None:
            files.open_path(self.bench, path, as_mask)

    def _save(self) -> None:
        if path := dialogs.ask_new_path(
            self, "Save project", self.bench.current, "", (".decolor",)
        ):
            files.save_project(self.bench, path)

    def _locate(self, in_folder: bool) -> None:
        title, near = "Locate the images", self.bench.current
        if in_folder:
            path = dialogs.ask_folder(self, title, near)
        else:
            path = dialogs.ask_file(self, title, dialogs.STACKS, near)
        if path is not None:
            files.locate_images(self.bench, path)


def _whereabouts(dataset: Dataset | None) -> str:
    """Never empty, so that the buttons below do not move when a run begins."""
    if dataset is None:
        return "Or try File > Open Sample > DECOLOR."
    stack, session = dataset.stack, dataset.session
    if session is None:
        size = " × ".join(str(stack.size(axis)) for axis in "XYZ" if axis in stack.axes)
        return f"{counted(stack.size('T'), 'frame')} of {size}"
    if session.failure is not None:
        return "⚠ Edits cannot be saved just now. Make room, or save the project elsewhere."
    if session.is_named:
        return f"Saved in {session.folder.name}"
    is_kept = recovery.is_worth_keeping(session.project)
    return "Not saved yet, but recoverable." if is_kept else "Not saved yet."
