"""How likely each sampled pixel is to show background, before there is any mask.

The median fails where objects cover a pixel for half the time. Two things still tell the
background apart there: it recurs unchanged, and it joins its surroundings without an outline.
"""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.filters import blur, enlarge, median_over_time
from napari_decolor.threads import in_parallel, kernel

EDGE_SHARE = 0.3
"""How much any edge counts against a frame, beside an edge that the other frames lack."""
TEMPERATURE = 0.7
REJOINING = 3.0
FADING = 0.98

_BLOCK = 4


def plausibility(values: Floats, usable: Mask) -> Floats:
    """(n, Y, X) weights from 0 to 1 for (n, C, Y, X) values."""
    departures = values - median_over_time(values)
    contrast = float(np.quantile(np.abs(departures[..., ::3, ::3]).sum(axis=1), 0.99)) + 1e-6
    across, down, recurrence = in_parallel(
        lambda work: work(),
        [
            lambda: _outlines_crossed(values / contrast, usable),
            lambda: _outlines_crossed(values.swapaxes(2, 3) / contrast, usable.swapaxes(1, 2)),
            lambda: _recurrence(departures, usable),
        ],
    )
    crossed = np.where(usable, blur(across + down.swapaxes(1, 2), 1), np.float32(1e3))
    joined = np.exp(-np.minimum((crossed - crossed.min(axis=0)) / np.float32(TEMPERATURE), 8))
    return np.asarray(joined * recurrence * usable + np.float32(1e-9))


def _recurrence(departures: Floats, usable: Mask) -> Floats:
    """Weigh each patch by how closely the same patch comes back in frames not next to it."""
    count, channels, height, width = departures.shape
    # Missing patches must not resemble each other.
    apart = np.arange(2, count + 2, dtype=np.float32)[:, None, None, None] / 3
    padding = [(0, 0), (0, 0), (0, -height % _BLOCK), (0, -width % _BLOCK)]
    padded = np.pad(np.where(usable[:, None], departures, apart), padding, "edge")
    rows, columns = padded.shape[2] // _BLOCK, padded.shape[3] // _BLOCK
    patches = padded.reshape(count, channels, rows, _BLOCK, columns, _BLOCK)
    patches = patches.transpose(2, 4, 0, 1, 3, 5).reshape(rows, columns, count, -1)
    products = patches @ np.ascontiguousarray(patches.swapaxes(2, 3))
    norms = np.einsum("yxtt->yxt", products)
    distances = (norms[..., None] + norms[..., None, :] - 2 * products) / _BLOCK**2
    distances = blur(distances.transpose(2, 3, 0, 1), 0.7)
    frames = np.arange(count)
    distances[np.abs(frames[:, None] - frames) <= count // 30] = 1e9
    nearest = np.sort(distances.transpose(0, 2, 3, 1))[..., : max(1, count // 12)].mean(axis=-1)
    nearest = np.maximum(nearest, 0) + np.float32(0.005**2)
    return enlarge(nearest.min(axis=0) / nearest, _BLOCK, (height, width))


def _outlines_crossed(values: Floats, usable: Mask) -> Floats:
    """(n, Y, X): the outlines met in each frame on the way to a pixel, from left and right."""
    by_pixel = np.ascontiguousarray(values.transpose(2, 3, 1, 0))
    steps = np.diff(by_pixel, axis=1, append=by_pixel[:, -1:])
    usual = np.sort(steps)[..., len(values) // 2, None]
    surprise = np.abs(steps - usual).sum(axis=2)
    noise = np.sort(surprise)[..., len(values) * 3 // 10, None]
    edge = np.maximum(np.abs(steps).sum(axis=2) - noise, 0)
    cost = np.maximum(surprise - noise, 0) + np.float32(EDGE_SHARE) * edge
    cost[~usable.transpose(1, 2, 0)] = 0.2
    total = np.zeros_like(cost)
    _sweep(by_pixel, cost / (1 + cost), REJOINING, FADING, total)
    return np.asarray(total.transpose(2, 0, 1))


@kernel
def _sweep(values: Floats, cost: Floats, rejoining: float, fading: float, total: Floats) -> None:
    """Add up costs along each row. A frame that looks like the cheapest again is forgiven."""
    height, width, channels, count = values.shape
    kept, per_unlike = np.float32(fading), np.float32(rejoining)
    path, unlike = np.empty(count, np.float32), np.empty(count, np.float32)
    for y in range(height):
        for backwards in range(2):
            path.fill(0)
            for i in range(1, width):
                here, there = (width - i, width - i - 1) if backwards else (i - 1, i)
                best = 0
                for t in range(count):
                    best = t if path[t] < path[best] else best
                    unlike[t] = 0
                for c in range(channels):
                    samples = values[y, here, c]
                    for t in range(count):
                        unlike[t] += abs(samples[t] - samples[best])
                least, crossing, target = path[best], cost[y, min(here, there)], total[y, there]
                for t in range(count):
                    path[t] = min((path[t] - least) * kept, per_unlike * unlike[t]) + crossing[t]
                    target[t] += path[t]
