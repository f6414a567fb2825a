"""Translates between a Stack's axes and calibration and a layer's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pint
from napari.layers import Layer

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.stack import Stack
from napari_decolor.units import unit_symbol

Placement = dict[str, Any]
"""The keyword arguments that put a layer where another lies."""

GEOMETRY = ("scale", "translate", "rotate", "shear", "affine", "units")

_USUAL_AXES = {2: "YX", 3: "TYX", 4: "TZYX", 5: "TCZYX"}
_AXIS_WORDS = {"time": "T", "frame": "T", "channel": "C", "depth": "Z"}


def shown_axes(stack: Stack) -> str:
    """The axes of a stack's layers. Channels get a layer each, so that a mask lines up."""
    return "".join(axis for axis in "TZYX" if axis in stack.axes)


def placement_for(stack: Stack) -> Placement:
    axes = shown_axes(stack)
    steps = [stack.step(axis) for axis in axes]
    return {
        "scale": tuple(step if np.isfinite(step) and step else 1.0 for step in steps),
        "translate": (0.0,) * len(axes),
        "units": tuple(_known_unit(stack.unit(axis)) for axis in axes),
        "axis_labels": tuple(axes.lower()),
    }


def placement_of(layer: Layer) -> Placement:
    placement = {name: getattr(layer, name) for name in (*GEOMETRY, "axis_labels")}
    return placement | {"affine": layer.affine.affine_matrix}


def in_plane(placement: Placement) -> Placement:
    """The placement of a flat layer that shows in every frame."""
    flat = {name: placement[name][-2:] for name in ("scale", "translate", "units", "axis_labels")}
    if "affine" in placement:
        flat |= {"rotate": placement["rotate"][-2:, -2:], "affine": placement["affine"][-3:, -3:]}
    return flat


def to_pixels(viewer: Any, layer: Layer, position: Sequence[float]) -> Array:
    """The layer's indices, which may lie outside it, at a position in the viewer's world."""
    own = np.asarray(position)[-layer.ndim :] / world_units_per_own(viewer, layer)
    return np.asarray(np.rint(layer.world_to_data(own)), int)


def to_world(viewer: Any, layer: Layer, indices: Sequence[int]) -> Array:
    return np.asarray(layer.data_to_world(indices) * world_units_per_own(viewer, layer))


def stack_from_layer(data: Any, state: dict[str, Any]) -> Stack:
    """Any layer as a Stack, from the data and state that `as_layer_data_tuple` gives."""
    array = data[0] if state["multiscale"] else data
    axes = _axes_named(state["axis_labels"])
    stack = Stack.from_array(array, axes + "S" * bool(state.get("rgb")), name=state["name"])
    return calibrated(stack, axes, state)


def calibrated(stack: Stack, axes: str, placement: Placement) -> Stack:
    """The stack with the scale and units of a layer whose axes are `axes`."""
    steps = dict(zip(axes, map(float, placement["scale"]), strict=True))
    units = dict(zip(axes, placement["units"], strict=True))
    for axis in axes:  # A unit that napari does not know is shown as pixels.
        if str(units[axis]) == _known_unit(stack.unit(axis)) == "pixel":
            units[axis] = stack.unit(axis) or ""
    return replace(
        stack,
        scale=tuple(steps.get(axis, stack.step(axis)) for axis in stack.axes),
        units=tuple(unit_symbol(str(units.get(axis, ""))) for axis in stack.axes),
    )


def world_units_per_own(viewer: Any, layer: Layer) -> Array:
    """A layer's "world" is in its own units, which are not the viewer's if layers differ."""
    common = viewer.layers.extent.units or layer.units
    pairs = zip(layer.units, common[-layer.ndim :], strict=True)
    return np.array([1.0 if own == unit else (1 * own).m_as(unit) for own, unit in pairs])


def _axes_named(labels: tuple[str, ...]) -> str:
    if len(labels) not in _USUAL_AXES:
        raise InputError(f"A stack has 2 to 5 dimensions, and this layer has {len(labels)}.")
    letters = [_AXIS_WORDS.get(label.lower(), label.upper()) for label in labels]
    axes = "".join(letters)
    if not ({"Y", "X"} <= set(letters) <= set("TCZYX") and len(set(letters)) == len(letters)):
        return _USUAL_AXES[len(labels)]
    return axes if "T" in axes else axes.replace("Z", "T")


def _known_unit(unit: str | None) -> str:
    try:
        return unit if unit and unit in pint.get_application_registry() else "pixel"
    except (pint.PintError, AttributeError, ValueError):
        return "pixel"
