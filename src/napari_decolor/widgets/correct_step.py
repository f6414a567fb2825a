"""The timeline, the tools for correcting, their keys, and learning."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QLabel

from napari_decolor.pipeline.trainer import has_learned
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.steps import learn
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.object_tools import CUT, ObjectTools
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.plugin.steps.track import JOIN, TrackTools
from napari_decolor.project.edit_session import FrameStats
from napari_decolor.project.tools import Point
from napari_decolor.widgets import dialogs
from napari_decolor.widgets.parts import Fold, field, row, whole_number, wrapped
from napari_decolor.widgets.plot import AMBER, BLUE, GREEN, PINK, Curve, Marks, TimePlot
from napari_decolor.widgets.segment_step import SegmentStep
from napari_decolor.widgets.step import Command
from napari_decolor.widgets.tool_step import EDITABLE, ToolStep

_SOLVED = preconditions.images, preconditions.finished_run
_NO_STATS = FrameStats(*[np.empty(0)] * 3)


class CorrectStep(ToolStep):
    def __init__(self, controller: Controller, segment: SegmentStep) -> None:
        super().__init__(controller, "4  Correct", Corrector(controller))
        self._segment, self._review = segment, TrackReview.of(controller)
        self.objects = ObjectTools(controller, self.corrector)
        self.tracks = TrackTools(controller, self.corrector, partial(dialogs.choose, self))
        self._count = 0
        self._plotted: FrameStats | None = None
        self.timeline = TimePlot(self._go_to)
        self.timeline.setToolTip(wrapped("The mask over time. Click to go to a frame."))
        self.tools = Fold("More tools")
        self.add(self.timeline, *self._editing(), self._reviewing(), self.tools, self._learning())
        self._add_tools()

    def refresh(self) -> None:
        super().refresh()
        dataset = self.controller.current
        count = dataset.stack.size("T") if dataset else 0
        if count != self._count:
            self._count = count
            self.first.max = self.last.max = max(count - 1, 1)
            self.first.value, self.last.value = 0, max(count - 1, 0)
            self._read_options()
        session = dataset.session if dataset and dataset.has_mask else None
        t = self.controller.frame(dataset) if dataset else 0
        edited = session.project.corrections.frames if session else {}
        checked = session.project.corrections.checked if session else ()
        stats = session.stats if session else _NO_STATS
        is_new, self._plotted = stats is not self._plotted, stats
        curves = _curves(stats) if is_new else self.timeline.curves
        marks = Marks("edited", BLUE, set(edited)), Marks(f"{len(checked)} checked", GREEN, checked)
        self.timeline.plot(len(stats.area), t, curves, marks)
        self.check.native.setText("✓ Checked" if t in checked else "Check frame")
        self.learn.highlight(not (session and has_learned(session.project)))
        count = 0 if self._review.labels is None else self._review.labels.left_out
        self.left_out.text = f"{count:,} left out" if count else "Left out"
        self.live.native.setChecked(self.controller.live.is_on)

    def _editing(self) -> tuple[Any, Any]:
        brush, objects = self.corrector.select_brush, self.objects
        self.paint = self.command(
            "Paint",
            "Add to the object that the stroke starts on or touches; elsewhere, paint a new one. "
            "Learn needs only a rough stroke.",
            partial(brush, False),
            preconditions.mask,
        )
        self.erase = self.command(
            "Erase",
            "Rub out of the mask. A stroke beside the objects tells Learn what is background.",
            partial(brush, True),
            preconditions.mask,
        )
        self.add_object = self._adding(
            "Add",
            "Click each object to add; click in it to trim, or Shift-click to grow it.",
            "Shift-I",
            objects.add,
        )
        self.delete = self.clicking_tool(
            "Delete",
            "Click each object to delete in all its frames; Shift-click for this frame only.",
            "Shift-D",
            self.tracks.delete_at,
            *EDITABLE,
        )
        self.new_object = self.command_with_key(
            "New object",
            "Paint an object that stays apart from those that it touches.",
            "Shift-B",
            self.corrector.new_object,
            preconditions.mask,
        )
        self.cut = self.tool(
            CUT,
            "Drag a line across an object to part it.",
            "Shift-K",
            objects.start_cutting,
            *EDITABLE,
        )
        self.join = self.tool(
            JOIN,
            "Click two objects, in one frame or in two, to give them one id in all frames. "
            "Shift-click the second for this frame only.",
            "Shift-J",
            self.tracks.start_joining,
            *EDITABLE,
        )
        self.left_out = field(
            CheckBox,
            "Left out",
            "Show in grey what you deleted, and the specks and flickers that tracking left out. "
            "Click one to bring it back.",
        )
        self.left_out.changed.connect(self._review.show_left_out)
        return (
            row(self.paint, self.erase, self.add_object, self.delete),
            row(self.new_object, self.cut, self.join, self.left_out, stretch=(2, 1, 1, 0)),
        )

    def _reviewing(self) -> Any:
        self.check = self.command_with_key(
            "Check frame",
            "Mark the whole mask of this frame as correct, so that no run changes it; or take "
            "that back.",
            "Shift-C",
            self.corrector.toggle_checked,
            *EDITABLE,
        )
        self.next_doubtful = self.command_with_key(
            "Next doubtful",
            "Go to the frame where checking helps most.",
            "Shift-N",
            self._go_to_doubtful,
            preconditions.mask,
        )
        return row(self.check, self.next_doubtful, self.tools.take_heading(), stretch=(1, 1, 0))

    def _learning(self) -> Any:
        self.learn = self.command(
            "Learn",
            "Let your edits and checked frames improve all other frames.",
            self._learn,
            preconditions.finished_run,
            preconditions.corrections,
            preconditions.images,
            preconditions.idle,
            is_main=True,
        )
        self.live = self.command(
            "Live",
            "Learn at each stroke, and show the answer in the frame in view. Learn, or switching "
            "this off, spreads it to all frames.",
            lambda: learn.switch_live(self.controller, not self.controller.live.is_on),
            *_SOLVED,
        )
        self.live.native.setCheckable(True)
        self.revert = self.command(
            "Undo learning",
            "Return to the masks from before the last Learn. Your edits stay.",
            partial(learn.revert_learning, self.controller),
            preconditions.learned_run,
            preconditions.idle,
        )
        return row(self.learn, self.live, self.revert, stretch=(1, 1, 2))

    def _add_tools(self) -> None:
        corrector, slow = self.corrector, (*EDITABLE, preconditions.idle)
        self.add_all = self._adding(
            "Add through time",
            "Click each object to add wherever it can be followed.",
            "Shift-T",
            self.objects.add_through_time,
        )
        self.outlines = self.command_with_key(
            "Outlines",
            "Show outlines instead of filled objects, or go back.",
            "Shift-H",
            corrector.toggle_outlines,
            preconditions.mask,
        )
        self.revert_frames = self.command_with_key(
            "Revert",
            "Go back to the solver's mask, without your edits and checks.",
            "Shift-R",
            corrector.revert,
            *slow,
        )
        self.copy_object = self.clicking_tool(
            "Copy object",
            "Click each object to copy over the range of frames.",
            "Shift-O",
            corrector.copy_object,
            *slow,
        )
        self.copy_frame = self.command_with_key(
            "Copy frame",
            "Give the range of frames this frame's mask.",
            "Shift-M",
            corrector.copy_frame,
            *slow,
        )
        self.fill = self.command_with_key(
            "Fill holes", "Fill the holes in objects.", "Shift-F", corrector.fill_holes, *slow
        )
        self.first = whole_number("", "The first frame of the range.", 0)
        self.last = whole_number("", "The last frame of the range.", 0)
        self.in_range = field(
            CheckBox, "Fill and revert over the range", "Otherwise only in the frame in view."
        )
        for option in (self.first, self.last, self.in_range):
            option.changed.connect(self._read_options)
        self.tools.add(
            row(self.add_all, self.outlines),
            row(QLabel("Range"), self.first, QLabel("to"), self.last, stretch=(0, 1, 0, 1)),
            row(self.copy_object, self.copy_frame),
            row(self.fill, self.revert_frames),
            self.in_range,
        )

    def _adding(self, name: str, prompt: str, key: str, action: Callable[[Point], None]) -> Command:
        prepare = self.controller.live.prepare
        return self.clicking_tool(name, prompt, key, action, *_SOLVED, *EDITABLE, prepare=prepare)

    def _learn(self) -> None:
        learn.learn_current(self.controller, self._segment.settings())

    def _read_options(self) -> None:
        first, last = sorted((self.first.value, self.last.value))
        self.corrector.frames = range(self._count)[first : last + 1]
        self.corrector.uses_range = self.in_range.value

    def _go_to_doubtful(self) -> None:
        session = self.controller.session
        if session is not None and session.project.history.solved.runs:
            self.corrector.go_to_doubtful()
        else:  # Imported labels have no measure of doubt.
            self._review.go_to_mistake()

    def _go_to(self, t: int) -> None:
        if self.controller.current is not None:
            self.controller.go_to(self.controller.current, t)


def _curves(stats: FrameStats) -> list[Curve]:
    return [
        Curve(name, colour, values / (np.fmax.reduce(values, initial=0) or 1))
        for name, colour, values in (("area", AMBER, stats.area), ("doubt", PINK, stats.doubt))
    ]
