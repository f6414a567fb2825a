"""Drawing the regions to ignore and to look inside."""

from typing import Any

import numpy as np
from napari.utils.notifications import show_warning

from napari_decolor.arrays import Array
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, ShapesRole
from napari_decolor.plugin.view import activate_tool
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.regions import REGIONS, RegionName
from napari_decolor.settings import Settings

_ELLIPSE_CORNERS = 48
_PROMPTS = {
    "ignore": "Drag over what to ignore in all frames, then segment.",
    "inside": "Drag over the arena or well, then segment. Press E for an ellipse.",
}
_UNAPPLIED = {
    "ignore": "The mask does not leave out the region to ignore yet. Segment again.",
    "inside": "The mask is not limited to the region to look inside yet. Segment again.",
}


def draw_region(controller: Controller, name: RegionName) -> None:
    start_drawing(controller, name, "add_rectangle", _PROMPTS[name])


def start_drawing(controller: Controller, role: ShapesRole, mode: str, prompt: str) -> None:
    """Select the Shapes layer in this role, made if need be, with the tool `mode`."""
    dataset = controller.prepare_current()
    if (active := controller.viewer.layers.selection.active) is not None:
        active.mode = "pan_zoom"  # The new layer may be slow to come, and a drag must not erase.

    def done(_: None) -> None:
        layer = controller.layer(dataset, role) or controller.show(layers.shapes(dataset, role))
        activate_tool(controller.viewer, layer, mode)
        controller.say(prompt)

    controller.run("Preparing", dataset, lambda _: warm_layer("shapes"), done)


def show_regions(controller: Controller, settings: Settings) -> None:
    dataset = controller.prepare_current()
    controller.remove(dataset, *REGIONS)
    for described in layers.regions(dataset, settings):
        controller.show(described)


def drawn_regions(controller: Controller, dataset: Dataset) -> dict[str, Any]:
    """The polygons of each region, by the name of its setting."""
    return {name: _polygons(controller, dataset, name) for name in REGIONS}


def unapplied_region(controller: Controller, dataset: Dataset) -> str | None:
    """A message, if shapes were drawn or changed since the mask was made."""
    for run in dataset.session.project.runs[:1] if dataset.session else ():
        for name, drawn in drawn_regions(controller, dataset).items():
            if drawn and drawn != getattr(run.plan.settings, name):
                return _UNAPPLIED[name]
    return None


def warn_of_unapplied_region(controller: Controller, dataset: Dataset) -> None:
    if message := unapplied_region(controller, dataset):
        show_warning(message)


def _polygons(controller: Controller, dataset: Dataset, name: RegionName) -> Any:
    """The shapes that have an inside, as (y, x) corners."""
    layer = controller.layer(dataset, name)
    shapes = [] if layer is None else zip(layer.shape_type, layer.data, strict=True)
    drawn = [
        (_ellipse(corners) if kind == "ellipse" else corners).tolist()
        for kind, corners in shapes
        if kind in ("rectangle", "polygon", "ellipse") and len(corners) > 2
    ]
    # The layer rounds to float32, which must not make an unfinished run look like another.
    for run in dataset.session.project.runs[:1] if dataset.session else ():
        used = getattr(run.plan.settings, name)
        if drawn == [np.array(polygon, np.float32).tolist() for polygon in used]:
            return used
    return drawn


def _ellipse(box: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)[:, None]
    across, along = (box[1] - box[0]) / 2, (box[3] - box[0]) / 2
    return np.asarray(box.mean(axis=0) + np.cos(angles) * across + np.sin(angles) * along)
