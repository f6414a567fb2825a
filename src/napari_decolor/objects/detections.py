"""Reads a clip once, and measures each blob of each frame. Linking needs only these rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from napari_decolor.arrays import Array, Matrices
from napari_decolor.objects.blobs import label_blobs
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
        blobs = label_blobs(frame.mask, spacing, split_touching=split_touching)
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
    flat = np.flatnonzero(blobs)
    where = np.unravel_index(flat, blobs.shape)
    rows = blobs[where].astype(np.intp) - 1
    area = np.bincount(rows)
    pixels = np.column_stack(where) * spacing
    centroid = _means(pixels, rows, len(area))
    offsets = pixels - centroid[rows]
    moments = [_means(offsets * column[:, None], rows, len(area)) for column in offsets.T]
    at_edge = [(where[axis] == 0) | (where[axis] == blobs.shape[axis] - 1) for axis in (-2, -1)]
    painted = np.zeros(len(rows), bool) if frame.painted is None else frame.painted[where] != 0
    contrast, appearance = np.ones(len(area)), [np.log(area)[:, None]]
    if frame.image is not None:
        image = frame.image.reshape(*blobs.shape, -1)[..., :_MOST_CHANNELS]
        values, upper = _finite(image[where]), offsets[:, -2] <= 0
        mean = _means(values, rows, len(area))
        variance = _means((values - mean[rows]) ** 2, rows, len(area))
        for half in (upper, ~upper):
            appearance.append(_means(values[half], rows[half], len(area), mean))
        appearance.append(np.sqrt(variance))
        outside = _surroundings(blobs, image, where, rows, mean)
        contrast = np.sqrt((variance + (mean - outside) ** 2).mean(axis=1))
    return {
        "area": area,
        "centroid": centroid,
        "covariance": (np.stack(moments, axis=1) + np.diag(spacing**2 / 12)).astype(np.float32),
        "on_border": np.bincount(rows[at_edge[0] | at_edge[1]], minlength=len(area)) > 0,
        "painted": np.bincount(rows[painted], minlength=len(area)) > 0,
        "contrast": contrast.astype(np.float32),
        "appearance": np.hstack(appearance).astype(np.float32),
    }


def _surroundings(
    blobs: Array, image: Array, where: tuple[Array, ...], rows: Array, default: Array
) -> Array:
    """The mean of the background pixels next to each blob."""
    values, owners = [], []
    for axis in (-2, -1):
        for shift in (-_SURROUND, _SURROUND):
            moved = list(where)
            moved[axis] = np.clip(where[axis] + shift, 0, blobs.shape[axis] - 1)
            outside = blobs[tuple(moved)] == 0
            values.append(image[tuple(index[outside] for index in moved)])
            owners.append(rows[outside])
    return _means(_finite(np.concatenate(values)), np.concatenate(owners), len(default), default)


def _means(values: Array, rows: Array, count: int, default: Array | float = 0) -> Array:
    sizes = np.bincount(rows, minlength=count)[:, None]
    sums = np.column_stack([np.bincount(rows, column, count) for column in values.T])
    means: Array = np.where(sizes > 0, sums / np.maximum(sizes, 1), default)
    return means


def _finite(values: Array) -> Array:
    return np.nan_to_num(values.astype(float), posinf=0, neginf=0)
