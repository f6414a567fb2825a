"""Where each of several objects lies inside the one blob that they form."""

import numpy as np

from napari_decolor.arrays import Array

_SAMPLE = 1500
_ROUNDS = 2


def locate_members(
    pixels: Array, predicted: Array, areas: Array, covariances: Array
) -> tuple[Array, float]:
    """Each member's centroid, and from 0 to 1 the confidence in it.

    Objects that only touch are found by fitting their last known shapes to the blob. The more
    one hides another, the more weight goes to their predicted positions.
    """
    visible = (len(pixels) - areas.max()) / (areas.sum() - areas.max())
    confidence = float(np.clip(visible, 0, 1)) ** 2
    fitted = _fit(pixels[:: len(pixels) // _SAMPLE + 1], predicted, areas, covariances)
    places = predicted + confidence * (fitted - predicted)

    low, high = pixels.min(axis=0), pixels.max(axis=0)
    margin = np.minimum(np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)), (high - low) / 2)
    return np.clip(places, low + margin, high - margin), confidence


def _fit(pixels: Array, centroids: Array, areas: Array, covariances: Array) -> Array:
    """Move the means of a mixture of Gaussians towards the pixels."""
    precision = np.linalg.inv(covariances)
    prior = np.log(areas) - np.linalg.slogdet(covariances)[1] / 2
    for _ in range(_ROUNDS):
        offsets = pixels - centroids[:, None]
        score = prior[:, None] - ((offsets @ precision) * offsets).sum(axis=-1) / 2
        share = np.exp(score - score.max(axis=0))
        share /= share.sum(axis=0)
        # The added 1 holds a member that explains no pixel where it is.
        centroids = (share @ pixels + centroids) / (share.sum(axis=1, keepdims=True) + 1)
    return centroids
