import copy
import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal

from napari_decolor.readers.lazy import lazy_array, read_planes
from napari_decolor.stack import Stack

VALUES = np.arange(5 * 3 * 4 * 6).reshape(5, 3, 4, 6)


class Planes:
    plane_ndim = 2

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.asked = values, values.shape, values.dtype, []

    def read(self, ranges):
        return read_planes(self, ranges, lambda *at: self.asked.append(at) or self.values[at])


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_slices_and_transposes_match_numpy(data):
    lazy, expected = lazy_array(Planes(VALUES), "values"), VALUES
    for _ in range(3):
        key = data.draw(basic_indices(expected.shape, allow_newaxis=True))
        slices = [item for item in np.index_exp[key] if isinstance(item, slice)]
        if not expected[key].size or any((item.step or 1) < 0 for item in slices):
            continue
        order = data.draw(st.permutations(range(expected[key].ndim)))
        lazy, expected = lazy[key].transpose(order), expected[key].transpose(order)
    assert lazy.shape == expected.shape
    assert_array_equal(lazy, expected)
    assert_array_equal(lazy + 0, expected)


@pytest.mark.parametrize(
    "use",
    [
        lambda a: a[::-1, [2, 0]],
        lambda a: a[3:3],
        lambda a: a.T,
        lambda a: np.moveaxis(a, 1, -1),
        lambda a: np.concatenate([a, a]).mean(axis=0),
        lambda a: (a + 1) - a,
        lambda a: np.subtract(a + 1, a),
        lambda a: a.view("u8"),
        lambda a: copy.deepcopy(a[1]),
        lambda a: pickle.loads(pickle.dumps(a))[2],
    ],
)
def test_it_is_a_dask_array(use, monkeypatch):
    monkeypatch.setattr("napari_decolor.arrays.CHUNK_BYTES", 400)
    result = use(lazy_array(Planes(VALUES), "values"))
    assert isinstance(result, da.Array)
    assert_array_equal(result, use(VALUES))


def test_assignment_shows_in_later_slices():
    lazy = lazy_array(Planes(VALUES), "values")
    lazy[1] = 0
    for edited in (lazy, lazy.T.T, pickle.loads(pickle.dumps(lazy))):
        assert not edited[1].compute().any()


def test_an_index_out_of_range():
    with pytest.raises(IndexError):
        lazy_array(Planes(VALUES), "values")[5]


def test_a_slice_of_a_long_file_is_one_task_that_reads_no_more_than_it_must():
    planes = Planes(np.broadcast_to(np.uint8(0), (100_000, 2, 2048, 2048)))
    stack = Stack.from_array(lazy_array(planes, "long"), "TZYX")
    run = stack.to_frames()[70_000:70_001, 1]
    assert len(run.dask) <= 2  # The reader, and the task that calls it.
    run.compute()
    assert planes.asked == [(70_000, 1)]
