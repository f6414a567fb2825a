"""By how much each decision of the optimisation beat its runner-up."""

from typing import Literal, NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.costs import BIRTH, Links
from napari_decolor.objects.tracklets import cheapest_in_groups

Decision = Literal["link", "end", "division"]


class Doubt(NamedTuple):
    kind: Decision
    """What was decided for the track: that it goes on, ends or divides after `frame`."""
    id: int
    frame: int
    margin: float
    """How much more the runner-up costs, as a log-likelihood ratio."""
    runner_up: int
    """The track whose part after `frame` would continue this one instead; 0 if it would end."""


def find_margins(links: Links, chosen: Links, birth: Array, death: Array) -> Links:
    """For each tail, its best other head (-1: none), and how much more that would cost.

    The rows that lose their partners by it are linked to each other, if that is cheap.
    """
    following, previous = np.full((2, len(birth)), -1)
    following[chosen.tail], previous[chosen.head] = chosen.head, chosen.tail
    leaving = np.where(following < 0, death, np.bincount(chosen.tail, chosen.cost, len(birth)))
    arriving = np.where(previous < 0, birth, np.bincount(chosen.head, chosen.cost, len(birth)))
    divides = np.bincount(chosen.tail, minlength=len(birth)) > 1
    tail, head, cost = links.where((previous[links.head] != links.tail) | divides[links.tail])
    own = previous[head] == tail
    other_tail, other_head = np.where(own, -1, previous[head]), following[tail]
    lost = death[other_tail] * (other_tail >= 0) + birth[other_head] * (other_head >= 0)
    prices = dict(zip(zip(*(c.tolist() for c in links[:2]), strict=True), links.cost, strict=True))
    exchange = [prices.get(pair, np.inf) for pair in zip(other_tail, other_head, strict=True)]
    margin = cost + np.minimum(lost, exchange) - leaving[tail] - arriving[head] * ~own
    ending = (
        death[chosen.tail] + birth[chosen.head] * (1 + divides[chosen.tail]) - leaving[chosen.tail]
    )
    others = Links(
        np.r_[tail, chosen.tail],
        np.r_[head, np.full(len(ending), -1)],
        np.r_[margin, ending].clip(0),
    )
    return others.where(cheapest_in_groups(others.cost, others.tail) & (others.cost < BIRTH))


def list_doubts(
    margins: Links, ids: Array, frames: Array, tails: Array, mothers: dict[int, int]
) -> list[Doubt]:
    """The least sure first. Decisions about tracks that are left out are omitted."""
    doubts, goes_on, divides = [], set(np.intersect1d(tails, margins.tail)), set(mothers.values())
    for tail, head, margin in sorted(zip(*margins, strict=True), key=lambda row: row[2]):
        if ids[tail] > 0 and (head < 0 or ids[head] > 0):
            kind: Decision = "division" if tail in divides else "link" if tail in goes_on else "end"
            other = int(ids[head]) if head >= 0 else 0
            doubts.append(Doubt(kind, int(ids[tail]), int(frames[tail]), float(margin), other))
    return doubts
