"""What the network is shown and taught."""

import numpy as np
import pytest
from scipy import ndimage

from napari_decolor.solver.adaptive.inputs import (
    BACKGROUND,
    BRIGHTNESS,
    CHANGES,
    RESIDUAL,
    ResidualStatistics,
    network_inputs,
    residual_maps,
)
from napari_decolor.solver.adaptive.separating import inner_parts
from tests.scenes import discs


@pytest.mark.parametrize("channels", [1, 3])
def test_the_compiled_inputs_follow_their_formulas(channels):
    random = np.random.default_rng(0)
    background = random.random((1, channels, 23, 37), np.float32)
    sizes = 10 ** random.uniform(-3, 0, background.shape)
    residuals = (sizes * random.standard_normal((9, *background.shape))).astype(np.float32)
    frame, neighbours = background + residuals[0], residuals[1:3, :, 0].swapaxes(0, 1).copy()
    neighbours[0, 1, :5] = np.nan
    known = ResidualStatistics.of(frame[:, 0].reshape(1, -1), residual_maps(residuals))
    (inputs,) = network_inputs(frame, background, neighbours, known)

    residual, noise, gain = residuals[0, 0, 0], known.noise[0], 3 / known.contrast[0]
    wanted = [
        (RESIDUAL, np.arcsinh(residual / (known.maps[0, 2] + noise)) / 2),
        (CHANGES, np.nan_to_num(np.arcsinh((residual - neighbours[0]) / (2 * noise)) / 2)),
        (BRIGHTNESS, gain * (frame[0, 0] - known.median[0])),
        (BACKGROUND, gain * (background[0, 0] - known.median[0])),
        (-1, np.log(known.maps[0, 3] / noise + 0.3) / 2),
    ]
    for planes, values in wanted:
        np.testing.assert_allclose(inputs[planes], values.clip(-4, 4), atol=1e-3)


def test_a_head_shares_its_bodys_inner_part_but_a_neighbour_does_not():
    shapes = ((15, 20), 9), ((35, 20), 12), ((35, 43), 12)
    head, body, neighbour = (discs([centre], radius, (60, 70))[0] for centre, radius in shapes)
    labels = np.where(head | body, 1, 2 * neighbour)
    assert ndimage.label(labels)[1] == 1
    assert ndimage.label(inner_parts(labels, necks=False))[1] == 3
    assert ndimage.label(inner_parts(labels))[1] == 2
