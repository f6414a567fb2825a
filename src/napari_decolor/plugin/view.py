"""What the canvas shows: the stack and frame in view, and each layer's place and style."""

import math
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Layer
from napari.utils.events import EventEmitter
from napari.utils.notifications import show_warning

from napari_decolor.plugin.dataset import Dataset, Role, Tag, layer_of, layers_of, tag_of
from napari_decolor.plugin.placement import to_pixels, to_world, world_units_per_own

_STACKING: tuple[Role, ...] = ("background", "image", "residual")
_PIXELS: tuple[Role, ...] = ("image", "mask", "background")
_MOST_PIXELS_AT_ONCE = 50_000_000
"""To display the time axis, napari reads every frame of every layer on the GUI thread."""


class View:
    """Makes a viewer that holds several stacks show one of them."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._dataset: Dataset | None = None
        self._hidden: WeakSet[Layer] = WeakSet()
        dims = viewer.dims.events
        connect_first(self.limit_sliders, dims.range)
        connect_first(self._keep_time_on_a_slider, dims.order, viewer.layers.events.inserted)
        connect_first(self._on_ndisplay, dims.ndisplay)
        self._ndisplay = viewer.dims.ndisplay

    def frame(self, dataset: Dataset) -> int:
        """The frame in view, or the nearest one."""
        return int(np.clip(self._frame(dataset), 0, dataset.stack.size("T") - 1))

    def shows_one_frame(self, dataset: Dataset) -> bool:
        layer = self._timed_layer(dataset)
        if layer is not None and self._displays_time(layer):
            return False
        return self._frame(dataset) == self.frame(dataset)

    def go_to(self, dataset: Dataset, t: int) -> None:
        if layer := self._timed_layer(dataset):
            world = to_world(self._viewer, layer, [t] + [0] * (layer.ndim - 1))
            self._viewer.dims.set_point(self._viewer.dims.ndim - layer.ndim, world[0])

    def bring_into_view(self, dataset: Dataset, point: Sequence[float]) -> None:
        """Go to the frame and plane of (t, [z,] y, x), and pan if the point is off the canvas."""
        if (layer := self._timed_layer(dataset)) is None:
            return
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        world = to_world(self._viewer, layer, np.rint(point).tolist())
        dims.set_point(range(dims.ndim - layer.ndim, dims.ndim - 2), world[:-2].tolist())
        low, high = layer.corner_pixels[:, -2:]
        if dims.ndisplay == 2 and not ((low <= point[-2:]) & (point[-2:] <= high)).all():
            camera.center = (camera.center[0], *world[-2:])

    def follow(self, dataset: Dataset | None) -> None:
        """Give the sliders this stack's range, and show it again if `show` has hidden it."""
        self._dataset = dataset
        self.limit_sliders()
        if dataset is not None and self._is_hidden(dataset):
            self.show(dataset)

    def show(self, dataset: Dataset) -> None:
        """Hide the stacks of other sizes, and turn the camera to this one."""
        everything, is_switch = self._viewer.layers, self._is_hidden(dataset)
        for layer in everything:
            if (tag := tag_of(layer)) is None:
                continue
            is_switch |= tag.dataset is not dataset
            if tag.dataset is dataset and layer in self._hidden:
                self._hidden.remove(layer)
                set_visible(layer, True)
            elif tag.dataset.stack.mask_shape != dataset.stack.mask_shape and layer.visible:
                self._hide(layer)
        images = layers_of(everything, dataset, "image")
        if not any(layer.visible for layer in images):
            for layer in images:
                set_visible(layer, True)
        if is_switch and images:
            self.fit_camera(dataset)

    def fit_camera(self, dataset: Dataset) -> None:
        """napari fits in the layer's own units, which need not be the viewer's."""
        for layer in layers_of(self._viewer.layers, dataset, *_PIXELS)[:1]:
            self._viewer.fit_to_view(layers=[layer])
            camera, factor = self._viewer.scene.camera, world_units_per_own(self._viewer, layer)[-1]
            camera.center = tuple(np.multiply(camera.center, factor))
            camera.zoom /= factor

    def bring_to_front(self, dataset: Dataset) -> None:
        """Move the dataset's layers to the top, if another stack's images cover them."""
        everything = self._viewer.layers
        own = [everything.index(layer) for layer in layers_of(everything, dataset)]
        above = (tag_of(layer) for layer in list(everything)[own[0] :] if layer.visible)
        if any(tag and tag.role == "image" and tag.dataset is not dataset for tag in above):
            everything.move_multiple(own, len(everything))

    def hide_with_its_stack(self, layer: Layer, dataset: Dataset) -> None:
        """For the result of a run that went on while another stack was shown."""
        if layer.visible and self._is_hidden(dataset):
            self._hide(layer)

    def limit_sliders(self) -> None:
        """napari's span all layers in the smallest step of any: 100,000 steps for 48 frames."""
        dims = self._viewer.dims
        if not len(self._viewer.layers) or dims.ndim != self._viewer.layers.ndim:
            return
        extent = self._viewer.layers.extent
        ranges, point = np.column_stack([*extent.world, extent.step]), np.array(dims.point)
        shown = self._dataset and layers_of(self._viewer.layers, self._dataset, *_PIXELS)
        for layer in (shown or [])[:1]:
            own = np.column_stack([*layer.extent.world, layer.extent.step])
            ranges[-layer.ndim : -2] = (own.T * world_units_per_own(self._viewer, layer)).T[:-2]
        if not np.allclose(ranges, dims.range, rtol=1e-6, atol=0):
            start, stop, step = ranges.T
            nearest = start + np.rint((np.clip(point, start, stop) - start) / step) * step
            stop *= 1 + 1e-9 * np.sign(stop)  # napari rounds the number of steps down
            dims.range = ranges.tolist()
            dims.point = nearest.tolist()

    def _on_ndisplay(self) -> None:
        dims, camera, before = self._viewer.dims, self._viewer.scene.camera, self._ndisplay
        self._keep_time_on_a_slider()
        self._ndisplay = dims.ndisplay
        if before == dims.ndisplay == 2 and dims.ndim > 2:
            # napari takes the refusal for a return from 3D, and goes to the camera's depth.
            camera.center = (dims.point[dims.order[-3]], *camera.center[1:])

    def _keep_time_on_a_slider(self) -> None:
        dims = self._viewer.dims
        for layer in self._viewer.layers:
            tag = tag_of(layer)
            if tag and _is_too_long_to_read(tag) and self._displays_time(layer):
                if layer.ndim <= dims.ndisplay:
                    dims.ndisplay = 2
                dims.order = sorted(dims.order)
                show_warning(
                    f"{tag.dataset.name} is too long to show all its frames at once, as the 3D "
                    "view and rolled axes would. Open a shorter part of it for that."
                )

    def _displays_time(self, layer: Layer) -> bool:
        """Also right for a new layer, whose axes the viewer has yet to add in front."""
        dims = self._viewer.dims
        return bool(layer.ndim <= dims.ndisplay or dims.ndim - layer.ndim in dims.displayed)

    def _frame(self, dataset: Dataset) -> int:
        layer, point = self._timed_layer(dataset), self._viewer.dims.point
        return 0 if layer is None else int(to_pixels(self._viewer, layer, point)[0])

    def _timed_layer(self, dataset: Dataset) -> Layer | None:
        if not dataset.is_laid_out or "T" not in dataset.stack.axes:
            return None
        own = layers_of(self._viewer.layers, dataset, *_PIXELS)
        return next(iter(own), None)

    def _hide(self, layer: Layer) -> None:
        self._hidden.add(layer)
        layer.visible = False

    def _is_hidden(self, dataset: Dataset) -> bool:
        own = layers_of(self._viewer.layers, dataset)
        return any(layer in self._hidden and not layer.visible for layer in own)


def connect_first(callback: Callable[[], None], *emitters: EventEmitter) -> None:
    """Run before napari slices or resizes anything.

    napari calls a plugin's callbacks after its own, but counts a chained emitter as its own.
    """
    relay = EventEmitter(type_name="relay")
    relay.connect(callback)
    for emitter in emitters:
        emitter.connect(relay, position="first")


def _is_too_long_to_read(tag: Tag) -> bool:
    """Only the layers that this plugin made are its concern."""
    dataset = tag.dataset
    if tag.data is None or isinstance(tag.data, np.ndarray) or "T" not in dataset.stack.axes:
        return False
    is_ours = tag.role != "image" or dataset.stack.source or dataset.alignment
    return bool(is_ours) and math.prod(dataset.stack.mask_shape) > _MOST_PIXELS_AT_ONCE


def place_for(everything: Sequence[Layer], tag: Tag) -> int:
    """Backgrounds go under the stack and residuals over it, and trails under the mask."""
    own = layers_of(everything, tag.dataset)
    if tag.role in ("tracks", "left out") and (masks := layers_of(own, tag.dataset, "mask")):
        return everything.index(masks[0])
    if tag.role not in _STACKING or not own:
        return len(everything)
    under = layers_of(own, tag.dataset, *_STACKING[: _STACKING.index(tag.role) + 1])
    return everything.index(under[-1]) + 1 if under else everything.index(own[0])


def style_for(everything: Sequence[Layer], tag: Tag) -> dict[str, Any]:
    """What a background or residual takes over from the stack's layer."""
    image = layer_of(everything, tag.dataset, "image", tag.channel)
    if image is None or tag.role not in ("background", "residual"):
        return {}
    low, high = image.contrast_limits
    if tag.role == "residual":
        return {"contrast_limits": ((low - high) / 2, (high - low) / 2)}
    names = "contrast_limits", "gamma", "blending", "colormap"
    # A background that nothing covers would be added to the stack's own light.
    is_covered = layers_of(everything, tag.dataset, "image")[0].blending != "additive"
    return {name: getattr(image, name) for name in names} | {"visible": is_covered}


def set_visible(layer: Layer, visible: bool) -> None:
    """napari changes the layer's tool even when `visible` is set to what it was."""
    if layer.visible != visible:
        layer.visible = visible


def activate_tool(viewer: Any, layer: Layer, mode: str) -> None:
    """Select and show a layer, and set its mode."""
    viewer.layers.selection.active = layer
    set_visible(layer, True)
    layer.mode = mode
