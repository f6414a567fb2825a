"""Outlines the one object that some clicks point at: a second network, then a local graph cut."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.learning.classifier import PixelClassifier
from napari_decolor.learning.features import tile_features
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.cutting import COST_PER_LOG_ODDS
from napari_decolor.solver.adaptive.network import Box, Comparison, Tile, session
from napari_decolor.solver.adaptive.separating import separate
from napari_decolor.solver.components import label, touched
from napari_decolor.solver.filters import enlarge, maximum_filter
from napari_decolor.solver.graph_cut import CERTAIN, Cutter

Click = tuple[tuple[int, ...], bool]
"""A pixel of a frame, and whether it is on the object."""
Plane = tuple[BackgroundFit, int, int]
"""A fitted clip, and a frame's and a plane's index in it."""

_ON_GROUND, _ON_OTHERS = 2.5, -1
"""Added log-odds. A click on a known object says that some of it is missed, but seldom that this
is a neighbour."""
_REACH = 48
"""How far around the clicks the network looks, at each scale."""
_LARGEST_SIDE = 64
"""Of an object, as in training. A larger one is outlined again at half the scale."""


def click_map(points: Sequence[Array], shape: tuple[int, ...]) -> Floats:
    """A sharp peak in a wide cone at each (y, x). Training calls this too."""
    rows, columns = np.arange(shape[0])[:, None], np.arange(shape[1])
    distance = np.full(shape, np.inf)
    for y, x in points:
        distance = np.minimum(distance, np.sqrt((rows - y) ** 2 + (columns - x) ** 2))
    return np.asarray(2 * np.exp(-distance / 2) + 2 * np.exp(-distance / 12), np.float32)


def outline(
    planes: Sequence[Plane],
    clicks: Sequence[Click],
    classifier: PixelClassifier | None,
    monitor: Monitor,
) -> Mask:
    """Clicks are at (z, y, x). The object is followed up and down from the clicked planes."""
    mask = np.zeros((len(planes), *planes[0][0].aligned.shape[2:]), bool)
    clicked = sorted({z for (z, _, _), is_object in clicks if is_object})
    for z in clicked:
        own = [(point[1:], is_object) for point, is_object in clicks if point[0] == z]
        mask[z] = _in_plane(planes[z], own, classifier)
    for start in clicked:
        for step in (-1, 1):
            z = start + step
            while 0 <= z < len(planes) and not mask[z].any():
                monitor.check()
                mask[z] = _continued(planes[z], mask[z - step], classifier)
                if not mask[z].any() or any(mask[p] for p, is_object in clicks if not is_object):
                    mask[z] = False
                    break
                z += step
    return mask


def _continued(plane: Plane, before: Mask, classifier: PixelClassifier | None) -> Mask:
    """The outline from the middle of the one in the plane before, if the two overlap well."""
    from scipy.ndimage import distance_transform_edt

    y, x = np.unravel_index(np.argmax(distance_transform_edt(before)), before.shape)
    mask = _in_plane(plane, [((int(y), int(x)), True)], classifier)
    return mask if 3 * (mask & before).sum() > (mask | before).sum() else np.zeros_like(mask)


def _in_plane(plane: Plane, clicks: Sequence[Click], classifier: PixelClassifier | None) -> Mask:
    fit, t, z = plane
    scale, (fine, coarse) = fit.models[z].scale, fit.comparisons(t, z)
    points, on_object = np.array([p for p, _ in clicks]), np.array([own for _, own in clicks])
    step, comparison, coarser = 1, fine, coarse
    while True:
        box, log_odds = _scored(comparison, (points + 0.5) / (scale * step) - 0.5, on_object)
        pieces, count = label(log_odds > 0)
        found = np.argwhere(pieces == 1 + np.argmax(np.bincount(pieces.ravel(), minlength=2)[1:]))
        extent = np.ptp(found, axis=0).max() if len(found) else 0
        if extent <= _LARGEST_SIDE or max(comparison.shape) <= 2 * _REACH:
            break
        step, comparison, coarser = 2 * step, coarser, coarser.halved()
    around = _scaled(box, step, fine.shape)
    features = tile_features(fine, coarse, Tile(around, around), fit.aligned.settings)
    known = classifier.log_odds(features) if classifier else features.prior
    mask = np.zeros(fit.aligned.shape[2:], bool)
    full = _scaled(around, scale, mask.shape)
    part = mask[full]
    points -= [side.start for side in full]
    clicked, known = enlarge(log_odds, scale * step, part.shape), enlarge(known, scale, part.shape)
    log_odds = _with_known_objects(clicked, known, points, on_object)
    cost = log_odds * -COST_PER_LOG_ODDS
    cost[*points.T] = np.where(on_object, -CERTAIN, CERTAIN)
    cut = np.zeros((1, *part.shape), bool)
    with Cutter((1, *cut.shape), fit.aligned.settings.smoothness, warm=False) as cutter:
        cutter.cut_frame(0, cost[None], cut, SILENT)
    pieces, count = label(cut[0])
    part[:] = touched(pieces, count, cost == -CERTAIN)[pieces]
    return mask


def _scaled(box: Box, factor: int, shape: tuple[int, ...]) -> Box:
    sides = zip(box, shape, strict=True)
    rows, columns = (slice(s.start * factor, min(s.stop * factor, size)) for s, size in sides)
    return rows, columns


def _with_known_objects(clicked: Floats, known: Floats, points: Array, on_object: Mask) -> Floats:
    """The outline may take in the rim of the scorer's object under a click, but not the others."""
    from skimage.measure import label as label_values

    objects = label_values(separate(known[:1] > 0, known[1:])[0])
    under = objects[*points.T]
    chosen = np.isin(objects, np.setdiff1d(under[on_object], [0, *under[~on_object]]))
    choices = clicked + _ON_GROUND * chosen.any(), maximum_filter(clicked, 1)
    return np.select([objects == 0, chosen], choices, clicked + _ON_OTHERS)


def _scored(comparison: Comparison, points: Array, on_object: Mask) -> tuple[Box, Floats]:
    low = np.maximum(points.min(axis=0) - _REACH + 2, 0).astype(int) // 2 * 2
    high = np.minimum(points.max(axis=0) + _REACH, comparison.shape).astype(int)
    box = slice(low[0], high[0]), slice(low[1], high[1])
    inputs = comparison[box].inputs()
    maps = [
        click_map(list(points[side] - low), inputs.shape[2:]) for side in (on_object, ~on_object)
    ]
    inputs = np.concatenate([inputs, np.stack([maps] * len(inputs))], axis=1)
    log_odds = _mean_over_symmetries(inputs)
    return box, log_odds[:, 0, : high[0] - low[0], : high[1] - low[1]].max(axis=0)


def _mean_over_symmetries(inputs: Floats) -> Floats:
    """The network's log-odds on the eight turns and mirror images, which err in different ways."""
    answers = []
    for turns, step in product(range(4), (1, -1)):
        view = np.ascontiguousarray(np.rot90(inputs, turns, (2, 3))[..., ::step])
        (log_odds,) = session("clicks").run(["log_odds"], {"inputs": view})
        answers.append(np.rot90(log_odds[..., ::step], -turns, (2, 3)))
    return np.asarray(np.mean(answers, axis=0))
