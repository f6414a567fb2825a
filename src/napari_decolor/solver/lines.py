"""Leaves out the empty rows and columns of an image, so that sparse frames cost less."""

from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array, Mask


class Lines(NamedTuple):
    """Some rows and columns of the last two axes."""

    rows: Array
    columns: Array

    @classmethod
    def through(cls, mask: Mask) -> "Lines":
        """Those that meet the mask, and the next on each side, so that its parts stay apart."""
        image = mask.reshape(-1, *mask.shape[-2:])
        rows = _widened(image.any(axis=(0, 2)))
        return cls(rows, _widened(image.take(rows, axis=1).any(axis=(0, 1))))

    def taken(self, image: Array) -> Array:
        return image.take(self.rows, axis=-2).take(self.columns, axis=-1)

    def put(self, values: Array, image: Array) -> None:
        """The reverse of `taken`, in place."""
        band = image.take(self.rows, axis=-2)
        band[..., self.columns] = values
        image[..., self.rows, :] = band


def _widened(met: Mask | np.bool) -> Array:
    return np.flatnonzero(np.convolve(met, (True, True, True))[1:-1])
