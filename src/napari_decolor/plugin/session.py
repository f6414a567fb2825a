"""A project while it is open in a viewer: saved as it is edited, named or not."""

import atexit
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from napari.utils.notifications import show_error, show_warning

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import DecolorError, StorageError
from napari_decolor.progress import Monitor
from napari_decolor.project import recovery
from napari_decolor.project.editor import SAVE_EVERY_SECONDS, Editor
from napari_decolor.project.kept_frames import FRAMES_FILE, keep_frames
from napari_decolor.project.origin import Origin
from napari_decolor.project.project import Project
from napari_decolor.project.tracking_options import TrackingOptions
from napari_decolor.stack import Stack

_LARGEST_NEEDLESS_COPY = 1 << 30
"""A larger stack is not copied if the plugin that read it can read it again."""


class Figures(NamedTuple):
    """The solver's figures for each frame; NaN where it has not finished."""

    area: Array
    doubt: Array


class Session:
    """Drafts stand in for the solver's mask, beneath the hand edits, so they never become any."""

    def __init__(self, project: Project, origin: Origin) -> None:
        self.origin = origin
        self.drafts: dict[int, Mask] = {}
        self._secured: object = None
        self.tracking_options: TrackingOptions | None = None
        self._edit(project)
        self._checked_masks = {t: edits.checked for t, edits in project.corrections.frames.items()}
        self.measure()
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep_frames, name="decolor-keep", daemon=True)
        self._keeper.start()
        atexit.register(self.close)

    @classmethod
    def start(cls, stack: Stack, origin: Origin) -> Self:
        """A new project in a recovery folder."""
        folder = recovery.new_folder()
        project = Project.create(stack, folder)
        if stack.source is None:
            origin = replace(origin, channel_names=stack.channel_names)
        origin.save(folder)
        return cls(project, origin)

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

    @property
    def has_edits(self) -> bool:
        arrays = self.editor.mask, self.editor.scribbles
        return bool(self.project.corrections.frames) or not all(a.is_settled for a in arrays)

    def edits(self) -> tuple[Any, Any]:
        """A snapshot of the hand edits, equal to a later one if nothing was edited between."""
        self.editor.settle()
        return self.project.corrections.frames, self.project.corrections.track_edits

    def set_checked(self, t: int, checked: bool) -> None:
        self.editor.set_checked(t, checked)
        self._checked_masks[t] = self.project.corrections[t].checked

    def step_history(self, undo_or_redo: Callable[[], None]) -> list[int]:
        """Keep each frame that the step changes checked only if it has the mask that was checked.

        Returns the frames that lost their check.
        """
        before, _ = self.edits()
        undo_or_redo()
        after, _ = self.edits()
        unchecked = []
        for t, edits in before.items():
            if self._checked_masks.get(t) is None:
                self._checked_masks[t] = edits.checked
        for t, checked in self._checked_masks.items():
            if checked is not None and before.get(t) is not after.get(t):
                shown = self.editor.mask[t]
                is_same = np.array_equal(shown, checked.drawn_on(np.zeros_like(shown)))
                if not is_same and t in self.project.corrections.checked:
                    unchecked.append(t)
                self.editor.set_checked(t, is_same)
                self.editor.mask[t] = shown  # The solver's mask may have changed under the check.
        return unchecked

    def secure(self, edits: object) -> None:
        """Note that the mask with these edits is safe elsewhere, and needs no recovery."""
        self._secured = edits

    def keep_tracking_options(self, options: TrackingOptions | None) -> None:
        self.tracking_options = options
        if options is not None:
            options.save(self.folder)

    def take_draft(self, first: int, masks: Mask) -> None:
        self.drafts.update(enumerate(masks, first))

    def measure(self) -> None:
        """Read the timeline's figures, after the runs have changed."""
        self.figures = Figures(*map(self.project.layers.per_frame, Figures._fields))
        self._secured = None

    def background(self, t: int, dtype: np.dtype[Any]) -> Array:
        return _despite_a_new_run(lambda: self.project.layers.background(t, dtype))

    def copy_to(self, folder: Path, monitor: Monitor) -> Project:
        """The slow half of saving by name, which may run while the user paints on."""
        self.editor.settle()
        copy = self.project.save_as(folder)
        self.origin.save(folder)
        if self._needs_frames_in(folder):
            keep_frames(copy.stack, folder, replace(monitor, cancel=None))
        return copy

    def move_to(self, copy: Project) -> None:
        """Go on in the copy, with all that was edited meanwhile. The editor is a new one."""
        old, folder = self.editor, self.folder
        frames, track_edits = self.edits()
        with copy.locked():
            for t in frames.keys() | copy.corrections.frames.keys():
                if (edits := old.project.corrections[t]) is not copy.corrections[t]:
                    copy.corrections.change(t, partial(_constant, edits))
            copy.corrections.track_edits = track_edits
            copy.save_corrections()
            self._edit(copy)
        old.release()
        self.keep_tracking_options(self.tracking_options)
        if recovery.is_recovery(folder):
            recovery.discard(folder)

    def close(self) -> None:
        """Save and let go. A recovery folder stays only if it holds work found nowhere else."""
        if self._closing.is_set():
            return
        try:
            self.editor.save()
        except StorageError as error:
            self.move_to(recovery.copy_of(self.project, self.origin))
            show_warning(f"{error} The DECOLOR dock will offer them as unsaved work.")
        self._closing.set()
        self._keeper.join()
        self.editor.close()
        atexit.unregister(self.close)
        is_wanted = recovery.is_worth_keeping(self.project) and self.edits() != self._secured
        if not (self.is_named or is_wanted):
            recovery.discard(self.folder)

    def _edit(self, project: Project) -> None:
        dtype = project.stack.data.dtype if self.origin.is_mask else np.dtype(np.uint8)
        self.editor = Editor(project, _show_failure, self._base, dtype)
        self.project = project

    def _base(self, t: int) -> Array:
        if self.origin.is_mask:
            return np.asarray(self.project.stack.data[t].compute(scheduler="synchronous"))
        draft = self.drafts.get(t)
        if draft is not None:
            return draft
        return _despite_a_new_run(lambda: self.project.solver_mask(t))

    def _needs_frames_in(self, folder: Path) -> bool:
        stack = self.project.stack
        if stack.source is not None or self.project.source_problem is not None:
            return False
        can_reread = self.origin.reader is not None and stack.data.nbytes > _LARGEST_NEEDLESS_COPY
        return not can_reread and not (folder / FRAMES_FILE).exists()

    def _keep_frames(self) -> None:
        """Frames that no file holds are copied once there are edits that would be lost on them."""
        while not self.project.corrections and not self._closing.wait(SAVE_EVERY_SECONDS):
            pass
        folder = self.folder
        try:
            if self.project.corrections and self._needs_frames_in(folder):
                keep_frames(self.project.stack, folder)
        except (DecolorError, OSError) as error:
            if folder == self.folder:
                show_warning(f"{error} Your edits are saved, but save the image yourself.")


def _despite_a_new_run(read: Callable[[], Array]) -> Array:
    """A run's files are deleted when another takes its place, which may be in mid-read."""
    try:
        return read()
    except StorageError:
        return read()


def _constant(value: Any, _: object) -> Any:
    return value


def _show_failure(error: StorageError) -> None:
    show_error(f"{error} Your edits are still in memory. Make room, or save the project elsewhere.")
