"""What `segment`, `learn` and `load` return."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.errors import InputError
from napari_decolor.files import PathLike
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.records import as_records
from napari_decolor.objects.tracked import TrackedLabels, objects_of
from napari_decolor.progress import SILENT
from napari_decolor.project.corrections import TrackEdits
from napari_decolor.project.folder_run import FolderRun
from napari_decolor.project.history import background_dtype
from napari_decolor.project.importing import add_imported_run
from napari_decolor.project.project import Project
from napari_decolor.settings import MOTION_MODELS, MotionModel, Settings, with_frame_size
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
        self._project, self._snapshot = project, project.snapshot()
        self._history, self._corrections = self._snapshot.history, self._snapshot.corrections
        if project.files is not None:  # Lazy arrays hold only the history, and may outlive this.
            self._history.hold(self._history)

    def __repr__(self) -> str:
        return f"<Result for {self.stack.name!r}, mask {self.stack.mask_shape}>"

    def __getstate__(self) -> dict[str, Any]:
        """Without a project folder, the masks go along: temporary files end with their process."""
        uncached = ("_project", "_snapshot", "_history", "_corrections")
        state = {name: vars(self)[name] for name in uncached}
        if self.path is None:
            held = Project(self.stack)
            held.copy_from(self._snapshot)
            state.update(_project=held, _snapshot=held, _history=held.history)
        return state

    @property
    def stack(self) -> Stack:
        """The input, with its axes and calibration."""
        return self._snapshot.stack

    @property
    def path(self) -> Path | None:
        """The project folder, if there is one."""
        return self._project.folder

    @property
    def settings(self) -> Settings:
        """Those that the stack was segmented with."""
        runs, size = self._history.runs, self.stack.mask_shape[-2:]
        return with_frame_size(runs[0].plan.settings, size) if runs else Settings()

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
        runs = self._history.solved.runs[:1]
        used = [summary.motion for run in runs for _, summary in self._history.summaries(run)]
        return max(used, key=MOTION_MODELS.index, default="none")

    @property
    def unaligned(self) -> tuple[int, ...]:
        """Frames whose transforms are guessed from their neighbours'."""
        return tuple(
            window.start + t
            for run in self._history.solved.runs[:1]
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
        """The joins, splits, deletions, classes and other edits that `track` gives."""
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
        records, project = as_records(edits), project_of(self, detached=self.path is None)
        with project.locked():
            project.corrections = replace(project.corrections, track_edits=records)
            project.save_corrections()
        return Result(project)

    def save_objects(self, labels: TrackedLabels) -> "Result":
        """Store objects in the project: their pixels, ids, mothers, classes and track edits.

        From then on `track` gives these objects. If the masks or the options change, it tracks
        again, and each object that is still there keeps its id.

        Parameters
        ----------
        labels : TrackedLabels
            What `track` gave for this project. Labels that were tracked from an array or a file,
            such as another tool's, also become the project's masks.

        Returns
        -------
        Result
            The project with these objects. This Result stays as it was.

        Examples
        --------
        >>> import napari_decolor as nd
        >>> result = nd.segment("sample_data/cells.tif", output="cells.decolor")
        >>> _ = result.save_objects(nd.track(result, divisions=True))
        >>> nd.track("cells.decolor").options["divisions"]
        True
        """
        if not isinstance(labels, TrackedLabels):
            raise InputError(
                f"save_objects needs what track returned, not {type(labels).__name__}. For an "
                "array of ids, pass nd.track(array, keep_ids=True)."
            )
        if labels.shape != self.stack.mask_shape:
            raise InputError(
                f"The labels have shape {labels.shape}, but a mask of {self.stack.name!r} has "
                f"{self.stack.mask_shape}. Save the objects that were tracked in this project."
            )
        objects, project = objects_of(labels), project_of(self, detached=self.path is None)
        with project.locked():
            if objects.basis is None:
                objects = add_imported_run(project, objects, SILENT)
            if (stored := project.corrections.objects) is not None:
                objects = replace(objects, next_id=max(objects.next_id, stored.next_id))
            project.corrections = project.corrections.with_objects(objects)
            project.save_corrections()
        return Result(project)

    def save(self, path: PathLike) -> "Result":
        """Write a new project folder, with the masks, the background, the edits and the objects.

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
        return Result(self._snapshot.save_as(path))


def project_of(result: Result, detached: bool = False) -> Project:
    """The project behind a result; `detached`, a copy in memory of its state in that result."""
    return result._snapshot.snapshot() if detached else result._project  # noqa: SLF001
