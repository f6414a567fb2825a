"""Tracking, and mending tracks."""

from functools import partial

from magicgui.widgets import CheckBox

from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.steps.track import (
    join_tracks,
    split_track,
    track_current,
    undo_track_edit,
)
from napari_decolor.project.sidecars import TrackingOptions
from napari_decolor.widgets.parts import OptionalSpinBox, field, form, row
from napari_decolor.widgets.step import Step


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
            "Join",
            "Then click two objects to make them one.",
            partial(join_tracks, controller),
            *pointing,
        )
        self.split = self.command(
            "Split",
            "Then click an object to give it a new id from that frame on.",
            partial(split_track, controller),
            *pointing,
        )
        self.undo = self.command(
            "Undo",
            "Take back the last join or split.",
            partial(undo_track_edit, controller),
            preconditions.tracking,
            preconditions.track_edit,
            preconditions.idle,
        )
        self.add(form(self.max_distance, self.max_gap, self.split_touching, self.divisions))
        self.add(row(self.track, self.join, self.split, self.undo))
        self._fields = {name: getattr(self, name) for name in TrackingOptions.model_fields}
        self._show(TrackingOptions())
        for widget in self._fields.values():
            widget.changed.connect(self._save)

    @property
    def options(self) -> TrackingOptions:
        return TrackingOptions(**{name: widget.value for name, widget in self._fields.items()})

    def refresh(self) -> None:
        """The form and the project agree, so that exports, Python and the shell track alike."""
        super().refresh()
        if (session := self.controller.session) is None:
            return
        saved = session.tracking_options
        if saved is not self._shown and (saved or session.is_named):
            self._show(saved)
        elif saved is None and self.options != TrackingOptions():
            self._save()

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
