"""Joins the pieces of an object that the solver has cut in only some frames.

Each group of touching blobs is a candidate object, and is followed through time among the single
blobs and the other groups. Where it is nearly always a single blob, its cuts are mistakes.
"""

from dataclasses import replace

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.detections import Detections
from napari_decolor.objects.tracklets import MEMORY, Chains, mutual_neighbours
from napari_decolor.progress import Monitor

_GROWTH = 1.4
"""A candidate is followed while its area changes by less than this factor."""
_TRUE_CUT = 0.25
"""A true cut shows in this share of the nearby frames. It is low, since many are missed."""
_UNLIKE = 0.4
"""Two pieces are unlike if their means differ by this share of the stronger one's contrast."""
_MOST_UNLIKE = 0.3
"""Cells that touch look alike; a shirt and trousers do not. With a greater share of unlike pairs
no cut is believed, and linking parts the objects that it has seen apart."""


def join_pieces(detections: Detections, monitor: Monitor) -> Detections:
    """Renumbers the detections' store. What the user has edited is left as it is."""
    rows, pairs = np.arange(len(detections)), _touching(detections)
    if not pairs.size:
        return detections
    is_taught = detections.separated.any()
    if not is_taught and _unlike_share(detections, pairs) > _MOST_UNLIKE:
        while pairs.size:
            detections = _joined(detections, pairs)
            pairs = _touching(detections)
        return detections
    cluster = _components(pairs, len(rows))
    crowded = np.flatnonzero(np.bincount(cluster)[cluster] > 2)
    member = np.r_[rows, pairs.T.ravel(), crowded]
    numbers = np.r_[rows, len(rows) + np.arange(pairs.size) // 2, 2 * len(rows) + cluster[crowded]]
    candidates, candidate = _unions(detections, member, numbers)

    is_cut = np.bincount(candidate) > 1
    chains, groups = Chains(mutual_neighbours(candidates, monitor, _GROWTH)), np.flatnonzero(is_cut)
    # A chain's ends are repeated, so that a lasting cut, such as a division, keeps its frame.
    steps = range(-MEMORY, MEMORY + 1)
    share = np.mean([is_cut[chains.shifted(groups, step)] for step in steps], axis=0)
    joined = np.isin(candidate, groups[share < _TRUE_CUT])
    if not joined.any():
        return detections

    first = member[np.unique(candidate, return_index=True)[1]]
    return _joined(detections, np.array([member, first[candidate]])[:, joined])


def _touching(detections: Detections) -> Array:
    """(2, pairs): each blob with the one that it touches most, unless either was edited."""
    neighbour, edited = detections.neighbour, detections.painted | detections.trimmed
    own = np.flatnonzero((neighbour != np.arange(len(detections))) & ~edited & ~edited[neighbour])
    return np.unique(np.sort([own, neighbour[own]], axis=0), axis=1)


def _unlike_share(detections: Detections, pairs: Array) -> float:
    if detections.appearance.shape[1] == 1:
        return 0
    upper, lower, _ = np.split(detections.appearance[pairs, 1:], 3, axis=2)
    difference = np.sqrt(np.mean(np.diff((upper + lower) / 2, axis=0)[0] ** 2, axis=1))
    return float(np.mean(difference > _UNLIKE * detections.contrast[pairs].max(axis=0)))


def _joined(detections: Detections, links: Array) -> Detections:
    rows = np.arange(len(detections))
    whole, row = _unions(detections, rows, _components(links, len(rows)))
    for t in np.unique(detections.frame[links[0]]).tolist():
        table = np.r_[0, row[detections.starts[t] : detections.starts[t + 1]] - whole.starts[t] + 1]
        whole.blobs[t] = whole.blobs.read(t, table.astype(np.int32))
    return whole


def _components(links: Array, count: int) -> Array:
    graph = scipy.sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (count, count))
    numbers: Array = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return numbers


def _unions(parts: Detections, member: Array, numbers: Array) -> tuple[Detections, Array]:
    """A row for the members of each number, in frame order; and each member's row."""
    keys = parts.frame[member].astype(np.int64) * (numbers.max() + 1) + numbers
    _, first, row = np.unique(keys, return_index=True, return_inverse=True)
    sizes = parts.area[member]

    def mean(values: Array, weights: Array = sizes) -> Array:
        sums = [np.bincount(row, weights * column) for column in values.reshape(len(row), -1).T]
        means: Array = (sums / np.bincount(row, weights)).T.reshape(-1, *values.shape[1:])
        return means

    centroid = mean(parts.centroid[member])
    offsets, covariance = parts.centroid[member] - centroid[row], parts.covariance[member]
    area = np.bincount(row, sizes).astype(int)
    appearance = [np.log(area)[:, None]]
    if parts.appearance.shape[1] > 1:
        upper, lower, deviation = np.split(parts.appearance[member, 1:], 3, axis=1)
        # The share of each member that lies in the union's upper half.
        above = scipy.special.ndtr(-offsets[:, -2] / np.sqrt(covariance[:, -2, -2]))
        for share, near, far in ((above, upper, lower), (1 - above, lower, upper)):
            from_far = (1 - 0.5 / np.maximum(share, 0.5))[:, None]
            appearance.append(mean(near + from_far * (far - near), sizes * share))
        middle = (upper + lower) / 2
        appearance.append(np.sqrt(mean(deviation**2 + (middle - mean(middle)[row]) ** 2)))
    unions = replace(
        parts,
        starts=np.searchsorted(parts.frame[member[first]], np.arange(len(parts.starts))),
        area=area,
        centroid=centroid,
        covariance=mean(covariance + offsets[:, None] * offsets[..., None]).astype(np.float32),
        neighbour_offset=(row[parts.neighbour[member[first]]] - np.arange(len(area))),
        contrast=mean(parts.contrast[member]).astype(np.float32),
        appearance=np.hstack(appearance).astype(np.float32),
        on_border=mean(parts.on_border[member]) > 0,
        painted=mean(parts.painted[member]) > 0,
        trimmed=mean(parts.trimmed[member]) > 0,
        separated=mean(parts.separated[member]) > 0,
    )
    return unions, row
