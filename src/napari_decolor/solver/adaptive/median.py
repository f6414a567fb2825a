"""A weighted median over time that sorts once, for weights that keep changing."""

from itertools import pairwise

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.threads import in_parallel


class WeightedMedian:
    def __init__(self, values: Floats) -> None:
        """`values` is (n, C, Y, X)."""
        self._values = values.reshape(*values.shape[:2], -1)
        self._pixels = np.arange(self._values.shape[2], dtype=np.int32)
        self._shape = values.shape[1:]

        def order(channel: Floats) -> np.ndarray:
            """Indices into a flat (n, Y, X) array. Sorting is quick only along the last axis."""
            times = np.ascontiguousarray(channel.T).argsort().T.astype(np.int32, order="C")
            return times * len(self._pixels) + self._pixels

        self._orders = in_parallel(order, self._values.swapaxes(0, 1))

    def of(self, weights: Floats) -> Floats:
        """The (C, Y, X) median under (n, Y, X) weights."""

        def median(c: int) -> Floats:
            sums = weights.take(self._orders[c])
            for earlier, later in pairwise(sums):  # quicker than cumsum along a first axis
                later += earlier
            ranks = (sums < sums[-1] / 2).sum(axis=0)
            times = self._orders[c][ranks, self._pixels] // len(self._pixels)
            return np.asarray(self._values[times, c, self._pixels])

        return np.stack(in_parallel(median, range(self._shape[0]))).reshape(self._shape)
