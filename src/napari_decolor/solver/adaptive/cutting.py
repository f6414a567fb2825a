"""Turns the pixels' scores into objects, by a graph cut and a watershed."""

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.scoring import PixelScorer
from napari_decolor.solver.adaptive.separating import separate
from napari_decolor.solver.aligned_clip import AlignedClip, constrain
from napari_decolor.solver.graph_cut import Cutter
from napari_decolor.threads import CORES

COST_PER_LOG_ODDS = np.float32(10)
"""The network already looks around each pixel, so it needs less smoothing than the paper's term."""
DOUBTFUL = 1.0
"""Log-odds nearer to zero than this could go either way."""


def cut_frames(
    aligned: AlignedClip, scorer: PixelScorer, monitor: Monitor
) -> tuple[Array, Matrices]:
    """The objects and doubt of a clip's wanted frames. Each is scored just before its cut."""
    settings = aligned.settings
    objects, doubt = np.zeros(aligned.shape, np.uint8), np.zeros(aligned.shape[0])
    masks, temporal = objects.view(bool), settings.temporal_smoothness
    inner: dict[int, Floats] = {}

    def cost_of(t: int) -> Floats:
        log_odds, inner[t] = scorer.score(t)
        cost: Floats = np.multiply(log_odds, -COST_PER_LOG_ODDS, out=log_odds)
        constrain(cost, aligned.constraints(t))
        near = DOUBTFUL * COST_PER_LOG_ODDS
        doubt[t] = np.count_nonzero((cost < near) & (cost > -near)) / cost.size
        return cost

    def finish(t: int) -> None:
        objects[t] = separate(masks[t], inner.pop(t))

    batches = [aligned.wanted] if temporal else _batches(aligned.wanted, monitor)
    spacing = aligned.clip.spacing
    with Cutter(aligned.shape, settings.smoothness, temporal, spacing, warm=False) as cutter:
        for index, frames in enumerate(filter(None, batches)):
            monitor.report(index / len(batches), "Cutting masks")
            cutter.cut(cost_of, masks, monitor, finish, frames)
            if monitor.draft is not None:
                monitor.draft(frames.start, objects[frames.start : frames.stop] != 0)
    return objects, doubt


def _batches(frames: range, monitor: Monitor) -> list[range]:
    """Runs of frames that are drafted together; first of all, the frame in view."""
    size, t, parts = 16 * CORES, monitor.frame_in_view, [frames]
    if monitor.draft is not None and t is not None and t in frames:
        parts = [range(t, t + 1), range(frames.start, t), range(t + 1, frames.stop)]
    return [part[start : start + size] for part in parts for start in range(0, len(part), size)]
