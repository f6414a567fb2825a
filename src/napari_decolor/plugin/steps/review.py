"""Reviewing tracks: the selection, its commands, ids on the canvas and likely mistakes."""

from collections.abc import Iterable
from weakref import WeakValueDictionary

import numpy as np

from napari_decolor.errors import InputError
from napari_decolor.objects.mistakes import Mistake
from napari_decolor.objects.summary import Observations
from napari_decolor.objects.tracked import TrackedLabels, objects_of, observations_of
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.view import set_visible
from napari_decolor.project.editor import Event

_REVIEWS: WeakValueDictionary[int, "TrackReview"] = WeakValueDictionary()
_RING, _NO_RING = (1, 0.69, 0, 1), (0, 0, 0, 0)


class TrackReview:
    """Which of the current dataset's tracks are selected, and what is drawn beside the mask."""

    def __init__(self, controller: Controller) -> None:
        self.selected: tuple[int, ...] = ()
        self._controller = controller
        self._shows_ids = self.shows_left_out = False
        self._visited: set[object] = set()
        self._dataset: Dataset | None = None
        self._drawn: object = None
        controller.edited.connect(self._on_edited)

    @classmethod
    def of(cls, controller: Controller) -> "TrackReview":
        """The one that the controller's widgets share, for as long as any of them holds it."""
        return _REVIEWS.get(id(controller)) or _REVIEWS.setdefault(id(controller), cls(controller))

    @property
    def labels(self) -> TrackedLabels | None:
        return None if self._controller.current is None else self._controller.current.labels

    @property
    def selected_suggestions(self) -> list[int]:
        suggested = {} if self.labels is None else self.labels.suggested_classes
        return [label for label in self.selected if label in suggested]

    def select(self, ids: Iterable[int]) -> None:
        self.selected = tuple(ids)
        self._controller.changed.emit()

    def show_ids(self, shown: bool) -> None:
        self._shows_ids = shown
        self._controller.changed.emit()

    def show_left_out(self, shown: bool) -> None:
        self.shows_left_out = shown
        self._controller.say("Click a grey object to bring it back." * shown)

    def go_to(self, label: int, t: int | None = None) -> None:
        """Show the track in its nearest frame to t; by default, to the frame in view."""
        dataset = self._controller.prepare_current()
        assert dataset.labels is not None
        seen = observations_of(dataset.labels)
        if not len(rows := np.flatnonzero(seen.ids == label)):
            raise InputError(f"No object has the id {label}.")
        t = self._controller.frame(dataset) if t is None else t
        row = rows[np.abs(seen.frames[rows] - t).argmin()]
        self._controller.view.bring_into_view(dataset, (seen.frames[row], *seen.centroids[row]))

    def go_to_mistake(self) -> None:
        """Show the next likely mistake. After the last, it begins again."""
        controller, dataset = self._controller, self._controller.prepare_current()
        assert dataset.labels is not None
        for mistake in dataset.labels.likely_mistakes():
            if _place(mistake) not in self._visited:
                self._visited.add(_place(mistake))
                controller.view.bring_into_view(dataset, (mistake.frame, *mistake.centroid))
                self.select(mistake.ids)
                controller.say(mistake.advice)
                return
        more = " more" * bool(self._visited)
        self._visited.clear()
        controller.say(f"No{more} likely mistakes in the tracks.")

    def refresh(self) -> None:
        """Keep the layers of ids and of left-out objects on the dataset and the frame in view."""
        controller, dataset, labels = self._controller, self._controller.current, self.labels
        if dataset is not self._dataset:
            self._dataset, self.selected, self._visited = dataset, (), set()
        if dataset is None or labels is None:
            self._drawn = None
            return
        t, masks = controller.frame(dataset), controller.layers_of(dataset, "mask")
        is_in_view = any(layer.visible for layer in masks)
        wishes = self.selected, self._shows_ids, self.shows_left_out, is_in_view
        if (objects_of(labels), t, wishes) != self._drawn:
            self._drawn = objects_of(labels), t, wishes
            self._draw_ids(
                dataset, labels, objects_of(labels).observations(slice(t, t + 1)), is_in_view
            )
            grey = controller.layer(dataset, "left out")
            if grey is None and self.shows_left_out and is_in_view:
                grey = controller.show(layers.left_out(dataset, dataset.started()))
            if grey is not None:
                set_visible(grey, self.shows_left_out and is_in_view)

    def _on_edited(self, dataset: Dataset, _: Event) -> None:
        if self.selected and dataset is self._dataset:
            exists = np.isin(self.selected, dataset.started().editor.objects.ids())
            self.selected = tuple(np.array(self.selected)[exists].tolist())

    def _draw_ids(
        self, dataset: Dataset, labels: TrackedLabels, seen: Observations, is_in_view: bool
    ) -> None:
        """A ring around each selected object, and the id and class of those or of all."""
        layer, is_selected = (
            self._controller.layer(dataset, "ids"),
            np.isin(seen.ids, self.selected),
        )
        rows = np.flatnonzero(is_selected | self._shows_ids)
        if not (len(rows) and is_in_view):
            if layer is not None:
                set_visible(layer, False)
            return
        layer = layer or self._controller.show(layers.ids(dataset))
        root = 1 / 3 if dataset.stack.size("Z") > 1 else 1 / 2
        with self._controller.changed.blocked(), layer.events.data.blocker():
            layer.data = seen.centroids[rows, -2:]
            layer.size = 2 * seen.areas[rows] ** root + dataset.stack.size("X") / 40
            layer.border_color = np.where(is_selected[rows, None], _RING, _NO_RING)
            layer.features = {"label": [_name(labels, i) for i in seen.ids[rows].tolist()]}
        set_visible(layer, True)


def _name(labels: TrackedLabels, label: int) -> str:
    if label in labels.suggested_classes:
        return f"{label} {labels.suggested_classes[label]}?"
    return f"{label} {labels.classes.get(label, '')}".rstrip()


def _place(mistake: Mistake) -> object:
    """What identifies a mistake after an edit has changed its ids."""
    return mistake.kind, mistake.frame, mistake.centroid
