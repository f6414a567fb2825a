"""Keeps one viewer's datasets, their layers and the work on them in step."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakMethod, WeakSet, WeakValueDictionary

import pint
from napari.layers import Image, Layer, Tracks
from psygnal import Signal

from napari_decolor.errors import Cancelled, DecolorError, InputError
from napari_decolor.plugin import layers, napari_hooks
from napari_decolor.plugin.brush import Brush
from napari_decolor.plugin.dataset import (
    SOLVED,
    TAG_KEY,
    Dataset,
    Role,
    Tag,
    layer_of,
    layers_of,
    set_tag,
    tag_of,
)
from napari_decolor.plugin.layers import LayerData
from napari_decolor.plugin.live import Live
from napari_decolor.plugin.notify import frame_list, report, reporting
from napari_decolor.plugin.picking import Picker
from napari_decolor.plugin.placement import (
    shown_axes,
    stack_from_layer,
)
from napari_decolor.plugin.placer import Placer
from napari_decolor.plugin.seeking import Seeker
from napari_decolor.plugin.tasks import Runner, Task, TaskFuture
from napari_decolor.plugin.tracking import update_objects
from napari_decolor.plugin.trails import Trails
from napari_decolor.plugin.view import View, place_for, set_visible, style_for
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.editor import Editor, Event
from napari_decolor.project.sidecars import Origin

_READ_ONLY: tuple[Role, ...] = ("preview", "left out", "ids")
_IN_THE_BACKGROUND: tuple[Role, ...] = ("background", "residual", "ids", "tracks", "left out")
_CONTROLLERS: WeakValueDictionary[int, "Controller"] = WeakValueDictionary()


class Controller:
    """One for each viewer; it outlives the dock. A dataset is open while it has any layer."""

    changed = Signal()
    """What the widgets show may differ: the dataset, the frame, a task, a tool or the status."""
    edited = Signal(Dataset, Event)

    def __init__(self, viewer: Any) -> None:
        # pint builds its registry on first use, and other threads see it half built meanwhile.
        # That must happen here, before a task or the warm-up makes a layer.
        pint.get_application_registry().Unit("pixel")
        self.viewer = viewer
        self.datasets: list[Dataset] = []
        self.current: Dataset | None = None
        self.status = ""
        self.is_closed = False
        self.wake: Callable[[], None] = lambda: None
        """Has `changed` emitted soon, from any thread; set by whoever runs the event loop."""
        self.runner = Runner(self.changed.emit)
        self.picker = Picker(viewer, self.changed.emit)
        self.view = View(viewer)
        self.seeker = Seeker(viewer, self.runner, self.changed.emit)
        self.live = Live(self.frame, self._redraw_mask, self._fail, self.changed.emit)
        self.trails = Trails(viewer, self.view)
        self._editors: WeakSet[Editor] = WeakSet()
        self.brushes: WeakKeyDictionary[Layer, Brush] = WeakKeyDictionary()
        self.placer = Placer(viewer.layers, self._on_view_changed)
        self._follows_selection = True
        napari_hooks.hook_saving(viewer.layers, lambda layer: tag_of(layer) is not None)
        events = viewer.layers.events
        events.inserted.connect(self._on_inserted)
        events.removed.connect(self.sync_datasets)
        viewer.layers.selection.events.active.connect(self._follow_selection)
        # napari holds methods weakly; this function keeps the controller alive with its viewer.
        viewer.dims.events.point.connect(lambda _: self._on_moved())
        viewer.dims.events.ndisplay.connect(self._on_view_changed)
        viewer.dims.events.order.connect(self._on_view_changed)
        self.sync_datasets()
        for layer in viewer.layers:
            self._watch(layer)

    @classmethod
    def of(cls, viewer: Any) -> "Controller":
        """The viewer's one controller."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # Widgets are handed a proxy.
        controller = _CONTROLLERS.get(id(viewer))
        if controller is None:
            controller = _CONTROLLERS[id(viewer)] = cls(viewer)
        return controller

    @staticmethod
    def holding(dataset: Dataset) -> "Controller | None":
        return next(
            (controller for controller in _CONTROLLERS.values() if dataset in controller.datasets),
            None,
        )

    @property
    def session(self) -> EditSession | None:
        """The current dataset's."""
        return None if self.current is None else self.current.session

    @property
    def is_idle(self) -> bool:
        return self.runner.is_idle and self.seeker.runner.is_idle and self.live.is_idle

    def layers_of(self, dataset: Dataset, *roles: Role) -> list[Layer]:
        """The dataset's layers in any of these roles; all of them if none is given."""
        return layers_of(self.viewer.layers, dataset, *roles)

    def layer(self, dataset: Dataset, role: Role, channel: int = 0) -> Layer | None:
        return layer_of(self.viewer.layers, dataset, role, channel)

    def choose(self, dataset: Dataset | None) -> None:
        """Make it the dataset that the steps work on."""
        if dataset is not self.current:
            self.current = dataset
            self.view.follow(dataset)
            self.live.follow(dataset)
            self.changed.emit()

    def dataset_of(self, image: Layer | None) -> Dataset:
        """The stack of an Image layer, which is added to the viewer if need be."""
        if not isinstance(image, Image):
            raise InputError(f"image must be an Image layer, not {type(image).__name__}.")
        image = getattr(image, "__wrapped__", image)
        if image not in self.viewer.layers:
            self.viewer.add_layer(image)
        if (tag := tag_of(image)) is None:
            stack_from_layer(*image.as_layer_data_tuple()[:2])  # raises the reason
        assert tag is not None
        return tag.dataset

    def switch_to(self, dataset: Dataset | None) -> None:
        """Choose a dataset and show it, with its top layer selected."""
        if dataset is not None:
            self.choose(dataset)
            self.view.show(dataset)
            self.view.bring_to_front(dataset)
            shown = [layer for layer in self.layers_of(dataset) if layer.visible]
            self.viewer.layers.selection.active = shown[-1] if shown else None

    def prepare_current(self) -> Dataset:
        """The current dataset, up to date with its layer and laid out so that a mask fits."""
        dataset = self.current
        assert dataset is not None
        if not dataset.is_laid_out:
            return self.replace(dataset, Dataset(dataset.stack, dataset.origin))
        own = self.layers_of(dataset, "image")
        if own:
            dataset.follow(own[0])
        return dataset

    def add(self, dataset: Dataset) -> Dataset:
        for described in layers.stack_first(dataset):
            self.show(described)
        self.choose(dataset)
        return dataset

    def replace(self, old: Dataset, new: Dataset) -> Dataset:
        self.remove(old)
        return self.add(new)

    def remove(self, dataset: Dataset, *roles: Role) -> None:
        for layer in self.layers_of(dataset, *roles):
            self.viewer.layers.remove(layer)

    def show(self, described: LayerData) -> Layer:
        """Add a layer, or bring the one that has its role up to date."""
        data, state, _ = described
        tag: Tag = state["metadata"][TAG_KEY]
        layer = self.layer(tag.dataset, tag.role, tag.channel)
        if layer is None:
            with self.changed.blocked():  # Adding a layer emits several events.
                layer = self._insert(described, tag)
            self.changed.emit()
        elif layer.data is not data and tag.role != "tracks":
            set_tag(layer, tag)
            layer.data = data
        if tag.role in _READ_ONLY:
            layer.editable = False
        return layer

    def show_mask(self, dataset: Dataset) -> None:
        """Show the mask in place of the preview."""
        self.remove(dataset, "preview")
        for layer in self.layers_of(dataset, "mask"):
            set_visible(layer, True)

    def redraw(self, dataset: Dataset, *roles: Role) -> None:
        """After the solver's masks have changed."""
        if dataset.session is not None:
            dataset.session.mask.refresh()
        for layer in self.layers_of(dataset, *roles):
            layer.refresh(extent=False)

    def run(
        self,
        title: str,
        dataset: Dataset | None,
        work: Callable[[Task], Any],
        done: Callable[[Any], Any] | None = None,
        keeps_tool: bool = False,
    ) -> TaskFuture:
        """Work off the GUI thread. Nothing is delivered once `dataset` has left the viewer."""
        self.status = ""
        if not keeps_tool:
            self.picker.cancel()
        task = Task(title, dataset, work, done, self._fail)
        self.runner.start(task)
        self.wake()  # magicgui enables its call button again once the call has returned.
        return task.future

    def undo(self, dataset: Dataset, redo: bool = False) -> None:
        """Take the last step back or make it again, show where, and say what it was."""
        if (session := dataset.session) is None:
            return
        session.end_stroke()
        changes_runs = session.editor.changes_runs(redo)
        if changes_runs and (task := self.runner.active):
            raise InputError(f"{task.title} is under way. Wait for it, or cancel it.")
        if (event := session.editor.undo(redo)) is None:
            self.say(f"There is nothing to {'redo' if redo else 'undo'}.")
            return
        if changes_runs:
            self.live.switch(False)
            session.update_stats()
            self.redraw(dataset, *SOLVED)
        if event.frame is not None:
            self.go_to(dataset, event.frame)
        if dataset.needs_tracking and not self.runner.active:
            self.run("Tracking", dataset, partial(update_objects, dataset), keeps_tool=True)
        place = "" if event.frame is None else f" ({frame_list([event.frame])})"
        self.say(f"{'Redo' if redo else 'Undo'}: {event.title}{place}.")

    def cancel(self) -> None:
        """Stop the work that the status bar shows; without any, put the tool down."""
        if self.runner.active:
            self.status = "Cancelled."
            self.runner.cancel()
        elif self.live.slow_task:
            self.status = "Cancelled."
            self.live.cancel()
        else:
            self.picker.cancel()

    def say(self, status: str) -> None:
        self.status = status
        self.changed.emit()

    def frame(self, dataset: Dataset) -> int:
        """The frame in view."""
        return self.view.frame(dataset)

    def go_to(self, dataset: Dataset, t: int) -> None:
        self.view.go_to(dataset, t)

    def sync_datasets(self) -> None:
        """Open a dataset for each new image, and close those whose last layer has gone."""
        if self.is_closed:
            return
        tags = (tag_of(layer) or _adopt(layer) for layer in self.viewer.layers)
        present = list(dict.fromkeys(tag.dataset for tag in tags if tag))
        gone, self.datasets = [d for d in self.datasets if d not in present], present
        self._close(gone)
        for dataset in present:
            with reporting():
                if images := self.placer.find_images(dataset, present):
                    self.status = f"{dataset.name} now uses the images of {images.name}."
        if self.current not in present:
            self.choose(self._selected() or (present[-1] if present else None))
        self.changed.emit()

    def close(self) -> None:
        """For a window that closes without emptying its list of layers."""
        self.is_closed = True
        self.changed.disconnect()
        self.runner.abandon(None)
        self.seeker.runner.abandon(None)
        self.live.follow(None)
        self._close(self.datasets)
        self.datasets, self.current = [], None

    def _fail(self, error: Exception) -> None:
        """A notification shows one line and fades, so the dock repeats it in full."""
        report(error)
        if not isinstance(error, Cancelled):
            self.say(str(error) if isinstance(error, DecolorError) else "That failed unexpectedly.")

    def _redraw_mask(self, dataset: Dataset) -> None:
        self.redraw(dataset, "mask", "left out")

    def _on_edited(self, dataset: Dataset, event: Event) -> None:
        self.redraw(dataset, "mask", "left out", "scribbles")
        if not dataset.had_trails and dataset.labels is not None and dataset in self.datasets:
            self.show(layers.tracks(dataset))
        self.trails.update(dataset)
        self.edited.emit(dataset, event)
        self.changed.emit()

    def _on_moved(self) -> None:
        if self.current is not None:
            self.trails.update(self.current)
        self.changed.emit()

    def _on_view_changed(self) -> None:
        """Once napari has finished, which may take several events."""
        self.wake()

    def _on_stroke(self, is_under_way: bool) -> None:
        self.live.is_held = is_under_way

    def _on_undo(self, dataset: Dataset, redo: bool) -> None:
        with reporting():
            self.undo(dataset, redo)

    def _close(self, datasets: Iterable[Dataset]) -> None:
        for dataset in datasets:
            self.runner.abandon(dataset)
            with reporting():
                if self.runner.is_working_on(dataset):
                    self._close_after_work(dataset)
                else:
                    dataset.close()

    def _close_after_work(self, dataset: Dataset) -> None:
        self.runner.start(Task("Closing", None, lambda _: dataset.close()))
        if session := dataset.session:
            session.save()

    def _insert(self, described: LayerData, tag: Tag) -> Layer:
        data, state, kind = described
        everything = self.viewer.layers
        layer = Layer.create(data, state | style_for(everything, tag), kind)
        # A layer that arrives in the background must not change the selection.
        is_wanted = tag.dataset is self.current and tag.role not in _IN_THE_BACKGROUND
        is_news = is_wanted or tag.dataset not in self.datasets
        chosen, self._follows_selection = everything.selection.active, is_news
        try:
            everything.insert(place_for(everything, tag), layer)
            if not is_news and chosen is not None:
                everything.selection.active = chosen
        finally:
            self._follows_selection = True
        self.view.hide_with_its_stack(layer, tag.dataset)
        return layer

    def _watch(self, layer: Layer) -> None:
        if not isinstance(layer, Tracks):
            layer.events.data.connect(self.sync_datasets)
        layer.events.mode.connect(self._on_view_changed)
        layer.events.visible.connect(self._on_view_changed)
        self.placer.watch(layer)
        if (tag := tag_of(layer)) is None:
            return
        # Weakly, since the layer holds its hooks and may outlive the viewer.
        undo = partial(_call, WeakMethod(self._on_undo), tag.dataset)
        napari_hooks.hook_undo(layer, undo)
        if (session := tag.dataset.session) and tag.role in ("mask", "scribbles"):
            on_stroke = partial(_call, WeakMethod(self._on_stroke))
            frame = partial(_call, WeakMethod(self.frame), tag.dataset)
            self.brushes[layer] = Brush(layer, session, self.viewer.dims, frame, on_stroke)
        if session and session.editor not in self._editors:
            self._editors.add(session.editor)
            session.editor.changed.connect(partial(self._on_edited, tag.dataset))
            session.failure_changed.connect(lambda: self.wake())
        if tag.role in ("mask", "tracks"):
            self.trails.update(tag.dataset)

    def _on_inserted(self, event: Any) -> None:
        tag = tag_of(event.value)  # Another plugin's layer has none yet.
        is_opened = tag is not None and tag.dataset not in self.datasets
        self.sync_datasets()
        self._watch(event.value)
        if tag and is_opened:
            self.choose(tag.dataset)
        if tag and (is_opened or (tag.role == "image" and tag.dataset is self.current)):
            self.view.show(tag.dataset)

    def _selected(self) -> Dataset | None:
        active = self.viewer.layers.selection.active
        tag = None if active is None else tag_of(active)
        return tag.dataset if tag and tag.dataset in self.datasets else None

    def _follow_selection(self) -> None:
        if self._follows_selection:
            self.choose(self._selected() or self.current)
        self.changed.emit()


def _call(method: WeakMethod[Any], *arguments: Any) -> Any:
    return None if (alive := method()) is None else alive(*arguments)


def _adopt(layer: Layer) -> Tag | None:
    """Make a dataset of an image that came from memory or from another reader."""
    if isinstance(layer, Image):
        with suppress(InputError):
            stack = stack_from_layer(*layer.as_layer_data_tuple()[:2])
            source = layer.source
            origin = Origin(reader=source.reader_plugin, path=source.path and str(source.path))
            is_laid_out = stack.axes.removesuffix("S") == shown_axes(stack)
            dataset = Dataset(stack, origin, is_laid_out=is_laid_out)
            set_tag(layer, Tag(dataset, "image", data=layer.data))
    return tag_of(layer)
