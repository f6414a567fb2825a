"""Suggests a class for each track from the assigned tracks that it resembles."""

from collections.abc import Mapping

import numpy as np
import scipy

from napari_decolor.arrays import Array
from napari_decolor.objects.detections import Detections

_GEOMETRY = 4
"""The first columns of the features: size, elongation, compactness and uprightness."""
_LEAST_GEOMETRIC_SPREAD = 0.5
"""Those are logarithms, and vary by about this much within one kind of object."""
_PARTIAL_WEIGHT = 0.01
"""Of a frame in which the object shares its blob, or is cut off by the border."""


def region_features(detections: Detections, blobs: Array, areas: Array) -> Array:
    """For regions with these `areas` in these `blobs`: a weight, size, shape and appearance."""
    variances = np.log(np.linalg.eigvalsh(detections.covariance).clip(1e-6))
    shape = [
        (variances[:, -1] - variances[:, 0]) / 2,
        np.log(detections.area) - variances.sum(axis=1) / 2,
        np.log(detections.covariance[:, -2, -2] / detections.covariance[:, -1, -1]) / 2,
    ]
    of_blobs = np.column_stack([*shape, detections.appearance[:, 1:]]).astype(np.float32)
    whole = (areas == detections.area[blobs]) & ~detections.on_border[blobs]
    weights = np.where(whole, 1, _PARTIAL_WEIGHT) * (areas > 0)
    own = np.column_stack([weights, np.log(np.maximum(areas, 1))]).astype(np.float32)
    return np.hstack([own, of_blobs[blobs]])


def suggest(features: Array, ids: Array, classes: Mapping[int, str]) -> dict[int, str]:
    """The class of the nearest assigned track, for each other one. It takes two classes."""
    if len(set(classes.values())) < 2:
        return {}
    labels, rows = np.unique(ids[ids > 0], return_inverse=True)
    weights, *columns = features[ids > 0].T
    sums = np.column_stack([np.bincount(rows, weights * column) for column in columns])
    means = sums / np.bincount(rows, weights)[:, None]
    known = np.isin(labels, list(classes))
    names, targets = np.unique(
        np.array([classes[label] for label in labels[known].tolist()], object), return_inverse=True
    )
    points = _standardized(means)
    points *= _relevance(points[known], targets)
    nearest = scipy.spatial.KDTree(points[known]).query(points[~known])[1]
    return dict(zip(labels[~known].tolist(), names[targets[nearest]].tolist(), strict=True))


def _standardized(means: Array) -> Array:
    """Appearance has one scale for all its columns, and counts as much as one of the others."""
    spread = np.maximum(means.std(axis=0), _LEAST_GEOMETRIC_SPREAD)
    appearance = means[:, _GEOMETRY:]
    # The last third is the variation inside an object. Smaller differences mean little.
    inside = appearance[:, 2 * appearance.shape[1] // 3 :].mean(axis=0)
    spread[_GEOMETRY:] = np.linalg.norm([*appearance.std(axis=0), *inside]) or 1
    points: Array = means / spread
    return points


def _relevance(points: Array, targets: Array) -> Array:
    """Fisher's ratio of each column, with a prior that stands in for missing examples."""
    centres = np.array([points[targets == k].mean(axis=0) for k in range(targets.max() + 1)])
    within = (((points - centres[targets]) ** 2).sum(axis=0) + 1) / (len(points) - len(centres) + 1)
    between = centres.var(axis=0)
    between[_GEOMETRY:] = between[_GEOMETRY:].sum()
    within[_GEOMETRY:] = within[_GEOMETRY:].max(initial=0)
    relevance: Array = np.sqrt(between) / within
    return relevance
