"""Finds the places where tracks are most likely to be wrong, from their sizes and places alone."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.summary import Observations
from napari_decolor.objects.tracklets import Chains, norm

_JUMP = 1.6
"""A ratio of sizes before and after; two alike objects that merge give 2."""
_MEETING = 1.2
"""Objects meet when their centres are closer than this many times the sum of their radii."""
_LEAP = 4
"""A change of velocity, in times the usual one."""
_UNEVEN = 1.15
"""In a plain division, neither the daughters' sizes nor their sum are off by this ratio."""
_VISIT = 4
"""One visit shows so many frames before and after."""

Kind = Literal["start", "end", "jump", "meeting", "leap", "gap", "division"]
_ADVICE: dict[Kind, str] = {
    "end": "Track {} ends away from the image border. Join it if the object goes on.",
    "start": "Track {} starts away from the image border. Join it if the object was there before.",
    "jump": "Track {} jumps in size. Has it merged, or lost a part?",
    "meeting": "Tracks {} and {} meet. Do they keep their ids?",
    "leap": "Track {} leaps. Is it still the same object?",
    "gap": "Track {} comes back after a gap. Is it the same object?",
    "division": "Tracks {} and {} are an uneven division. Are they sisters?",
}


class Mistake(NamedTuple):
    kind: Kind
    ids: tuple[int, ...]
    frame: int
    centroid: tuple[float, ...]

    @property
    def advice(self) -> str:
        return _ADVICE[self.kind].format(*self.ids)


def likely_mistakes(
    seen: Observations, shape: tuple[int, ...], parents: Mapping[int, int]
) -> Iterator[Mistake]:
    """The most doubtful place first. Each is named by the strongest sign that it shows.

    The signs' weights are log-odds of an exchange of ids, fitted on real and rendered clips.
    """
    if not len(seen.ids):
        return
    rows, ids, frames = np.arange(len(seen.ids)), seen.ids.astype(np.int64), seen.frames
    tracks = Chains(np.where(np.diff(ids, prepend=-1) == 0, rows - 1, -1))
    radii, before = _radii(seen, shape), tracks.shifted(rows, -1)
    inner, size = _away_from_border(seen, radii, shape), tracks.mean(radii)
    mothers = np.array([parents.get(label, 0) for label in ids[tracks.first].tolist()])[tracks.id]
    starts, ends = tracks.previous < 0, tracks.following < 0
    ends &= inner & (frames < shape[0] - 1) & ~np.isin(ids, [*parents.values()])
    lasting = 0.8 * np.log(np.minimum(tracks.frames, 20))

    points = np.column_stack([frames * 1e7, seen.centroids])
    distances, nearest = scipy.spatial.KDTree(points).query(points, 2)
    other = np.where(nearest[:, 1] == rows, *nearest.T).clip(max=len(rows) - 1)
    apart = distances[:, 1] / (size + size[other])
    sisters = (mothers > 0) & (mothers == mothers[other])
    meets = (apart < _MEETING) & ~sisters

    elapsed = np.maximum(frames - frames[before], 1)
    velocity = (seen.centroids - seen.centroids[before]) / elapsed[:, None]
    change = norm(velocity - velocity[before]) * (tracks.age > 1)
    leap = change / (2 * np.median(change) + size / 4)
    earlier, later = (
        np.median([seen.areas[tracks.shifted(rows, step)] for step in steps], axis=0)
        for steps in (range(-_VISIT - 1, 0), range(_VISIT + 1))
    )
    jump = np.abs(np.log(later / earlier)).clip(0, 1.5) * (inner & inner[before] & ~starts)
    steepest = np.abs(np.log(seen.areas / seen.areas[before])) > jump / 2
    uneven, sister = _divisions(seen, tracks, mothers)

    signs: dict[Kind, tuple[Array, Array]] = {
        "end": (ends, ends * (lasting + 0.1)),
        "start": (new := starts & inner & (frames > 0) & (mothers == 0), new * lasting),
        "jump": ((jump > np.log(_JUMP)) & steepest, 1.2 * jump),
        # Where most objects touch, as in a colony, contact tells little.
        "meeting": (meets, (2 - 1.5 * meets.mean()) * (1.6 - apart).clip(0) ** 2),
        "leap": (leap > _LEAP, 1.2 * np.log1p(leap)),
        "gap": ((elapsed > _VISIT) | ((elapsed > 1) & (leap > 1)), np.log(elapsed)),
        "division": (uneven > np.log(_UNEVEN), (uneven > 0) * 2.4 + 2 * uneven),
    }
    shown, weights = map(np.array, zip(*signs.values(), strict=True))
    doubt = weights.sum(axis=0) + 1.5 * np.log(size / np.median(size)).clip(-1.5, 0)
    # Two that stay in contact are one meeting for a while.
    contact = np.cumsum(
        (tracks.age % (4 * _VISIT) == 0) | ~meets | (ids[other] != ids[other[before]])
    )
    visited: set[tuple[int, int]] = set()
    met: set[int] = set()
    places = np.flatnonzero(shown.any(axis=0))
    for row in places[np.argsort(-doubt[places], kind="stable")]:
        kind = [*signs][np.where(shown[:, row], weights[:, row], -1).argmax()]
        if (ids[row], frames[row]) in visited or (kind == "meeting" and contact[row] in met):
            continue
        if meets[row] and kind in ("jump", "leap", "gap"):
            kind = "meeting"
        partner = {"meeting": other, "division": sister}.get(kind)
        both = [row] if partner is None else [row, partner[row]]
        own = ids[both].tolist()
        visited |= {(i, frames[row] + step) for i in own for step in range(-_VISIT, _VISIT + 1)}
        met |= {*contact[both]} if kind == "meeting" else set()
        yield Mistake(kind, tuple(own), int(frames[row]), tuple(seen.centroids[row].tolist()))


def _divisions(seen: Observations, tracks: Chains, mothers: Array) -> tuple[Array, Array]:
    """In each daughter's first row: how uneven her division is, and her sister's first row."""
    uneven, sister = np.zeros(len(mothers)), np.arange(len(mothers))
    born = tracks.first[np.isin(mothers[tracks.first], seen.ids)]
    born = born[np.argsort(mothers[born], kind="stable")]
    pairs = np.array([born[:-1], born[1:]])[:, np.diff(mothers[born]) == 0]
    mother = np.searchsorted(seen.ids, mothers[pairs[0]], side="right") - 1
    areas = seen.areas[pairs]
    ratios = [areas[0] / areas[1], areas.sum(axis=0) / seen.areas[mother]]
    uneven[pairs], sister[pairs] = np.abs(np.log(ratios)).max(axis=0) + 1e-9, pairs[::-1]
    return uneven, sister


def _radii(seen: Observations, shape: tuple[int, ...]) -> Array:
    is_volume = len(shape) == 4 and shape[1] > 1
    return np.asarray(
        np.cbrt(0.75 / np.pi * seen.areas) if is_volume else np.sqrt(seen.areas / np.pi)
    )


def _away_from_border(seen: Observations, radii: Array, shape: tuple[int, ...]) -> Array:
    """Too far from the border to be cut by it, or to cross it in one step."""
    places = seen.centroids[:, -2:]
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1) / np.maximum(np.diff(seen.frames), 1)
    steps[np.diff(seen.ids) != 0] = 0
    reach = 2 * radii + np.maximum(np.r_[0, steps], np.r_[steps, 0])
    return np.asarray(np.minimum(places, np.subtract(shape[-2:], 1) - places).min(axis=1) > reach)
