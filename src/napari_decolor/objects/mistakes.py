"""Finds the places where tracks are most likely to be wrong."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.summary import Observations

_JUMP = 1.6
"""A ratio of sizes in successive frames; two alike objects that merge give 2."""
_MEETING = 1.2
"""Objects meet when their centres are closer than this many times the sum of their radii."""
_BRIEF = 5
"""Both ends of a track of at most this many frames are seen in one visit."""

Kind = Literal["start", "end", "jump", "meeting"]
_ADVICE = {
    "end": "Track {} ends in mid-field. Join it if the object goes on.",
    "start": "Track {} starts in mid-field. Join it if the object was there before.",
    "jump": "Track {} jumps in size. Has it merged, or lost a part?",
    "meeting": "Tracks {} and {} meet. Do they keep their ids?",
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
    """Ends in mid-field, longest tracks first; then jumps in size; then meetings."""
    if not len(seen.ids):
        return

    def at(kind: Kind, *rows: int) -> Mistake:
        ids, centroid = seen.ids[list(rows)].tolist(), seen.centroids[rows[0]].tolist()
        return Mistake(kind, tuple(ids), int(seen.frames[rows[0]]), tuple(centroid))

    radii = _radii(seen, shape)
    inner = _in_mid_field(seen, radii, shape)
    ids, first, lengths = np.unique(seen.ids, return_index=True, return_counts=True)
    last = first + lengths - 1
    ends = inner[last] & (seen.frames[last] < shape[0] - 1) & ~np.isin(ids, [*parents.values()])
    starts = inner[first] & (seen.frames[first] > 0) & ~np.isin(ids, [*parents])
    starts &= ~ends | (lengths > _BRIEF)
    for track in np.argsort(-lengths, kind="stable"):
        if ends[track]:
            yield at("end", last[track])
        if starts[track]:
            yield at("start", first[track])
    yield from (at("jump", row) for row in _largest_jumps(seen, inner))
    yield from (at("meeting", *pair) for pair in _meetings(seen, radii, parents))


def _radii(seen: Observations, shape: tuple[int, ...]) -> Array:
    is_volume = len(shape) == 4 and shape[1] > 1
    return np.asarray(
        np.cbrt(0.75 / np.pi * seen.areas) if is_volume else np.sqrt(seen.areas / np.pi)
    )


def _in_mid_field(seen: Observations, radii: Array, shape: tuple[int, ...]) -> Array:
    """Too far from the border to be cut by it, or to cross it in one step."""
    places = seen.centroids[:, -2:]
    steps = np.linalg.norm(np.diff(places, axis=0), axis=1) / np.maximum(np.diff(seen.frames), 1)
    steps[np.diff(seen.ids) != 0] = 0
    reach = 2 * radii + np.maximum(np.r_[0, steps], np.r_[steps, 0])
    return np.asarray(np.minimum(places, np.subtract(shape[-2:], 1) - places).min(axis=1) > reach)


def _largest_jumps(seen: Observations, inner: Array) -> Array:
    """The row after each track's largest jump, by the number of pixels gained or lost."""
    small, large = np.sort([seen.areas[:-1], seen.areas[1:]], axis=0)
    is_jump = (np.diff(seen.ids) == 0) & inner[:-1] & inner[1:] & (large > _JUMP * small)
    rows = np.flatnonzero(is_jump)[np.argsort((small - large)[is_jump], kind="stable")] + 1
    return rows[np.sort(np.unique(seen.ids[rows], return_index=True)[1])]


def _meetings(seen: Observations, radii: Array, parents: Mapping[int, int]) -> Array:
    """The two rows at each pair's closest approach, the closest first. Sisters are left out."""
    reach = 2 * _MEETING * radii.max()
    points = np.column_stack([seen.frames * 2 * reach, seen.centroids])
    distances, nearest = scipy.spatial.KDTree(points).query(points, 2, distance_upper_bound=reach)
    rows = np.flatnonzero(np.isfinite(distances[:, 1]))
    pairs = np.sort(nearest[rows], axis=1)
    closeness = distances[rows, 1] / radii[pairs].sum(axis=1)
    family = -np.arange(seen.ids.max() + 1)
    family[[*parents]] = [*parents.values()]
    meet = (closeness < _MEETING) & np.not_equal(*family[seen.ids[pairs]].T)
    pairs = pairs[meet][np.argsort(closeness[meet], kind="stable")]
    closest = np.unique(seen.ids[pairs], axis=0, return_index=True)[1]
    return np.asarray(pairs[np.sort(closest)])
