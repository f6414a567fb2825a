"""Arenas: the separate regions of `inside`, and the known count of their objects."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.objects.constraints import Fixed
from napari_decolor.objects.detections import Detections
from napari_decolor.objects.tracklets import Chains, norm
from napari_decolor.regions import Polygon, draw_polygons


def number_arenas(polygons: Sequence[Polygon], shape: tuple[int, ...]) -> Array:
    """Each pixel's nearest arena, from 0 in the polygons' order. Polygons that touch are one."""
    parts, count = scipy.ndimage.label(draw_polygons(polygons, shape))
    if count < 2:
        return np.zeros(shape, np.int32)
    firsts = [
        part for corners in polygons for part in np.unique(parts[draw_polygons([corners], shape)])
    ]
    numbers = np.zeros(count + 1, np.int32)
    numbers[list(dict.fromkeys(firsts))] = np.arange(count)
    nearest = scipy.ndimage.distance_transform_edt(
        parts == 0, return_distances=False, return_indices=True
    )
    arenas: Array = numbers[parts[tuple(nearest)]]
    return arenas


def as_counts(count: int | Sequence[int] | None, arenas: Array) -> Array | None:
    """One number for all arenas together, or one for each."""
    if count is None:
        return None
    counts = np.array(count)
    if counts.shape not in ((), (arenas.max() + 1,)):
        raise InputError(
            f"count has {counts.size} numbers, but the number of arenas is {arenas.max() + 1}. "
            "Give one for each, or their total. Regions of `inside` that touch are one arena."
        )
    return counts


def fill_count(
    objects: Detections, previous: Array, live: Array, fixed: Fixed, count: Array
) -> None:
    """Keep within `count` tracks: one that starts continues the nearest that has been lost.

    The optimisation leaves a lost track for each. What the user has `fixed` stays.
    """
    tracks, joins = Chains(previous), defaultdict(list)
    ends: dict[int, list[int]] = defaultdict(list)
    for first, last in np.c_[tracks.first, tracks.last][live[tracks.first]]:
        arena = objects.arena[first]
        lost = np.array(ends[arena], int)
        lost = lost[(objects.frame[lost] < objects.frame[first]) & ~fixed.after[lost]]
        if len(lost) and not fixed.before[first]:
            distances = norm(objects.displacement(lost, np.full(len(lost), first)))
            previous[first] = lost[distances.argmin()]
            ends[arena].remove(previous[first])
            joins[arena if count.ndim else 0].append((distances.min(), first))
        ends[arena].append(last)
    # Objects that have not been seen yet explain the longest leaps.
    for arena, leaps in joins.items():
        unseen = (
            count[arena] - len(ends[arena]) if count.ndim else count - sum(map(len, ends.values()))
        )
        for _, first in sorted(leaps, reverse=True)[: max(unseen, 0)]:
            previous[first] = -1


def census(
    count: Array, arena: Array, start: Array, stop: Array
) -> tuple[scipy.sparse.csc_array, scipy.sparse.csc_array, Array]:
    """Constraints that keep the objects within `count`: rows for the nodes' births and deaths,
    for variables that hold each arena's unseen objects over time, and their limits.
    """
    period = stop.max() + 2
    arenas = np.unique(arena)
    times = np.r_[np.tile(arena, 2) * period + np.r_[start, stop] + 1, arenas * period]
    times, row = np.unique(times, return_inverse=True)
    opening, levels = row[2 * len(arena) :], np.arange(len(times))
    later = np.setdiff1d(levels, opening)
    limits = np.zeros(len(times))
    if count.ndim:
        limits[opening] = count[arenas]
    else:  # The arenas draw on one total.
        levels[opening], limits[0] = 0, count
    index = np.r_[levels, later], np.r_[np.arange(len(times)), later - 1]
    signs = np.r_[np.ones(len(times)), -np.ones(len(later))]
    events = np.ones(2 * len(arena)), (row[: 2 * len(arena)], np.arange(2 * len(arena)))
    return (
        scipy.sparse.csc_array(events, (len(times), 2 * len(arena))),
        scipy.sparse.csc_array((signs, index), (len(times),) * 2),
        limits,
    )
