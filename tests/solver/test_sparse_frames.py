"""The network, the cut and the watershed leave out the quiet parts of a frame."""

import numpy as np
import pytest
from scipy import ndimage

import napari_decolor as nd
from napari_decolor.solver.adaptive import background_fit
from napari_decolor.solver.adaptive.network import Comparison
from napari_decolor.solver.lines import Lines
from tests.scenes import discs, f_score, film

SHAPE = (301, 403)


def paths(radius, *ends):
    return np.any([discs(np.linspace(a, b, 24), radius, SHAPE) for a, b in ends], axis=0)


@pytest.fixture
def scored(monkeypatch):
    """The area of each image that the network is given."""
    areas, log_odds = [], Comparison.log_odds

    def counting(self):
        areas.append(np.prod(self.shape))
        return log_odds(self)

    monkeypatch.setattr(Comparison, "log_odds", counting)
    return areas


def whole_frames(monkeypatch, frames):
    monkeypatch.setattr(background_fit, "changed_boxes", lambda *_: None)
    return nd.segment(frames, motion="none").mask


def test_a_sparse_clip_gets_the_same_masks_for_less_work(monkeypatch, scored):
    large, small = paths(12, ((40, 30), (295, 398))), paths(2, ((250, 20), (280, 160)))
    frames = film(large | small)
    mask = nd.segment(frames, motion="none").mask
    work = sum(scored)
    scored.clear()
    whole = whole_frames(monkeypatch, frames)
    assert f_score(mask, large | small) > 0.9 and f_score(mask, whole) > 0.97
    assert f_score(mask & ~large, small) > f_score(whole & ~large, small) - 0.05 > 0.3
    assert sum(scored) - work > 0.1 * frames.size


@pytest.mark.parametrize("amplitude", [1.5, 2.5])
def test_faint_objects_beside_bright_debris_are_not_left_out(monkeypatch, amplitude):
    random = np.random.default_rng(0)
    truth = paths(9, *random.uniform(0, SHAPE, (2, 2, 2)))
    ground = 40 + 200 * discs([(150, 200)], 14, SHAPE)[0]
    frames = film(truth, 40 + 6 * amplitude, ground, noise=6)
    found = f_score(nd.segment(frames, motion="none").mask, truth)
    assert found > f_score(whole_frames(monkeypatch, frames), truth) - 0.03 > 0.5


@pytest.mark.parametrize("seed", range(20))
def test_leaving_out_empty_lines_keeps_the_regions(seed):
    random = np.random.default_rng(seed)
    image = random.random((random.integers(1, 3), *random.integers(1, 30, 2))) < 0.03
    lines, restored = Lines.through(image), np.zeros(image.shape, int)
    lines.put(ndimage.label(lines.taken(image), np.ones((3, 3, 3)))[0], restored)
    np.testing.assert_array_equal(restored, ndimage.label(image, np.ones((3, 3, 3)))[0])
