"""Tracking, and mending tracks."""

from functools import partial
from inspect import signature

from magicgui.widgets import CheckBox

from napari_decolor.pipeline.track import track
from napari_decolor.plugin import needs
from napari_decolor.plugin.steps.track import (
    join_tracks,
    split_track,
    track_current,
    undo_track_edit,
)
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.project.tracking_options import TrackingOptions
from napari_decolor.widgets.parts import OptionalSpinBox, field, form, row, whole_number
from napari_decolor.widgets.step import Step


class TrackStep(Step):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "5  Track (optional)", is_open=False)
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
        self.max_gap = whole_number(
            "Longest gap",
            "For how many frames an object may be missing and still keep its id.",
            0,
            value=signature(track).parameters["max_gap"].default,
        )
        self.track = self.command(
            "Track",
            "Give each object one id through time, from the mask as you corrected it.",
            self._track,
            needs.mask,
            needs.idle,
            is_main=True,
        )
        pointing = needs.tracking, needs.idle, needs.flat_view
        self.join = self.command(
            "Join",
            "Then click two objects to make them one.",
            partial(join_tracks, bench),
            *pointing,
        )
        self.split = self.command(
            "Split",
            "Then click an object to give it a new id from that frame on.",
            partial(split_track, bench),
            *pointing,
        )
        self.undo = self.command(
            "Undo",
            "Take back the last join or split.",
            partial(undo_track_edit, bench),
            needs.tracking,
            needs.track_edit,
            needs.idle,
        )
        self.add(form(self.max_distance, self.max_gap, self.split_touching, self.divisions))
        self.add(row(self.track, self.join, self.split, self.undo))
        self._shown: TrackingOptions | None = None

    def refresh(self) -> None:
        super().refresh()
        session = self.bench.session
        options = session.tracking_options if session else None
        if options is not None and options is not self._shown:
            self._shown = options
            self.split_touching.value = options.split_touching
            self.divisions.value = options.divisions
            self.max_distance.value = options.max_distance
            self.max_gap.value = options.max_gap

    def _track(self) -> None:
        options = TrackingOptions(
            split_touching=self.split_touching.value,
            divisions=self.divisions.value,
            max_distance=self.max_distance.value,
            max_gap=self.max_gap.value,
        )
        track_current(self.bench, options)
