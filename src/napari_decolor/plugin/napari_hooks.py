"""Replaces those public methods of napari's objects for which napari has no event or setting.

No other module does. `tests/plugin/test_napari_hooks.py` fails if napari changes them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings
from weakref import ref

import numpy as np
from napari.components import LayerList
from napari.layers import Labels, Layer
from npe2 import PluginManager

from napari_decolor.arrays import Mask
from napari_decolor.errors import DecolorError

PLUGIN = "napari-decolor"

Dab = tuple[tuple[slice, ...], Mask]
"""The box that one press of the brush lies in, and the pixels that it covers there."""


def hook_undo(layer: Layer, undo: Callable[[bool], None]) -> None:
    """Ctrl-Z calls `undo(False)` and Ctrl-Shift-Z `undo(True)`, in place of napari's history."""
    if isinstance(layer, Labels):
        own, data = ref(layer), id(layer.data)

        def step(redo: bool) -> None:
            if (labels := own()) is not None and id(labels.data) != data:  # The user's own array.
                (Labels.redo if redo else Labels.undo)(labels)
            else:
                undo(redo)

        layer.undo, layer.redo = partial(step, False), partial(step, True)
    else:
        layer.bind_key("Control-Z", lambda _: undo(False), overwrite=True)
        layer.bind_key("Control-Shift-Z", lambda _: undo(True), overwrite=True)


def hook_paint(layer: Labels, around: Callable[[Callable[[], None], Any, int, bool], None]) -> None:
    """napari does not report a dab that changes no pixel.

    `around` gets the call that paints, the place, the label, and whether the stroke ends there.
    """
    own = ref(layer)

    def paint(coord: Sequence[float], new_label: int, refresh: bool = True) -> None:
        around(partial(Labels.paint, own(), coord, new_label, refresh), coord, new_label, refresh)

    layer.paint = paint


def dab_at(layer: Labels, dims: Any, coord: Sequence[float]) -> Dab:
    """What napari's brush covers: a ball in the units of the world."""
    first = dims.ndim - layer.ndim
    axes = [axis - first for axis in dims.order if axis >= first][-layer.n_edit_dimensions :]
    radius, steps = layer.brush_size // 2 + 0.5, np.abs(layer.scale)
    steps = np.where(np.isin(range(layer.ndim), axes), steps / steps[axes].min(), 2 * radius)
    centre, reach = np.rint(coord).astype(int), (radius / steps).astype(int)
    starts, stops = (
        np.clip(end, 0, layer.data.shape) for end in (centre - reach, centre + reach + 1)
    )
    box = tuple(map(slice, starts.tolist(), stops.tolist()))
    offsets = zip(np.ogrid[box], centre, steps, strict=True)
    return box, sum(((index - middle) * step) ** 2 for index, middle, step in offsets) <= radius**2


def hook_saving(layers: LayerList, is_ours: Callable[[Layer], bool]) -> None:
    """File > Save Selected Layers uses the writer under "Files of type", whatever the name ends in.

    For one of our layers the ending decides instead, and one that names no format is explained.
    """
    own = ref(layers)

    def save(path: str | Path, *, selected: bool = False, **choice: Any) -> list[str]:
        everything = own()
        assert everything is not None
        chosen = list(everything.selection if selected else everything)
        call = partial(LayerList.save, everything, path, selected=selected)
        if len(chosen) != 1 or not is_ours(chosen[0]) or choice.get("plugin"):
            return list(call(**choice))
        endings = _endings(chosen[0])
        if str(path).lower().endswith(endings):
            return list(call(plugin=PLUGIN))
        with catch_warnings():
            filterwarnings("ignore", "Plugin .* did not return any written paths")
            written = call(**choice)
        if written or not endings:
            return list(written)
        listed = ", ".join(endings)
        raise DecolorError(f"{Path(path).name} was not saved. End the name in .tif, {listed}.")

    layers.save = save


def _endings(layer: Layer) -> tuple[str, ...]:
    """Those of our writers for this kind of layer."""
    writers = PluginManager.instance().iter_compatible_writers([type(layer).__name__.lower()])
    return tuple(
        e for each in writers if each.plugin_name == PLUGIN for e in each.filename_extensions
    )
