"""Trains a pixel classifier on a project's corrections."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from napari_decolor.errors import InputError, warn
from napari_decolor.learning.classifier import PixelClassifier
from napari_decolor.learning.examples import Marks, TrainingSet, examples_of
from napari_decolor.learning.features import FeatureSource, features_of
from napari_decolor.pipeline.jobs import WindowJob, fit_window, job_for
from napari_decolor.pipeline.schedule import new_plan
from napari_decolor.progress import Monitor
from napari_decolor.project.edits import NO_EDITS, FrameEdits
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan
from napari_decolor.settings import Settings
from napari_decolor.threads import in_parallel, single_threaded_blas
from napari_decolor.windows import Window

BACKGROUND_MARK, CORRECTIONS_MARK = "background:", "corrections:"
"""In `Plan.transferred`, each is followed by a digest of what was transferred."""

_MOST_WINDOWS = 4
_MOST_EDITED_FRAMES = 12
"""In each window, as is the next."""
_OTHER_FRAMES = 4
_ZOOMS = (0.8, 1.25)
"""A checked frame also teaches at these sizes, since objects grow, and come and go."""


class Trainer:
    """Keeps each frame's examples and one fitted window, so that training again is quick."""

    def __init__(self, project: Project, settings: Settings | None = None) -> None:
        self.project, self.plan = project, _plan(project, settings)
        self._inherited = _inherited(project)
        self.fitted: dict[Window, WindowJob] = {}
        """At most one, which is what the memory budget allows."""
        self._features: FeatureSource = features_of
        self._examples: dict[int, tuple[FrameEdits, list[TrainingSet]]] = {}

    @property
    def has_examples(self) -> bool:
        return bool(self.project.corrections.frames) or self._inherited is not None

    @single_threaded_blas()
    def train(self, monitor: Monitor) -> Plan:
        """The plan with a classifier. The window in view is fitted last, and stays so."""
        corrections, name = self.project.corrections, self.project.stack.name
        edits = corrections.frames
        if not self.has_examples:
            raise InputError(
                f"There is nothing to learn from in {name} yet. Paint on an object or erase on "
                "the background, or correct a frame and mark it as checked."
            )
        chosen = _choose_frames(self.plan, edits, monitor.frame_in_view or 0)
        for number, frames in enumerate(chosen):
            step = monitor.part(0.9 * number / len(chosen), 0.9 * (number + 1) / len(chosen))
            self._update_examples(frames, edits, step)
        self._examples = {t: self._examples[t] for frames in sorted(chosen) for t in frames}
        parts = [part for _, each in self._examples.values() for part in each]
        examples = TrainingSet.joined([self._inherited, *parts] if self._inherited else parts)
        # Edits that only repeat what the polarity says teach nothing, but are no mistake.
        if examples.is_unmarked.all() and self.plan.settings.polarity == "either":
            raise InputError("All the edited pixels are missing data or lie in an excluded region.")
        classifier = PixelClassifier.train(examples, monitor.part(0.9, 1))
        weights = (array.tobytes() for layer in classifier.layers for array in layer)
        digest = digest_of(weights) + corrections.digest
        return replace(self.plan, trained_on=digest, classifier=classifier, training_set=examples)

    def fit(self, t: int, monitor: Monitor) -> WindowJob:
        """The fitted window that keeps frame t."""
        window = self.plan.windows[self.plan.window_of(t)]
        if window not in self.fitted:
            self.fitted.clear()
            stack, edits = self.project.stack.with_gaps(), self.project.corrections.frames
            self.fitted[window] = fit_window(job_for(stack, self.plan, window, edits), monitor)
        return self.fitted[window]

    def _update_examples(
        self, frames: Iterable[int], edits: Mapping[int, FrameEdits], monitor: Monitor
    ) -> None:
        """For those of some frames of one window whose edits have changed."""
        known = self._examples
        if stale := [t for t in frames if known.get(t, [None])[0] is not edits.get(t, NO_EDITS)]:
            self.fit(stale[0], monitor)
            in_parallel(partial(self._draw_examples, edits), stale, monitor)

    def _draw_examples(self, edits: Mapping[int, FrameEdits], t: int) -> None:
        own, parts = edits.get(t, NO_EDITS), []
        shape, (job,) = self.project.history.shape[1:4], self.fitted.values()
        constraints, instances = own.constraints(shape), own.instances(shape)
        random = np.random.default_rng(t)
        for fit, index in job.fits_at(t):
            for z, model in enumerate(fit.models):
                plane, step = fit.aligned.first_plane + z, job.reduction.factor * model.scale
                marks = Marks.of(constraints[plane], instances[plane], step)
                views = [(marks, self._features(fit, index, z))]
                if marks.is_whole:
                    views += [(marks.zoomed(k), features_of(fit, index, z, k)) for k in _ZOOMS]
                for view, tiles in views:
                    for tile in tiles:
                        share = tile.excluded.size / (view.constraints.size * len(constraints))
                        parts.append(examples_of(tile, view[tile.box], share, random))
        self._examples[t] = own, parts


def digest_of(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()[:16]


def has_learned(project: Project) -> bool:
    """Whether the masks in force were learned from just the present hand edits."""
    trained_on = project.runs[-1].plan.trained_on if project.runs else None
    return (trained_on or "").endswith(project.corrections.digest) and not project.runs[-1].pending


def _plan(project: Project, settings: Settings | None) -> Plan:
    if project.origin.is_mask:
        raise InputError(
            f"{project.stack.name} is labels without images, so nothing can be learned."
        )
    if project.source_problem is not None:
        raise InputError(project.source_problem)
    if not project.runs or project.runs[0].pending:
        raise InputError("Segmenting is unfinished. Segment again to finish it, and then learn.")
    run = project.runs[0]
    if run.plan.kind != "imported" or settings is None:
        settings = (project.history.solved.runs or project.runs)[0].plan.settings
    # The classifier builds on the network, which only the adaptive method has.
    plan = new_plan("learned", project.stack, settings.replace(method="adaptive"))
    frozen = run.backgrounds(0) if BACKGROUND_MARK in (run.plan.transferred or "") else ()
    return replace(plan, transferred=run.plan.transferred, frozen=frozen)


def _inherited(project: Project) -> TrainingSet | None:
    """The examples of the reference project that this one was segmented with."""
    run = project.runs[0]
    inherited = None if run.plan.is_outdated else run.training_set()
    if inherited is None and CORRECTIONS_MARK in (run.plan.transferred or ""):
        cause = f"{run.name}/training.npz, which held their examples, is missing"
        warn(
            f"{project.stack.name} was segmented with another project's corrections, but "
            f"{'by another release' if run.plan.is_outdated else cause}. What they taught is left "
            "out. To keep it, segment again with those corrections and overwrite; hand edits are "
            "kept."
        )
    return inherited


def _choose_frames(plan: Plan, edits: Mapping[int, FrameEdits], in_view: int) -> list[list[int]]:
    """For the most edited windows, the most edited frames and a few others. In view comes last."""

    def worth(t: int) -> float:
        frame = edits[t]
        is_whole = t == in_view or frame.checked is not None
        return 1 if is_whole else min((len(frame.painted) + len(frame.scribbles)) / 1e6, 0.01)

    edited: dict[int, list[int]] = {}
    for t in sorted(sorted(edits), key=worth, reverse=True):
        edited.setdefault(plan.window_of(t), []).append(t)
    windows = sorted(edited, key=lambda i: sum(map(worth, edited[i])), reverse=True)[:_MOST_WINDOWS]
    chosen = []
    for index in sorted(windows, key=lambda i: i == plan.window_of(in_view)):
        others = other_frames(plan.windows[index])
        chosen.append(sorted({*edited[index][:_MOST_EDITED_FRAMES], *others}))
    return chosen


def other_frames(window: Window) -> list[int]:
    """Evenly spread frames, which show the classifier what it must leave alone."""
    places = np.linspace(window.keep_start, window.keep_stop, 2 * _OTHER_FRAMES + 1)[1::2]
    return sorted(set(map(int, places)))
