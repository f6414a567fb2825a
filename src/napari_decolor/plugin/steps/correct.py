"""Correcting a mask by hand."""

from collections.abc import Callable, Iterator, Sequence

from napari.layers import Labels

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

Action = Callable[[EditableArray, Monitor], Iterator[Change]]


class Corrector:
    """Commands on the current dataset's mask. Each is one step of napari's undo."""

    def __init__(self, controller: Controller) -> None:
        self.frames = range(0)
        """Where copies go."""
        self.cleans_all_frames = False
        """Whether holes and specks are dealt with in `frames`, and not just in view."""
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
        self._activate_tool(self.mask_layer(), "erase" if erase else "paint")

    def select_scribble(self, label: int) -> None:
        dataset = self._controller.prepare_current()
        self._controller.show_mask(dataset)
        layer = self._controller.show(layers.scribbles(dataset, dataset.started()))
        layer.selected_label = label
        self._activate_tool(layer, "paint")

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

    def at_click(self, prompt: str, command: Callable[[Point], None], repeat: bool = False) -> None:
        self._controller.picker.ask(prompt, self.mask_layer(), command, repeat)

    def at_cursor(self, command: Callable[[Point], None]) -> None:
        layer, dims = self.mask_layer(), self._controller.viewer.dims
        # The cursor's own frame is the one that was in view when the mouse last moved.
        position, cursor = list(dims.point), self._controller.viewer.cursor.position
        for axis in dims.displayed:
            position[axis] = cursor[axis - dims.ndim]
        command(point_in(self._controller.viewer, layer, position))

    def delete_object(self, point: Point) -> None:
        changes = list(tools.delete_object(self.mask_layer().data, point))
        self._write(self._controller.prepare_current(), changes)

    def delete_through_time(self, point: Point) -> None:
        stops: list[str] = []

        def on_doubt(t: int, reason: str) -> None:
            stops.append(f"Stopped at {t}: {reason}.")

        self._apply(
            lambda mask, monitor: tools.delete_through_time(mask, point, monitor, on_doubt), stops
        )

    def copy_object(self, point: Point) -> None:
        frames = self.frames
        self._apply(lambda mask, monitor: tools.copy_object(mask, point, frames, monitor))

    def copy_frame(self) -> None:
        t, frames = self._frame, self.frames
        self._apply(lambda mask, monitor: tools.copy_frame(mask, t, frames, monitor))

    def fill_holes(self) -> None:
        frames = self._frames_to_clean
        self._apply(lambda mask, monitor: tools.fill_holes(mask, frames, monitor))

    def drop_specks(self) -> None:
        frames, smallest = self._frames_to_clean, self.smallest
        self._apply(lambda mask, monitor: tools.drop_specks(mask, smallest, frames, monitor))

    @property
    def _session(self) -> EditSession:
        return self._controller.prepare_current().started()

    @property
    def _frame(self) -> int:
        return self._controller.frame(self._controller.prepare_current())

    @property
    def _frames_to_clean(self) -> range:
        return self.frames if self.cleans_all_frames else range(self._frame, self._frame + 1)

    def _activate_tool(self, layer: Labels, mode: str) -> None:
        self._controller.picker.cancel()
        activate_tool(self._controller.viewer, layer, mode)

    def _apply(self, action: Action, remarks: Sequence[str] = ()) -> None:
        """Work the changes out on a thread. `action` may add to `remarks` meanwhile."""
        dataset, mask = self._controller.prepare_current(), self.mask_layer().data

        def done(changes: list[Change]) -> None:
            self._write(dataset, changes, remarks)

        self._controller.run(
            "Editing", dataset, lambda task: list(action(mask, task.monitor)), done
        )

    def _write(self, dataset: Dataset, changes: list[Change], remarks: Sequence[str] = ()) -> None:
        """Write all in one call: a stroke or an undo in between would break up the undo step."""
        controller, session = self._controller, dataset.started()
        layer = controller.show(layers.mask(dataset, session))
        with layer.block_history():
            for change in controller.runner.repainting(changes, "Writing frames"):
                layer.data_setitem(change.indices, change.values, refresh=False)
        layer.refresh(extent=False)
        if changes and dataset is controller.current:
            controller.viewer.layers.selection.active = layer  # Undo goes to the active layer.
        changed = [change.frame for change in changes]
        summary = f"Changed {frame_list(changed)}." if changed else "Nothing to change."
        checked = set(session.project.corrections.checked).intersection(changed)
        if checked and len(changed) > 1:
            summary += f" That includes checked {frame_list(checked)}."
        controller.say(" ".join([summary, *remarks]))
