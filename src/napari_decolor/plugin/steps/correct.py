"""Correcting a mask by hand: the brush, checking frames, and the tools over a range of frames."""

from collections.abc import Callable, Iterator

from napari.layers import Labels

from napari_decolor.errors import InputError
from napari_decolor.learning.doubt import most_doubtful
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import frame_list
from napari_decolor.plugin.picking import point_in
from napari_decolor.plugin.view import activate_tool
from napari_decolor.progress import Monitor
from napari_decolor.project import tools
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.editor import Command, Prepared
from napari_decolor.project.paintable import PaintableArray
from napari_decolor.project.painting import Change, Work
from napari_decolor.project.tools import Point

Action = Callable[[PaintableArray, Monitor], Iterator[Change]]


class Corrector:
    """Commands on the current dataset's mask. Each is one step of undo."""

    def __init__(self, controller: Controller) -> None:
        self.frames = range(0)
        """Where copies go."""
        self.uses_range = False
        """Whether filling and reverting apply to `frames`, and not just in view."""
        self._controller = controller
        self._visited: set[int] = set()
        self._visited_in: object = None

    def mask_layer(self) -> Labels:
        """The mask's layer, brought back with its edits if it was deleted."""
        dataset = self._controller.prepare_current()
        self._controller.show_mask(dataset)
        layer = self._controller.layer(dataset, "mask")
        return layer or self._controller.show(layers.mask(dataset, dataset.started()))

    def select_brush(self, erase: bool) -> None:
        layer = self.mask_layer()
        if not erase:
            self._controller.brushes[layer].paint_any_object()
        self._activate_tool(layer, "erase" if erase else "paint")

    def new_object(self) -> None:
        layer = self.mask_layer()
        self._controller.brushes[layer].paint_new_object()
        self._activate_tool(layer, "paint")
        self._controller.say("Paint the new object. Press New object again for the next one.")

    def toggle_outlines(self) -> None:
        layer = self.mask_layer()
        layer.contour = 0 if layer.contour else 1
        layer.opacity = 1 if layer.contour else layers.MASK_OPACITY

    def toggle_checked(self) -> None:
        t = self._frame
        checks = t not in self._session.project.corrections.checked
        title = f"{'Checked' if checks else 'Unchecked'} frame {t}"
        self.edit(title, lambda work: work.set_checked(t, checks))

    def go_to_doubtful(self) -> None:
        """Pressing again goes on to another frame, whether or not this one was checked."""
        session = self._session
        if self._visited_in is not session.stats:
            self._visited, self._visited_in = set(), session.stats
        checked = set(session.project.corrections.checked)
        t = most_doubtful(session.stats.doubt, checked | self._visited)
        if t is None:
            self._visited.clear()
            t = most_doubtful(session.stats.doubt, checked)
        if t is None:
            self._controller.say("Every frame is checked.")
            return
        self._visited.add(t)
        self._controller.go_to(self._controller.prepare_current(), t)
        self._controller.say(f"Correct frame {t} if need be, then check it.")

    def at_click(
        self, prompt: str, command: Callable[[Point], None], tool: str | None = None
    ) -> None:
        """A `tool` takes click after click."""
        self._controller.status = ""
        self._controller.picker.ask(prompt, self.mask_layer(), command, tool is not None, tool)

    def at_cursor(self, command: Callable[[Point], None]) -> None:
        layer, dims = self.mask_layer(), self._controller.viewer.dims
        # The cursor's own frame is the one that was in view when the mouse last moved.
        position, cursor = list(dims.point), self._controller.viewer.cursor.position
        for axis in dims.displayed:
            position[axis] = cursor[axis - dims.ndim]
        command(point_in(self._controller.viewer, layer, position))

    def copy_object(self, point: Point) -> None:
        frames = self.frames
        self._paint("Copied", lambda mask, step: tools.copy_object(mask, point, frames, step))

    def copy_frame(self) -> None:
        t, frames = self._frame, self.frames
        self._paint("Copied", lambda mask, step: tools.copy_frame(mask, t, frames, step))

    def fill_holes(self) -> None:
        frames = self._chosen_frames
        self._paint("Filled holes", lambda mask, step: tools.fill_holes(mask, frames, step))

    def revert(self) -> None:
        frames = self._chosen_frames
        if not (
            edited := [t for t in sorted(self._session.project.corrections.frames) if t in frames]
        ):
            raise InputError(f"There is no edit to revert in {frame_list(frames)}.")
        self._in_task("Reverted", lambda work, monitor: work.revert(monitor.frames(edited)))

    def edit(self, title: str, command: Command) -> None:
        """A quick command."""
        dataset, session = self._controller.prepare_current(), self._session
        self.mask_layer()
        session.end_stroke()
        self.commit(dataset, session.editor.prepare(title, command), self._frame)

    def commit(self, dataset: Dataset, step: Prepared, t: int) -> None:
        """`t` is the frame that the user was in."""
        editor = dataset.started().editor
        event = editor.commit(step, t)
        summary = f"{event.title}." if step.after is not step.before else "Nothing to change."
        if len(event.frames) > 1:
            summary += f" That changed {frame_list(event.frames)}."
            if checked := set(editor.project.corrections.checked).intersection(event.frames):
                summary += f" That includes checked {frame_list(checked)}."
        self._controller.say(summary)

    @property
    def _session(self) -> EditSession:
        return self._controller.prepare_current().started()

    @property
    def _frame(self) -> int:
        return self._controller.frame(self._controller.prepare_current())

    @property
    def _chosen_frames(self) -> range:
        return self.frames if self.uses_range else range(self._frame, self._frame + 1)

    def _activate_tool(self, layer: Labels, mode: str) -> None:
        self._controller.picker.cancel()
        activate_tool(self._controller.viewer, layer, mode)

    def _paint(self, title: str, action: Action) -> None:
        mask = self._session.mask
        self._in_task(title, lambda work, monitor: work.paint(action(mask, monitor)))

    def _in_task(self, title: str, command: Callable[[Work, Monitor], None]) -> None:
        dataset, editor, t = self._controller.prepare_current(), self._session.editor, self._frame
        self.mask_layer()
        self._controller.run(
            "Editing",
            dataset,
            lambda task: editor.prepare(title, lambda work: command(work, task.monitor)),
            lambda step: self.commit(dataset, step, t),
            keeps_tool=True,
        )
