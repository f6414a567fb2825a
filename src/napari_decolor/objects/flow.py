"""Min-cost flow through a graph whose edges point forward in time. Each unit is one object."""

from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array


class Edges(NamedTuple):
    tail: Array
    head: Array
    cost: Array

    def where(self, chosen: Array) -> "Edges":
        return Edges(*(column[chosen] for column in self))


def min_cost_flow(
    edges: Edges,
    birth: Array,
    death: Array,
    unit_costs: Array,
    capacities: Array,
    fixed: Array,
    most_births: int | None = None,
) -> tuple[Array, Array]:
    """The number of objects in each node and on each edge.

    A node holds `fixed` objects, and up to `capacities[i, j]` more at `unit_costs[i, j]` each.
    Those that no edge brings cost `birth`, and those that no edge takes away cost `death`.
    This is a network's linear program, so the simplex method's solution is in whole numbers.
    """
    nodes, tiers = unit_costs.shape
    links = np.arange(len(edges.cost))
    holds = scipy.sparse.kron(scipy.sparse.eye(nodes), np.ones((1, tiers)))
    blocks = [
        [scipy.sparse.coo_array((np.ones(len(links)), (end, links)), (nodes, len(links))), -holds]
        for end in (edges.head, edges.tail)
    ]
    limits = np.r_[fixed, fixed]
    if most_births is not None:
        blocks.append([-np.ones((1, len(links))), np.ones((1, nodes * tiers))])
        limits = np.r_[limits, most_births]
    costs = np.r_[
        edges.cost - death[edges.tail] - birth[edges.head],
        (unit_costs + (birth + death)[:, None]).ravel(),
    ]
    upper = np.r_[np.full(len(links), np.inf), capacities.ravel()]
    solution = scipy.optimize.linprog(
        costs,
        scipy.sparse.bmat(blocks),
        limits,
        bounds=np.c_[np.zeros(len(upper)), upper],
        method="highs-ds",
    )
    units = np.rint(solution.x).astype(int)
    return fixed + units[len(links) :].reshape(nodes, tiers).sum(axis=1), units[: len(links)]


def match(edges: Edges, birth: Array, death: Array) -> Edges:
    """The cheapest one-to-one choice of edges; an edge saves its tail's death and head's birth."""
    saving = death[edges.tail] + birth[edges.head] - edges.cost
    edges, saving = edges.where(saving > 0), saving[saving > 0]
    if not len(saving):
        return edges
    rows, columns = (np.unique(end, return_inverse=True)[1] for end in edges[:2])
    height, width = rows.max() + 1, columns.max() + 1
    # Whole numbers above 0: a 0 is no edge, and the solver can cycle on rounding errors.
    weights = np.round(1e4 * (saving.max() - np.r_[saving, np.zeros(height)])) + 1
    index = np.c_[[rows, columns], [np.arange(height), width + np.arange(height)]].astype(np.int32)
    graph = scipy.sparse.csr_array((weights, tuple(index)), shape=(height, width + height))
    chosen = scipy.sparse.csgraph.min_weight_full_bipartite_matching(graph)[1]
    return edges.where(chosen[rows] == columns)


def cheapest_in_groups(cost: Array, groups: Array) -> Array:
    """Marks the entry of lowest cost in each group."""
    order = np.argsort(cost, kind="stable")
    chosen = np.zeros(len(cost), bool)
    chosen[order[np.unique(groups[order], return_index=True)[1]]] = True
    return chosen
