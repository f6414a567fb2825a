"""The optimisation: how many objects each detection holds, and where they go.

Objects are conserved: they begin, end and divide at a cost. So a blob that two objects enter and
leave holds two, and an object that is in pieces for a few frames stays one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.arenas import census
from napari_decolor.objects.candidates import SHORT_GAP, Divisions, find_divisions, find_links
from napari_decolor.objects.constraints import Fixed
from napari_decolor.objects.costs import BIRTH, Links, border_costs, link_costs
from napari_decolor.objects.detections import sums
from napari_decolor.objects.margins import find_margins
from napari_decolor.objects.program import minimize
from napari_decolor.objects.tracklets import Chains, Tracklets
from napari_decolor.progress import Monitor

_MOST_MEMBERS = 30


@dataclass(frozen=True)
class LinkingOptions:
    divisions: bool
    max_distance: float | None
    max_gap: int | None
    count: Array | None
    """The objects in each arena; or, as a single number, in all."""
    automatic: bool
    """Whether the masks are a solver's, with specks and pieces."""
    split_touching: bool


class Flow(NamedTuple):
    counts: Array
    """How many objects each detection holds."""
    tail: Array
    head: Array
    """With `tail`, the two detections of each step of each object."""
    mothers: dict[int, int]
    """The mother's last row for each daughter's first."""
    margins: Links


def link(
    tracklets: Tracklets,
    evidence: Array,
    sharing: Array | None,
    options: LinkingOptions,
    monitor: Monitor,
    fixed: Fixed | None = None,
) -> Flow:
    """`evidence` is the gain from a detection's first object, `sharing` the costs of more."""
    detections, shares = tracklets.detections, sharing is not None
    frame = detections.frame
    longest = len(detections.blobs) if options.max_gap is None else options.max_gap + 1
    longest = min(longest, SHORT_GAP) if shares else longest
    birth, death = border_costs(tracklets, -1), border_costs(tracklets, 1)
    limited = not shares and (options.max_gap is not None or options.max_distance is not None)
    slack = np.inf if limited and options.count is not None else 0
    usable, reach = shares | (evidence > 0), options.max_distance
    links = find_links(tracklets, usable, birth + slack, death, longest, reach, sharing=shares)
    divisions = Divisions(np.zeros(0, int), np.zeros((2, 0), int), np.zeros(0))
    if options.divisions:
        divisions = find_divisions(tracklets, reach)
    if fixed is not None:
        links = links.where(~fixed.after[links.tail] & ~fixed.before[links.head])
        closed = fixed.after[divisions.mother] | fixed.before[divisions.daughters].any(axis=0)
        divisions = divisions.where(~closed)

    # A run of links without a rival is one node.
    rivalled = np.isin(tracklets.previous, np.r_[links.tail, divisions.mother])
    rivalled[links.head] = rivalled[divisions.daughters] = True
    own = np.flatnonzero(rivalled & (tracklets.previous >= 0))
    own_cost = link_costs(tracklets, tracklets.previous[own], own, reach, sharing=shares)
    links = Links(*map(np.append, links, (tracklets.previous[own], own, own_cost.clip(0, BIRTH))))
    nodes = Chains(np.where(rivalled, -1, tracklets.previous))
    size, first, last = len(nodes.first), nodes.first, nodes.last

    def incidence(rows: Array) -> scipy.sparse.csc_array:
        index = nodes.id[rows], np.arange(len(rows))
        return scipy.sparse.csc_array((np.ones(len(rows)), index), (size, len(rows)))

    # The variables: each node's first, second and further objects; the links; the divisions.
    # What a node holds and no link brings is born there, and what none takes away dies.
    unit_costs, capacities = -sums(nodes.id, evidence)[None], np.ones((1, size))
    if sharing is not None:
        whole = (unit_costs[0] < 0) & (sums(nodes.id, detections.separated) == 0)
        unit_costs = np.r_[unit_costs, sums(nodes.id, sharing).T]
        capacities = np.r_[capacities, whole * [[1], [_MOST_MEMBERS]]]
    holds = [incidence(first)] * len(capacities)
    born = sum(map(incidence, divisions.daughters))
    births = scipy.sparse.hstack([*holds, -incidence(links.head), -born])
    deaths = scipy.sparse.hstack([*holds, -incidence(links.tail), -incidence(divisions.mother)])
    cost = np.r_[unit_costs.ravel(), links.cost, divisions.cost] + birth[first] @ births
    sizes = capacities.size, len(links.cost), len(divisions.cost)
    upper = np.r_[capacities.ravel(), np.repeat([_MOST_MEMBERS, 1], sizes[1:])]
    frames = frame[np.r_[np.tile(first, len(holds)), links.head, divisions.daughters[0]]]
    matrix, limits = -scipy.sparse.vstack([births, deaths]), np.zeros(2 * size)
    if options.count is not None:
        spans = frame[first], frame[last] + 1
        events, levels, totals = census(options.count, detections.arena[first], *spans)
        events = events @ scipy.sparse.vstack([births, -deaths * (not limited)])
        matrix = scipy.sparse.block_array([[matrix, None], [events, levels]])
        limits = np.r_[limits, totals]
    spare = 0, matrix.shape[1] - len(cost)

    def costs(horizon: float) -> Array:
        return np.pad(cost + (death[last] * (frame[last] + 1 < horizon)) @ deaths, spare)

    upper = np.pad(upper, spare, constant_values=np.inf)
    frames = np.pad(frames, spare, constant_values=-1)
    values = minimize(costs, scipy.sparse.csc_array(matrix), limits, upper, frames, monitor)
    held, moved, divided, _ = np.split(values, np.cumsum(sizes))
    counts = held.reshape(-1, size).sum(axis=0)[nodes.id]
    inner = np.repeat(np.arange(len(frame)), counts * (nodes.previous >= 0))
    tail, head = np.c_[[nodes.previous[inner], inner], np.repeat(links[:2], moved, axis=1)]
    mother, daughters, price = divisions.where(divided > 0)
    halves = np.tile(mother, 2), daughters.ravel(), np.tile(price / 2, 2)
    chosen = Links(*map(np.append, links.where(moved > 0), halves))
    margins = Links(*np.zeros((3, 0), int)) if shares else find_margins(links, chosen, birth, death)
    return Flow(counts, tail, head, dict(np.c_[halves[1], halves[0]].tolist()), margins)
