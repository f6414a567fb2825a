"""What `segment`, `learn` and `load` return."""

import json
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.errors import InputError
from napari_decolor.files import PathLike, atomic_file
from napari_decolor.frame_array import FrameArray
from napari_decolor.project.corrections import TrackEdits
from napari_decolor.project.folder_run import FolderRun
from napari_decolor.project.history import background_dtype
from napari_decolor.project.leases import lease
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import IMPORTS_FILE, TRACKING_FILE
from napari_decolor.project.source import FRAMES_FILE
from napari_decolor.settings import MOTION_MODELS, MotionModel, Settings
from napari_decolor.stack import Stack

_EAGER_BYTES = 64 << 20


class Result:
    """A project as it stood when this was made: masks, background and camera motion.

    `segment`, `learn` and `load` return one. It stays readable when the project's run is replaced.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> result = nd.segment("sample_data/cells.tif")
    >>> result.motion, result.background.shape
    ('none', (48, 208, 208))
    """

    def __init__(self, project: Project) -> None:
        self._project, self._stack = project, project.stack
        self._history = replace(project.history, runs=project.runs)
        for run in self._history.runs:
            if isinstance(run, FolderRun) and project.folder is not None:
                lease(run.folder, self._history)
        self._corrections = project.corrections.copy()

    def __repr__(self) -> str:
        return f"<Result for {self.stack.name!r}, mask {self.stack.mask_shape}>"

    def __getstate__(self) -> dict[str, Any]:
        """Without a project folder, the masks go along: temporary files end with their process."""
        uncached = ("_project", "_stack", "_history", "_corrections")
        state = {name: vars(self)[name] for name in uncached}
        if self.path is None:
            held = Project(self.stack)
            held.copy_from(project_of(self, detached=True))
            state.update(_project=held, _history=held.history)
        return state

    @property
    def stack(self) -> Stack:
        """The input, with its axes and calibration."""
        return self._stack

    @property
    def path(self) -> Path | None:
        """The project folder, if there is one."""
        return self._project.folder

    @property
    def settings(self) -> Settings:
        """Those that the stack was segmented with."""
        runs = self._history.runs
        return runs[0].plan.settings if runs else Settings()

    @property
    def complete(self) -> bool:
        """False if some frames are unfinished, as after a first run that was cut short."""
        runs = self._history.runs
        return bool(runs) and not (runs[0].pending or runs[-1].pending)

    @cached_property
    def mask(self) -> Array | da.Array:
        """(T, Y, X) or (T, Z, Y, X) uint8, nonzero on objects, hand edits included.

        A numpy array; for a project on disk with over 64 MB of masks, a dask array.
        """
        read = partial(self._history.mask, edits=self._corrections.frames)
        masks = FrameArray(read, self.stack.mask_shape, np.uint8)
        in_memory = not any(isinstance(run, FolderRun) for run in self._history.runs)
        return np.asarray(masks) if in_memory or masks.size <= _EAGER_BYTES else masks.to_dask()

    @cached_property
    def background(self) -> da.Array:
        """The scene without its objects: lazy, in the input's shape, units and dtype.

        Boolean input gives float32.
        """
        dtype = background_dtype(self.stack.data.dtype)
        read = partial(self._history.background, dtype=dtype)
        return self.stack.from_frames(FrameArray(read, self._history.shape, dtype).to_dask(1))

    @cached_property
    def residual(self) -> da.Array:
        """The input minus the background: lazy float32."""
        exact = np.result_type(self.stack.data.dtype, np.float32)
        difference = self.stack.data.astype(exact) - self.background.astype(exact)
        residual: da.Array = difference.astype(np.float32)
        return residual

    @property
    def transforms(self) -> Matrices:
        """(T, 3, 3): (x, y, 1) in the reference frame to frame t, as skimage's warp takes it."""
        return self._history.transforms.copy()

    @property
    def motion(self) -> MotionModel:
        """The model of camera motion that was used; the richest one, if windows differ."""
        runs = self._history.runs[:1]
        used = [summary.motion for run in runs for _, summary in self._history.summaries(run)]
        return max(used, key=MOTION_MODELS.index, default="none")

    @property
    def unaligned(self) -> tuple[int, ...]:
        """Frames whose transforms are guessed from their neighbours'."""
        return tuple(
            window.start + t
            for run in self._history.runs[:1]
            for window, summary in self._history.summaries(run)
            for t in summary.unaligned
            if window.keep_start <= window.start + t < window.keep_stop
        )

    @property
    def checked(self) -> tuple[int, ...]:
        """The frames whose whole mask the user has marked as correct."""
        return self._corrections.checked

    @property
    def track_edits(self) -> TrackEdits:
        """The joins, splits, deletions and classes that `track` applies."""
        return self._corrections.track_edits

    def save_track_edits(self, edits: Iterable[Mapping[str, Any]]) -> "Result":
        """Keep edits of tracks, and their classes, in the project in place of its earlier ones.

        Parameters
        ----------
        edits : iterable of dict
            The `edits` of tracked labels.

        Returns
        -------
        Result
            The project with these edits. This Result stays as it was.

        Examples
        --------
        >>> import napari_decolor as nd
        >>> result = nd.segment("sample_data/cells.tif", output="cells.decolor")
        >>> labels = nd.track(result)
        >>> _ = result.save_track_edits([*labels.edits, labels.class_edit(1, "dividing")])
        >>> nd.track("cells.decolor").classes
        {1: 'dividing'}
        """
        try:
            records = json.loads(json.dumps([dict(edit) for edit in edits]))
        except (TypeError, ValueError) as error:
            raise InputError("These are not track edits. Pass the `edits` of labels.") from error
        project = project_of(self, detached=self.path is None)
        with project.locked():
            project.corrections.track_edits = tuple(records)
            project.save_corrections()
        return Result(project)

    def save(self, path: PathLike) -> "Result":
        """Write a new project folder, with the masks, the background and the hand edits.

        Parameters
        ----------
        path
            A folder that does not exist yet, or is empty.

        Returns
        -------
        Result
            The copy.

        Examples
        --------
        >>> import napari_decolor as nd
        >>> nd.segment("sample_data/cells.tif").save("copy.decolor").path.name
        'copy.decolor'
        """
        copy = project_of(self, detached=True).save_as(path)
        for name in (FRAMES_FILE, IMPORTS_FILE, TRACKING_FILE):
            if self.path and copy.folder and (self.path / name).exists():
                with (self.path / name).open("rb") as old, atomic_file(copy.folder / name) as new:
                    shutil.copyfileobj(old, new)
        return Result(copy)


def project_of(result: Result, detached: bool = False) -> Project:
    """The project behind a result; `detached`, a copy in memory of its state in that result."""
    project, history, corrections = result._project, result._history, result._corrections  # noqa: SLF001
    if not detached:
        return project
    copy = Project(result.stack)
    copy.runs, copy.corrections = history.runs, corrections.copy()
    copy.source_problem, copy.source_entry = project.source_problem, project.source_entry
    return copy
