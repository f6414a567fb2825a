"""Resampling an image under a planar transform."""

import math
from typing import Literal

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.errors import InputError
from napari_decolor.threads import kernel, kernel_part


def warp(
    image: Array,
    matrix: Matrices,
    shape: tuple[int, ...],
    *,
    order: int = 1,
    outside: Literal["nan", "edge"] = "nan",
) -> Floats:
    """out[y, x] = image(matrix @ (x, y, 1)), for a (Y, X) or (Y, X, C) image.

    `order` is 0 (nearest), 1 (linear) or 3 (Catmull-Rom). A point that draws on a NaN is NaN.
    So is one more than half a pixel past the edge pixels' centres, unless `outside` is "edge".
    """
    if order not in (0, 1, 3):
        raise InputError(f"The order of interpolation is 0, 1 or 3, not {order!r}.")
    planes = [image] if image.ndim == 2 else list(np.moveaxis(image, -1, 0))
    out = np.empty((len(planes), *shape[:2]), np.float32)
    matrix = np.array(matrix, np.float64, order="C")
    for plane, target in zip(planes, out, strict=True):
        _resample(kernel_input(plane), matrix, int(order), outside == "edge", target)
    return out[0] if image.ndim == 2 else np.ascontiguousarray(np.moveaxis(out, 0, -1))


def kernel_input(image: Array) -> Floats:
    """A contiguous, read-only float32 view: numba compiles once for each kind of array."""
    view = np.ascontiguousarray(image, np.float32).view()
    view.flags.writeable = False
    return view


@kernel
def _resample(image: Floats, matrix: Matrices, order: int, extend: bool, out: Floats) -> None:
    right, bottom = image.shape[1] - 1.0, image.shape[0] - 1.0
    xs, ys = np.empty(out.shape[1]), np.empty(out.shape[1])
    a, b, c = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    d, e, f = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    g, h, i = matrix[2, 0], matrix[2, 1], matrix[2, 2]
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            depth = g * column + h * row + i
            x, y = (a * column + b * row + c) / depth, (d * column + e * row + f) / depth
            inside = (depth > 0) & (x >= -0.5) & (x <= right + 0.5)
            inside &= (y >= -0.5) & (y <= bottom + 0.5)
            # Written so that a NaN coordinate becomes 0, and never indexes memory.
            x, y = x if x > 0 else 0.0, y if y > 0 else 0.0
            x, y = x if x < right else right, y if y < bottom else bottom
            xs[column], ys[column] = x if inside | extend else -1.0, y
        if order == 0:
            _nearest(image, xs, ys, out[row])
        elif order == 1:
            _linear(image, xs, ys, out[row])
        else:
            _cubic(image, xs, ys, out[row])


@kernel_part
def _nearest(image: Floats, xs: Matrices, ys: Matrices, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = math.nan if xs[k] < 0 else image[int(ys[k] + 0.5), int(xs[k] + 0.5)]


@kernel_part
def _linear(image: Floats, xs: Matrices, ys: Matrices, out: Floats) -> None:
    for k in range(len(out)):
        if xs[k] < 0:
            out[k] = math.nan
            continue
        x0, y0 = np.uint32(xs[k]), np.uint32(ys[k])
        fx, fy = np.float32(xs[k] - x0), np.float32(ys[k] - y0)
        # A neighbour with no weight is not read, since it may be NaN or past the edge.
        x1, y1 = x0 + np.uint32(fx > 0), y0 + np.uint32(fy > 0)
        upper = image[y0, x0] + fx * (image[y0, x1] - image[y0, x0])
        lower = image[y1, x0] + fx * (image[y1, x1] - image[y1, x0])
        out[k] = upper + fy * (lower - upper)


@kernel_part
def _cubic(image: Floats, xs: Matrices, ys: Matrices, out: Floats) -> None:
    right, bottom = image.shape[1] - 1, image.shape[0] - 1
    for k in range(len(out)):
        if xs[k] < 0:
            out[k] = math.nan
            continue
        x0, x1, x2, x3, u0, u1, u2, u3 = _taps(xs[k], right)
        y0, y1, y2, y3, v0, v1, v2, v3 = _taps(ys[k], bottom)
        out[k] = (
            v0 * (u0 * image[y0, x0] + u1 * image[y0, x1] + u2 * image[y0, x2] + u3 * image[y0, x3])
            + v1
            * (u0 * image[y1, x0] + u1 * image[y1, x1] + u2 * image[y1, x2] + u3 * image[y1, x3])
            + v2
            * (u0 * image[y2, x0] + u1 * image[y2, x1] + u2 * image[y2, x2] + u3 * image[y2, x3])
            + v3
            * (u0 * image[y3, x0] + u1 * image[y3, x1] + u2 * image[y3, x2] + u3 * image[y3, x3])
        )


@kernel_part
def _taps(
    position: float, last: int
) -> tuple[np.uint32, np.uint32, np.uint32, np.uint32, float, float, float, float]:
    """The four pixels around a position along one axis, and their Catmull-Rom weights."""
    at = int(position)
    t = position - at
    reach = 1 if t > 0 else 0
    return (
        np.uint32(max(at - reach, 0)),
        np.uint32(at),
        np.uint32(min(at + reach, last)),
        np.uint32(min(at + 2 * reach, last)),
        t * (t * (1 - 0.5 * t) - 0.5),
        1 + t * t * (1.5 * t - 2.5),
        t * (0.5 + t * (2 - 1.5 * t)),
        t * t * (0.5 * t - 0.5),
    )
