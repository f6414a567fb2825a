"""What the hooks assume of napari. A failure here means that napari has changed it."""

import inspect

import numpy as np
import pytest
from napari.components import LayerList, ViewerModel
from napari.layers import Labels

from napari_decolor.plugin import napari_hooks


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (Labels.paint, ["self", "coord", "new_label", "refresh"]),
        (Labels.undo, ["self"]),
        (Labels.redo, ["self"]),
        (LayerList.save, ["self", "path", "selected", "plugin"]),
    ],
)
def test_the_replaced_methods_have_these_public_parameters(method, expected):
    names = inspect.signature(method).parameters
    assert [name for name in names if not name.startswith("_")] == expected


def test_napari_s_keys_call_undo_and_redo_of_the_layer():
    layer, calls = Labels(np.zeros((4, 4), int)), []
    napari_hooks.hook_undo(layer, calls.append)
    actions = {
        str(key).replace("Meta", "Ctrl"): action for key, action in Labels.class_keymap.items()
    }
    for key in ("Ctrl+Z", "Ctrl+Shift+Z"):
        actions[key](layer)
    assert calls == [False, True]


@pytest.mark.parametrize(("size", "dimensions"), [(1, 2), (6, 2), (9, 2), (9, 3)])
@pytest.mark.parametrize("scale", [(1, 1, 1), (2, 0.5, 0.25)])
def test_a_dab_covers_what_napari_paints(size, dimensions, scale):
    viewer = ViewerModel()
    layer = viewer.add_labels(np.zeros((6, 20, 30), int), scale=scale)
    layer.brush_size, layer.n_edit_dimensions = size, dimensions
    box, dab = napari_hooks.dab_at(layer, viewer.dims, (1, 2, 27.6))
    layer.paint((1, 2, 27.6), 1)
    assert np.array_equal(layer.data[box], dab) and layer.data.sum() == dab.sum() > 0
