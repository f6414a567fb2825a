"""From detections to tracks: the steps in order."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.detections import Detections, Frame, detect
from napari_decolor.objects.fragments import attach_fragments, drop_false_members, find_parts
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.linking import LinkingOptions, link
from napari_decolor.objects.merges import resolve_merges
from napari_decolor.objects.pieces import join_pieces
from napari_decolor.objects.specks import (
    object_evidence,
    shortest_track,
)
from napari_decolor.objects.stitching import close_gaps, exchange_by_appearance, find_divisions
from napari_decolor.objects.suggestions import region_features
from napari_decolor.objects.summary import size_of_pixel
from napari_decolor.objects.tracklets import Tracklets, chain_ids
from napari_decolor.progress import Monitor
from napari_decolor.stack import Stack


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
) -> Solution:
    """Detect and link, with the `options` of `track`. An `automatic` mask may hold specks."""
    shape = stack.mask_shape
    spacing = np.abs([stack.step("Z") / stack.step("X"), 1.0, 1.0][1 - len(shape) :])
    split_touching, count = options["split_touching"], options["count"]
    detections = detect(
        frames, shape, spacing, transforms, monitor.part(0, 0.6), split_touching=split_touching
    )
    solution = _build_tracks(
        detections,
        LinkingOptions(options["divisions"], options["max_distance"], options["max_gap"]),
        monitor.part(0.6, 1),
        drop_specks=automatic,
        cut_merges=automatic or split_touching or count is not None,
        min_length=options["min_length"],
        min_pixels=options["min_size"] / size_of_pixel(stack)[1],
        count=count,
    )
    monitor.report(1, "Linking objects")
    return replace(solution, options=options)


def _build_tracks(
    detections: Detections,
    options: LinkingOptions,
    monitor: Monitor,
    *,
    drop_specks: bool,
    cut_merges: bool,
    min_length: int | None,
    min_pixels: float,
    count: int | None,
) -> Solution:
    """Link the detections. Their store is renumbered, and passes to the result."""
    if not len(detections):
        none = np.zeros(0, int)
        centroids, features = detections.centroid, region_features(detections, none, none)
        return Solution(detections.blobs, detections.starts, none, none, centroids, {}, features)
    # Among cells that divide, a cut that is seen is far more often right than one that is not.
    doubt_cuts = drop_specks and not options.divisions
    if doubt_cuts:
        detections = join_pieces(detections, monitor.part(0, 0.1))
    tracklets = Tracklets(detections, options.max_distance, monitor.part(0.1, 0.2))
    evidence = object_evidence(tracklets)
    required = detections.painted | (detections.trimmed & (evidence > 0)) | (not drop_specks)
    flow = link(tracklets, evidence, required, options, monitor.part(0.2, 0.6))
    instances = resolve_merges(tracklets, flow, monitor.part(0.6, 1), cut=cut_merges)
    blob = instances.detection
    live = flow.counts[blob] > 0
    if drop_specks and count is None:
        live = drop_false_members(tracklets, instances, live, required)
    parts = np.zeros(len(blob), bool)
    if doubt_cuts:
        parts = find_parts(tracklets, instances, live, required)
    live &= ~parts
    exchange_by_appearance(tracklets, instances, live)
    mothers = find_divisions(tracklets, instances, live) if options.divisions else {}
    live = close_gaps(tracklets, instances, live, mothers, options, count)

    ids = _with_host_ids(np.where(live, chain_ids(instances.previous) + 1, 0), blob)
    for _ in range(2):  # A part may touch only another part.
        beside = _largest_ids(ids, blob)[detections.neighbour[blob]]
        ids = np.where(parts & (ids == 0), beside, ids)
    if drop_specks:
        ids = attach_fragments(tracklets, instances, ids)
    # What is left over is grouped by tracklet, and kept if it lasts and is no speck.
    left_over = ids == 0
    ids[left_over] = ids.max() + 1 + tracklets.id[blob[left_over]]
    frames = detections.frame[blob]
    seen = instances.area > 0
    sightings = np.unique(ids[seen] * len(detections.blobs) + frames[seen])
    lengths = np.bincount(sightings // len(detections.blobs), minlength=ids.max() + 1)[ids]
    lasting = (evidence[blob] > 0) & (lengths >= (min_length or 2 * shortest_track(tracklets)))
    kept = ~left_over | ((count is None) & (lasting | (min_length == 1)))
    kept &= lengths >= (min_length or 1)
    kept &= np.bincount(ids, instances.area)[ids] >= min_pixels * lengths
    mothers = {row: mother for row, mother in mothers.items() if kept[row] and kept[mother]}
    shown = _with_host_ids(ids * kept, blob)
    ids = _renumbered(shown, seen & (shown > 0)) - _renumbered(ids, seen & (shown == 0))
    parents = {
        int(ids[daughter]): int(ids[mother])
        for daughter, mother in sorted(mothers.items())
        if min(ids[daughter], ids[mother]) > 0
    }
    centroids = instances.centroid / detections.spacing
    features = region_features(detections, blob, instances.area)
    return Solution(
        detections.blobs, instances.starts, ids, instances.area, centroids, parents, features
    )


def _with_host_ids(ids: Array, blob: Array) -> Array:
    """Rows without an id take one from their blob: it is not cut for a track that is left out."""
    return np.where(ids > 0, ids, _largest_ids(ids, blob)[blob])


def _largest_ids(ids: Array, blob: Array) -> Array:
    largest = np.zeros(blob.max() + 1, int)
    np.maximum.at(largest, blob, ids)
    return largest


def _renumbered(ids: Array, chosen: Array) -> Array:
    """The chosen rows' ids from 1 in order of appearance, and 0 elsewhere."""
    _, first, inverse = np.unique(ids[chosen], return_index=True, return_inverse=True)
    numbers = np.zeros(len(ids), np.int64)
    numbers[chosen] = np.argsort(np.argsort(first))[inverse] + 1
    return numbers
