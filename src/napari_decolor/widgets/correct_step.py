"""The timeline, the tools for correcting, their keys, and learning."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QLabel

from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.preconditions import Precondition
from napari_decolor.plugin.steps import learn
from napari_decolor.plugin.steps.correct import Corrector
from napari_decolor.plugin.steps.object_tools import CUT, MERGE, ObjectTools
from napari_decolor.plugin.steps.review import TrackReview
from napari_decolor.project.edit_session import FrameStats
from napari_decolor.project.tools import Point
from napari_decolor.widgets.parts import Fold, field, row, whole_number, wrapped
from napari_decolor.widgets.plot import AMBER, BLUE, GREEN, PINK, Curve, Marks, TimePlot
from napari_decolor.widgets.segment_step import SegmentStep
from napari_decolor.widgets.step import Command, Step

_EDITABLE = preconditions.mask, preconditions.finished_frame
_SOLVED = preconditions.images, preconditions.finished_run
_NO_STATS = FrameStats(np.empty(0), np.empty(0))


class CorrectStep(Step):
    """Its keys work while it shows; none is one of napari's."""

    def __init__(self, controller: Controller, segment: SegmentStep) -> None:
        super().__init__(controller, "4  Correct")
        self._segment, self._review = segment, TrackReview.of(controller)
        self.corrector = Corrector(controller)
        self.objects = ObjectTools(controller, self.corrector)
        self._held: dict[str, Command] = {}
        """The tools that stay in hand, by name."""
        self.keys: dict[str, Callable[[], None]] = {}
        self._bound: list[str] = []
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
        self.learn.highlight(not (dataset and session and dataset.has_learned_its_edits()))
        self.live.native.setChecked(self.controller.live.is_on)
        for name, command in self._held.items():
            command.native.setChecked(name == self.controller.picker.tool)

    def showEvent(self, _: Any) -> None:
        for key, action in self.keys.items():
            with suppress(ValueError):  # The user or another plugin has that key.
                self.controller.viewer.bind_key(key, _for_viewer(action))
                self._bound.append(key)

    def hideEvent(self, _: Any) -> None:
        while self._bound:
            self.controller.viewer.bind_key(self._bound.pop(), None, overwrite=True)

    def _editing(self) -> tuple[Any, Any]:
        brush, objects = self.corrector.select_brush, self.objects
        self.paint = self.command(
            "Paint",
            "Add to the mask with napari's brush. Learn needs only a rough stroke on an object.",
            partial(brush, False),
            preconditions.mask,
        )
        self.erase = self.command(
            "Erase",
            "Rub out of the mask. A stroke on empty ground also tells Learn what is background.",
            partial(brush, True),
            preconditions.mask,
        )
        self.add_object = self._adding(
            "Add",
            "Click each object to add; click in it to trim, or Shift-click to grow it.",
            "Shift-I",
            objects.add,
        )
        self.delete = self._clicking(
            "Delete", "Click each object to delete.", "Shift-D", objects.delete, *_EDITABLE
        )
        self.new_object = self._command_with_key(
            "New object",
            "Paint an object that stays apart from those that it touches.",
            "Shift-B",
            self.corrector.new_object,
            preconditions.mask,
        )
        self.cut = self._tool(
            CUT, "Drag a line across an object to part it.", objects.start_cutting, *_EDITABLE
        )
        self.merge = self._tool(
            MERGE, "Click two objects to make them one.", objects.start_merging, *_EDITABLE
        )
        for command, key in ((self.cut, "Shift-K"), (self.merge, "Shift-J")):
            command.tip, self.keys[key] = f"{command.tip} Key: {key}.", command.run
        return (
            row(self.paint, self.erase, self.add_object, self.delete),
            row(self.new_object, self.cut, self.merge, stretch=(2, 1, 1)),
        )

    def _reviewing(self) -> Any:
        self.check = self._command_with_key(
            "Check frame",
            "Vouch for this frame's whole mask, or take that back. No run then changes it.",
            "Shift-C",
            self.corrector.toggle_checked,
            *_EDITABLE,
        )
        self.next_doubtful = self._command_with_key(
            "Next doubtful",
            "Go to the frame where checking helps most; while tracks show, to their likely "
            "mistakes first.",
            "Shift-N",
            self._go_to_doubtful,
            preconditions.doubt,
        )
        return row(self.check, self.next_doubtful, self.tools.take_heading(), stretch=(1, 1, 0))

    def _learning(self) -> Any:
        self.learn = self.command(
            "Learn",
            "Let your edits and checked frames improve all other frames.",
            self._learn,
            preconditions.finished_run,
            preconditions.corrections,
            preconditions.companion_images,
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
        corrector, slow = self.corrector, (*_EDITABLE, preconditions.idle)
        self.add_all = self._adding(
            "Add through time",
            "Click each object to add wherever it can be followed.",
            "Shift-T",
            self.objects.add_through_time,
        )
        self.delete_all = self._clicking(
            "Delete through time",
            "Click each object to delete along its track.",
            "Shift-X",
            self.objects.delete_through_time,
            *slow,
        )
        self.outlines = self._command_with_key(
            "Outlines",
            "Show outlines instead of filled objects, or go back.",
            "Shift-H",
            corrector.toggle_outlines,
            preconditions.mask,
        )
        self.revert_frames = self._command_with_key(
            "Revert",
            "Go back to the solver's mask, without your edits and checks.",
            "Shift-R",
            corrector.revert,
            *slow,
        )
        self.copy_object = self._clicking(
            "Copy object",
            "Click each object to copy over the range of frames.",
            "Shift-O",
            corrector.copy_object,
            *slow,
        )
        self.copy_frame = self._command_with_key(
            "Copy frame",
            "Give the range of frames this frame's mask.",
            "Shift-M",
            corrector.copy_frame,
            *slow,
        )
        self.fill = self._command_with_key(
            "Fill holes", "Fill the holes in objects.", "Shift-F", corrector.fill_holes, *slow
        )
        self.drop = self._command_with_key(
            "Drop specks", "Remove small objects.", "Shift-S", corrector.drop_specks, *slow
        )
        self.first = whole_number("", "The first frame of the range.", 0)
        self.last = whole_number("", "The last frame of the range.", 0)
        self.smallest = whole_number(
            "", "Objects with fewer pixels are specks.", 2, value=corrector.smallest
        )
        self.in_range = field(
            CheckBox, "Fill, drop and revert over the range", "Otherwise only in the frame in view."
        )
        for option in (self.first, self.last, self.smallest, self.in_range):
            option.changed.connect(self._read_options)
        self.tools.add(
            row(self.add_all, self.delete_all),
            row(QLabel("Range"), self.first, QLabel("to"), self.last, stretch=(0, 1, 0, 1)),
            row(self.copy_object, self.copy_frame),
            row(self.fill, self.drop, self.revert_frames),
            row(QLabel("Specks are under"), self.smallest, QLabel("px"), stretch=(0, 1, 0)),
            self.in_range,
            self.outlines,
        )

    def _command_with_key(
        self, text: str, tip: str, key: str, action: Callable[[], None], *wanted: Precondition
    ) -> Command:
        command = self.command(text, f"{tip} Key: {key}.", action, *wanted)
        self.keys[key] = command.run
        return command

    def _tool(
        self, name: str, tip: str, take: Callable[[], None], *wanted: Precondition
    ) -> Command:
        """Its button stays down until it is pressed again, or another tool is taken."""
        picker = self.controller.picker
        command = self.command(
            name,
            tip,
            lambda: picker.cancel() if picker.tool == name else take(),
            *wanted,
            preconditions.view_2d,
        )
        command.native.setCheckable(True)
        self._held[name] = command
        return command

    def _clicking(
        self,
        name: str,
        prompt: str,
        key: str,
        action: Callable[[Point], None],
        *wanted: Precondition,
        prepare: Callable[[], None] = lambda: None,
    ) -> Command:
        """The button asks for clicks on objects; the key takes the one under the cursor."""

        def take() -> None:
            self.corrector.at_click(prompt, lambda at: command.run(partial(action, at)), name)
            prepare()

        command = self._tool(name, f"{prompt} Or point at one and press {key}.", take, *wanted)
        self.keys[key] = partial(command.run, partial(self.corrector.at_cursor, action))
        return command

    def _adding(self, name: str, prompt: str, key: str, action: Callable[[Point], None]) -> Command:
        prepare = self.controller.live.prepare
        return self._clicking(name, prompt, key, action, *_SOLVED, *_EDITABLE, prepare=prepare)

    def _learn(self) -> None:
        learn.learn_current(self.controller, self._segment.settings(), **self._segment.references)

    def _read_options(self) -> None:
        first, last = sorted((self.first.value, self.last.value))
        self.corrector.frames = range(self._count)[first : last + 1]
        self.corrector.smallest = self.smallest.value
        self.corrector.uses_range = self.in_range.value

    def _go_to_doubtful(self) -> None:
        session = self.controller.session
        if session is not None and session.origin.is_mask:
            self._review.visit_mistakes()
        elif not self._review.go_to_mistake():
            self.corrector.go_to_doubtful()

    def _go_to(self, t: int) -> None:
        if self.controller.current is not None:
            self.controller.go_to(self.controller.current, t)


def _for_viewer(action: Callable[[], None]) -> Callable[[object], None]:
    return lambda _viewer: action()


def _curves(stats: FrameStats) -> list[Curve]:
    return [
        Curve(name, colour, values / (np.fmax.reduce(values, initial=0) or 1))
        for name, colour, values in (("area", AMBER, stats.area), ("doubt", PINK, stats.doubt))
    ]
