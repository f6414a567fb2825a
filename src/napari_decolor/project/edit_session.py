"""A project that is open for editing: paintable arrays whose every change gets saved."""

import atexit
import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import DecolorError, StorageError, warn
from napari_decolor.progress import Monitor
from napari_decolor.project import recovery
from napari_decolor.project.editable import EditableArray, ObjectArray, ScribbleArray
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin, TrackingOptions
from napari_decolor.project.source import FRAMES_FILE, keep_frames
from napari_decolor.project.undo import UndoHistory
from napari_decolor.stack import Stack

SAVE_EVERY_SECONDS = 0.4
_LARGEST_NEEDLESS_COPY = 1 << 30
"""A larger stack is not copied if the plugin that read it can read it again."""

OnFailure = Callable[[StorageError], None]


class FrameStats(NamedTuple):
    """The solver's foreground area and doubt for each frame; NaN where it has not finished."""

    area: Array
    doubt: Array


class EditSession:
    """Holds the project's lock until it is closed; raises `ProjectInUse` if another holds it.

    `on_failure` is called on the saving thread when saving stops working. The edits then stay in
    memory, and saving is tried again.
    """

    def __init__(
        self, project: Project, on_failure: OnFailure, origin: Origin | None = None
    ) -> None:
        self.origin = origin or Origin()
        self.drafts: dict[int, Mask] = {}
        """Shown in place of the solver's masks, beneath the edits, so that none becomes an edit."""
        self.live: dict[int, Array] = {}
        """The frames that live learning has answered. They outrank the drafts."""
        self.tracking_options: TrackingOptions | None = None
        self.failure: StorageError | None = None
        self._on_failure = on_failure
        self._saved_elsewhere: object = None
        self._attach(project)
        self.steps = UndoHistory(self.project, self.mask, self.scribbles)
        self.update_stats()
        self._closing, self._saving = threading.Event(), threading.Lock()
        self._threads = [
            threading.Thread(target=self._autosave, name="decolor-save", daemon=True),
            threading.Thread(target=self._keep_frames, name="decolor-keep", daemon=True),
        ]
        for thread in self._threads:
            thread.start()
        atexit.register(self.close_or_recover)

    @classmethod
    def start(cls, stack: Stack, on_failure: OnFailure, origin: Origin) -> Self:
        """A new project in a recovery folder."""
        folder = recovery.new_folder()
        project = Project.create(stack, folder)
        if stack.source is None:
            origin = replace(origin, channel_names=stack.channel_names)
        origin.save(folder)
        return cls(project, on_failure, origin)

    @property
    def folder(self) -> Path:
        assert self.project.folder is not None
        return self.project.folder

    @property
    def is_named(self) -> bool:
        return self.project.folder is None or not recovery.is_recovery(self.folder)

    @property
    def is_unfinished(self) -> bool:
        return bool(self.project.runs and self.project.runs[0].pending)

    @property
    def has_edits(self) -> bool:
        is_flushed = self.mask.is_flushed and self.scribbles.is_flushed
        return bool(self.project.corrections.frames) or not is_flushed

    def flush(self) -> None:
        """Bring the project's corrections up to the last stroke."""
        self.mask.flush()
        self.scribbles.flush()

    def edits(self) -> tuple[Any, Any]:
        """A snapshot of the hand edits, equal to a later one if nothing was edited between."""
        self.flush()
        return self.project.corrections.frames, self.project.corrections.track_edits

    def set_checked(self, t: int, checked: bool) -> None:
        """Record frame t's mask as correct, or take that back."""
        with self.steps.unrecorded():
            self.mask.refresh()
            mask = self.mask[t] if checked else None
            self.project.corrections.change(t, lambda edits: edits.with_checked(mask))

    def mark_saved_elsewhere(self, edits: object) -> None:
        """The mask with this snapshot of `edits` needs no recovery."""
        self._saved_elsewhere = edits

    def set_tracking_options(self, options: TrackingOptions | None) -> None:
        self.tracking_options = options
        if options is not None:
            options.save(self.folder)

    def update_stats(self) -> None:
        """To be called after the runs have changed."""
        self.stats = FrameStats(*map(self.project.history.per_frame, FrameStats._fields))
        self._saved_elsewhere = None

    def background(self, t: int, dtype: np.dtype[Any]) -> Array:
        return _retried(lambda: self.project.history.background(t, dtype))

    def save(self) -> None:
        with self._saving:
            self.flush()
            self.project.save_corrections()

    def copy_to(self, folder: Path, monitor: Monitor) -> Project:
        """The slow half of saving under a name, which may run while the user paints on."""
        self.flush()
        copy = self.project.save_as(folder)
        self.origin.save(folder)
        if self._needs_frames_in(folder):
            keep_frames(copy.stack, folder, replace(monitor, cancel=None))
        return copy

    def move_to(self, copy: Project) -> None:
        """Go on in the copy, with all that was edited meanwhile. Both arrays are replaced."""
        old, folder = self.project, self.folder
        with self._saving, copy.locked():
            frames, track_edits = self.edits()
            for t in frames.keys() | copy.corrections.frames.keys():
                copy.corrections.put(t, old.corrections[t])
            copy.corrections.track_edits = track_edits
            copy.save_corrections()
            self._attach(copy)
            self.steps.move_to(copy, self.mask, self.scribbles)
            self.failure = None
        old.unlock()
        copy.calibrate(old.stack)
        self.set_tracking_options(self.tracking_options)
        if recovery.is_recovery(folder):
            recovery.discard(folder)

    def close(self) -> None:
        """Save and unlock. If saving fails, the session stays open.

        A recovery folder is deleted unless it holds work that is found nowhere else.
        """
        if self._closing.is_set():
            return
        self.save()
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self.project.unlock()
        atexit.unregister(self.close_or_recover)
        is_needed = recovery.is_worth_keeping(self.project)
        if not (self.is_named or (is_needed and self.edits() != self._saved_elsewhere)):
            recovery.discard(self.folder)

    def close_or_recover(self) -> None:
        """As `close`, but edits that their folder refuses go to a recovery folder."""
        try:
            self.close()
        except StorageError as error:
            if self._closing.is_set():
                raise
            self.move_to(recovery.copy_of(self.project, self.origin))
            self.close()
            warn(f"{error} The DECOLOR dock will offer them as unsaved work.")

    def _attach(self, project: Project) -> None:
        project.lock()
        self.project, shape, corrections = project, project.stack.mask_shape, project.corrections
        self.mask = (
            EditableArray(self._imported, shape, project.stack.data.dtype, corrections)
            if self.origin.is_mask
            else ObjectArray(self._solved, shape, corrections, self._stored)
        )
        blank = np.zeros(shape[1:], np.uint8)
        self.scribbles = ScribbleArray(lambda _: blank, shape, np.uint8, corrections)

    def _imported(self, t: int) -> Array:
        return np.asarray(self.project.stack.data[t].compute(scheduler="synchronous"))

    def _solved(self, t: int) -> Array:
        unsaved = self.live.get(t, self.drafts.get(t))
        return _retried(lambda: self.project.history.objects(t)) if unsaved is None else unsaved

    def _stored(self, t: int) -> Array | None:
        if self.project.history.newest(t) is None:
            return None
        return _retried(lambda: self.project.solver_mask(t))

    def _autosave(self) -> None:
        while not self._closing.wait(SAVE_EVERY_SECONDS):
            try:
                self.save()
            except StorageError as error:
                self._fail(error)
            except Exception as error:  # whatever it is, saving must not end unnoticed
                self._fail(StorageError(f"Cannot save the edits: {error!r}."))
            else:
                self.failure = None

    def _fail(self, error: StorageError) -> None:
        first, self.failure = self.failure is None, error
        if first:
            try:
                self._on_failure(error)
            except Exception:
                logging.getLogger(__name__).exception("%s", error)

    def _needs_frames_in(self, folder: Path) -> bool:
        stack = self.project.stack
        if stack.source is not None or self.project.source_problem is not None:
            return False
        can_reread = self.origin.reader is not None and stack.data.nbytes > _LARGEST_NEEDLESS_COPY
        return not can_reread and not (folder / FRAMES_FILE).exists()

    def _keep_frames(self) -> None:
        """Copy frames that no file holds into the project, once there are edits on them."""
        while not self.project.corrections and not self._closing.wait(SAVE_EVERY_SECONDS):
            pass
        folder = self.project.folder
        try:
            if folder and self.project.corrections and self._needs_frames_in(folder):
                keep_frames(self.project.stack, folder)
        except (DecolorError, OSError) as error:
            if folder == self.project.folder:
                warn(f"{error} Your edits are saved, but save the image yourself.")


def _retried(read: Callable[[], Array]) -> Array:
    """A run's files are deleted when another replaces it, which may be in mid-read."""
    try:
        return read()
    except StorageError:
        return read()
