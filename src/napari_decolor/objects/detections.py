"""Finds and links the objects of a whole clip."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.objects.blobs import Blobs, label_blobs
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.linking import Linker, LinkingOptions, StepHistogram
from napari_decolor.objects.measuring import transform_points
from napari_decolor.progress import Monitor


@dataclass(frozen=True, eq=False)
class Detections:
    """One row for each blob in each frame, as linked and before any edit."""

    blobs: FrameStore
    """Blob n of frame t is row `starts[t] + n - 1`."""
    starts: Array
    ids: Array
    areas: Array
    centroids: Array
    parents: dict[int, int]

    def frames(self) -> Array:
        """The frame of each row."""
        return np.repeat(np.arange(len(self.blobs)), np.diff(self.starts))


def detect_and_link(
    masks: Iterable[Array],
    shape: tuple[int, ...],
    spacing: Array,
    options: LinkingOptions,
    monitor: Monitor,
    *,
    split_touching: bool,
) -> Detections:
    """Read the masks once. `spacing` is each spatial axis's step, in pixel widths."""
    store = FrameStore(shape[1:])
    steps = StepHistogram(longest=math.hypot(*shape[-2:]) / 4)
    previous = None
    for frame, mask in enumerate(masks):
        monitor.report(0.6 * frame / shape[0], "Finding objects")
        numbered = label_blobs(mask, spacing, split_touching=split_touching)
        store.append(numbered)
        blobs = Blobs(numbered, spacing)
        if previous is not None:
            before = transform_points(previous.centroid, options.transforms, frame - 1, frame)
            steps.observe(before, previous.area, blobs.centroid, blobs.area)
        previous = blobs
    return _link(store, spacing, Linker(spacing * shape[1:], steps, options), monitor.part(0.6, 1))


def _link(store: FrameStore, spacing: Array, linker: Linker, monitor: Monitor) -> Detections:
    starts, ids, areas, centroids = array("q", [0]), array("q"), array("q"), array("d")
    for frame, numbered in enumerate(store):
        monitor.report(frame / len(store), "Linking objects")
        blobs = Blobs(numbered, spacing)
        ids.extend(linker.link(blobs).tolist())
        areas.extend(blobs.area.tolist())
        centroids.extend((blobs.centroid / spacing).ravel().tolist())
        starts.append(len(ids))
    monitor.report(1, "Linking objects")
    return Detections(
        store,
        np.asarray(starts),
        np.asarray(ids),
        np.asarray(areas),
        np.asarray(centroids).reshape(-1, len(spacing)),
        linker.parents,
    )
