"""Setting the pixel size and frame interval, by typing them or by a line of known length."""

import numpy as np

from napari_decolor.calibration import Calibration, Quantity, parse_length
from napari_decolor.errors import InputError
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.placement import placement_for, world_units_per_own
from napari_decolor.plugin.steps.regions import start_drawing

_SHORTEST_ON_SCREEN = 8
"""In screen pixels. napari makes a line of about 4 from a mere click."""


def calibrate_current(controller: Controller, calibration: Calibration) -> None:
    """The same frame stays in view. Imported labels and their images are calibrated together."""
    current = controller.prepare_current()
    t = controller.frame(current)
    # They show together, and napari cannot show pixels beside millimetres.
    for dataset in controller.datasets:
        if dataset.stack.data is current.stack.data:
            _calibrate(controller, dataset, calibration)
    controller.view.limit_sliders()
    controller.go_to(current, t)
    controller.view.fit_camera(current)


def draw_line(controller: Controller) -> None:
    for layer in controller.layers_of(controller.prepare_current(), "ruler"):
        layer.data = []
    prompt = "Drag along something of known length, then type that length."
    start_drawing(controller, "ruler", "add_line", prompt)


def line_length(controller: Controller, dataset: Dataset) -> float | None:
    """That of the last line drawn, in pixel widths."""
    layer = controller.layer(dataset, "ruler")
    if layer is None or not layer.nshapes or layer.shape_type[-1] not in ("line", "path"):
        return None
    _, height, width = dataset.stack.spacing
    steps = np.diff(layer.data[-1], axis=0) * (height / width, 1)
    return float(np.linalg.norm(steps, axis=1).sum()) or None


def calibrate_by_line(controller: Controller, known_length: str) -> None:
    dataset = controller.prepare_current()
    length, pixels = parse_length(known_length, "line's length"), line_length(controller, dataset)
    if pixels is None:
        raise InputError("There is no line yet. Drag along something of known length first.")
    (ruler,), viewer = controller.layers_of(dataset, "ruler"), controller.viewer
    zoom = viewer.scene.camera.zoom * world_units_per_own(viewer, ruler)[-1] * ruler.scale[-1]
    if pixels * abs(zoom) < _SHORTEST_ON_SCREEN:
        raise InputError("The line is too short to measure. Drag from one end to the other.")
    size = Quantity(length.value / pixels, length.unit)
    # Hidden, and not removed: removing it here made the next redraw crash in OpenGL.
    ruler.mode, ruler.visible = "pan_zoom", False
    calibrate_current(controller, Calibration(pixel_size=size))
    controller.say(f"{pixels:.1f} pixels are {length}, so a pixel is {size}.")


def _calibrate(controller: Controller, dataset: Dataset, calibration: Calibration) -> None:
    """Through a layer, whose changes the controller saves and passes on to the others."""
    stack = calibration.apply(dataset.stack)
    wanted = placement_for(stack)
    for layer in controller.layers_of(dataset, "image", "mask")[:1]:
        translate = np.divide(layer.translate, layer.scale) * wanted["scale"]
        layer.scale, layer.translate, layer.units = wanted["scale"], translate, wanted["units"]
