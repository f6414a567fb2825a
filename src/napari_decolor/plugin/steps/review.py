"""Reviewing tracks: the selection, its commands, ids on the canvas and likely mistakes."""

from collections.abc import Iterable, Sequence
from weakref import WeakValueDictionary

import numpy as np

from napari_decolor.objects.classes import renamed
from napari_decolor.objects.mistakes import Mistake, likely_mistakes
from napari_decolor.objects.tracked import TrackedLabels, joined
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, Tracking
from napari_decolor.plugin.steps.track import add_edits, replace_edits
from napari_decolor.plugin.view import set_visible

_REVIEWS: WeakValueDictionary[int, "TrackReview"] = WeakValueDictionary()
_RING, _NO_RING = (1, 0.69, 0, 1), (0, 0, 0, 0)


class TrackReview:
    """Works on the current dataset's tracks. Each editing command is one step of Undo."""

    def __init__(self, controller: Controller) -> None:
        self.selected: tuple[int, ...] = ()
        self._controller = controller
        self._shows_ids = False
        self._visited: set[object] = set()
        self._tracked: object = None
        self._drawn: object = None

    @classmethod
    def of(cls, controller: Controller) -> "TrackReview":
        """The one that the controller's widgets share, for as long as any of them holds it."""
        return _REVIEWS.setdefault(id(controller), cls(controller))

    @property
    def tracking(self) -> Tracking | None:
        return None if self._controller.current is None else self._controller.current.tracking

    @property
    def selected_suggestions(self) -> list[int]:
        suggested = self.tracking.labels.suggested_classes if self.tracking else {}
        return [label for label in self.selected if label in suggested]

    def select(self, ids: Iterable[int]) -> None:
        self.selected = tuple(ids)
        self._controller.changed.emit()

    def show_ids(self, shown: bool) -> None:
        self._shows_ids = shown
        self._controller.changed.emit()

    def go_to(self, label: int, t: int | None = None) -> None:
        """Show the track in its nearest frame to t; by default, to the frame in view."""
        dataset, tracking = self._controller.prepare_current(), self.tracking
        assert tracking is not None
        seen, t = tracking.observations, self._controller.frame(dataset) if t is None else t
        rows = np.flatnonzero(seen.ids == label)
        row = rows[np.abs(seen.frames[rows] - t).argmin()]
        self._controller.view.bring_into_view(dataset, (seen.frames[row], *seen.centroids[row]))

    def go_to_mistake(self) -> bool:
        """Show the next likely mistake, if the tracks are in view and one is left."""
        controller, dataset, tracking = self._controller, self._controller.current, self.tracking
        if dataset is None or tracking is None or not self._is_in_view(dataset):
            return False
        labels = tracking.labels
        for mistake in likely_mistakes(tracking.observations, labels.shape, labels.parents):
            if _place(mistake) not in self._visited:
                self._visited.add(_place(mistake))
                controller.view.bring_into_view(dataset, (mistake.frame, *mistake.centroid))
                self.select(mistake.ids)
                controller.say(mistake.advice)
                return True
        return False

    def visit_mistakes(self) -> None:
        """As `go_to_mistake`, but it shows the tracks, and begins again after the last."""
        for layer in self._controller.layers_of(self._controller.prepare_current(), "objects"):
            set_visible(layer, True)
        if not self.go_to_mistake():
            more = " more" * bool(self._visited)
            self._visited.clear()
            self._controller.say(f"No{more} likely mistakes in the tracks.")

    def delete(self, ids: Sequence[int]) -> None:
        add_edits(self._controller, lambda labels: [labels.delete_edit(ids)])

    def join(self) -> None:
        ids = self.selected
        replace_edits(self._controller, lambda labels: joined(labels, ids).edits)

    def assign(self, name: str | None) -> None:
        ids = self.selected
        add_edits(self._controller, lambda labels: [labels.class_edit(ids, name)])

    def accept(self) -> None:
        """The suggestions for the selected tracks, or all if those have none."""
        ids = self.selected_suggestions or None
        add_edits(self._controller, lambda labels: labels.accept_edits(ids))

    def rename_class(self, old: str, new: str | None) -> None:
        replace_edits(self._controller, lambda labels: renamed(labels.edits, old, new))

    def refresh(self) -> None:
        """Keep the selection valid, and the layer of ids on the frame in view."""
        dataset, tracking = self._controller.current, self.tracking
        # Ids last through edits, but not through tracking again.
        tracked = tracking and (id(dataset), tracking.options, tracking.mask_state)
        if tracked != self._tracked:
            self._tracked, self.selected, self._visited = tracked, (), set()
        if dataset is None or tracking is None:
            self._drawn = None
            return
        t, is_in_view = self._controller.frame(dataset), self._is_in_view(dataset)
        if (tracking, t, self.selected, self._shows_ids, is_in_view) != self._drawn:
            exists = np.isin(self.selected, tracking.observations.ids)
            self.selected = tuple(np.array(self.selected, int)[exists].tolist())
            self._drawn = tracking, t, self.selected, self._shows_ids, is_in_view
            self._draw(dataset, tracking, t, is_in_view)

    def _is_in_view(self, dataset: Dataset) -> bool:
        return any(layer.visible for layer in self._controller.layers_of(dataset, "objects"))

    def _draw(self, dataset: Dataset, tracking: Tracking, t: int, is_in_view: bool) -> None:
        """A ring around each selected object, and the id and class of those or of all."""
        seen, layer = tracking.observations, self._controller.layer(dataset, "ids")
        rows = np.flatnonzero(seen.frames == t)
        is_selected = np.isin(seen.ids[rows], self.selected)
        if not self._shows_ids:
            rows, is_selected = rows[is_selected], is_selected[is_selected]
        if not (len(rows) and is_in_view):
            if layer is not None:
                set_visible(layer, False)
            return
        layer = layer or self._controller.show(layers.ids(dataset))
        root = 1 / 3 if dataset.stack.size("Z") > 1 else 1 / 2
        with self._controller.changed.blocked(), layer.events.data.blocker():
            layer.data = seen.centroids[rows, -2:]
            layer.size = 2 * seen.areas[rows] ** root + dataset.stack.size("X") / 40
            layer.border_color = np.where(is_selected[:, None], _RING, _NO_RING)
            layer.features = {"label": [_name(tracking.labels, i) for i in seen.ids[rows].tolist()]}
        set_visible(layer, True)


def _name(labels: TrackedLabels, label: int) -> str:
    if label in labels.suggested_classes:
        return f"{label} {labels.suggested_classes[label]}?"
    return f"{label} {labels.classes.get(label, '')}".rstrip()


def _place(mistake: Mistake) -> object:
    """What identifies a mistake after an edit has changed its ids."""
    return mistake.kind, mistake.frame, mistake.centroid
