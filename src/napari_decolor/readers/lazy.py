"""Dask arrays over files, which read only the planes that an index asks for.

Plain dask reads whole chunks, in no set order, and each slice costs time in proportion to the
number of chunks. Here slices and transposes are folded into the reading task instead.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.array.slicing import normalize_index
from dask.tokenize import tokenize

from napari_decolor.arrays import Array, frames_in_chunk

Ranges = tuple[range, ...]
_LOCAL = ("synchronous", "sync", "threads")


@dataclass(frozen=True)
class Pixels(ABC):
    """An array in a file. It pickles, so it holds paths and no open handle."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    plane_ndim: int
    """How many of the last axes are decoded in one piece."""

    @abstractmethod
    def read(self, ranges: Ranges) -> Array:
        """The pixels in one ascending, non-empty range for each axis."""


def as_slices(ranges: Sequence[range]) -> tuple[slice, ...]:
    return tuple(slice(span.start, span.stop, span.step) for span in ranges)


def read_planes(pixels: Pixels, ranges: Ranges, plane: Callable[..., Array]) -> Array:
    """Gather `ranges` in file order, given the function from leading indices to a plane."""
    lead = len(ranges) - pixels.plane_ndim
    block = np.empty([len(span) for span in ranges], pixels.dtype)
    crop = as_slices(ranges[lead:])
    targets = block.reshape(-1, *block.shape[lead:])
    for target, index in zip(targets, itertools.product(*ranges[:lead]), strict=True):
        target[...] = plane(*index)[crop]
    return block


@dataclass(frozen=True)
class _View:
    pixels: Pixels
    token: str
    ranges: Ranges
    order: tuple[int | None, ...]
    """The file's axis behind each of the view's; None for an added axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.ranges[axis]) for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    @property
    def ndim(self) -> int:
        return len(self.order)

    @property
    def name(self) -> str:
        return f"read-{tokenize(self.token, repr(self.ranges), self.order)}"

    def select(self, key: tuple[Any, ...]) -> "_View":
        """Apply integers, slices and None."""
        ranges = list(self.ranges)
        order: list[int | None] = []
        axes = iter(self.order)
        for item in normalize_index(key, self.shape):
            axis = None if item is None else next(axes)
            if item is None or isinstance(item, slice):
                order.append(axis)
            if axis is not None:
                span = item if isinstance(item, slice) else slice(item, item + 1)
                ranges[axis] = ranges[axis][span]
        return replace(self, ranges=tuple(ranges), order=tuple(order))

    def chunks(self) -> tuple[int, ...]:
        """Whole planes, as many neighbours as fit in a chunk."""
        sizes = [len(span) for span in self.ranges]
        lead = len(sizes) - self.pixels.plane_ndim
        room = frames_in_chunk(math.prod(self.pixels.shape[lead:]) * self.dtype.itemsize)
        for axis in reversed(range(lead)):
            sizes[axis] = max(1, min(sizes[axis], room))
            room //= len(self.ranges[axis])
        return tuple(1 if axis is None else sizes[axis] for axis in self.order)


def _read_block(view: _View, key: tuple[slice, ...]) -> Array:
    view = view.select(key)
    kept = [axis for axis in view.order if axis is not None]
    dropped = [axis for axis in range(len(view.ranges)) if axis not in kept]
    return view.pixels.read(view.ranges).transpose(kept + dropped).reshape(view.shape)


def _is_basic(item: Any) -> bool:
    if isinstance(item, slice):
        return item.step is None or item.step > 0
    return item is None or item is ... or type(item) is int or isinstance(item, np.integer)


class _FileArray(da.Array):
    selection: _View

    @property
    def is_unedited(self) -> bool:
        """Assigning to a dask array swaps its graph, which then differs from the file."""
        return bool(self.name == self.selection.name)

    def __getitem__(self, index: Any) -> Any:
        key = index if isinstance(index, tuple) else (index,)
        if self.is_unedited and all(map(_is_basic, key)):
            shape = np.broadcast_to(False, self.shape)[key].shape
            if shape and all(shape):
                return _as_dask(self.selection.select(key))
        return super().__getitem__(index)

    def transpose(self, *axes: Any) -> Any:
        if not self.is_unedited:
            return super().transpose(*axes)
        # An empty array whose lengths are the axis numbers lets NumPy interpret the arguments.
        moved = np.empty(range(self.ndim)).transpose(*axes).shape
        order = tuple(self.selection.order[axis] for axis in moved)
        return _as_dask(replace(self.selection, order=order))

    def compute(self, **kwargs: Any) -> Any:
        """Read directly and in file order, unless another process or more options are asked for."""
        if self.is_unedited and kwargs in ({}, *({"scheduler": name} for name in _LOCAL)):
            return np.ascontiguousarray(_read_block(self.selection, ()))
        return super().compute(**kwargs)

    def __reduce__(self) -> Any:
        return (_as_dask, (self.selection,)) if self.is_unedited else super().__reduce__()


def _as_dask(view: _View) -> da.Array:
    meta = np.empty((0,) * view.ndim, view.dtype)
    tasks = da.from_array(view, view.chunks(), name=view.name, meta=meta, getitem=_read_block)
    array = _FileArray(tasks.dask, tasks.name, tasks.chunks, dtype=tasks.dtype)
    array.selection = view
    return array


def lazy_array(pixels: Pixels, identity: object) -> da.Array:
    """Wrap `pixels`. `identity` must differ whenever their values may, as it keys caches."""
    ranges = tuple(range(size) for size in pixels.shape)
    return _as_dask(_View(pixels, tokenize(identity), ranges, tuple(range(len(ranges)))))
