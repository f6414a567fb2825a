"""The links and divisions that are worth weighing: those at the loose ends of the tracklets."""

from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.costs import BIRTH, Links, division_costs, link_costs
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.tracklets import MEMORY, Tracklets, norm

SHORT_GAP = 3
"""Up to so many frames away, a loose end may also join the middle of a tracklet."""
_NEIGHBOURS = 4
_CLOSE = 4.0
"""A link is dropped if both its rows have one that is cheaper by so much."""
_CHUNK = 100_000


class Divisions(NamedTuple):
    mother: Array
    daughters: Array
    """(2, n)."""
    cost: Array

    def where(self, chosen: Array) -> "Divisions":
        return Divisions(*(column[..., chosen] for column in self))


def find_links(
    tracklets: Tracklets,
    usable: Array,
    birth: Array,
    death: Array,
    longest: int,
    max_distance: float | None,
    *,
    sharing: bool,
) -> Links:
    """Links of up to `longest` frames that cost less than a track's end and another's start."""
    frame, count = tracklets.detections.frame, len(birth)
    ends, starts = tracklets.last, tracklets.first
    keys = [
        _nearby(tracklets, usable, ends, 1, longest),
        _nearby(tracklets, usable, starts, -1, longest),
    ]
    links = Links(*np.zeros((3, 0), int))
    for again in (False, True):
        if again:  # The rows of a link that has a rival may need another partner.
            ends = np.setdiff1d(tracklets.previous[links.head], -1)
            starts = np.setdiff1d(tracklets.following[links.tail], -1)
            keys = [links.head * count + links.tail]
            keys += [
                _nearby(tracklets, usable, ends, 1, 1),
                _nearby(tracklets, usable, starts, -1, 1),
            ]
        head, tail = np.divmod(np.unique(np.concatenate(keys)), count)
        own = np.union1d(head, tracklets.following[tail])
        own = own[(own >= 0) & (tracklets.previous[own] >= 0)]
        head, tail = np.divmod(
            np.union1d(head * count + tail, own * count + tracklets.previous[own]), count
        )
        cuts = np.searchsorted(frame[head], frame[head[_CHUNK::_CHUNK]])
        costs = [
            link_costs(tracklets, *pair, max_distance, sharing=sharing)
            for pair in zip(np.split(tail, cuts), np.split(head, cuts), strict=True)
        ]
        links = Links(tail, head, np.concatenate(costs))
        best = np.full((2, count), np.inf)
        np.minimum.at(best[0], tail, links.cost)
        np.minimum.at(best[1], head, links.cost)
        close = links.cost < np.maximum(best[0, tail], best[1, head]) + _CLOSE
        links = links.where(
            close & (links.cost < death[tail] + birth[head]) & (tracklets.previous[head] != tail)
        )
    return links


def _nearby(
    tracklets: Tracklets, usable: Array, rows: Array, direction: int, longest: int
) -> Array:
    """Keys of links from (1) or to (-1) the rows: with any row soon, and with loose ends later."""
    detections, rows = tracklets.detections, rows[usable[rows]]
    frame, last = detections.frame[rows], len(detections.blobs) - 1
    velocity = direction * np.nan_to_num(tracklets.velocity(rows, -direction * tracklets.span))
    steady = direction * np.nan_to_num(tracklets.velocity(rows, -direction * 2 * MEMORY))
    loose = tracklets.first if direction > 0 else tracklets.last
    loose = loose[usable[loose]]
    pairs, elapsed = [np.zeros((2, 0), int)], 1
    while elapsed <= min(longest, last) * (1 if elapsed <= SHORT_GAP else 2):
        target = frame + direction * elapsed
        for step in [velocity] if elapsed <= SHORT_GAP else [steady, 0]:
            place = detections.centroid[rows] + elapsed * step
            place = transform_points(place, detections.transforms, frame, target.clip(0, last))
            if elapsed <= SHORT_GAP:
                everything = np.flatnonzero(usable)
                pairs.append(
                    np.array(detections.nearest(rows, place, target, everything, _NEIGHBOURS))
                )
            else:
                pace = 2 * np.median(detections.length) / elapsed + tracklets.typical
                pairs.append(
                    np.array(detections.nearest(rows, place, target, loose, _NEIGHBOURS, pace))
                )
        elapsed = elapsed + 1 if elapsed < SHORT_GAP else 2 * elapsed
    index, found = np.hstack(pairs)
    tail, head = (rows[index], found)[::direction]
    apart = detections.frame[head] - detections.frame[tail]
    return np.unique((head * len(detections) + tail)[(apart > 0) & (apart <= longest)])


def find_divisions(tracklets: Tracklets, max_distance: float | None) -> Divisions:
    """Each row that starts a tracklet, with a near row of its frame and one of the frame before."""
    detections = tracklets.detections
    rows, frame = np.arange(len(detections)), detections.frame
    born = tracklets.first[frame[tracklets.first] > 0]
    place = transform_points(
        detections.centroid[born], detections.transforms, frame[born], frame[born] - 1
    )
    index, mother = detections.nearest(born, place, frame[born] - 1, rows, _NEIGHBOURS)
    born = born[index]
    # The sister lies on the other side of the mother.
    place = detections.centroid[born] - 2 * detections.displacement(mother, born)
    index, sister = detections.nearest(born, place, frame[born], rows, 3)
    triples = np.unique([mother[index], *np.sort([born[index], sister], axis=0)], axis=1)
    mother, daughters = triples[0], triples[1:]
    cost = division_costs(tracklets, mother, daughters)
    reach = np.minimum(*(norm(detections.displacement(mother, row)) for row in daughters))
    allowed = (daughters[0] != daughters[1]) & (
        reach <= (max_distance or np.inf) + detections.length[mother]
    )
    return Divisions(mother, daughters, cost).where(allowed & (cost < 2 * BIRTH - 2))
