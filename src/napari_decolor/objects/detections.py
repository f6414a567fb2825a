"""Reads a clip once, and measures each blob of each frame. Linking needs only these rows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import label_blobs, split_at_necks
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.measuring import transform_points
from napari_decolor.progress import Monitor

_MOST_CHANNELS = 4
_SURROUND = 2
"""How many pixels outside a blob its surroundings are sampled."""


class Frame(NamedTuple):
    mask: Array
    """([Z,] Y, X). Touching regions of different values are different blobs."""
    image: Array | None = None
    """The mask's pixels, with channels last."""
    painted: Array | None = None
    """Nonzero where the user has drawn or checked an object."""
    erased: Array | None = None
    """Nonzero where the user has marked background."""
    separated: Array | None = None
    """Nonzero on the objects that the user has told apart. They are neither cut nor joined."""


@dataclass(frozen=True, eq=False)
class Detections:
    """One row for each blob, in frame order. Lengths are in pixel widths, also along z."""

    blobs: FrameStore
    """Blob n of frame t is row `starts[t] + n - 1`."""
    starts: Array
    spacing: Array
    transforms: Matrices | None
    area: Array
    centroid: Array
    covariance: Array
    on_border: Array
    painted: Array
    trimmed: Array
    """Whether it borders on what the user has erased, as the sides of a drawn cut do."""
    separated: Array
    neighbour_offset: Array
    contrast: Array
    """The RMS difference from the surroundings; 1 without images."""
    appearance: Array
    """Log area; then each channel's mean in the upper and lower half, and standard deviation."""

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def frame(self) -> Array:
        return np.repeat(np.arange(len(self.blobs), dtype=np.int32), np.diff(self.starts))

    @cached_property
    def neighbour(self) -> Array:
        """The row of the blob that each touches the most; its own if it touches none."""
        rows: Array = np.arange(len(self), dtype=np.int32) + self.neighbour_offset
        return rows

    @cached_property
    def length(self) -> Array:
        """About the diameter of a disc, and most of the length of a rod."""
        length: Array = np.sqrt(8 * np.trace(self.covariance, axis1=1, axis2=2))
        return length

    def displacement(self, tail: Array, head: Array) -> Array:
        """From each row of `tail` to its row of `head`, without the camera's motion."""
        start = transform_points(
            self.centroid[tail], self.transforms, self.frame[tail], self.frame[head]
        )
        step: Array = self.centroid[head] - start
        return step


class FrameSearch:
    """Nearest neighbours within each frame, for many frames at once."""

    _APART = 1e7
    """Frames lie so far apart on one more axis that a query stays within its own."""

    def __init__(self, points: Array, frames: Array) -> None:
        self._tree = scipy.spatial.KDTree(np.c_[points, self._APART * frames])

    def nearest(self, points: Array, frames: Array, count: int) -> tuple[Array, Array]:
        """Pairs of an index into `points` and one into the searched points."""
        query = np.nan_to_num(np.c_[points, self._APART * frames])
        found = self._tree.query(query, count, distance_upper_bound=self._APART / 2)[1]
        valid = found < self._tree.n
        return valid.nonzero()[0], found[valid]


def detect(
    frames: Iterable[Frame],
    shape: tuple[int, ...],
    spacing: Array,
    transforms: Matrices | None,
    monitor: Monitor,
    *,
    split_touching: bool,
) -> Detections:
    """`spacing` is each spatial axis's step, in pixel widths."""
    store, counts = FrameStore(shape[1:]), [0]
    # Bytes, since an array for each frame would outweigh its few rows.
    buffers: dict[str, bytearray] = {}
    for t, frame in enumerate(frames):
        monitor.report(t / shape[0], "Finding objects")
        blobs = label_blobs(frame.mask)
        if split_touching:
            split_at_necks(blobs, spacing, frame.separated)
        store.append(blobs)
        columns = _measure(blobs, frame, spacing)
        counts.append(len(columns["area"]))
        for name, column in columns.items():
            buffers.setdefault(name, bytearray()).extend(column.tobytes())
    table = {
        name: np.frombuffer(buffers[name], last.dtype).reshape(-1, *last.shape[1:])
        for name, last in columns.items()
    }
    exact = transforms is None or (transforms == np.eye(3)).all()
    return Detections(store, np.cumsum(counts), spacing, None if exact else transforms, **table)


def _measure(blobs: Array, frame: Frame, spacing: Array) -> dict[str, Array]:
    flat = np.flatnonzero(blobs != 0)
    rows = blobs.ravel()[flat] - 1
    order = np.argsort(rows, kind="stable")
    flat, rows, area = flat[order], rows[order], np.bincount(rows)
    where = np.unravel_index(flat, blobs.shape)
    pixels = np.array(where) * spacing[:, None]
    centroid = _means(pixels, area)
    offsets = pixels - centroid.repeat(area, axis=1)
    covariance = _means(offsets[:, None] * offsets, area).T + np.diag(spacing**2 / 12)
    at_edge = [(where[axis] == 0) | (where[axis] == blobs.shape[axis] - 1) for axis in (-2, -1)]
    owners, around = _surroundings(blobs, flat, where, rows)
    others = blobs.ravel()[around]
    contrast, appearance = np.ones(len(area)), [np.log(area)[None]]
    if frame.image is not None:
        image = frame.image.reshape(blobs.size, -1)
        values, upper = _values(image, flat), offsets[-2] <= 0
        mean = _means(values, area)
        variance = _means((values - mean.repeat(area, axis=1)) ** 2, area)
        for half in (upper, ~upper):
            sizes = np.bincount(rows[half], minlength=len(area))
            appearance.append(_means(values.compress(half, axis=1), sizes, mean))
        appearance.append(np.sqrt(variance))
        sizes = np.bincount(owners[others == 0], minlength=len(area))
        outside = _means(_values(image, around[others == 0]), sizes, mean)
        contrast = np.sqrt((variance + (mean - outside) ** 2).mean(axis=0))

    def marked(marks: Array | None, rows: Array = rows, flat: Array = flat) -> Array:
        chosen = rows[:0] if marks is None else rows[marks.ravel()[flat] != 0]
        return np.bincount(chosen, minlength=len(area)) > 0

    return {
        "area": area,
        "centroid": centroid.T,
        "covariance": covariance.astype(np.float32),
        "on_border": _means(at_edge[0] | at_edge[1], area) > 0,
        "painted": marked(frame.painted) | marked(frame.separated),
        "trimmed": marked(frame.erased, owners, around),
        "separated": marked(frame.separated),
        "contrast": contrast.astype(np.float32),
        "appearance": np.vstack(appearance).T.astype(np.float32),
        "neighbour_offset": _neighbour_offsets(owners, others, len(area)),
    }


def _surroundings(
    blobs: Array, flat: Array, where: tuple[Array, ...], rows: Array
) -> tuple[Array, Array]:
    """Pairs of a blob's row and the flat index of a pixel just outside it, sorted by row."""
    owners, around = [], []
    for axis, index in enumerate(where):
        stride = math.prod(blobs.shape[axis + 1 :])
        for shift in (-_SURROUND, _SURROUND):
            moved = flat + stride * ((index + shift).clip(0, blobs.shape[axis] - 1) - index)
            outside = blobs.ravel()[moved] != rows + 1
            owners.append(rows[outside])
            around.append(moved[outside])
    order = np.argsort(np.concatenate(owners), kind="stable")
    return np.concatenate(owners)[order], np.concatenate(around)[order]


def _neighbour_offsets(owners: Array, others: Array, count: int) -> Array:
    """`others` is the number of the blob at each pixel around the `owners`, or 0."""
    meets = others > 0
    keys = owners[meets].astype(np.int64) * count + others[meets] - 1
    keys, lengths = np.unique(keys, return_counts=True)
    own, other = np.divmod(keys[np.argsort(lengths, kind="stable")], count or 1)
    neighbour = np.zeros(count, np.int32)
    neighbour[own] = other - own  # The longest contact is assigned last.
    return neighbour


def _means(values: Array, sizes: Array, default: Array | float = 0) -> Array:
    """The means of consecutive groups of these sizes along the last axis."""
    means, filled = np.zeros((*values.shape[:-1], len(sizes))) + default, sizes > 0
    starts = (np.cumsum(sizes) - sizes)[filled]
    means[..., filled] = np.add.reduceat(values, starts, axis=-1, dtype=float) / sizes[filled]
    return means


def _values(image: Array, flat: Array) -> Array:
    """(channels, pixels), with 0 for what is missing."""
    values = image.take(flat, axis=0).T[:_MOST_CHANNELS].astype(float, order="C")
    return np.nan_to_num(values, posinf=0, neginf=0) if image.dtype.kind == "f" else values
