"""Reads a project's runs as one result: masks, backgrounds and transforms for the whole stack."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Array, Matrices, cast_to
from napari_decolor.project.edits import NO_EDITS, FrameEdits
from napari_decolor.project.folder_run import FolderRun
from napari_decolor.project.leases import lease
from napari_decolor.project.run import Run, Summary
from napari_decolor.solver.background import Background, blend
from napari_decolor.windows import Window


def background_dtype(dtype: np.dtype[np.generic]) -> np.dtype[np.generic]:
    """The input's own, but float32 for bool, whose background may lie in between."""
    return np.dtype(np.float32) if dtype.kind == "b" else dtype.newbyteorder("=")


@dataclass(frozen=True, eq=False)
class RunHistory:
    """Runs, oldest first: each frame shows the newest run that has finished it. It pickles."""

    runs: tuple[Run, ...]
    shape: tuple[int, ...]
    """(T, Z, Y, X, C)"""

    def newest(self, t: int) -> Run | None:
        return next((run for run in reversed(self.runs) if run.has(t)), None)

    def mask(self, t: int, edits: Mapping[int, FrameEdits] | None = None) -> Array:
        """(Z, Y, X) uint8, nonzero on objects; empty for a frame that is not finished."""
        return (edits or {}).get(t, NO_EDITS).mask(self.values(t))

    def values(self, t: int) -> Array:
        """(Z, Y, X) uint8, in which an object is a connected region of one nonzero value."""
        run, shape = self.newest(t), self.shape[1:4]
        return np.zeros(shape, np.uint8) if run is None else run.mask(t).reshape(shape)

    def hold(self, reader: object) -> None:
        """Keep the runs on disk for as long as `reader` lives, even if they are replaced."""
        for run in self.runs:
            if isinstance(run, FolderRun):
                lease(run.folder, reader)

    @cached_property
    def solved(self) -> "RunHistory":
        """Without imported runs, which have no background and no camera motion."""
        return replace(self, runs=tuple(run for run in self.runs if run.plan.kind != "imported"))

    def backgrounds(self, t: int) -> list[Background]:
        """The models that cover frame t, with their frames counted from the stack's start."""
        run = self.solved.newest(t)
        if run is None:
            return []
        own, covering = run.plan.window_of(t), []
        for index in sorted(run.finished.intersection(range(own - 2, own + 3))):
            window = run.plan.windows[index]
            if window.start <= t < window.stop:
                covering += [
                    replace(background, first_frame=background.first_frame + window.start)
                    for background in run.backgrounds(index)
                ]
        return [background for background in covering if t in background.frames]

    def background(self, t: int, dtype: np.dtype[np.generic]) -> Array:
        """(Z, Y, X, C) in the input's units."""
        exact = np.result_type(dtype, np.float32)
        return cast_to(blend(self.backgrounds(t), t, self.shape[1:], exact), dtype)

    def summaries(self, run: Run) -> Iterator[tuple[Window, Summary]]:
        for index in sorted(run.finished):
            yield run.plan.windows[index], run.summary(index)

    def per_frame(self, name: str) -> Matrices:
        """One of the summaries' figures for every frame; NaN where unfinished."""
        values = np.full(self.shape[0], np.nan)
        for run in self.runs:
            for window, summary in self.summaries(run):
                values[window.kept] = getattr(summary, name)[window.kept_within]
        return values

    @cached_property
    def transforms(self) -> Matrices:
        """Each window has its own reference frame; the frames that they share chain them."""
        transforms = np.tile(np.eye(3), (self.shape[0], 1, 1))
        if not (runs := self.solved.runs):
            return transforms
        for window, summary in self.summaries(runs[0]):
            joint = _joint(window, summary)
            link = np.linalg.solve(summary.transforms[joint - window.start], transforms[joint])
            transforms[window.kept] = summary.transforms[window.kept_within] @ link
        chosen = runs[0].plan.settings.reference_frame
        reference = self.shape[0] // 2 if chosen is None else chosen
        transforms = transforms @ np.linalg.inv(transforms[reference])
        transforms[reference] = np.eye(3)
        return np.asarray(transforms / transforms[:, 2:, 2:])


def _joint(window: Window, summary: Summary) -> int:
    """The last frame before those that the window keeps; if possible, one that was aligned."""
    before = range(window.keep_start - 1, window.start - 1, -1)
    aligned = (t for t in before if t - window.start not in summary.unaligned)
    return next(aligned, max(window.keep_start - 1, window.start))
