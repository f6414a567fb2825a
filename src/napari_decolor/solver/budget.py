"""How much can be solved at once within the memory budget.

The byte counts follow the solvers' arrays, and are checked by benchmarks/scaling.py.
"""

import math

from napari_decolor.arrays import Array
from napari_decolor.settings import Settings
from napari_decolor.windows import distant_count

SHORTEST_WINDOW = 8
LONGEST_WINDOW = 300
"""Longer windows ask one model to cover too much change."""
LARGEST_CANVAS = 2.5
"""In frame areas. Frames that spread wider are solved in parts."""

_FEWEST_WHOLE_FRAMES = 12
_SMALLEST_REDUCED_AREA = 900_000
_INTERPRETER_BYTES = 400e6
_MAXFLOW_BYTES = 330
"""For each voxel in a PyMaxflow graph."""


def fit_to_budget(shape: tuple[int, ...], itemsize: int, settings: Settings) -> tuple[int, int]:
    """The factor by which (Z, Y, X, C) frames must be reduced, and the longest window of them."""
    factor = 1
    while (room := _room(shape, itemsize, settings, factor)) < _FEWEST_WHOLE_FRAMES and (
        shape[1] * shape[2] >= _SMALLEST_REDUCED_AREA * (factor + 1) ** 2
    ):
        factor += 1
    count = min(room, LONGEST_WINDOW)
    while settings.method == "adaptive" and count + distant_count(count) > max(room, 0) > 0:
        count -= 1
    return factor, max(count, SHORTEST_WINDOW)


def canvas_fits(canvas: tuple[int, int], count: int, frames: Array, settings: Settings) -> bool:
    """Whether `count` of the frames can be solved on a canvas of this size."""
    spread = math.prod(canvas) / math.prod(frames.shape[2:4])
    fixed, per_frame = _bytes_per_voxel(frames.shape[1:], settings)
    # The window's length has paid for a canvas as large as a frame.
    extra = math.prod(frames.shape[1:4]) * (spread - 1) * (fixed + count * per_frame)
    return spread < 1.2 or (spread <= LARGEST_CANVAS and extra <= _usable_bytes(settings) / 3)


def _room(shape: tuple[int, ...], itemsize: int, settings: Settings, factor: int) -> int:
    """How many frames fit, each with its full-size mask."""
    fixed, per_frame = _bytes_per_voxel(shape, settings)
    room = _usable_bytes(settings) / math.prod(shape[:3]) - fixed / factor**2
    # Frames that two windows share are held twice for a moment.
    return int(room // ((per_frame + 1.2 * shape[3] * itemsize) / factor**2 + 1))


def _usable_bytes(settings: Settings) -> float:
    budget = settings.memory_gb * 1e9
    return max(budget - _INTERPRETER_BYTES, budget / 2)


def _bytes_per_voxel(shape: tuple[int, ...], settings: Settings) -> tuple[float, float]:
    """What the solver needs once, and what for each frame, beside the input and its mask."""
    depth, channels = shape[0], shape[3]
    linked = _MAXFLOW_BYTES if settings.temporal_smoothness else 0
    volumes = 2 * _MAXFLOW_BYTES if depth > 1 and not settings.plane_by_plane else 0
    if settings.method == "paper":
        return 60 * channels + volumes, 19 + linked
    return 70 * channels + 40 + volumes, 0.5 + linked
