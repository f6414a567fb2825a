import numpy as np
import pytest

from napari_decolor.errors import Cancelled
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.solver import maxflow_process
from napari_decolor.solver.graph_cut import Cutter
from napari_decolor.solver.grid_cut import cut_grid, edge_array
from napari_decolor.solver.maxflow_graph import cut_graph


def energy(mask, cost, right, down):
    outline = (right[:, :-1] * np.diff(mask, axis=1)).sum() + (
        down[:-1] * np.diff(mask, axis=0)
    ).sum()
    return int(cost[mask].sum() + outline)


def random_problem(random, shape):
    # Small ranges make many ties.
    heaviest = int(random.choice([0, 1, 3, 40, 4096]))
    weights = edge_array(shape)
    right, down = weights.reshape(2, -1, shape[1])[:, 1:-1]  # without the spare rows
    lightest = heaviest if random.random() < 0.3 else 0
    right[:, :-1] = random.integers(lightest, heaviest + 1, right[:, :-1].shape)
    down[:-1] = random.integers(lightest, heaviest + 1, down[:-1].shape)
    reach = max(2, int(heaviest * random.choice([0.2, 1, 5])))
    blobs = np.kron(random.normal(size=(-(-shape[0] // 5), -(-shape[1] // 5))), np.ones((5, 5)))
    cost = random.integers(-reach, reach + 1, shape) + blobs[: shape[0], : shape[1]] * reach / 2
    return cost.astype(np.int32), weights, right.astype(int), down.astype(int)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (37, 1), (2, 2), (7, 5), (24, 31), (60, 45)])
def test_the_kernel_finds_pymaxflows_minimum_from_any_start(shape):
    random = np.random.default_rng(shape)
    warm = edge_array(shape)
    for _ in range(25):
        cost, weights, right, down = random_problem(random, shape)
        expected = cut_graph(cost.astype(float), [down, right])
        wild = random.integers(-5000, 5000, warm.shape).astype(np.int16)
        for flow in (edge_array(shape), warm, wild):
            mask = np.empty(shape, bool)
            cut_grid(cost, weights, flow, mask)
            assert energy(mask, cost, right, down) == energy(expected, cost, right, down)
            np.testing.assert_array_equal(mask, expected)  # both give ties to the background


def cut(cost, monitor=SILENT, **options):
    masks = np.empty(cost.shape, bool)
    with Cutter(cost.shape, **options) as cutter:
        cutter.cut(lambda t: cost[t], masks, monitor, lambda t: None)
    return masks


def test_edges_in_time_bridge_a_frame_with_weak_evidence():
    cost = np.ones((3, 1, 12, 12), np.float32)
    cost[:, 0, 3:9, 3:9] = np.array([-5, 0.2, -5])[:, None, None]
    assert not cut(cost, smoothness=0.5)[1].any()
    assert cut(cost, smoothness=0.5, temporal_smoothness=1)[1].sum() == 36


def test_planes_that_lie_far_apart_are_tied_less():
    cost = np.ones((1, 3, 12, 12), np.float32)
    cost[0, :, 3:9, 3:9] = np.array([-5, 0.2, -5])[:, None, None]
    assert cut(cost, smoothness=1, spacing=(1, 1, 1))[0, 1].any()
    assert not cut(cost, smoothness=1, spacing=(10, 1, 1))[0, 1].any()


def test_cancelling_does_not_wait_for_pymaxflow(monkeypatch):
    ask, asked, answers = maxflow_process._ask, [], []  # noqa: SLF001

    def watched(child, request):
        asked.append(child)
        answers.append(ask(child, request))
        return answers[-1]

    monkeypatch.setattr(maxflow_process, "_ask", watched)
    cost = np.random.default_rng(0).normal(size=(20, 1, 200, 200)).astype(np.float32)
    with pytest.raises(Cancelled):
        cut(cost, Monitor(cancel=lambda: bool(asked)), smoothness=5, temporal_smoothness=5)
    assert asked[0].poll() is not None and not answers
