"""A project that is open for editing: paintable arrays, and the saving of every change."""

import atexit
import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from psygnal import Signal

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorError, StorageError, warn
from napari_decolor.progress import Monitor
from napari_decolor.project import recovery
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.editor import Editor
from napari_decolor.project.paintable import mask_array, scribble_array
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin
from napari_decolor.project.source import FRAMES_FILE, keep_frames
from napari_decolor.stack import Stack

_RETRY_SECONDS = 0.4
_LARGEST_NEEDLESS_COPY = 1 << 30
"""A larger stack is not copied if the plugin that read it can read it again."""

OnFailure = Callable[[StorageError], None]


class FrameStats(NamedTuple):
    """The solver's results for each frame. Area and doubt are NaN where it has not finished."""

    area: Array
    doubt: Array
    transforms: Array


class EditSession:
    """Holds the project's lock until it is closed; raises `ProjectInUse` if another holds it.

    `on_failure` is called on the saving thread when saving stops working. The edits then stay in
    memory, and saving is tried again.
    """

    failure_changed = Signal()
    """Emitted on the saving thread."""

    def __init__(self, project: Project, on_failure: OnFailure) -> None:
        project.lock()
        self.editor = Editor(project)
        self.mask, self.scribbles = mask_array(self.editor), scribble_array(self.editor)
        self.failure: StorageError | None = None
        self._on_failure = on_failure
        self._saved_elsewhere: Corrections | None = None
        self.update_stats()
        self._is_closing, self._saving = False, threading.Lock()
        self._news = threading.Condition()
        self.editor.changed.connect(self._wake)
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
        return cls(Project.create(stack, recovery.new_folder(), origin=origin), on_failure)

    @property
    def project(self) -> Project:
        return self.editor.project

    @property
    def folder(self) -> Path:
        assert self.project.folder is not None
        return self.project.folder

    @property
    def is_named(self) -> bool:
        return not recovery.is_recovery(self.folder)

    @property
    def is_unfinished(self) -> bool:
        return bool(self.project.runs and self.project.runs[0].pending)

    def end_stroke(self) -> None:
        self.mask.end_stroke()
        self.scribbles.end_stroke()

    def mark_saved_elsewhere(self, corrections: Corrections) -> None:
        """The project needs no recovery for as long as it has just these corrections."""
        self._saved_elsewhere = corrections

    def update_stats(self) -> None:
        """To be called after the runs have changed."""
        history = self.project.history
        self.stats = FrameStats(
            history.per_frame("area"), history.per_frame("doubt"), history.transforms
        )
        self._saved_elsewhere = None

    def background(self, t: int, dtype: np.dtype[Any]) -> Array:
        try:
            return self.project.history.background(t, dtype)
        except StorageError:  # A run's files go when another replaces it, even in mid-read.
            return self.project.history.background(t, dtype)

    def save(self) -> None:
        with self._saving:
            self.project.save_corrections()

    def copy_to(self, folder: Path, monitor: Monitor) -> Project:
        """The slow half of saving under a name, which may run while the user paints on."""
        copy = self.project.save_as(folder)
        if self._needs_frames_in(folder):
            keep_frames(copy.stack, folder, replace(monitor, cancel=None))
        return copy

    def move_to(self, copy: Project) -> None:
        """Go on in the copy, with all that was edited meanwhile."""
        old, folder = self.project, self.folder
        with self._saving, copy.locked():
            copy.corrections = old.corrections
            copy.save_corrections()
            copy.lock()
            self.editor.move_to(copy)
            self.failure = None
        old.unlock()
        copy.calibrate(old.stack)
        if recovery.is_recovery(folder):
            recovery.discard(folder)

    def close(self) -> None:
        """Save and unlock. If saving fails, the session stays open.

        A recovery folder is deleted unless it holds work that is found nowhere else.
        """
        if self._is_closing:
            return
        self.end_stroke()
        self.save()
        self._is_closing = True
        self._wake()
        for thread in self._threads:
            thread.join()
        self.editor.forget()
        self.project.unlock()
        atexit.unregister(self.close_or_recover)
        is_needed = self.project.corrections is not self._saved_elsewhere
        if not (self.is_named or (is_needed and recovery.is_worth_keeping(self.project))):
            recovery.discard(self.folder)

    def close_or_recover(self) -> None:
        """As `close`, but edits that their folder refuses go to a recovery folder."""
        try:
            self.close()
        except StorageError as error:
            if self._is_closing:
                raise
            self.move_to(self.project.save_as(recovery.new_folder()))
            self.close()
            warn(f"{error} The DECOLOR dock will offer them as unsaved work.")

    def _wake(self) -> None:
        with self._news:
            self._news.notify_all()

    def _wait_for(self, condition: Callable[[], object], seconds: float | None = None) -> bool:
        """False once the session closes."""
        with self._news:
            self._news.wait_for(lambda: self._is_closing or condition(), seconds)
        return not self._is_closing

    def _autosave(self) -> None:
        while self._wait_for(lambda: self.project.has_unsaved_corrections):
            try:
                self.save()
            except Exception as error:  # whatever it is, saving must not end unnoticed
                cause = StorageError(f"Cannot save the edits: {error!r}.")
                self._set_failure(error if isinstance(error, StorageError) else cause)
                self._wait_for(lambda: False, _RETRY_SECONDS)
            else:
                self._set_failure(None)

    def _set_failure(self, error: StorageError | None) -> None:
        is_news, self.failure = (self.failure is None) != (error is None), error
        if is_news:
            try:
                self.failure_changed.emit()
                if error is not None:
                    self._on_failure(error)
            except Exception:
                logging.getLogger(__name__).exception("%s", error)

    def _needs_frames_in(self, folder: Path) -> bool:
        stack, reader = self.project.stack, self.project.origin.reader
        if stack.source or self.project.source_problem or self.project.origin.is_mask:
            return False
        can_reread = reader is not None and stack.data.nbytes > _LARGEST_NEEDLESS_COPY
        return not can_reread and not (folder / FRAMES_FILE).exists()

    def _keep_frames(self) -> None:
        """Copy frames that no file holds into the project, once there are edits on them."""
        self._wait_for(lambda: self.project.corrections)
        folder = self.project.folder
        try:
            if folder and self.project.corrections and self._needs_frames_in(folder):
                keep_frames(self.project.stack, folder)
        except (DecolorError, OSError) as error:
            if folder == self.project.folder:
                warn(f"{error} Your edits are saved, but save the image yourself.")
