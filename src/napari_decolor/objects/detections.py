"""Reads a clip once, and measures each blob of each frame. Linking needs only these rows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import join_strays, label_blobs, split_at_necks
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.measuring import transform_points
from napari_decolor.progress import Monitor

_MOST_CHANNELS = 4
_SURROUND = 2
"""How many pixels outside a blob its surroundings are sampled."""
_FAR = 1e7
"""Frames and arenas lie so far apart on further axes that a search stays within its own."""
_SHARED_FIELDS = 4
"""The first fields of `Detections`, which are not columns."""
_PARTIAL_WEIGHT = 0.01
"""Of a frame in which the object shares its blob, or is cut off by the border."""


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
    arena: Array
    contrast: Array
    """The RMS difference from the surroundings; 1 without images."""
    appearance: Array
    """Each channel's mean in the upper and lower half, and standard deviation."""

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def frame(self) -> Array:
        return np.repeat(np.arange(len(self.blobs), dtype=np.int32), np.diff(self.starts))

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

    def take(self, rows: Array) -> "Detections":
        """Copies of these rows, which are in frame order. The store is not renumbered."""
        columns = {f.name: getattr(self, f.name)[rows] for f in fields(self)[_SHARED_FIELDS:]}
        starts = np.searchsorted(self.frame[rows], np.arange(len(self.starts)))
        return replace(self, starts=starts, **columns)

    def join(self, host: Array) -> tuple["Detections", Array]:
        """Add each row to its `host`, in the store too. Also returns each row's new row."""
        hosts, row = np.unique(host, return_inverse=True)
        whole = self.take(hosts)
        parts = np.flatnonzero(host != np.arange(len(self)))
        np.add.at(whole.area, row[parts], self.area[parts])
        share = self.area / whole.area[row]
        centroid = sums(row, share[:, None] * self.centroid)
        offsets = self.centroid - centroid[row]
        spread = self.covariance + offsets[:, None] * offsets[..., None]
        whole.centroid[:], whole.covariance[:] = centroid, sums(row, share[:, None, None] * spread)
        whole.on_border[row[self.on_border]] = True
        if self.appearance.shape[1]:
            upper, lower, _ = np.split(self.appearance, 3, axis=1)
            # The share of each part that lies in the upper half of the whole.
            above = scipy.special.ndtr(-offsets[:, -2] / np.sqrt(self.covariance[:, -2, -2]))
            halves = np.split(whole.appearance, 3, axis=1)
            for half, inside, near, far in zip(
                halves, (above, 1 - above), (upper, lower), (lower, upper), strict=False
            ):
                values = near + (1 - 0.5 / np.maximum(inside, 0.5))[:, None] * (far - near)
                weights = (share * inside)[:, None]
                half[:] = sums(row, weights * values) / sums(row, weights)
        for t in np.unique(self.frame[parts]).tolist():
            numbers = row[self.starts[t] : self.starts[t + 1]] - whole.starts[t] + 1
            self.blobs[t] = self.blobs.read(t, np.r_[0, numbers].astype(np.int32))
        return whole, row

    def nearest(
        self,
        rows: Array,
        places: Array,
        frames: Array,
        among: Array,
        count: int,
        pace: float = _FAR,
    ) -> tuple[Array, Array]:
        """Pairs of an index into `rows` and a row of its arena that is near its place and frame.

        One frame counts as `pace` pixels; by default no other frame is searched.
        """
        points = np.c_[self.centroid[among], pace * self.frame[among], _FAR * self.arena[among]]
        query = np.nan_to_num(np.c_[places, pace * frames, _FAR * self.arena[rows]])
        tree = scipy.spatial.KDTree(points, balanced_tree=False)
        found = tree.query(query, range(1, count + 1), distance_upper_bound=_FAR / 2)[1]
        valid = found < tree.n
        return valid.nonzero()[0], among[found[valid]]


def sums(groups: Array, values: Array) -> Array:
    """The sum of the rows of `values` in each group."""
    columns = values.reshape(len(groups), math.prod(values.shape[1:])).T
    totals: Array = np.array([np.bincount(groups, column) for column in columns]).T
    return totals.reshape(groups.max(initial=-1) + 1, *values.shape[1:])


def region_features(detections: Detections, blobs: Array, areas: Array) -> Array:
    """For regions with these `areas` in these `blobs`: a weight, size, shape and appearance."""
    variances = np.log(np.linalg.eigvalsh(detections.covariance).clip(1e-6))
    shape = [
        (variances[:, -1] - variances[:, 0]) / 2,
        np.log(detections.area) - variances.sum(axis=1) / 2,
        np.log(detections.covariance[:, -2, -2] / detections.covariance[:, -1, -1]) / 2,
    ]
    of_blobs = np.column_stack([*shape, detections.appearance]).astype(np.float32)
    whole = (areas == detections.area[blobs]) & ~detections.on_border[blobs]
    weights = np.where(whole, 1, _PARTIAL_WEIGHT) * (areas > 0)
    own = np.column_stack([weights, np.log(np.maximum(areas, 1))]).astype(np.float32)
    return np.hstack([own, of_blobs[blobs]])


def find_blobs(frame: Frame, spacing: Array, *, split: bool, strays: bool) -> Frame:
    """The frame with a number for each blob as its mask."""
    blobs = label_blobs(frame.mask)
    if strays:
        join_strays(blobs, frame.mask)
    if split:
        split_at_necks(blobs, spacing, frame.separated)
    return frame._replace(mask=blobs)


def detect(
    frames: Iterable[Frame],
    shape: tuple[int, ...],
    spacing: Array,
    transforms: Matrices | None,
    arenas: Array,
    monitor: Monitor,
) -> Detections:
    """Measure numbered blobs. `spacing` is each axis's step, and `arenas` numbers the pixels."""
    store, counts = FrameStore(shape[1:]), [0]
    # Bytes, since an array for each frame would outweigh its few rows.
    buffers: dict[str, bytearray] = {}
    for t, frame in enumerate(frames):
        monitor.report(t / shape[0], "Finding objects")
        store.append(frame.mask)
        columns = _measure(frame.mask, frame, spacing, arenas)
        counts.append(len(columns["area"]))
        for name, column in columns.items():
            buffers.setdefault(name, bytearray()).extend(column.tobytes())
    table = {
        name: np.frombuffer(buffers[name], last.dtype).reshape(sum(counts), *last.shape[1:])
        for name, last in columns.items()
    }
    exact = transforms is None or (transforms == np.eye(3)).all()
    return Detections(store, np.cumsum(counts), spacing, None if exact else transforms, **table)


def _measure(blobs: Array, frame: Frame, spacing: Array, arenas: Array) -> dict[str, Array]:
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
    contrast, appearance = np.ones(len(area)), [np.zeros((0, len(area)))]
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
        "arena": arenas[tuple((centroid[-2:] / spacing[-2:, None]).round().astype(int))],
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
