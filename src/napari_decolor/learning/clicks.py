"""Outlines the one object that some clicks point at: a second network, then a local graph cut."""

from collections.abc import Sequence

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.solver.adaptive.cutting import COST_PER_LOG_ODDS
from napari_decolor.solver.adaptive.network import Box, Comparison, session
from napari_decolor.solver.adaptive.scoring import BIAS, PixelScorer
from napari_decolor.solver.adaptive.separating import separate
from napari_decolor.solver.components import label, touched
from napari_decolor.solver.filters import enlarge
from napari_decolor.solver.graph_cut import CERTAIN, Cutter

Click = tuple[tuple[int, ...], bool]
"""A pixel of a frame, and whether it is on the object."""

_VOTE, _SUREST = 3, 4
"""In log-odds: a known object stands unless the click network is sure."""
_REACH = 48
"""How far around the clicks the network looks, at each scale."""
_LARGEST_SIDE = 48
"""Of an object, as in training. A larger one is outlined again at half the scale."""


def click_map(points: Sequence[Array], shape: tuple[int, ...]) -> Floats:
    """A sharp peak in a wide cone at each (y, x). Training calls this too."""
    rows, columns = np.arange(shape[0])[:, None], np.arange(shape[1])
    distance = np.full(shape, np.inf)
    for y, x in points:
        distance = np.minimum(distance, np.sqrt((rows - y) ** 2 + (columns - x) ** 2))
    return np.asarray(2 * np.exp(-distance / 2) + 2 * np.exp(-distance / 12), np.float32)


def outline(
    planes: Sequence[tuple[PixelScorer, int, int]], clicks: Sequence[Click], monitor: Monitor
) -> Mask:
    """`planes` has each plane's scorer, and the frame's and the plane's index in that.

    Clicks are at (z, y, x). The object is followed up and down from the planes that were clicked.
    """
    mask = np.zeros((len(planes), *planes[0][0].aligned.shape[2:]), bool)
    clicked = sorted({z for (z, _, _), is_object in clicks if is_object})
    for z in clicked:
        own = [(point[1:], is_object) for point, is_object in clicks if point[0] == z]
        mask[z] = _in_plane(*planes[z], own)
    for start in clicked:
        for step in (-1, 1):
            z = start + step
            while 0 <= z < len(planes) and not mask[z].any():
                monitor.check()
                mask[z] = _continued(planes[z], mask[z - step])
                if not mask[z].any() or any(mask[p] for p, is_object in clicks if not is_object):
                    mask[z] = False
                    break
                z += step
    return mask


def _continued(plane: tuple[PixelScorer, int, int], before: Mask) -> Mask:
    """The outline from the middle of the one in the plane before, if the two overlap well."""
    from scipy.ndimage import distance_transform_edt

    y, x = np.unravel_index(np.argmax(distance_transform_edt(before)), before.shape)
    mask = _in_plane(*plane, [((int(y), int(x)), True)])
    return mask if 3 * (mask & before).sum() > (mask | before).sum() else np.zeros_like(mask)


def _in_plane(scorer: PixelScorer, t: int, z: int, clicks: Sequence[Click]) -> Mask:
    fit = scorer.background
    shape, scale = fit.aligned.shape[2:], fit.models[z].scale
    points, on_object = np.array([p for p, _ in clicks]), np.array([own for _, own in clicks])
    comparison, coarser = fit.comparisons(t, z)
    while True:
        box, log_odds = _scored(comparison, (points + 0.5) / scale - 0.5, on_object)
        pieces, count = label(log_odds > 0)
        found = np.argwhere(pieces == 1 + np.argmax(np.bincount(pieces.ravel(), minlength=2)[1:]))
        extent = np.ptp(found, axis=0).max() if len(found) else 0
        if extent <= _LARGEST_SIDE or max(comparison.shape) <= 2 * _REACH:
            break
        comparison, coarser, scale = coarser, coarser.halved(), 2 * scale
    mask = np.zeros(shape, bool)
    full = tuple(slice(side.start * scale, side.stop * scale) for side in box)
    part = mask[full]
    points -= [side.start * scale for side in box]
    known = enlarge(scorer.log_odds(t, z), fit.models[z].scale, shape)[:, *full]
    log_odds = _with_known_objects(enlarge(log_odds, scale, part.shape), known, points, on_object)
    cost = log_odds * -COST_PER_LOG_ODDS
    cost[*points.T] = np.where(on_object, -CERTAIN, CERTAIN)
    cut = np.zeros((1, *part.shape), bool)
    with Cutter((1, *cut.shape), fit.aligned.settings.smoothness, warm=False) as cutter:
        cutter.cut_frame(0, cost[None], cut, SILENT)
    pieces, count = label(cut[0])
    part[:] = touched(pieces, count, cost == -CERTAIN)[pieces]
    return mask


def _with_known_objects(clicked: Floats, known: Floats, points: Array, on_object: Mask) -> Floats:
    """The scorer's own objects vote: for those that were clicked, and against the others."""
    from skimage.measure import label as label_values

    objects = label_values(separate(known[:1] > 0, known[1:])[0])
    under = objects[*points.T]
    chosen, trimmed = (
        np.isin(objects, under[side & (under > 0)]) for side in (on_object, ~on_object)
    )
    if not chosen.any():
        return clicked + BIAS
    votes = np.where(chosen, _VOTE * ~trimmed, np.where(objects, -_SUREST, BIAS))
    return np.asarray(clicked.clip(-_SUREST, _SUREST) + votes, np.float32)


def _scored(comparison: Comparison, points: Array, on_object: Mask) -> tuple[Box, Floats]:
    low = np.maximum(points.min(axis=0) - _REACH + 1, 0).astype(int)
    high = np.minimum(points.max(axis=0) + _REACH, comparison.shape).astype(int)
    box = slice(low[0], high[0]), slice(low[1], high[1])
    inputs = comparison[box].inputs()
    maps = [
        click_map(list(points[side] - low), inputs.shape[2:]) for side in (on_object, ~on_object)
    ]
    inputs = np.concatenate([inputs, np.stack([maps] * len(inputs))], axis=1)
    (log_odds,) = session("clicks").run(["log_odds"], {"inputs": inputs})
    return box, log_odds[:, 0, : high[0] - low[0], : high[1] - low[1]].max(axis=0)
