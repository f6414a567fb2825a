"""Finding what is fixed in the picture: a watermark, a clock, a border or a followed subject."""

from collections.abc import Sequence

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.motion.pyramid import (
    Pyramid,
    nan_block_mean,
    neighbourhood_sums,
    smooth,
    to_frame,
)

_BLOCK = 4
_MIN_CORRELATION = 0.6
"""Low enough for a translucent watermark; one that correlates less does not hold a patch."""
_FLAT = 0.02
"""High-pass energy, as a share of that of the picture's detailed parts."""
_MAX_SIDE_SHARE = 0.6
"""Of an outer third of the view. Lettering and a border's edge are too thin to fill it."""
_MIN_PICTURE = 0.2
"""The share of the view that must be left. Upright video in a wide frame fills 0.3."""


def find_overlay(pyramids: Sequence[Pyramid], shape: tuple[int, ...]) -> Mask | None:
    """A mask of the edges that all frames share, and of the flat regions that those enclose.

    None if there are none, or if they look like a still camera's scenery: they fill a side of the
    view, or outweigh the rest.
    """
    from scipy import ndimage

    correlation, energy = _compare_detail([pyramid.levels[0] for pyramid in pyramids])
    fixed = correlation > _MIN_CORRELATION
    if fixed.all():
        return None
    flat = energy <= _FLAT * np.quantile(energy[~fixed], 0.9)
    edges = fixed & ~flat
    sides = (np.array_split(side, 3)[k] for side in (edges, edges.T) for k in (0, -1))
    if not edges.any() or any(side.mean() > _MAX_SIDE_SHARE for side in sides):
        return None
    # A border ends at a fixed edge. A blank ground ends wherever an object has been.
    labels, count = ndimage.label(flat)
    outlines = np.where(flat, 0, ndimage.maximum_filter(labels, 3)).ravel()
    on_edges = np.bincount(outlines, edges.ravel(), count + 1)
    enclosed = on_edges > 0.7 * np.bincount(outlines, minlength=count + 1)
    overlay = edges | (flat & enclosed[labels])
    if 1 - overlay.mean() < max(edges.mean(), _MIN_PICTURE):
        return None
    step = _BLOCK * int(to_frame(shape)[0, 0])
    rows, columns = (np.minimum(np.arange(shape[k]) // step, edges.shape[k] - 1) for k in (0, 1))
    return np.asarray(overlay[np.ix_(rows, columns)])


def _compare_detail(images: Sequence[Floats]) -> tuple[Floats, Floats]:
    """For each block, the lowest correlation with the middle image, and the highest energy."""
    scale = max(float(np.fmax.reduce(np.abs(image), axis=None)) for image in images)
    with np.errstate(all="ignore"):
        # High-pass, since smooth shading looks the same after any shift.
        details = [(image - smooth(image)) / scale for image in images]
        energies = np.array([_local_mean(detail**2) for detail in details])
        middle = len(images) // 2
        products = np.array([_local_mean(detail * details[middle]) for detail in details])
        correlations = products / np.sqrt(energies) / np.sqrt(energies[middle])
    # A blank frame gives NaN, which `fmin` skips.
    return np.fmin.reduce(np.delete(correlations, middle, axis=0)), energies.max(axis=0)


def _local_mean(image: Floats) -> Floats:
    padded = np.pad(np.nan_to_num(nan_block_mean(image, _BLOCK)), 1, "edge")
    return np.asarray(neighbourhood_sums(padded) / 16)
