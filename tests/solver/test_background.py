"""A background at chosen pixels is that of the whole frame."""

import numpy as np
import pytest

from napari_decolor.solver.background import Background, blend, blend_at
from napari_decolor.solver.canvas import shift


@pytest.mark.parametrize("moves", [False, True])
def test_pixels_agree_with_whole_frames(moves):
    random = np.random.default_rng(0)

    def background(first_frame, first_plane):
        return Background(
            random.random((3, 2, 2, 20 + 4 * moves, 30), np.float32),
            random.random((6, 3), np.float32),
            np.tile(shift(-1.3 * moves, -2.6 * moves), (6, 1, 1)),
            np.array([5.0, 9.0]),
            np.array([2.0, 3.0]),
            first_frame,
            first_plane,
        )

    backgrounds = [background(0, 0), background(3, 0), background(0, 2), background(5, 2)]
    shape, where = (5, 20, 30, 2), tuple(random.integers((0, 4, 7), (5, 20, 25), (200, 3)).T)
    expected = blend(backgrounds, 4, shape)[where]
    np.testing.assert_allclose(blend_at(backgrounds, 4, shape, where), expected, atol=1e-3)
