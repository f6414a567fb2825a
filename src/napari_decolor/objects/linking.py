"""Frame-to-frame linking by linear assignment, with a constant-velocity model.

Only active tracks are held, so memory does not grow with length. Objects that merge are followed
inside their shared blob, and get their ids back when it splits.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import Blobs
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.merges import locate_members

_SIZE_CLASSES = 40
_QUANTILE = 0.8
_CANDIDATES = 12
_NO_LINK = 1.3
"""The cost of leaving an object unlinked. A blob at the search radius costs 1."""
_VELOCITY_GAIN = 0.6
_LONGEST_MERGE = 100
_DOMINANT = 0.85
"""An object with this share of a merged blob's area is hardly disturbed by the rest."""


@dataclass(frozen=True)
class LinkingOptions:
    divisions: bool
    max_distance: float | None
    max_gap: int
    transforms: Matrices | None


class StepHistogram:
    """A histogram of the steps between mutual nearest neighbours, by octave of area."""

    def __init__(self, longest: float) -> None:
        self._counts = np.zeros((_SIZE_CLASSES, int(longest) + 1), np.int64)

    def observe(self, before: Array, before_area: Array, after: Array, after_area: Array) -> None:
        """Count the steps between the centroids of two successive frames."""
        if not (len(before) and len(after)):
            return
        distance, forward = scipy.spatial.KDTree(after).query(before)
        mutual = scipy.spatial.KDTree(before).query(after)[1][forward] == np.arange(len(before))
        alike = np.abs(np.log2(after_area[forward] / before_area)) < 1
        steps = np.ceil(distance).astype(int)
        kept = mutual & alike & (steps < self._counts.shape[1])
        np.add.at(self._counts, (np.log2(before_area[kept]).astype(int), steps[kept]), 1)

    def typical_step(self, area: Array) -> Array:
        """The step that most objects of about each area stay within."""
        classes, inverse = np.unique(np.log2(area).astype(int), return_inverse=True)
        steps = np.zeros(len(classes))
        for index, size in enumerate(classes):
            total = self._counts[max(size - 1, 0) : size + 2].sum(axis=0).cumsum()
            steps[index] = np.searchsorted(total, _QUANTILE * total[-1])
        return steps[inverse]


class Linker:
    """Call `link` with each frame's blobs in turn."""

    def __init__(self, extent: Array, steps: StepHistogram, options: LinkingOptions) -> None:
        self.parents: dict[int, int] = {}
        self._steps, self._options = steps, options
        self._extent = extent
        self._frame = -1
        ndim = len(extent)
        self._last_id = 0
        vectors = [(name, float, (ndim,)) for name in ("position", "velocity")]
        # Frames in which it was seen alone; and, since the last of them, unseen or merged.
        counts = [(name, int) for name in ("id", "age", "missed", "merged")]
        fields = [*vectors, *counts, ("area", float), ("covariance", float, (ndim, ndim))]
        self._objects = np.zeros(0, fields)

    def link(self, blobs: Blobs) -> Array:
        """The id of each blob."""
        self._advance()
        chosen = np.full(len(self._objects), -1)
        if len(self._objects) and len(blobs):
            chosen = self._match(blobs)
            self._find_merges(blobs, chosen)
        mothers = self._find_divisions(blobs, chosen) if self._options.divisions else {}
        divided = np.isin(self._objects["id"], list(mothers.values()))
        self._objects, chosen = self._objects[~divided], chosen[~divided]
        ids = self._update(blobs, chosen)
        self._drop_lost()
        self._start(blobs, ids)
        self.parents |= {int(ids[blob]): mother for blob, mother in mothers.items()}
        return ids

    def _advance(self) -> None:
        """Move the active tracks into the next frame's coordinates."""
        self._frame += 1
        objects = self._objects
        if len(objects):
            move = (self._options.transforms, self._frame - 1, self._frame)
            ahead = transform_points(objects["position"] + objects["velocity"], *move)
            objects["position"] = transform_points(objects["position"], *move)
            objects["velocity"] = ahead - objects["position"]

    def _predicted(self) -> Array:
        objects = self._objects
        place: Array = objects["position"] + objects["velocity"] * (objects["missed"] + 1)[:, None]
        return place

    def _search_radius(self) -> Array:
        """How far from its predicted place each object is searched for."""
        objects = self._objects
        step = np.maximum(self._steps.typical_step(objects["area"]), _norm(objects["velocity"]) / 2)
        length, predicted = _length(objects["covariance"]), self._predicted()
        radius = length + (2 * step + 2) * np.sqrt(objects["missed"] + 1)
        # One that is leaving the view must not pass its id to one that is entering nearby.
        leaving = ((predicted < -1) | (predicted > self._extent))[:, -2:].any(axis=1)
        return np.where(leaving, length / 2 + _norm(objects["velocity"]), radius)

    def _match(self, blobs: Blobs) -> Array:
        """Each object's blob in the cheapest one-to-one assignment, or -1."""
        distance, rows, columns = _neighbours(self._predicted(), blobs.centroid)
        objects, radius = self._objects[rows], self._search_radius()[rows]
        if self._options.max_distance is None:
            allowed = distance <= radius
        else:
            limit = self._options.max_distance * (objects["missed"] + 1)
            allowed = _norm(blobs.centroid[columns] - objects["position"]) <= limit
            radius = np.maximum(radius, 2 * limit)
        ratio = distance / radius
        cost = (
            (ratio + ratio**2) / 2
            + 0.3 * np.abs(np.log(blobs.area[columns] / objects["area"]))
            + 0.2 * _shape_distance(blobs.covariance[columns], objects["covariance"])
            + 0.3 * objects["missed"] / (objects["missed"] + 1)
        )
        shape = (len(self._objects), len(blobs))
        return _assign(rows[allowed], columns[allowed], cost[allowed], shape)

    def _find_merges(self, blobs: Blobs, chosen: Array) -> None:
        """Put each object without a blob into the one that covers its predicted place."""
        lost = np.flatnonzero((chosen < 0) & (self._objects["missed"] == 0))
        if not len(lost):
            return
        objects = self._objects[lost]
        pixels = scipy.spatial.KDTree(blobs.pixels, balanced_tree=False, compact_nodes=False)
        distance, nearest = pixels.query(self._predicted()[lost])
        hosts = blobs.rows[nearest]
        slack = _length(objects["covariance"]) / 4 + _norm(objects["velocity"]) / 2 + 1
        merging = (distance <= slack) & (blobs.area[hosts] >= objects["area"] / 2)
        if self._options.max_distance is not None:
            merging &= np.isin(hosts, chosen) | (np.bincount(hosts)[hosts] > 1)
        chosen[lost[merging]] = hosts[merging]

    def _find_divisions(self, blobs: Blobs, chosen: Array) -> dict[int, int]:
        """The mother's id for each blob that is one of two like halves of an object."""
        claims = np.bincount(chosen[chosen >= 0], minlength=len(blobs))
        spare = np.flatnonzero(claims == 0)
        alone = np.isin(chosen, np.flatnonzero(claims == 1)) & (self._objects["merged"] == 0)
        able = np.flatnonzero(alone)
        if not (len(spare) and len(able)):
            return {}
        predicted = self._predicted()[able]
        distance, rows, columns = _neighbours(predicted, blobs.centroid[spare])
        objects, radius = self._objects[able[rows]], self._search_radius()[able[rows]]
        pair = np.array([chosen[able[rows]], spare[columns]])
        areas = blobs.area[pair]
        middle = blobs.centroid[pair].mean(axis=0)
        growth = areas.sum(axis=0) / objects["area"]
        balance = areas.min(axis=0) / areas.max(axis=0)
        drift = _norm(middle - predicted[rows]) / radius
        cost = drift + 0.5 * np.abs(np.log(growth)) + 0.5 * (1 - balance)
        allowed = (distance <= radius) & (drift < 0.4) & (balance > 0.4)
        allowed &= (growth > 0.5) & (growth < 1.8)
        second = _assign(rows[allowed], columns[allowed], cost[allowed], (len(able), len(spare)))
        return {
            int(blob): int(self._objects["id"][able[row]])
            for row in np.flatnonzero(second >= 0)
            for blob in (chosen[able[row]], spare[second[row]])
        }

    def _update(self, blobs: Blobs, chosen: Array) -> Array:
        """Update the objects from their blobs; each blob's id, or 0 if it is new."""
        objects, predicted = self._objects, self._predicted()
        ids = np.zeros(len(blobs), np.int64)
        seen = np.flatnonzero(chosen >= 0)
        claims = np.bincount(chosen[seen], minlength=len(blobs))
        alone = seen[claims[chosen[seen]] == 1]
        ids[chosen[alone]] = objects["id"][alone]
        self._update_single(alone, blobs, chosen[alone])
        for blob in np.flatnonzero(claims > 1):
            members = np.flatnonzero(chosen == blob)
            ids[blob] = self._update_merged(members, predicted[members], blobs, int(blob))
        objects["missed"] = np.where(chosen >= 0, 0, objects["missed"] + 1)
        return ids

    def _update_single(self, rows: Array, blobs: Blobs, own: Array) -> None:
        objects = self._objects
        step = (blobs.centroid[own] - objects["position"][rows]) / (
            objects["missed"][rows, None] + 1
        )
        # A blob that gains or loses a part shifts its centroid without moving.
        areas = np.array([blobs.area[own], objects["area"][rows]])
        gain = np.where(objects["age"][rows] == 1, 1, _VELOCITY_GAIN)
        gain = gain * areas.min(axis=0) / areas.max(axis=0)
        objects["velocity"][rows] += gain[:, None] * (step - objects["velocity"][rows])
        objects["position"][rows] = blobs.centroid[own]
        objects["area"][rows], objects["covariance"][rows] = blobs.area[own], blobs.covariance[own]
        objects["age"][rows] += 1
        objects["merged"][rows] = 0

    def _update_merged(self, rows: Array, predicted: Array, blobs: Blobs, blob: int) -> int:
        """Follow several objects inside one blob, which takes the id of the largest."""
        objects, members = self._objects, self._objects[rows]
        places, confidence = locate_members(
            blobs.pixels_of(blob), predicted, members["area"], members["covariance"]
        )
        largest = rows[np.argmax(members["area"] * members["age"].clip(max=3))]
        moved = np.ones(len(rows), bool)
        if objects["area"][largest] >= _DOMINANT * members["area"].sum():
            self._update_single(np.array([largest]), blobs, np.array([blob]))
            moved = rows != largest
        objects["velocity"][rows[moved]] += (
            confidence * _VELOCITY_GAIN / 2 * (places - predicted)[moved]
        )
        objects["position"][rows[moved]] = places[moved]
        objects["merged"][rows[moved]] += 1
        # The blob carries the largest member's id, so that track must not time out first.
        objects["merged"][largest] = min(objects["merged"][largest], 1)
        return int(objects["id"][largest])

    def _drop_lost(self) -> None:
        objects = self._objects
        longest_merge = np.minimum(4 * objects["age"], _LONGEST_MERGE)
        kept = (objects["missed"] <= self._options.max_gap) & (objects["merged"] <= longest_merge)
        self._objects = objects[kept]

    def _start(self, blobs: Blobs, ids: Array) -> None:
        new = np.flatnonzero(ids == 0)
        ids[new] = self._last_id + 1 + np.arange(len(new))
        self._last_id += len(new)
        born = np.zeros(len(new), self._objects.dtype)
        born["id"], born["age"], born["position"] = ids[new], 1, blobs.centroid[new]
        born["area"], born["covariance"] = blobs.area[new], blobs.covariance[new]
        self._objects = np.concatenate([self._objects, born])


def _norm(vectors: Array) -> Array:
    lengths: Array = np.linalg.norm(vectors, axis=-1)
    return lengths


def _length(covariance: Array) -> Array:
    """About the diameter of a disc, and most of the length of a rod."""
    length: Array = np.sqrt(8 * np.trace(covariance, axis1=1, axis2=2))
    return length


def _shape_distance(first: Array, second: Array) -> Array:
    """From 0 for the same shape and direction to 1.4 for rods at right angles."""
    a, b = (s / np.trace(s, axis1=1, axis2=2)[:, None, None] for s in (first, second))
    difference: Array = np.linalg.norm(a - b, axis=(1, 2))
    return difference


def _neighbours(points: Array, others: Array) -> tuple[Array, Array, Array]:
    """Distance, row in `points` and row in `others`, for each point's nearest few."""
    count = min(_CANDIDATES, len(others))
    distance, columns = scipy.spatial.KDTree(others).query(points, count)
    return distance.ravel(), np.repeat(np.arange(len(points)), count), columns.ravel()


def _assign(rows: Array, columns: Array, cost: Array, shape: tuple[int, int]) -> Array:
    """Each row's column in the cheapest matching, or -1 where no link is cheaper."""
    height, width = shape
    own = np.arange(height)
    # Whole numbers above 0: a 0 is no edge, and the solver can cycle on rounding errors.
    weights = np.round(1e4 * np.r_[cost, np.full(height, _NO_LINK)]) + 1
    edges = (np.r_[rows, own].astype(np.int32), np.r_[columns, width + own].astype(np.int32))
    graph = scipy.sparse.csr_array((weights, edges), shape=(height, width + height))
    matched = scipy.sparse.csgraph.min_weight_full_bipartite_matching(graph)[1]
    return np.where(matched < width, matched, -1)
