"""Regions as polygons, which is how settings store them, and as images."""

from collections.abc import Sequence
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field

from napari_decolor.arrays import Mask

Polygon = Annotated[tuple[tuple[float, float], ...], Field(min_length=3)]
"""(y, x) corners, with pixel centres at whole numbers."""

RegionName = Literal["ignore", "inside"]
REGIONS: tuple[RegionName, ...] = get_args(RegionName)
"""The settings that hold polygons."""


def polygons_of(region: Mask) -> tuple[Polygon, ...]:
    """Rectangles that together cover exactly the true pixels of an image."""
    rectangles = []
    changes = np.flatnonzero((region[1:] != region[:-1]).any(axis=1)) + 1
    for top, bottom in zip([0, *changes], [*changes, len(region)], strict=True):
        edges = np.flatnonzero(np.diff(region[top], prepend=False, append=False))
        for left, right in edges.reshape(-1, 2):
            y0, y1, x0, x1 = (float(edge) - 0.5 for edge in (top, bottom, left, right))
            rectangles.append(((y0, x0), (y0, x1), (y1, x1), (y1, x0)))
    return tuple(rectangles)


def draw_polygons(polygons: Sequence[Polygon], shape: tuple[int, ...]) -> Mask:
    """The pixels whose centres lie in any of the polygons."""
    region = np.zeros(shape, bool)
    if polygons:
        from skimage.draw import polygon  # slow to import, and seldom needed

        for corners in polygons:
            region[polygon(*np.transpose(corners), shape)] = True
    return region


def excluded_pixels(
    ignore: Sequence[Polygon], inside: Sequence[Polygon], shape: tuple[int, ...]
) -> Mask:
    """The pixels in `ignore`, and those outside `inside` if that has any polygons."""
    ignored = draw_polygons(ignore, shape)
    return ignored | ~draw_polygons(inside, shape) if inside else ignored
