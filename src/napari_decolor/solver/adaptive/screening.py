"""Finds the rows and columns of a frame in which there can be any object at all."""

import numpy as np

from napari_decolor.arrays import Array, Floats
from napari_decolor.solver.adaptive import noise
from napari_decolor.solver.adaptive.model import BackgroundModel, View
from napari_decolor.solver.filters import dilate
from napari_decolor.threads import kernel

_TILE = 8
"""Also the margin that is kept, which is more than the data term looks around a pixel."""
_WORTHWHILE = 0.6
"""Cutting out less than the rest of the frame saves less time than it takes."""


def busy_lines(
    model: BackgroundModel, view: View, sensitivity: float, smoothness: float
) -> tuple[Array, Array] | None:
    """Their numbers, or None if they make up most of the frame."""
    shape = view.floor.shape
    pulls = np.zeros((-(-shape[0] // _TILE), -(-shape[1] // _TILE)), np.float32)
    per_noise = sensitivity / noise.threshold(len(view.frame))
    planes = view.frame, view.background, view.variance, view.floor
    _sum_pulls(*planes, view.floor_gain, model.blurred_share, per_noise, pulls)
    # Less than this cannot pay for the outline of the smallest object.
    busy = dilate(~(pulls <= smoothness / 2), 1)
    rows, columns = (
        np.flatnonzero(busy.any(axis=1 - axis).repeat(_TILE)[: shape[axis]]) for axis in range(2)
    )
    return (rows, columns) if len(rows) * len(columns) < _WORTHWHILE * view.floor.size else None


@kernel
def _sum_pulls(
    frame: Floats,
    background: Floats,
    variance: Floats,
    floor: Floats,
    floor_gain: float,
    blurred_share: Floats,
    per_noise: float,
    pulls: Floats,
) -> None:
    """For each tile, about the most by which its pixels could lean towards being an object."""
    channels, height, width = frame.shape
    scores, sums = np.empty(width, np.float32), np.zeros(width, np.float32)
    gain, factor = np.float32(floor_gain), np.float32(per_noise)
    for y in range(height):
        scores.fill(0)
        for c in range(channels):
            values, expected, spread, least = (
                frame[c, y],
                background[c, y],
                variance[c, y],
                floor[y],
            )
            share = blurred_share[c]
            for x in range(width):
                scores[x] += (values[x] - expected[x]) ** 2 / (share * spread[x] + gain * least[x])
        for x in range(width):
            pull = factor * scores[x] - np.float32(0.7)
            sums[x] += (pull if pull < 3 else np.float32(3)) if pull > 0 else np.float32(0)
        if y % _TILE == _TILE - 1 or y == height - 1:
            for x in range(width):
                pulls[y // _TILE, x // _TILE] += sums[x]
            sums.fill(0)
