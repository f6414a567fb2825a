"""Opening a stack, choosing among the open ones, and saving and recovering projects."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QMenu

from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import counted, reporting
from napari_decolor.plugin.steps import files
from napari_decolor.project import recovery
from napari_decolor.project.recovery import Unsaved
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.calibration_form import CalibrationForm, describe_calibration
from napari_decolor.widgets.parts import Choice, field, form, note, row, show_if, wrapped
from napari_decolor.widgets.step import Step

_AXES_TIP = (
    "One letter for each dimension: T time, C channel, Z depth, Y rows, X columns, S colour. "
    "If they are wrong, change them and press Enter."
)


class StackChooser:
    """Which dataset the steps work on. It also follows the selected layer."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.stack = Choice(
            "Stack", "The stack or mask that the steps work on.", controller.switch_to
        )
        self.series = Choice("Series", "The position or series to open.", self._open_series)
        self.axes = field(LineEdit, "Axes", _AXES_TIP)
        self.axes.native.setFixedWidth(62)
        self.axes.native.returnPressed.connect(self._rename_axes)
        self.native = form(self.series.widget).native
        self.calibration = CalibrationForm(controller)
        top = row(self.stack.widget, self.axes, self.calibration.take_heading(), stretch=(1, 0, 0))
        self.native.layout().insertWidget(0, top)
        self.native.layout().addWidget(self.calibration)

    def refresh(self) -> None:
        dataset = self._controller.current
        entries = [(other.name, other) for other in self._controller.datasets]
        self.stack.offer(entries or [("no stack is open", None)], dataset)
        source = dataset and dataset.stack.source
        names = dataset.stack.series_names if dataset and source else ()
        self.series.offer([(name, i) for i, name in enumerate(names)], source and source.series)
        show_if(self.series.widget, len(names) > 1)
        self.series.widget.enabled = self._controller.runner.active is None
        if not self.axes.native.hasFocus():
            self.axes.value = dataset.stack.axes if dataset else ""
        reason = preconditions.first_unmet(
            self._controller, (preconditions.images, preconditions.idle, preconditions.no_session)
        )
        self.axes.enabled = reason is None
        shape = dataset and " × ".join(map(str, dataset.stack.data.shape))
        self.axes.tooltip = wrapped(reason or f"The axes of {shape}. {_AXES_TIP}")

    def _open_series(self, series: int) -> None:
        files.open_series(self._controller, series)

    def _rename_axes(self) -> None:
        axes = self.axes.value
        self.axes.native.clearFocus()
        with reporting():
            files.rename_axes(self._controller, axes)
        self.refresh()


class OpenStep(Step):
    def __init__(self, controller: Controller) -> None:
        super().__init__(controller, "1  Open")
        self.chooser = StackChooser(controller)
        self.open = self.command(
            "Open…",
            "Open a TIFF, a video, or an ND2, CZI or LIF file.",
            self._open_file,
            preconditions.idle,
        )
        self.more = self.command(
            "More…", "Open a folder, a project or a mask.", self._show_menu, preconditions.idle
        )
        self.save = self.command(
            "Save project…",
            "Name a folder for all your work. Edits then go there as you make them.",
            self._save,
            preconditions.stack,
            preconditions.idle,
        )
        self.locate = self.command(
            "Locate file…",
            "Point to the file with this project's images.",
            partial(self._locate, in_folder=False),
            preconditions.idle,
        )
        self.locate_folder = self.command(
            "Locate folder…",
            "Point to the folder of images or OME-Zarr with this project's images.",
            partial(self._locate, in_folder=True),
            preconditions.idle,
        )
        self._locating = row(self.locate, self.locate_folder)
        self.save_state = note()
        self.add(row(self.open, self.more, self.save, stretch=(2, 2, 3)), self.chooser)
        self.calibration = self.chooser.calibration
        self.add(self._locating, self.save_state)
        self.menu = QMenu(self)
        self._offer("Folder of images, OME-Zarr or project…", self._open_folder)
        self._offer(
            "Folder with the parts of one recording…", partial(self._open_folder, join=True)
        )
        self._offer("Mask file from another tool…", partial(self._open_file, as_mask=True))
        self._offer("Mask folder from another tool…", partial(self._open_folder, as_mask=True))
        self._offer(
            "Use the selected layer as a mask", partial(files.adopt_selected_mask, controller)
        )

    def refresh(self) -> None:
        super().refresh()
        self.chooser.refresh()
        self.calibration.refresh()
        dataset = self.controller.current
        is_lost = dataset is not None and not dataset.has_images
        self._locating.setVisible(is_lost)
        self.save_state.setText(_save_state(dataset))

    def _offer(self, text: str, action: Callable[[], None]) -> None:
        entry = self.menu.addAction(text)
        assert entry is not None
        entry.triggered.connect(lambda: self.more.run(action))

    def _show_menu(self) -> None:
        button = self.more.native
        self.menu.popup(button.mapToGlobal(button.rect().bottomLeft()))

    def _open_file(self, as_mask: bool = False) -> None:
        self._open(dialogs.ask_file(self, "Open", dialogs.STACKS, self.controller.current), as_mask)

    def _open_folder(self, as_mask: bool = False, join: bool = False) -> None:
        self._open(
            dialogs.ask_folder(self, "Open a folder", self.controller.current), as_mask, join
        )

    def _open(self, path: Path | None, as_mask: bool, join: bool = False) -> None:
        if path is not None:
            files.open_path(self.controller, path, as_mask, join)

    def _save(self) -> None:
        if path := dialogs.ask_new_path(
            self, "Save project", self.controller.current, "", (".decolor",)
        ):
            files.save_project(self.controller, path)

    def _locate(self, in_folder: bool) -> None:
        title, near = "Locate the images", self.controller.current
        if in_folder:
            path = dialogs.ask_folder(self, title, near)
        else:
            path = dialogs.ask_file(self, title, dialogs.STACKS, near)
        if path is not None:
            files.locate_images(self.controller, path)


def _save_state(dataset: Dataset | None) -> str:
    """Never empty, so that the buttons below do not move when a run begins."""
    if dataset is None:
        return "Or try File > Open Sample > DECOLOR."
    stack, session = dataset.stack, dataset.session
    if session is None:
        size = " × ".join(str(stack.size(axis)) for axis in "XYZ" if axis in stack.axes)
        frames = f"{counted(stack.size('T'), 'frame')} of {size}"
        return ", ".join([frames, *describe_calibration(stack)])
    if session.failure is not None:
        return "⚠ Edits cannot be saved just now. Make room, or save the project elsewhere."
    if session.is_named:
        return f"Saved in {session.folder.name}"
    is_kept = recovery.is_worth_keeping(session.project)
    return "Not saved yet, but recoverable." if is_kept else "Not saved yet."


class RecoveryBanner(Step):
    """Offers the unsaved work of earlier viewers. It searches when a project opens or closes."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller, "Unsaved work")
        self.heading.setObjectName("alert")
        self.choice = Choice("", "Work that was never saved by name.", lambda _: self.refresh())
        self.details = note()
        self.recover = self.command(
            "Recover",
            "Open it with its images, masks and edits.",
            self._recover,
            preconditions.idle,
        )
        self.discard = self.command(
            "Discard", "Delete this work.", self._discard, preconditions.idle
        )
        self.add(row(self.choice.widget, self.recover, self.discard, stretch=(1, 0, 0)))
        self.add(self.details)
        self._searched_for: object = None
        self._search: Future[list[Unsaved]] | None = None
        self._found: list[Unsaved] = []
        self.hide()

    def refresh(self) -> None:
        super().refresh()
        open_folders = [d.session.folder for d in self.controller.datasets if d.session]
        if self._search is not None and self._search.done():
            search, self._search = self._search, None
            with reporting():
                self._found = search.result()
        if (
            self._search is None
            and self.controller.runner.is_idle
            and open_folders != self._searched_for
        ):
            self._searched_for = open_folders
            searcher = ThreadPoolExecutor(1)
            self._search = searcher.submit(recovery.sweep)
            wake = self.controller.wake  # and not the widget, which may be closed by then
            self._search.add_done_callback(lambda _: wake())
            searcher.shutdown(wait=False)
        offered = [unsaved for unsaved in self._found if unsaved.folder not in open_folders]
        self.choice.offer([(unsaved.name, unsaved) for unsaved in offered])
        self.setVisible(bool(offered))
        if chosen := self.choice.value:
            count = chosen.edited_frames
            work = f"{counted(count, 'frame')} edited" if count else "Masks and tracks"
            self.details.setText(f"{work}, {chosen.last_change:%d %b at %H:%M}")

    def _recover(self) -> None:
        files.open_path(self.controller, self.choice.value.folder)

    def _discard(self) -> None:
        unsaved = self.choice.value
        if dialogs.confirm(self, f"Delete the unsaved work on {unsaved.name} for good?"):
            self._found.remove(unsaved)
            self.controller.run("Discarding", None, lambda _: recovery.discard(unsaved.folder))
