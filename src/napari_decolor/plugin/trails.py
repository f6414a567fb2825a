"""Fills the Tracks layer, which draws a trail behind each object."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer

from napari_decolor.objects.store import Objects
from napari_decolor.plugin import layers
from napari_decolor.plugin.dataset import Dataset, layer_of
from napari_decolor.plugin.view import View

_MOST_POINTS = 8_000
"""napari builds all trails anew at each change, so a larger project shows nearby frames only."""


class Trails:
    def __init__(self, viewer: Any, view: View) -> None:
        self._viewer, self._view = viewer, view
        self._shown: WeakKeyDictionary[Layer, tuple[Objects, range]] = WeakKeyDictionary()

    def update(self, dataset: Dataset) -> None:
        """After an edit, or a move to another frame."""
        layer = layer_of(self._viewer.layers, dataset, "tracks", 0)
        if layer is None or dataset.session is None:
            return
        dataset.had_trails = True
        objects, t = dataset.session.editor.objects, self._view.frame(dataset)
        tail = max(t - layer.tail_length, 0)
        shown, frames = self._shown.get(layer, (None, range(0)))
        if shown is objects and tail in frames and t in frames:
            return
        count = len(objects.frames)
        spare = _MOST_POINTS * count // max(len(objects.ids()), 1)
        if spare < count:
            spare = max((spare - layer.tail_length) // 2, 2)
        frames = range(max(tail - spare, 0), min(t + 1 + spare, count))
        self._shown[layer] = objects, frames
        seen = objects.observations(slice(frames.start, frames.stop))
        points = np.column_stack([seen.ids, seen.frames, seen.centroids])
        points = points if len(points) else layers.no_trails(dataset)
        ids = set(seen.ids.tolist())
        graph = {child: [own] for child, own in objects.lineage().items() if {child, own} <= ids}
        if not np.array_equal(points, layer.data):
            layer.data = points
        if graph != layer.graph:
            layer.graph = graph
