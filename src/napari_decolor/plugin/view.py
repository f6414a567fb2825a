"""How a layer appears: its place in the list, its look, and the tool in hand."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Layer

from napari_decolor.plugin.dataset import Role, Tag, layer_of, layers_of

_STACKING: tuple[Role, ...] = ("background", "image", "residual")


def place_for(everything: Sequence[Layer], tag: Tag) -> int:
    """Backgrounds go under the stack and residuals over it; all else goes on top."""
    own = layers_of(everything, tag.dataset)
    if tag.role not in _STACKING or not own:
        return len(everything)
    under = layers_of(own, tag.dataset, *_STACKING[: _STACKING.index(tag.role) + 1])
    return everything.index(under[-1]) + 1 if under else everything.index(own[0])


def look_for(everything: Sequence[Layer], tag: Tag) -> dict[str, Any]:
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


def hand_over(viewer: Any, layer: Layer, mode: str) -> None:
    """Select and show a layer, with this tool in hand."""
    viewer.layers.selection.active = layer
    set_visible(layer, True)
    layer.mode = mode
