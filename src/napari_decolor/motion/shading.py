"""The smooth trend of an image's brightness, as from uneven light."""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from napari_decolor.arrays import Array, Floats, Mask

_FITTED_PIXELS = 5000
_TERMS = np.add.outer(range(3), range(3)) <= 2


def fit_shading(image: Array, known: Mask) -> Floats:
    """The quadratic surface that fits the known pixels of a (Y, X) image best."""
    rows, columns = (polyvander(np.linspace(-1, 1, size), 2) for size in image.shape)
    places = np.flatnonzero(known)
    chosen = np.linspace(0, len(places) - 1, min(len(places), _FITTED_PIXELS)).astype(int)
    y, x = np.unravel_index(places[chosen], image.shape)
    terms, weights = (rows[y, :, None] * columns[x, None])[:, _TERMS], np.zeros((3, 3))
    weights[_TERMS] = np.linalg.lstsq(terms, image[y, x].astype(float))[0]
    return np.asarray((rows @ weights).astype(np.float32) @ columns.T.astype(np.float32))
