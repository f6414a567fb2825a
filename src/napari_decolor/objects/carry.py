"""Gives newly tracked objects the ids, mothers and classes of the earlier ones, by overlap."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.objects.commands import Draft
from napari_decolor.objects.constraints import Constraint
from napari_decolor.objects.drift import common_shift
from napari_decolor.objects.pointing import points_in
from napari_decolor.objects.store import (
    CHOSEN,
    LINKED,
    UNNUMBERED,
    FrameObjects,
    Objects,
    Regions,
    first_rows,
    last_rows,
)
from napari_decolor.progress import Monitor

_UNCHANGED = 0.7
"""The intersection over union from which a region counts as unchanged."""
_SAME_TRACK = 0.25
"""Two tracks must coincide in this share of the shorter one's frames for an id to pass."""


@dataclass(frozen=True, eq=False)
class _Matches:
    """For each new row."""

    source: Array
    """The old row that it overlaps most, by at least half of the smaller one; or -1."""
    iou: Array
    is_mutual: Mask
    """Whether no other new row overlaps that old one more."""

    @classmethod
    def of(cls, old: Objects, new: Objects, monitor: Monitor) -> "_Matches":
        parts, start = [], 0
        for t, (before, after) in enumerate(zip(old.frames, new.frames, strict=True)):
            monitor.report(t / len(old.frames), "Keeping the ids")
            source, iou, is_mutual = _match_regions(before.regions, after.regions)
            parts.append((np.where(source < 0, -1, source + start), iou, is_mutual))
            start += len(before.ids)
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, column: Array) -> Array:
        """An old column's value for each new row; 0 without a source."""
        return np.append(column, np.zeros(1, column.dtype))[self.source]


def carry_ids(old: Objects, new: Objects, monitor: Monitor, relink: bool) -> Objects:
    """The regions of `new`. The user's links, deletions and mothers outrank the tracker's.

    Without `relink`, so do all earlier links between regions that have not changed.
    """
    before, after, matches = Draft(old), Draft(new), _Matches.of(old, new, monitor)
    was, flags = matches.take(before.ids), matches.take(before.flags)
    flags[~matches.is_mutual] &= CHOSEN
    is_deleted = (was < 0) & (flags & CHOSEN > 0)
    is_kept = (matches.iou >= _UNCHANGED) & (was > 0) & (not relink)
    chains = _link_chains(before, after, matches, flags & LINKED > 0, is_kept)

    is_wanted = (after.ids > 0) | is_kept | ((was > 0) & (flags > 0))
    is_shown = np.bincount(chains, is_wanted & ~is_deleted)[chains] > 0
    ids, heirs = _inherit_ids(before, after, matches, chains, is_deleted)
    # A track that has grown in time stays deleted, unless it now holds an object that was shown.
    is_deleted |= (np.bincount(chains, is_deleted) > 0)[chains] & (was <= 0)
    is_deleted &= (was < 0) | (np.bincount(chains, was > 0) == 0)[chains]
    is_shown &= ~is_deleted
    fresh, unnumbered = count(old.next_id), count(UNNUMBERED)
    shown_chains = set(chains[is_shown].tolist())
    for chain in dict.fromkeys(chains.tolist()):
        ids[chain] = ids[chain] or next(fresh if chain in shown_chains else unnumbered)

    tracked = after.ids.copy()
    after.ids = np.where(is_shown, 1, -1) * ids[chains] * (tracked != 0)
    after.flags = (flags | CHOSEN * is_deleted).astype(np.uint8)
    after.classes = {int(ids[c]): old.classes[i] for c, i in heirs.items() if i in old.classes}
    after.class_names, after.next_id = list(old.class_names), next(fresh)
    after.mothers = _carry_mothers(old, new, after, tracked, relink)
    return replace(after.finish(), journal=old.journal)


def constraints_of(objects: Objects) -> list[Constraint]:
    """The user's links, for the tracker, so that it mends the tracks around them.

    The links on either side stay too: the tracker would be misled by the speed across a jump.
    """
    draft, mothers = Draft(objects), objects.lineage()
    previous, last = _previous_rows(np.abs(draft.ids)), last_rows(draft.ids)
    is_linked = np.append(draft.flags & LINKED > 0, False)
    is_fixed = is_linked[:-1] | is_linked[previous]
    is_fixed[previous[is_linked[:-1] & (previous >= 0)]] = True
    found: list[tuple[Any, int, int]] = []
    for row in np.flatnonzero(is_fixed).tolist():
        if (before := int(previous[row])) >= 0:
            found += [("same", before, row)] * bool(draft.times[before] < draft.times[row])
        elif is_linked[row]:
            mother = mothers.get(int(draft.ids[row]))
            found.append(("mother", last[mother], row) if mother else ("different", row, row))
    points = map(tuple, points_in(objects, [row for _, *rows in found for row in rows]))
    return [Constraint(kind, next(points), next(points)) for kind, _, _ in found]


def _match_regions(old: Regions, new: Regions, shift: int = 0) -> tuple[Array, Array, Mask]:
    rows, sources, sizes = new.overlaps(old, shift)
    order = np.argsort(sizes, kind="stable")  # The largest overlap is assigned last.
    order = order[(2 * sizes >= np.minimum(new.areas[rows], old.areas[sources]))[order]]
    rows, sources, sizes = rows[order], sources[order], sizes[order]
    source, iou = np.full(len(new.areas), -1), np.zeros(len(new.areas))
    source[rows], iou[rows] = sources, sizes / (new.areas[rows] + old.areas[sources] - sizes)
    best = np.full(len(old.areas) + 1, -1)
    best[sources] = rows
    return source, iou, best[source] == np.arange(len(source))


def _link_chains(
    before: Draft, after: Draft, matches: _Matches, is_linked: Mask, is_kept: Mask
) -> Array:
    """A number from 0 for each new row's track, once the links that must stay are put back."""
    _, tracks = np.unique(after.ids, return_inverse=True)
    chain_of_track = np.arange(tracks.max(initial=0) + 1)
    unused = count(len(chain_of_track))
    chains, labels = np.full(len(tracks), -1), np.abs(before.ids)
    previous = _previous_rows(labels)
    was_kept = np.zeros(len(labels) + 1, bool)
    was_kept[matches.source[is_kept]] = True
    chain_of_id: dict[int, int] = {}
    kept_id_of_track = np.zeros(len(chain_of_track), np.int64)
    for t in range(len(after.objects.frames)):
        rows, placed = after.rows_in(t), set[int]()
        for row in (np.flatnonzero((is_linked | is_kept)[rows]) + rows.start).tolist():
            source, track = matches.source[row], tracks[row]
            label, own = int(labels[source]), int(chain_of_track[track])
            if label in chain_of_id and (is_linked[row] or was_kept[previous[source]]):
                wanted = chain_of_id[label]
            elif previous[source] < 0 if is_linked[row] else kept_id_of_track[track] > 0:
                wanted = own if kept_id_of_track[track] == label else next(unused)
            else:
                wanted = own
            if label in placed:  # It is another piece of the same object.
                wanted = chain_of_id[label]
            elif wanted != own:  # The track that was to have this chain goes on in the other.
                chain_of_track[chain_of_track == wanted] = own
            if is_linked[row] or label not in placed:
                chain_of_track[track] = wanted
            chains[row] = chain_of_id[label] = wanted
            placed.add(label)
        chains[rows] = np.where(chains[rows] < 0, chain_of_track[tracks[rows]], chains[rows])
        sources, mutual = matches.source[rows], matches.is_mutual[rows]
        chain_of_id.update(
            zip(labels[sources[mutual]].tolist(), chains[rows][mutual].tolist(), strict=True)
        )
        kept = is_kept[rows]
        kept_id_of_track[tracks[rows]] = 0
        kept_id_of_track[tracks[rows][kept]] = labels[sources[kept]]
    return np.asarray(np.unique(chains, return_inverse=True)[1])


def _previous_rows(ids: Array) -> Array:
    """For each row, the one before it with the same id; or -1."""
    order, previous = np.argsort(ids, kind="stable"), np.full(len(ids), -1)
    follows = ids[order[1:]] == ids[order[:-1]]
    previous[order[1:][follows]] = order[:-1][follows]
    return previous


def _inherit_ids(
    before: Draft, after: Draft, matches: _Matches, chains: Array, is_deleted: Mask
) -> tuple[Array, dict[int, int]]:
    """Each chain's old id or 0; and the old id that it has most of, even if another took that."""
    labels = np.abs(matches.take(before.ids))
    rows = np.flatnonzero((labels > 0) & (labels < UNNUMBERED))
    pairs, index, sightings = np.unique(
        chains[rows] * UNNUMBERED + labels[rows], return_inverse=True, return_counts=True
    )
    shown = np.bincount(index, (matches.iou * ~is_deleted)[rows])
    order = np.lexsort((-np.bincount(index, matches.iou[rows]), -shown))
    old_ids, old_lengths = np.unique(np.abs(before.ids), return_counts=True)
    own, old = np.divmod(pairs, UNNUMBERED)
    shorter = np.minimum(np.bincount(chains)[own], old_lengths[old_ids.searchsorted(old)])
    order = order[(sightings >= _SAME_TRACK * shorter)[order]]
    ids, heirs, taken = np.zeros(chains.max(initial=0) + 1, np.int64), dict[int, int](), set[int]()
    for chain, label in zip(own[order].tolist(), old[order].tolist(), strict=True):
        heirs.setdefault(chain, label)
        if not ids[chain] and label not in taken:
            ids[chain] = heirs[chain] = label
            taken.add(label)
    return ids, heirs


def _carry_mothers(
    old: Objects, new: Objects, after: Draft, tracked: Array, relink: bool
) -> dict[int, int]:
    """`tracked` has the tracker's id for each row."""
    ids, first, last = np.abs(after.ids), first_rows(tracked), last_rows(tracked)
    starts = first_rows(ids)
    found = {
        int(ids[first[daughter]]): int(ids[last[mother]])
        for daughter, mother in new.lineage().items()
        if starts[ids[first[daughter]]] == first[daughter]
    }
    earlier = dict(old.mothers) if not relink or new.options.get("divisions") else {}
    mothers = earlier | found if relink else found | earlier
    for label in (label for label, row in starts.items() if after.flags[row] & LINKED):
        mothers.pop(label, None)
        if label in old.mothers:
            mothers[label] = old.mothers[label]
    return mothers


def match_frame(objects: Objects, t: int, regions: Regions, taken: Array) -> FrameObjects:
    """Ids for new regions of frame t, without tracking; 0 for one that continues nothing.

    An unchanged region keeps its id. Each other one takes the id that overlaps it most in this
    frame and the two beside it, unless that id is `taken` or given out here.
    """
    own = objects.frames[t]
    source, iou, _ = _match_regions(own.regions, regions)
    source[(iou < _UNCHANGED) | np.isin(np.append(own.ids, 0)[source], taken)] = -1
    ids, flags = np.append(own.ids, 0)[source], np.append(own.flags, np.uint8(0))[source]
    scores: dict[tuple[int, int], float] = {}
    for frame in objects.frames[max(t - 1, 0) : t + 2]:
        drift = _drift(frame.regions, own.regions, objects.shape[1:])
        source, iou, _ = _match_regions(frame.regions, regions, drift)
        for row in np.flatnonzero((source >= 0) & (ids == 0)).tolist():
            pair = row, int(frame.ids[source[row]])
            scores[pair] = scores.get(pair, 0) + iou[row]
    used = {*ids.tolist(), *taken.tolist()}
    for row, label in sorted(scores, key=scores.__getitem__, reverse=True):
        if not ids[row] and label > 0 and label not in used:
            ids[row] = label
            flags[row] = own.flags[own.ids == label].max(initial=0)
            used.add(label)
    return FrameObjects(regions, ids, flags)


def _drift(start: Regions, end: Regions, shape: tuple[int, ...]) -> int:
    """The flat shift between two frames, if all objects move together, as a colony does; or 0."""
    if start is end:
        return 0
    shift, _ = common_shift(*(each.draw(each.areas > 0, shape) for each in (start, end)))
    return int(shift @ np.cumprod([1, *shape[:0:-1]])[::-1])
