"""From masks to tracks. One optimisation is solved for the blobs, and again for the objects.

The first time it decides how many objects each blob holds. Then pieces are joined and shared blobs
are divided, so that the second time it compares whole objects over many frames.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.arenas import as_counts, fill_count, number_arenas
from napari_decolor.objects.constraints import Constraint, Fixed
from napari_decolor.objects.costs import BIRTH
from napari_decolor.objects.detections import Detections, Frame, detect, find_blobs, region_features
from napari_decolor.objects.drift import drift_of
from napari_decolor.objects.evidence import object_evidence, weigh_shapes
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.linking import Flow, LinkingOptions, link
from napari_decolor.objects.margins import Doubt, list_doubts
from napari_decolor.objects.merges import Regions, closest_approaches, divide_blobs
from napari_decolor.objects.summary import size_of_pixel
from napari_decolor.objects.tracklets import Chains, Tracklets, fading_ends, find_tracklets
from napari_decolor.progress import Monitor
from napari_decolor.regions import Polygon
from napari_decolor.stack import Stack

_REQUIRED = 4 * BIRTH
"""Evidence that outweighs a track's start and end."""


@dataclass(frozen=True, eq=False)
class Solution:
    """One row for each region of each frame, as linked and before any edit."""

    regions: FrameStore
    """Region n of frame t is row `starts[t] + n - 1`."""
    starts: Array
    ids: Array
    """Negative for a track that is left out; 0 for a row without pixels."""
    areas: Array
    centroids: Array
    parents: dict[int, int]
    features: Array
    """What classes are suggested by."""
    options: Mapping[str, object] = field(default_factory=dict)
    """Those of `track`, for the record."""
    arenas: dict[int, int] = field(default_factory=dict)
    """Each track's arena, from 1; empty if none were given."""
    doubts: list[Doubt] = field(default_factory=list)
    """The close decisions, the least sure first."""

    def frames(self) -> Array:
        """The frame of each row."""
        return np.repeat(np.arange(len(self.regions)), np.diff(self.starts))


def find_tracks(
    frames: Iterable[Frame],
    stack: Stack,
    transforms: Matrices | None,
    options: Mapping[str, Any],
    monitor: Monitor,
    *,
    automatic: bool,
    arenas: Sequence[Polygon] = (),
    constraints: Sequence[Constraint] = (),
) -> Solution:
    """Detect and link, with the `options` of `track`. An `automatic` mask may hold specks."""
    shape = stack.mask_shape
    spacing = np.abs([stack.step("Z") / stack.step("X"), 1.0, 1.0][1 - len(shape) :])
    split, arena_map = options["split_touching"], number_arenas(arenas, shape[-2:])
    count = as_counts(options["count"], arena_map)
    limits = options["max_distance"], options["max_gap"]
    linking = LinkingOptions(options["divisions"], *limits, count, automatic, split)
    found = (find_blobs(frame, spacing, split=split, strays=not automatic) for frame in frames)
    blobs = detect(found, shape, spacing, transforms, arena_map, monitor.part(0, 0.6))
    if not len(blobs):
        none, store = np.zeros(0, int), blobs.blobs
        features = region_features(blobs, none, none)
        return Solution(store, blobs.starts, none, none, blobs.centroid, {}, features, options)
    may_drift = linking.divisions and linking.max_distance is None  # The limit includes drift.
    if may_drift and (drift := drift_of(blobs.blobs)) is not None:
        blobs = replace(blobs, transforms=drift)  # It includes the camera's motion.
    blobs, regions, evidence = _find_objects(blobs, linking, monitor.part(0.6, 0.9))
    tracks, flow = _link_objects(regions, evidence, linking, constraints, monitor.part(0.9, 1))

    objects, seen, ids = regions.objects, regions.area > 0, tracks.id + 1
    sightings = np.unique((ids * shape[0] + objects.frame)[seen]) // shape[0]
    lengths = np.bincount(sightings, minlength=ids.max() + 1)[ids]
    sizes = np.bincount(ids, regions.area)[ids] * size_of_pixel(stack)[1]
    kept = (flow.counts > 0) | (count is None and options["min_length"] == 1)
    kept |= tracks.mean(objects.separated) > 0
    kept &= (lengths >= (options["min_length"] or 1)) & (sizes >= options["min_size"] * lengths)
    shown = _with_host_ids(ids * kept, regions.blob)
    ids = _renumbered(shown, seen & (shown > 0)) - _renumbered(ids, seen & (shown == 0))
    numbers = np.zeros(len(tracks.first), int)
    numbers[tracks.id[kept & seen]] = ids[kept & seen]
    numbers = numbers[tracks.id]
    pairs = numbers[np.array(sorted(flow.mothers.items()), int).reshape(-1, 2)]
    firsts = tracks.first[numbers[tracks.first] > 0] if len(arenas) else []
    monitor.report(1, "Linking objects")
    return Solution(
        objects.blobs,
        objects.starts,
        ids,
        regions.area,
        regions.centroid / spacing,
        dict(pairs[pairs.all(axis=1)].tolist()),
        region_features(blobs, regions.blob, regions.area),
        options,
        dict(np.c_[numbers[firsts], objects.arena[firsts] + 1].tolist()),
        list_doubts(flow.margins, numbers, objects.frame, flow.tail, flow.mothers),
    )


def _find_objects(
    blobs: Detections, options: LinkingOptions, monitor: Monitor
) -> tuple[Detections, Regions, Array]:
    """The blobs with their pieces joined, the objects in them, and each one's evidence."""
    tracklets = find_tracklets(blobs, options.max_distance, monitor.part(0, 0.2))
    evidence, hosts = object_evidence(tracklets), np.arange(len(blobs))
    pieces, sharing, odd = weigh_shapes(tracklets, evidence)
    required = blobs.painted | (blobs.trimmed & (evidence > 0))
    required |= not options.automatic and options.count is None
    if options.count is not None:
        # The objects are known to be there, so a brief sight of one is enough, and an odd
        # blob should not take the place of one that is missed.
        evidence = evidence * np.where(evidence > 0, (2 - odd / 2).clip(1 / 4), 1)
    whole = evidence = np.where(required, evidence.clip(0) + _REQUIRED, evidence)
    # Among cells that divide, a cut that is seen is far more often right than one that is not.
    if options.automatic and not options.divisions:
        evidence = np.where(required, evidence, pieces.discount(tracklets, evidence))
    counts, tail, head, _, _ = link(tracklets, evidence, sharing, options, monitor.part(0.2, 0.6))
    if options.automatic:
        hosts = pieces.hosts(counts)
    own = hosts == np.arange(len(hosts))
    # What is left out keeps its sure links.
    spare, previous = own & (counts == 0), tracklets.previous
    left = np.flatnonzero(spare & spare[previous] & (previous >= 0))
    blobs, row = blobs.join(hosts)
    steps = row[np.c_[[tail, head], [previous[left], left]]]
    cut = options.automatic or options.split_touching or options.count is not None
    regions = divide_blobs(blobs, counts[own], steps, monitor.part(0.6, 1), cut=cut)
    evidence = np.where(counts > 0, np.maximum(whole, 0.5), evidence)
    return blobs, regions, evidence[own][regions.blob]


def _link_objects(
    regions: Regions,
    evidence: Array,
    options: LinkingOptions,
    constraints: Sequence[Constraint],
    monitor: Monitor,
) -> tuple[Chains, Flow]:
    """Decides long gaps, divisions, and who is who after each meeting."""
    objects, previous = regions.objects, regions.previous.copy()
    shared = np.flatnonzero(np.bincount(regions.blob)[regions.blob] > 1)
    tracklets, whole = Tracklets(objects, previous.copy()), np.arange(len(previous))
    previous[closest_approaches(tracklets, shared)] = -1
    if options.automatic and not options.divisions and options.max_gap is None:
        whole = fading_ends(tracklets)
    fades = whole != np.arange(len(whole))
    previous[fades | fades[previous]] = -1
    evidence = np.where(fades, -_REQUIRED, np.bincount(whole, evidence, len(whole)))

    def solve(
        previous: Array, evidence: Array, fixed: Fixed | None, part: Monitor
    ) -> tuple[Array, Flow]:
        flow = link(Tracklets(objects, previous), evidence, None, options, part, fixed)
        previous = np.where(flow.counts + flow.counts[previous] > 0, -1, previous)
        previous[flow.head] = flow.tail
        return previous, flow

    previous, flow = solve(previous, evidence, None, monitor.part(0, 0.5))
    fixed = Fixed(objects, whole, previous, flow.mothers, constraints)
    if fixed.required.any():
        evidence = evidence + fixed.required * _REQUIRED * len(objects.blobs)
        previous, flow = solve(fixed.previous, evidence, fixed, monitor.part(0.5, 1))
        flow.mothers.update(fixed.mothers)
    if options.count is not None:
        fill_count(objects, previous, flow.counts > 0, fixed, options.count)
    flow.counts[:] = flow.counts[whole]
    return Chains(np.where(fades, whole, previous)), flow


def _with_host_ids(ids: Array, blob: Array) -> Array:
    """Rows without an id take one from their blob: it is not cut for a track that is left out."""
    largest = np.zeros(blob.max() + 1, int)
    np.maximum.at(largest, blob, ids)
    return np.where(ids > 0, ids, largest[blob])


def _renumbered(ids: Array, chosen: Array) -> Array:
    """The chosen rows' ids from 1 in order of appearance, and 0 elsewhere."""
    _, first, inverse = np.unique(ids[chosen], return_index=True, return_inverse=True)
    numbers = np.zeros(len(ids), np.int64)
    numbers[chosen] = np.argsort(np.argsort(first))[inverse] + 1
    return numbers
