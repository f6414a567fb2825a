"""The hand-written numerics against their textbook forms."""

import numpy as np
import pytest
from scipy import ndimage

from napari_decolor.progress import SILENT
from napari_decolor.solver import filters
from napari_decolor.solver.adaptive.median import WeightedMedian
from napari_decolor.solver.components import label
from napari_decolor.solver.regression import regress
from napari_decolor.solver.soft_impute import soft_impute

SHAPES = [(1, 1), (1, 9), (8, 1), (3, 2), (21, 34)]


def noise(shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_filters_agree_with_scipy(shape):
    image = noise(shape)
    blurred = ndimage.gaussian_filter(image, 1.3, mode="nearest", radius=3)
    np.testing.assert_allclose(filters.blur(image, 1.3), blurred, atol=1e-5)
    np.testing.assert_array_equal(
        filters.maximum_filter(image, 2), ndimage.maximum_filter(image, 5)
    )
    np.testing.assert_array_equal(
        filters.dilate(image > 1, 1), ndimage.maximum_filter(image > 1, 3)
    )
    parts, count = ndimage.label(image > 0)
    np.testing.assert_array_equal(label(image > 0)[0], parts)
    assert label(image > 0)[1] == count + 1


def test_enlarging_undoes_shrinking_on_a_ramp():
    ramp = np.add.outer(np.arange(18.0), 2 * np.arange(24.0))
    restored = filters.enlarge(filters.block_mean(ramp, 3), 3, ramp.shape)
    np.testing.assert_allclose(restored[1:-1, 1:-1], ramp[1:-1, 1:-1], atol=1e-4)


def test_inpainting_fills_a_hole_and_keeps_the_rest():
    image, sure = np.full((20, 30), 3, np.float32), np.ones((20, 30), bool)
    image[5:12, 8:20], sure[5:12, 8:20] = 100, False
    np.testing.assert_allclose(filters.inpaint(image, sure), 3, atol=1e-4)


def test_regression_is_weighted_least_squares_without_the_missing_values():
    values, weights, trust = noise((12, 2, 300)), noise((12, 3)), np.abs(noise((12, 300)))
    values[3, 1, ::7] = np.nan
    ridge = np.array([0.1, 0.5, 1.0])
    basis = regress(values, trust, weights, ridge)
    for p in (0, 1, 259, 299):
        counted = trust[:, p] * ~np.isnan(values[:, :, p]).any(axis=1)
        normal = (weights.T * counted) @ weights + np.diag(ridge)
        expected = np.linalg.solve(normal, (weights.T * counted) @ np.nan_to_num(values[:, :, p]))
        np.testing.assert_allclose(basis[:, :, p], expected, atol=1e-4)


def test_the_weighted_median_is_numpys():
    values, weights = noise((9, 2, 5, 6)), np.abs(noise((9, 5, 6)))
    each = np.broadcast_to(weights[:, None], values.shape)
    expected = np.quantile(values, 0.5, axis=0, weights=each, method="inverted_cdf")
    np.testing.assert_array_equal(WeightedMedian(values).of(weights), expected)


def test_soft_impute_reaches_the_fixed_point_of_shrinking_singular_values():
    data = noise((20, 3)) @ noise((3, 500)) + 0.1 * noise((20, 500))
    hidden = noise((500, 20)).T > 1
    model = soft_impute(data, np.ascontiguousarray(hidden), 3, None, SILENT)
    background = model.weights @ model.basis
    left, values, right = np.linalg.svd(np.where(hidden, background, data), full_matrices=False)
    shrunk = (left * np.maximum(values - model.alpha, 0)) @ right
    assert len(model.basis) > 3
    assert np.linalg.norm(shrunk - background) < 0.01 * np.linalg.norm(background)
