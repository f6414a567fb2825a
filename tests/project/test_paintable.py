import copy

import numpy as np
import pytest
from napari.layers import Labels

from napari_decolor.project import paintable
from tests.project.support import clip, editor_on
from tests.test_frame_array import random_key


def editable_over(base):
    return paintable.mask_array(editor_on(base))


@pytest.fixture
def base():
    return clip(6)[1].astype(np.uint8)


@pytest.fixture(autouse=True)
def cache_of_two_frames(monkeypatch):
    monkeypatch.setattr(paintable, "CACHE_BYTES", 0)


@pytest.mark.parametrize("shape", [(5, 4, 6), (4, 2, 3, 5)])
def test_writes_act_as_in_numpy(shape):
    rng = np.random.default_rng(0)
    base = rng.integers(0, 2, shape, np.uint8)
    untouched, expected, array = base.copy(), base.copy(), editable_over(base)
    for _ in range(150):
        key = random_key(rng, shape)
        value = rng.integers(0, 4, expected[key].shape if rng.random() < 0.5 else ())
        expected[key] = array[key] = value
        rng.choice([array.end_stroke, array.refresh, lambda: None])()
        array.is_in_stroke |= rng.random() < 0.5
        assert np.array_equal(array, expected), key
    assert np.array_equal(base, untouched)


def test_a_value_that_does_not_fit_is_refused(base):
    with pytest.raises(OverflowError):
        editable_over(base)[0, 0, 0] = 2**32


def random_action(rng):
    point = tuple(rng.integers(0, (6, 24, 32)).tolist())
    label = int(rng.integers(0, 3))
    corners = [(point[0], *rng.integers(0, (24, 32))) for _ in range(3)]
    through_time = (np.arange(6), np.full(6, point[1]), np.full(6, point[2]))
    return rng.choice(
        [
            lambda layer: layer.paint(point, label),
            lambda layer: layer.fill(point, label),
            lambda layer: layer.n_edit_dimensions == 2 and layer.paint_polygon(corners, label),
            lambda layer: layer.data_setitem(through_time, label),
            Labels.undo,
            Labels.redo,
        ]
    )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_napari_edits_it_as_it_edits_numpy(base, dimensions):
    rng, array = np.random.default_rng(dimensions), editable_over(base)
    ours, theirs = Labels(array), Labels(base.copy())
    for layer in (ours, theirs):
        layer.brush_size, layer.n_edit_dimensions = 5, dimensions
    for _ in range(60):
        action = random_action(rng)
        action(ours)
        action(theirs)
        array.is_in_stroke = True
        if rng.random() < 0.5:
            array.end_stroke()
        assert np.array_equal(array, theirs.data)
    assert ours.data is array
    assert not np.array_equal(array, base)

    for _ in range(60):
        ours.undo()
    array.refresh()
    assert np.array_equal(array, base)


def test_a_pixel_that_is_written_back_in_one_stroke_is_no_edit(base):
    editor = editor_on(base)
    array = paintable.mask_array(editor)
    array.is_in_stroke = True
    array[:, 0, :2] = 5
    array[1:, 0, :2] = 0
    array.end_stroke()
    assert list(editor.project.corrections.frames) == [0]


def test_a_duplicate_has_edits_of_its_own(base):
    array = editable_over(base)
    array[0, 0, 0] = 2
    twin = copy.deepcopy(array)
    twin[0, 0, 1] = 3
    array.refresh()
    assert twin[0, 0, :2].tolist() == [2, 3]
    assert array[0, 0, :2].tolist() == [2, 0]
