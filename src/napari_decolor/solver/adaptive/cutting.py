"""Turns the pixels' scores into masks, by graph cuts."""

import numpy as np

from napari_decolor.arrays import Floats, Mask, Matrices
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.scoring import PixelScorer
from napari_decolor.solver.adaptive.shadows import fill_false_shadows
from napari_decolor.solver.aligned_clip import constrain
from napari_decolor.solver.graph_cut import Cutter, Terms
from napari_decolor.threads import CORES


def cut_frames(scorer: PixelScorer, monitor: Monitor) -> tuple[Mask, Matrices]:
    """The masks and doubt of a clip's wanted frames. Each is scored just before its cut."""
    aligned, temporal = scorer.aligned, scorer.aligned.settings.temporal_smoothness
    masks, doubt = np.zeros(aligned.shape, bool), np.zeros(aligned.shape[0])
    scored: dict[int, tuple[Mask, Mask]] = {}

    def terms_of(t: int) -> Terms:
        scores = scorer.score(t)
        cost = -scores.log_odds
        if aligned.canvas.moves:
            _overlook_border(cost)
        scored[t] = constrain(cost, aligned.constraints(t)) < 0, scores.shadow
        return Terms(cost, scores.affinity)

    def finish(t: int) -> None:
        towards_object, shadow = scored.pop(t)
        for plane, turned in zip(masks[t], shadow, strict=True):
            fill_false_shadows(plane, turned)
        doubt[t] = np.count_nonzero(masks[t] != towards_object) / masks[t].size

    batches = [aligned.wanted] if temporal else _batches(aligned.wanted, monitor)
    spacing = aligned.clip.spacing
    with Cutter(aligned.shape, scorer.smoothness, temporal, spacing, warm=False) as cutter:
        for index, frames in enumerate(filter(None, batches)):
            monitor.report(index / len(batches), "Cutting masks")
            cutter.cut(terms_of, masks, monitor, finish, frames)
            if monitor.draft is not None:
                monitor.draft(frames.start, masks[frames.start : frames.stop])
    return masks, doubt


def _batches(frames: range, monitor: Monitor) -> list[range]:
    """Runs of frames that are drafted together; first of all, the frame in view."""
    size, t, parts = 8 * CORES, monitor.frame_in_view, [frames]
    if monitor.draft is not None and t is not None and t in frames:
        parts = [range(t, t + 1), range(frames.start, t), range(t + 1, frames.stop)]
    return [part[start : start + size] for part in parts for start in range(0, len(part), size)]


def _overlook_border(cost: Floats, width: int = 2) -> None:
    """A sensor's dark or smeared rim moves with the camera: it may only follow what lies inside."""
    if min(cost.shape[1:]) > 4 * width:
        for axis in (1, 2):
            lines = np.moveaxis(cost, axis, 0)
            lines[:width] = np.maximum(lines[:width], lines[width])
            lines[-width:] = np.maximum(lines[-width:], lines[-width - 1])
