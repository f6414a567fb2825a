"""The one path from a window's frames to its masks, for segmenting, learning and streaming."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import dask.array as da
import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.learning.classifier import LearnedScorer, PixelClassifier
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.edits import FrameEdits
from napari_decolor.project.run import Plan
from napari_decolor.regions import excluded_pixels
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.cutting import cut_frames
from napari_decolor.solver.adaptive.probing import fit_background
from napari_decolor.solver.adaptive.scoring import PixelScorer
from napari_decolor.solver.aligned_clip import (
    AlignedClip,
    add_result,
    align_clip,
    empty_result,
    with_monitors,
)
from napari_decolor.solver.background import Background
from napari_decolor.solver.clip import Clip, WindowResult
from napari_decolor.solver.compiling import share_compiling
from napari_decolor.solver.components import clean
from napari_decolor.solver.paper import solve_as_published
from napari_decolor.solver.reduction import Reduction
from napari_decolor.stack import Stack
from napari_decolor.threads import single_threaded_blas
from napari_decolor.windows import Window, distant_frames

_READ_BYTES = 16 << 20
_DISTANT_EDITS = 4


@single_threaded_blas()
def solve_window(job: "WindowJob", monitor: Monitor = SILENT) -> WindowResult:
    """Read, align, fit the background, score the pixels and cut. The caller stores the result."""
    share_compiling()
    monitor, settings = job.enlarging_drafts(monitor), job.reduction.settings(job.settings)
    clips = list(job.fitted) or align_clip(job.read(monitor), settings, monitor.part(0, 0.1))
    result = empty_result(clips)
    for aligned, step in with_monitors(clips, monitor.part(0.1, 1)):
        if settings.method == "paper":  # it repeats the three steps below until they settle
            result = add_result(result, aligned, solve_as_published(aligned, step))
            continue
        fit = job.fitted.get(aligned) or fit_background(aligned, job.frozen, step.part(0, 0.4))
        scorer = LearnedScorer(fit, job.classifier) if job.classifier else PixelScorer(fit)
        masks, doubt = cut_frames(aligned, scorer, step.part(0.4, 1))
        result = add_result(result, aligned, fit.result(masks, doubt, step))
        del fit, scorer, masks  # before the next clip is fitted
    return job.at_full_size(result)


@single_threaded_blas()
def fit_window(job: "WindowJob", monitor: Monitor = SILENT) -> "WindowJob":
    """The job with its backgrounds fitted ahead, for a caller that needs them too."""
    job, settings = job.loaded(monitor.part(0, 0.1)), job.reduction.settings(job.settings)
    clips = align_clip(job.read(monitor), settings, monitor.part(0.1, 0.2))
    steps = with_monitors(clips, monitor.part(0.2, 1))
    return replace(job, fitted={c: fit_background(c, job.frozen, step) for c, step in steps})


@dataclass(frozen=True, eq=False)
class WindowJob:
    """All that one window needs, in a form that pickles."""

    window: Window
    numbers: tuple[int, ...]
    """The window's frames and any distant ones, in order."""
    frames: da.Array | Array
    """The whole stack, lazily; or else those frames, loaded and reduced."""
    rgb: bool
    spacing: tuple[float, float, float]
    settings: Settings
    reduction: Reduction
    frozen: tuple[Background, ...] = ()
    classifier: PixelClassifier | None = None
    edits: Mapping[int, FrameEdits] = field(default_factory=dict)
    fitted: Mapping[AlignedClip, BackgroundFit] = field(default_factory=dict)
    """What `fit_window` has done already."""

    def loaded(self, monitor: Monitor, at_hand: Mapping[int, Array] | None = None) -> "WindowJob":
        """The job with its frames in memory. Those `at_hand` are not read again."""
        if not isinstance(self.frames, da.Array):
            return self
        frames = _read(self.frames, self.numbers, self.reduction, at_hand or {}, monitor)
        return replace(self, frames=frames)

    def read(self, monitor: Monitor) -> Clip:
        """The window's frames, with the hand edits as constraints."""
        frames, window = np.asarray(self.loaded(monitor).frames), self.window
        full, fixed = (frames.shape[1], *self.reduction.shape), None
        if self.edits:
            fixed = np.zeros(frames.shape[:4], np.int8)
            for t, edits in self.edits.items():
                fixed[self.numbers.index(t)] = self.reduction.constraints(edits.constraints(full))
        spacing = (self.spacing[0] / self.reduction.factor, *self.spacing[1:])
        wider = Clip(frames, self.rgb, spacing, fixed, reduction=self.reduction.factor)
        first = self.numbers.index(window.start)
        own = slice(first, first + window.stop - window.start)
        return replace(
            wider,
            frames=frames[own],
            constraints=None if fixed is None else fixed[own],
            wanted=window.kept_within,
            wider=wider if len(frames) > own.stop - own.start else None,
        )

    def fits_at(self, t: int) -> list[tuple[BackgroundFit, int]]:
        """The fitted clips that keep frame t of the stack, by plane, and its index in each."""
        t -= self.window.start
        return [
            (fit, t - aligned.span.start)
            for aligned, fit in self.fitted.items()
            if aligned.span.keep_start <= t < aligned.span.keep_stop
        ]

    def enlarging_drafts(self, monitor: Monitor) -> Monitor:
        if (draft := monitor.draft) is None:
            return monitor
        return replace(monitor, draft=lambda t, masks: draft(t, self.reduction.masks(masks)))

    def at_full_size(self, result: WindowResult) -> WindowResult:
        """Enlarging blurs the constraints, so they are enforced again."""
        if self.reduction.factor == 1:
            return result
        result = self.reduction.result(result)
        ignore, inside = self.settings.ignore, self.settings.inside
        result.mask[..., excluded_pixels(ignore, inside, self.reduction.shape)] = False
        for t in self.edits.keys() & range(self.window.keep_start, self.window.keep_stop):
            mask = result.mask[t - self.window.start]
            clean(mask, 0, self.edits[t].constraints(mask.shape))
        return result


def job_for(stack: Stack, plan: Plan, window: Window, edits: Mapping[int, FrameEdits]) -> WindowJob:
    settings, inside = plan.settings, range(window.start, window.stop)
    numbers = set(inside)
    if settings.method == "adaptive":
        # An edit of a resting object or a ghost matters in every window.
        edited = [t for t in edits if t not in inside]
        edited.sort(key=lambda t: abs(t - window.keep_start))
        numbers.update(distant_frames(window, stack.size("T")), edited[:_DISTANT_EDITS])
    reference = settings.reference_frame
    own = reference - window.start if reference is not None and reference in inside else None
    return WindowJob(
        window,
        tuple(sorted(numbers)),
        stack.to_frames(),
        stack.is_rgb,
        stack.spacing,
        settings.replace(reference_frame=own),
        Reduction(plan.reduction, (stack.size("Y"), stack.size("X"))),
        plan.frozen,
        plan.classifier,
        {t: frame for t, frame in edits.items() if t in numbers},
    )


def _read(
    frames: da.Array,
    numbers: Sequence[int],
    reduction: Reduction,
    at_hand: Mapping[int, Array],
    monitor: Monitor,
) -> Array:
    """In order, a few at a time: dask's own order would make a video seek."""
    depth, height, width, channels = frames.shape[1:]
    shape = (depth, height // reduction.factor, width // reduction.factor, channels)
    loaded = np.empty((len(numbers), *shape), frames.dtype.newbyteorder("="))
    most = max(1, _READ_BYTES // (loaded[0].nbytes * reduction.factor**2))

    def put(index: int, block: Array) -> None:
        loaded[index : index + len(block)] = reduction.frames(block)

    # A block is reduced and copied while the next is decoded.
    with ThreadPoolExecutor(1, "decolor-read") as helper:
        index, copied = 0, helper.submit(lambda: None)
        while index < len(numbers):
            monitor.report(index / len(numbers), "Reading frames")
            t, count = numbers[index], 1
            if t in at_hand:
                loaded[index] = at_hand[t]
            else:
                following = numbers[index : index + most]
                breaks = (i for i, n in enumerate(following) if n != t + i or n in at_hand)
                count = next(breaks, len(following))
                block = frames[t : t + count].compute(scheduler="synchronous")
                copied.result()
                copied = helper.submit(put, index, block)
            index += count
        copied.result()
    return loaded
