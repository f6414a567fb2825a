"""What the values of a plain array turn out to be: a mask, ids, or a picture."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import scipy

from napari_decolor.arrays import Array, read_frames
from napari_decolor.objects.blobs import foreground
from napari_decolor.objects.masks import as_ids
from napari_decolor.progress import Monitor
from napari_decolor.stack import Stack

_MASK_VALUES = (1, 255)
_FARTHER = 3
_RENUMBERED = 0.5
"""The share of objects whose nearest one in the next frame has another value."""
_RENUMBERED_IF_COUNTED = 0.02
"""The same, where each frame's values are 1, 2, 3 and so on, as segmentation programs give."""


@dataclass(frozen=True)
class Survey:
    highest: int
    is_binary: bool
    is_renumbered: bool = False
    """The values tell objects apart within each frame, but do not follow them through time."""


def survey(labels: Stack, monitor: Monitor) -> Survey:
    """Read every frame, to find the highest value and whether the values are objects' ids."""
    from skimage.measure import label

    count = labels.size("T")
    occurrences: Counter[int] = Counter()
    pieces: Counter[int] = Counter()
    pairs, changes, is_counted = 0, 0, True
    earlier = _centroids(np.zeros(labels.data.shape[1:], np.uint8))
    for index, frame in enumerate(map(as_ids, read_frames(labels.data, range(count)))):
        monitor.report(index / count, "Reading ids")
        present = _centroids(frame)
        values = present[0].tolist()
        occurrences.update(values)
        if values:
            pieces[values[0]] += label(frame == values[0], return_num=True)[1]
            is_counted &= values[-1] == len(values)
        if values and len(earlier[0]):
            is_changed = _changed_values(*earlier, *present)
            pairs, changes = pairs + len(is_changed), changes + int(is_changed.sum())
        earlier = present
    lowest, highest = min(occurrences, default=1), max(occurrences, default=0)
    in_pieces = pieces[lowest] > occurrences[lowest]
    if len(occurrences) <= 1:
        return Survey(highest, lowest in _MASK_VALUES or in_pieces)
    # A mask with a few strokes of another colour is still a mask.
    strokes = occurrences.total() - occurrences[lowest]
    is_binary = lowest == 1 and in_pieces and occurrences[1] > 2 * strokes
    # One or two changes may be tracks that end while others begin.
    limit = _RENUMBERED_IF_COUNTED * pairs if is_counted else max(_RENUMBERED * pairs, 2)
    return Survey(highest, is_binary, not is_binary and bool(changes > limit))


def _centroids(frame: Array) -> tuple[Array, Array]:
    """The values of a frame, in rising order, and the centroid of each."""
    where = foreground(frame)
    values, rows, areas = np.unique(frame[where], return_inverse=True, return_counts=True)
    return values, np.column_stack([np.bincount(rows, axis) / areas for axis in where])


def _changed_values(values: Array, places: Array, next_values: Array, next_places: Array) -> Array:
    """For each two objects that are each other's nearest, whether the value has plainly changed.

    It has not if the object of the same value is nearly as close, as where two tracks cross.
    """
    distances, forwards = scipy.spatial.KDTree(next_places).query(places)
    backwards = scipy.spatial.KDTree(places).query(next_places)[1]
    same = next_values.searchsorted(values).clip(max=len(next_values) - 1)
    own = np.linalg.norm(next_places[same] - places, axis=1)
    is_changed = (next_values[same] != values) | (own > _FARTHER * distances + 1)
    return np.asarray(is_changed[backwards[forwards] == np.arange(len(values))])


def looks_like_labels(stack: Stack) -> bool:
    """Whole numbers from 0 in one channel, with empty ground or flat regions."""
    dtype = stack.data.dtype
    if dtype.kind not in "biu" or stack.size("C") * stack.size("S") > 1:
        return False
    ends = sorted({0, stack.size("T") // 2, stack.size("T") - 1})
    sample = np.stack(list(read_frames(stack.to_frames(), ends)))[..., 0]
    if sample.min() < 0:
        return False
    flat = (sample == 0) | (sample == np.roll(sample, 1, axis=-1))
    return bool(dtype.itemsize > 2 or (sample == 0).mean() > 0.25 or flat.mean() > 0.8)
