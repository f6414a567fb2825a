"""Suggests a class for each track from the assigned tracks that it resembles."""

from collections.abc import Mapping

import numpy as np
import scipy

from napari_decolor.arrays import Array

_GEOMETRY = 4
"""The first columns of the features: size, elongation, compactness and uprightness."""
_LEAST_GEOMETRIC_SPREAD = 0.5
"""Those are logarithms, and vary by about this much within one kind of object."""


def suggest(features: Array, ids: Array, classes: Mapping[int, str]) -> dict[int, str]:
    """The class of the nearest assigned track, for each other one. It takes two classes."""
    labels, rows = np.unique(ids[ids > 0], return_inverse=True)
    weights, *columns = features.T.compress(ids > 0, axis=1)
    means = np.column_stack([_track_means(rows, weights, column) for column in columns])
    known = np.isin(labels, list(classes))
    names, targets = np.unique(
        np.array([classes[label] for label in labels[known].tolist()], object), return_inverse=True
    )
    points = _standardized(means)
    points *= _relevance(points[known], targets)
    nearest = scipy.spatial.KDTree(points[known]).query(points[~known])[1]
    return dict(zip(labels[~known].tolist(), names[targets[nearest]].tolist(), strict=True))


def _track_means(rows: Array, weights: Array, values: Array) -> Array:
    """A track whose values are all NaN gets the mean of the others."""
    weights, values = weights * ~np.isnan(values), np.nan_to_num(values)
    sums, totals = np.bincount(rows, weights * values), np.bincount(rows, weights)
    overall = np.full(len(sums), sums.sum() / (totals.sum() or 1))
    return np.asarray(np.divide(sums, totals, out=overall, where=totals > 0))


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
