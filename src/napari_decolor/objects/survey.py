"""What the values of a plain array turn out to be: a mask, ids, or a picture."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import read_frames
from napari_decolor.objects.masks import as_ids
from napari_decolor.progress import Monitor
from napari_decolor.stack import Stack

_MASK_VALUES = (1, 255)


@dataclass(frozen=True)
class Survey:
    highest: int
    is_binary: bool


def survey(labels: Stack, monitor: Monitor) -> Survey:
    """Read every frame, to find the highest value and whether the values are objects' ids."""
    from skimage.measure import label

    count = labels.size("T")
    occurrences: Counter[int] = Counter()
    pieces: Counter[int] = Counter()
    for index, frame in enumerate(map(as_ids, read_frames(labels.data, range(count)))):
        monitor.report(index / count, "Reading ids")
        values = np.unique(frame[frame != 0]).tolist()
        occurrences.update(values)
        if values:
            pieces[values[0]] += label(frame == values[0], return_num=True)[1]
    lowest, highest = min(occurrences, default=1), max(occurrences, default=0)
    in_pieces = pieces[lowest] > occurrences[lowest]
    if len(occurrences) <= 1:
        return Survey(highest, lowest in _MASK_VALUES or in_pieces)
    # A mask with a few strokes of another colour is still a mask.
    strokes = occurrences.total() - occurrences[lowest]
    return Survey(highest, lowest == 1 and in_pieces and occurrences[1] > 2 * strokes)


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
