"""Describes each pixel to the classifier."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.solver.adaptive.model import View
from napari_decolor.solver.filters import (
    block_mean,
    blur,
    channel_norm,
    enlarge,
    gradient_magnitude,
    maximum_filter,
)

SHAPE_FEATURES = 9
"""The first so many describe the solver's mask around the pixel; the others, the image."""

_BAND_PIXELS = 1 << 18
_MARGIN = 32
"""Rows beyond a band that its widest blur draws on; a multiple of the reduction used for it."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is known of one plane of one frame before the classifier speaks."""

    view: View
    colours: Floats
    """(C, Y, X), in units that are the same in every window and recording."""
    changes: Floats
    """(2, Y, X): brightness less that of the frames before and after, in the same units."""
    cost: Floats
    mask: Mask
    """What the solver makes of the frame, when the user's word on it is not enforced."""


def describe(evidence: Evidence) -> Iterator[tuple[slice, Floats]]:
    """(features, rows, X) for one band of rows after another, so that large frames fit."""
    height, width = evidence.mask.shape
    step = max(_BAND_PIXELS // width // _MARGIN, 2) * _MARGIN
    for top in range(0, height, step):
        first = max(top - _MARGIN, 0)
        features = _features(evidence, slice(first, top + step + _MARGIN))
        yield slice(top, top + step), features[:, top - first : top - first + step]


def _features(evidence: Evidence, rows: slice) -> Floats:
    view = evidence.view
    background = view.background[:, rows]
    residual = _present(view.frame[:, rows] - background)
    deviation = np.sqrt(view.variance[:, rows] + view.floor[rows])
    standard = _squash(residual[:3] / deviation[:3])
    size = channel_norm(residual)
    colours, changes = _present(evidence.colours[:, rows]), _present(evidence.changes[:, rows])
    mask = evidence.mask[rows].astype(np.float32)
    near, around = blur(mask, 2.5), _wide_blur(mask, 6)
    cost = _present(evidence.cost[rows]).clip(-3, 2)
    edges, change = np.sqrt(gradient_magnitude(colours)), np.sqrt(np.abs(changes))
    root_size, missing = np.sqrt(size), np.zeros((3 - len(standard), *mask.shape), np.float32)
    return np.stack(
        [
            *(mask, blur(mask, 1), near, around, _wide_blur(mask, 12)),
            *_slopes(near),
            *_slopes(around),
            *(cost, blur(cost, 2)),
            *standard,
            *missing[: len(colours) - len(standard)],
            *(blur(standard[0], 1.5), _wide_blur(standard[0], 6)),
            *(root_size, blur(root_size, 2), _wide_blur(root_size, 6)),
            size / (maximum_filter(blur(size, 1), 3) + deviation[0]),
            *colours,
            *blur(colours, 1.5),
            *_wide_blur(colours, 5),
            *(blur(edges, 1), blur(edges, 3)),
            blur(np.sqrt(gradient_magnitude(residual)), 1.5),
            blur(np.sqrt(gradient_magnitude(background)), 1.5),
            *blur(np.stack([change.min(axis=0), change.max(axis=0)]), 1.5),
            *(background[0], np.sqrt(np.minimum(deviation[0], 1))),
        ]
    )


def _present(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.float32(0), values)


def _squash(values: Floats) -> Floats:
    return np.asarray(values / np.sqrt(np.abs(values) + np.float32(2)))


def _wide_blur(planes: Floats, sigma: float) -> Floats:
    return enlarge(blur(block_mean(planes, 4), sigma / 4), 4, planes.shape[-2:])


def _slopes(image: Floats) -> tuple[Floats, Floats]:
    """On which side of an object a pixel lies, which tells where its shadow falls."""
    padded = np.pad(image, 1, "edge")
    return padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]
