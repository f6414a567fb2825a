"""The centre of each object's body, without its thin parts, and whether it may be cut off."""

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.blobs import foreground

_THIN = 1 / 4
"""Parts under this share of the greatest thickness do not count; from twice that, they do fully."""


def measure_bodies(numbered: Array, count: int | None = None) -> Array:
    """A row for each region of a frame, which are numbered from 1 to `count`.

    It holds the body's centre ([z,] y, x), and whether the region touches the image border and
    whether it touches another region, as 0 or 1. A number without pixels gets zeros.
    """
    where = foreground(numbered)
    rows = numbered[where].astype(np.intp) - 1
    count = int(rows.max(initial=-1)) + 1 if count is None else count
    return bodies_of(np.array(where), rows, numbered.shape, count)


def bodies_of(where: Array, rows: Array, shape: tuple[int, ...], count: int) -> Array:
    """The same from (axes, pixels) indices, and each pixel's row."""
    thickness, on_border, touches = np.full(len(rows), np.inf), *np.zeros((2, count), bool)
    for axis in (-2, -1):
        # A pixel's thickness is that of the shortest straight run through it.
        index, size = where[axis], shape[axis]
        line = np.ravel_multi_index(np.delete(where, axis, 0), np.delete(shape, axis).tolist())
        place = line * (size + 1) + index
        order = np.argsort(place, kind="stable")
        adjacent, differs = np.diff(place[order]) == 1, np.diff(rows[order]) != 0
        run = np.cumsum(np.r_[False, ~adjacent | differs])[: len(rows)]
        thickness[order] = np.minimum(thickness[order], np.bincount(run)[run])
        meets = np.flatnonzero(adjacent & differs)
        touches |= np.bincount(rows[order[np.r_[meets, meets + 1]]], minlength=count) > 0
        on_border |= np.bincount(rows[(index == 0) | (index == size - 1)], minlength=count) > 0
    greatest = np.zeros(count)
    np.maximum.at(greatest, rows, thickness)
    weights = np.clip(thickness / greatest[rows] / _THIN - 1, 0, 1)
    total = np.maximum(np.bincount(rows, weights, count), 1)
    centres = [np.bincount(rows, weights * index, count) / total for index in where]
    return np.column_stack([*centres, on_border, touches])
