"""Correcting a mask by hand: the brush, checking frames, and the tools over a range of frames."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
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
from napari_decolor.project.editable import EditableArray
from napari_decolor.project.tools import Change, Point
from napari_decolor.project.undo import Update
from napari_decolor.project.values import AUTOMATIC, PLAIN, new_value

Action = Callable[[EditableArray, Monitor], Iterator[Change]]


class Corrector:
    """Commands on the current dataset's mask. Each is one step of undo."""

    def __init__(self, controller: Controller) -> None:
        self.frames = range(0)
        """Where copies go."""
        self.uses_range = False
        """Whether filling, dropping and reverting apply to `frames`, and not just in view."""
        self.smallest = 20
        self._controller = controller
        self._visited: set[int] = set()
        self._visited_in: object = None

    def mask_layer(self) -> Labels:
        """The mask's layer, brought back with its edits if it was deleted."""
        dataset = self._controller.prepare_current()
        self._controller.show_mask(dataset)
        return self._controller.show(layers.mask(dataset, dataset.started()))

    def select_brush(self, erase: bool) -> None:
        layer = self.mask_layer()
        if not (erase or self._session.origin.is_mask) and layer.selected_label in (0, *AUTOMATIC):
            layer.selected_label = PLAIN
        self._activate_tool(layer, "erase" if erase else "paint")

    def new_object(self) -> None:
        layer = self.mask_layer()
        layer.selected_label = new_value(layer.data[self._frame])
        self._activate_tool(layer, "paint")
        self._controller.say("Paint the new object. Press New object again for the next one.")

    def toggle_outlines(self) -> None:
        layer = self.mask_layer()
        layer.contour = 0 if layer.contour else 1
        layer.opacity = 1 if layer.contour else layers.MASK_OPACITY

    def toggle_checked(self) -> None:
        t, session = self._frame, self._session
        was_checked = t in session.project.corrections.checked
        session.set_checked(t, not was_checked)
        self.mask_layer().refresh(extent=False)
        self._controller.say(f"Frame {t} is {'no longer ' * was_checked}checked.")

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
        self._apply(lambda mask, monitor: tools.copy_object(mask, point, frames, monitor))

    def copy_frame(self) -> None:
        t, frames = self._frame, self.frames
        self._apply(lambda mask, monitor: tools.copy_frame(mask, t, frames, monitor), plain=False)

    def fill_holes(self) -> None:
        frames = self._chosen_frames
        self._apply(lambda mask, monitor: tools.fill_holes(mask, frames, monitor))

    def drop_specks(self) -> None:
        frames, smallest = self._chosen_frames, self.smallest
        self._apply(lambda mask, monitor: tools.drop_specks(mask, smallest, frames, monitor))

    def revert(self) -> None:
        frames, steps = self._chosen_frames, self._session.steps
        if not any(t in frames for t in self._session.edits()[0]):
            raise InputError(f"There is no edit to revert in {frame_list(frames)}.")
        self._in_task(lambda monitor: steps.reverting(frames, monitor), "Reverted")

    def commit(self, dataset: Dataset, updates: Iterable[Update], verb: str = "Changed") -> None:
        controller, session, updates = self._controller, dataset.started(), list(updates)
        layer = controller.show(layers.mask(dataset, session))
        changed = [update.frame for update in updates]
        checked = set(session.project.corrections.checked).intersection(changed)
        session.steps.commit(updates)
        controller.redraw(dataset, "mask", "scribbles")
        if changed and dataset is controller.current:
            controller.viewer.layers.selection.active = layer  # Undo goes to the active layer.
        summary = f"{verb} {frame_list(changed)}." if changed else "Nothing to change."
        if checked and len(changed) > 1:
            summary += f" That includes checked {frame_list(checked)}."
        controller.say(summary)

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

    def _apply(self, action: Action, plain: bool = True) -> None:
        """With `plain`, the changes say nothing about which object a pixel belongs to."""
        session = self._session
        plain &= not session.origin.is_mask

        def work(monitor: Monitor) -> list[Update]:
            changes = action(session.mask, monitor)
            return session.steps.writing(map(_as_plain, changes) if plain else changes)

        self._in_task(work, "Changed")

    def _in_task(self, work: Callable[[Monitor], list[Update]], verb: str) -> None:
        dataset = self._controller.prepare_current()
        self.mask_layer()
        self._controller.run(
            "Editing",
            dataset,
            lambda task: work(task.monitor),
            lambda updates: self.commit(dataset, updates, verb),
            keeps_tool=True,
        )


def _as_plain(change: Change) -> Change:
    values = change.pixels.values
    plain = np.where(values >= AUTOMATIC.start, PLAIN, values)
    return Change(change.frame, replace(change.pixels, values=plain))
