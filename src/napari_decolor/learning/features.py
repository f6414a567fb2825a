"""What the classifier sees of a pixel: the network's activations, and local image structure."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.inputs import (
    BRIGHTNESS,
    CHANGES,
    COLOURS,
    DETAIL,
    INPUT_COUNT,
    RESIDUAL,
)
from napari_decolor.solver.adaptive.network import IS_OBJECT, STRIDE, Box, Comparison, Tile, tiles
from napari_decolor.solver.adaptive.scoring import RULED_OUT, as_set, combined, excluded
from napari_decolor.solver.filters import (
    block_mean,
    blur,
    channel_norm,
    enlarge,
    maximum_filter,
    zoomed,
)
from napari_decolor.threads import in_parallel

LOOKS = 2.0
"""The emphasis on a pixel's own brightness and colour, which carry best to other frames."""
_NETWORK = 0.5
"""On the network's features, which are many and alike."""
_PLACE = 0.3
"""On what is known of the place, by which a stroke would be learned by heart."""
_INPUTS = np.ones(INPUT_COUNT)
"""The emphasis on each of the network's inputs."""
_INPUTS[[0, 1, 7, 9, 10, 11, 13]], _INPUTS[[4, 5, 12, 14, 15]] = LOOKS, _PLACE


@dataclass(frozen=True, eq=False)
class Features:
    """One tile of a plane. Wide features vary slowly, so they are held at half the size."""

    box: Box
    prior: Floats
    """(2, Y, X): the network's log-odds of an object and of its inner part."""
    excluded: Mask
    """(Y, X): where the data or the settings allow no object."""
    narrow: Floats
    """(planes, Y, X)"""
    wide: Floats
    """(planes, Y / 2, X / 2)"""
    emphasis: Floats
    """For the narrow planes, then the wide ones: their spread beside that of the training noise."""

    def at(self, rows: Array, columns: Array) -> Floats:
        """(N, features) at pixels of the tile, interpolated as `enlarge` does."""
        near_rows, near_columns = rows // 2, columns // 2
        far_rows = (near_rows + 2 * (rows % 2) - 1).clip(0, self.wide.shape[1] - 1)
        far_columns = (near_columns + 2 * (columns % 2) - 1).clip(0, self.wide.shape[2] - 1)
        near, far = in_parallel(
            lambda y: 3 * _pixels(self.wide, y, near_columns) + _pixels(self.wide, y, far_columns),
            (near_rows, far_rows),
        )
        planes = np.concatenate([_pixels(self.narrow, rows, columns), (3 * near + far) / 16])
        return np.ascontiguousarray(planes.T)  # training draws whole rows


def _pixels(planes: Floats, rows: Array, columns: Array) -> Floats:
    """`planes[:, rows, columns]`, for less work."""
    return np.asarray(planes.reshape(len(planes), -1).take(rows * planes.shape[2] + columns, 1))


FeatureSource = Callable[[BackgroundFit, int, int], Iterable[Features]]
"""`features_of`, or a cache of it."""


def features_of(fit: BackgroundFit, t: int, z: int, zoom: float = 1) -> Iterator[Features]:
    """Of one plane, tile by tile."""
    fine, coarse = fit.comparisons(t, z)
    if zoom != 1:
        fine = fine.mapped(lambda planes: zoomed(planes, zoom))
        coarse = fine.halved()
    for tile in tiles(fine.shape, 4 * STRIDE):
        yield tile_features(fine, coarse, tile, fit.aligned.settings)


def _halved(box: Box) -> Box:
    rows, columns = (slice(side.start // 2, -(-side.stop // 2)) for side in box)
    return rows, columns


def tile_features(fine: Comparison, coarse: Comparison, tile: Tile, settings: Settings) -> Features:
    """From a whole plane's comparisons. The tile's corners must be at even positions."""
    fine, coarse = fine[tile.padded], coarse[_halved(tile.padded)]
    near, far = fine.activations(), coarse.activations()
    shape = near.inputs.shape[2:]
    half = shape[0] // 2, shape[1] // 2
    near_odds, far_odds = (as_set(each.log_odds.max(axis=0), settings) for each in (near, far))
    prior = combined(near_odds, enlarge(far_odds, 2, shape))
    brightness, colours = near.inputs[:, BRIGHTNESS], near.inputs[0, COLOURS]
    narrow: list[tuple[Floats, Any]] = [(np.tanh(near_odds / 6), 1)]
    narrow += [(each, _INPUTS) for each in near.inputs]
    for sigma in (0.8, 1.6):
        narrow += zip(_structure(brightness, sigma), (LOOKS, 1, 1, 1), strict=True)
    narrow.append((_outline_cues(near.inputs[0], prior), 1))

    images = np.concatenate([brightness, near.inputs[:, RESIDUAL], np.tanh(prior[:1] / 3)])
    detail = np.sqrt(np.abs(near.inputs[:, DETAIL]))
    wide: list[tuple[Floats, Any]] = [
        (near.fine_features.max(axis=0), _NETWORK),
        (np.tanh(far_odds[:, : half[0], : half[1]] / 6), 1),
    ]
    deeper = (2, near.coarse_features), (2, far.fine_features), (4, far.coarse_features)
    for factor, each in deeper:
        wide.append((enlarge(each.max(axis=0), factor, half), _NETWORK))
    for factor, looks in ((2, LOOKS), (4, 1), (8, _NETWORK)):
        smooth, *slopes = _structure(block_mean(images, factor), 1.5)
        slopes += np.gradient(smooth[-1:], axis=(1, 2))  # the side on which a shadow falls
        values = [smooth[:-1], blur(block_mean(colours, factor), 1.5)]
        slopes += [smooth[-1:], blur(block_mean(detail, factor), 1.5)]
        for planes, weight in ((values, looks), (slopes, 1)):
            wide.append((enlarge(np.concatenate(planes), factor // 2, half), weight))
    ruled_out = excluded(fine, settings)
    prior = prior[:, : fine.shape[0], : fine.shape[1]]
    prior[IS_OBJECT, ruled_out] = RULED_OUT
    # Where a pan leaves too few frames for a background, looks can still be learned.
    ruled_out &= fine.statistics.seen | np.isnan(fine.frame[:, 0]).all(axis=0)
    return Features(
        tile.box,
        prior[:, *tile.within],
        ruled_out[tile.within],
        np.concatenate([each[:, *tile.within] for each, _ in narrow]),
        np.concatenate([each[:, *_halved(tile.within)] for each, _ in wide]),
        np.concatenate([np.full(len(each), weight, np.float32) for each, weight in narrow + wide]),
    )


def _outline_cues(inputs: Floats, prior: Floats) -> Floats:
    """What places an outline to the pixel: users draw it a little beside the network's."""
    odds, brightness, size = np.tanh(prior / 2), inputs[BRIGHTNESS], np.abs(inputs[RESIDUAL + 1])
    smooth = blur(np.stack([odds[IS_OBJECT], brightness, inputs[RESIDUAL + 1]]), 1.1)
    slopes = np.arcsinh(8 * np.concatenate(np.gradient(smooth, axis=(1, 2))))
    extremes = maximum_filter(np.stack([size, brightness, -brightness]), 2)
    changes = np.abs(inputs[CHANGES])
    changes = blur(np.stack([*changes, changes.min(axis=0), size]), 1.5)

    # How far the pixel's colour is from that of the object nearby, and of the ground nearby.
    looks, chance = inputs[COLOURS.start : BRIGHTNESS + 1], (1 + odds[IS_OBJECT]) / 2
    from_object, from_ground = (
        channel_norm(looks - blur(looks * weights, 5) / (blur(weights, 5) + 0.02))
        for weights in (chance**2, (1 - maximum_filter(chance, 2)) ** 2)
    )
    side = (from_ground - from_object) / (from_ground + from_object + 0.05)
    likeness = np.arcsinh(4 * from_object), np.arcsinh(4 * from_ground), side
    return np.concatenate([odds, smooth[:1], slopes, extremes, changes, likeness])


def _structure(images: Floats, sigma: float) -> list[Floats]:
    """The blurred images, the size of their gradient, and their Hessian's eigenvalues."""
    smooth = blur(images, sigma)
    p = np.pad(smooth, [(0, 0), (1, 1), (1, 1)], "edge")
    up, down, left, right = p[:, :-2, 1:-1], p[:, 2:, 1:-1], p[:, 1:-1, :-2], p[:, 1:-1, 2:]
    twist = (p[:, 2:, 2:] + p[:, :-2, :-2] - p[:, 2:, :-2] - p[:, :-2, 2:]) / 2
    trace = up + down + left + right - 4 * smooth
    spread = np.sqrt((up + down - left - right) ** 2 + twist**2)
    slope = np.sqrt((down - up) ** 2 + (right - left) ** 2)
    return [smooth, *(np.arcsinh(8 * each) for each in (slope, trace + spread, trace - spread))]
