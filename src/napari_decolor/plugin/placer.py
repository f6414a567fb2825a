"""Keeps a stack's layers in one place, and gives imported labels the images that they lie on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from napari.layers import Layer, Points, Shapes

from napari_decolor.plugin.dataset import Dataset, layers_of, tag_of
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.placement import GEOMETRY, Placement, in_plane, placement_for
from napari_decolor.project.sidecars import Origin
from napari_decolor.stack import Stack


class Placer:
    def __init__(self, everything: Sequence[Layer], on_change: Callable[[], None]) -> None:
        self._everything, self._on_change = everything, on_change
        self._is_placing = False

    def watch(self, layer: Layer) -> None:
        if not isinstance(layer, Shapes | Points):
            for name in (*GEOMETRY, "name"):
                layer.events[name].connect(self._on_calibrated)

    def find_images(self, dataset: Dataset, others: Sequence[Dataset]) -> Dataset | None:
        """Labels that are not saved yet belong to the topmost stack of their size, if any."""
        if not dataset.origin.is_mask or dataset.session is None or dataset.session.is_named:
            return None
        for other in others[::-1]:
            fits = other.is_laid_out and other.stack.mask_shape == dataset.stack.mask_shape
            if fits and (images := layers_of(self._everything, other, "image")):
                other.follow(images[0])
                self.use_images(dataset, other.stack, other.origin, other.placement)
                return other
        return None

    def use_images(
        self, dataset: Dataset, stack: Stack, origin: Origin, placement: Placement | None = None
    ) -> None:
        """Make these the project's images. Its layers take their calibration."""
        project, stack = dataset.started().project, replace(stack, name=dataset.name)
        project.point_to(stack)
        project.set_origin(origin)
        dataset.stack, dataset.origin = stack, origin
        dataset.placement = placement or placement_for(stack)
        self._place(dataset, GEOMETRY)

    def _on_calibrated(self, event: Any) -> None:
        """Save a layer's new scale, units or name, and keep its stack's other layers on it."""
        layer, name, tag = event.source, event.type, tag_of(event.source)
        if tag is not None and not self._is_placing and layer in self._everything:
            with reporting():
                tag.dataset.follow(layer)
                self._place(tag.dataset, [name] if name in GEOMETRY else [], but=layer)
            self._on_change()

    def _place(self, dataset: Dataset, names: Iterable[str], but: Layer | None = None) -> None:
        placement, self._is_placing = dataset.placement, True
        try:
            for layer, name in product(layers_of(self._everything, dataset), names):
                wanted = placement if layer.ndim == len(placement["scale"]) else in_plane(placement)
                if layer is not but and name in wanted:
                    setattr(layer, name, wanted[name])
        finally:
            self._is_placing = False
