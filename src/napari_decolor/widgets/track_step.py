"""Tracking, and mending tracks."""

from functools import partial

from magicgui.widgets import CheckBox, FloatSpinBox
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QApplication, QDockWidget

from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.plugin.steps.track import (
    break_track,
    join_tracks,
    restore_tracks,
    track_current,
    undo_track_edit,
)
from napari_decolor.project.sidecars import TrackingOptions
from napari_decolor.widgets.parts import LARGEST_NUMBER, Fold, OptionalSpinBox, field, form, row
from napari_decolor.widgets.step import Step
from napari_decolor.widgets.track_panel import TrackPanel

_PANEL = "DECOLOR tracks"


class TrackStep(Step):
    def __init__(self, controller: Controller) -> None:
        super().__init__(controller, "5  Track (optional)", is_open=False)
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
            preconditions.tracking,
        )
        self.track = self.command(
            "Track",
            "Give each object one id through time, from the mask as you corrected it.",
            self._track,
            preconditions.mask,
            preconditions.idle,
            is_main=True,
        )
        pointing = preconditions.tracking, preconditions.idle, preconditions.view_2d
        self.join = self.command(
            "Join tracks",
            "Then click two objects to make them one.",
            partial(join_tracks, controller),
            *pointing,
        )
        self.split = self.command(
            "Break track",
            "Then click an object to give it a new id from that frame on.",
            partial(break_track, controller),
            *pointing,
        )
        self.undo = self.command(
            "Undo",
            "Take back the last change to tracks or classes.",
            partial(undo_track_edit, controller),
            preconditions.tracking,
            preconditions.track_edit,
            preconditions.idle,
        )
        self.more = Fold("Options")
        numbers = self.count, self.min_length, self.min_size, self.max_distance, self.max_gap
        self.more.add(row(self.split_touching, self.divisions, stretch=(3, 2)), form(*numbers))
        first = self.track, self.table, self.show_ids, self.more.take_heading()
        self.add(row(*first, stretch=(3, 3, 5, 0)), self.more)
        self.add(row(self.join, self.split, self.undo, stretch=(3, 3, 2)))
        self._fields = {name: getattr(self, name) for name in TrackingOptions.model_fields}
        self._dataset: Dataset | None = None
        self._show(None)
        for widget in self._fields.values():
            widget.changed.connect(self._save)

    @property
    def options(self) -> TrackingOptions:
        return TrackingOptions(**{name: widget.value for name, widget in self._fields.items()})

    @property
    def panel(self) -> TrackPanel | None:
        """The table's panel, while it is docked."""
        panel: TrackPanel | None = self.controller.viewer.window.dock_widgets.get(_PANEL)
        return panel

    def refresh(self) -> None:
        super().refresh()
        dataset = self.controller.current
        if dataset is not None and dataset.was_tracked and self.controller.runner.is_idle:
            if dataset.has_mask and not dataset.started().is_unfinished:
                restore_tracks(self.controller, dataset)
            dataset.was_tracked = False
        self.review.refresh()
        self._follow_project()

    def _open_panel(self) -> None:
        window = self.controller.viewer.window
        if (panel := self.panel) is None:
            panel = TrackPanel(self.controller, self.review)
            window.add_dock_widget(panel, name=_PANEL, area="bottom")
        if isinstance(dock := panel.parentWidget(), QDockWidget):
            dock.show()
        QTimer.singleShot(0, self._fit_camera)  # the window answers in between

    def _fit_camera(self) -> None:
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        if dataset := self.controller.current:
            self.controller.view.fit_camera(dataset)

    def _follow_project(self) -> None:
        """The form and the project agree, so that exports, Python and the shell track alike."""
        dataset, session = self.controller.current, self.controller.session
        saved = session.tracking_options if session else None
        is_other, self._dataset = dataset is not self._dataset, dataset
        if is_other or (saved and saved is not self._shown):
            self._show(saved)
        elif saved is None and self.options != TrackingOptions():
            self._save()
        self.more.mark(self.options != TrackingOptions())

    def _show(self, options: TrackingOptions | None) -> None:
        self._shown = options
        for name, value in options or TrackingOptions():
            with self._fields[name].changed.blocked():
                self._fields[name].value = value

    def _save(self) -> None:
        """An imported mask keeps its own ids in exports until Track is pressed."""
        session = self.controller.session
        if session and (session.tracking_options or not session.origin.is_mask):
            self._shown = self.options
            with reporting():
                session.set_tracking_options(self._shown)

    def _track(self) -> None:
        track_current(self.controller, self.options)
