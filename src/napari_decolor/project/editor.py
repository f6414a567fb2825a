"""Applies commands to a project, and holds the one history for undo and redo."""

import threading
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from psygnal import Signal

from napari_decolor.arrays import Array
from napari_decolor.errors import StorageError
from napari_decolor.objects.store import FrameObjects, Objects
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.painting import Work
from napari_decolor.project.project import Project, Runs

Command = Callable[[Work], str | None]
"""Changes the working copy. It may return what it did, such as "Joined 3 and 7"."""

_MOST_STEPS = 100
_MOST_RUNS = 3
"""Undo keeps the masks of so many earlier runs on disk."""
_RUN_TITLES = {"segmented": "Segmented", "learned": "Learned", "imported": "Imported labels"}


class Event(NamedTuple):
    """What one command, undo or redo has changed."""

    title: str
    frames: tuple[int, ...]
    ids: tuple[int, ...]
    frame: int | None = None
    """Where the user made the change."""


@dataclass(frozen=True, eq=False)
class State:
    """An entry of the history, with the step that led to it."""

    masks: Project
    """A snapshot, which keeps its runs on disk."""
    corrections: Corrections
    title: str = ""
    frame: int | None = None


class Prepared(NamedTuple):
    """A command that was worked out ahead, on another thread."""

    before: Corrections
    runs: Runs
    after: Corrections
    title: str
    command: Command


class Editor:
    """Other threads than its own may call `frame`, `prepare` and `adopt`, and finish runs."""

    changed = Signal(Event)

    def __init__(self, project: Project) -> None:
        self.project = project
        self.drafts: dict[int, Array] = {}
        """Shown in place of the runs' masks, beneath the edits, so that none becomes an edit."""
        self.live: dict[int, Array] = {}
        """The frames that live learning has answered. They outrank the drafts."""
        self._states, self._place = [State(self._masks(), project.corrections)], 0
        self._announced, self._lock = project.corrections, threading.RLock()

    @property
    def objects(self) -> Objects:
        return self.project.corrections.objects or self._no_objects

    def frame(self, t: int) -> FrameObjects:
        try:
            return self._work().frame(t)
        except StorageError:  # A run's files go when another replaces it, even in mid-read.
            return self._work().frame(t)

    def prepare(self, title: str, command: Command) -> Prepared:
        before, runs = self.project.corrections, self.project.runs
        work = self._work(before)
        title = command(work) or title
        return Prepared(before, runs, work.finish(), title, command)

    def apply(self, title: str, command: Command, frame: int | None = None) -> Event:
        """One step, made whole or not at all."""
        return self.commit(self.prepare(title, command), frame)

    def commit(self, step: Prepared, frame: int | None = None) -> Event:
        with self._lock:
            if step.before is not self.project.corrections or step.runs != self.project.runs:
                step = self.prepare(step.title, step.command)
            self._record_runs()
            if step.after is not step.before:
                self._push(State(self._state.masks, step.after, step.title, frame))
        return self.announce(step.title, frame)

    def adopt(self, objects: Objects, before: Corrections, title: str | None = None) -> bool:
        """Take objects that were tracked from `before`; False if anything has changed since.

        Without a `title` this is no step of its own, but completes the last one. The editor's own
        thread must then `announce` it.
        """
        with self._lock:
            if before is not self.project.corrections or objects.basis != self.project.basis:
                return False
            self._record_runs()
            state = replace(self._state, corrections=before.with_objects(objects))
            if title is None or before.objects is None:
                self._states[self._place] = state
                self._go_to(self._place)
            else:
                self._push(replace(state, title=title, frame=None))
        return True

    def set_runs(self, runs: Runs, title: str) -> Event:
        with self._lock:
            self._record_runs()
            self.project.restore_runs(runs)
            self._record_runs(title)
        return self.announce(title)

    def next_step(self, redo: bool) -> State | None:
        """The state whose step would be taken back, or made again."""
        with self._lock:
            self._record_runs()
            place = self._place + redo
            return self._states[place] if 0 < place < len(self._states) else None

    def changes_runs(self, redo: bool) -> bool:
        other = self._place + (1 if redo else -1)
        return bool(self.next_step(redo)) and self._states[other].masks is not self._state.masks

    def undo(self, redo: bool = False) -> Event | None:
        with self._lock:
            if (step := self.next_step(redo)) is None:
                return None
            place = self._place + (1 if redo else -1)
            state, next_id = self._states[place], self.objects.next_id
            if state.masks is not self._state.masks:
                self.project.restore_runs(state.masks.runs)
            objects = state.corrections.objects or self._no_objects
            if objects.next_id < next_id:  # An id that has been shown is never given out again.
                kept = replace(state.corrections, objects=replace(objects, next_id=next_id))
                self._states[place] = replace(state, corrections=kept)
            self._go_to(place)
        return self.announce(step.title, step.frame)

    def announce(self, title: str = "", frame: int | None = None) -> Event:
        """Emit what has changed since the last event."""
        old, new = self._announced, self.project.corrections
        before, after = (each.objects or self._no_objects for each in (old, new))
        frames, ids = {t for t in {*old.frames, *new.frames} if old[t] is not new[t]}, set[int]()
        for t, (was, now) in enumerate(zip(before.frames, after.frames, strict=True)):
            if was is not now and not (was.regions is now.regions and (was.ids == now.ids).all()):
                frames.add(t)
                is_new = (
                    was.ids != now.ids if was.regions is now.regions else ~np.isin(now.ids, was.ids)
                )
                ids.update(now.ids[is_new].tolist())
        for name in ("mothers", "classes"):
            ids.update(dict(getattr(before, name).items() ^ getattr(after, name).items()))
        self._announced = new
        event = Event(title, tuple(sorted(frames)), tuple(sorted(i for i in ids if i > 0)), frame)
        self.changed.emit(event)
        return event

    def move_to(self, copy: Project) -> None:
        """Go on in a copy of the project. It lacks the runs that only undo has kept."""
        self._record_runs()
        present, self.project = self._state, copy
        kept = [state for state in self._states if state.masks is present.masks]
        self._place, masks = kept.index(present), self._masks()
        self._states = [replace(state, masks=masks) for state in kept]

    def forget(self) -> None:
        """Empty the history, which lets go of the replaced runs."""
        self._record_runs()
        self._states, self._place = [self._state], 0

    @property
    def _state(self) -> State:
        return self._states[self._place]

    @cached_property
    def _no_objects(self) -> Objects:
        return Objects.empty(self.project.stack.mask_shape)

    def _masks(self) -> Project:
        masks = self.project.snapshot()
        masks.corrections = Corrections()
        return masks

    def _work(self, corrections: Corrections | None = None) -> Work:
        corrections = self.project.corrections if corrections is None else corrections
        objects, previews = (
            corrections.objects or self._no_objects,
            ChainMap(self.live, self.drafts),
        )
        return Work(corrections, objects, self.project.history, previews)

    def _record_runs(self, title: str | None = None) -> None:
        """A run that has come into force since the last step is a step too."""
        old, runs = self._state.masks, self.project.runs
        if runs == old.runs:
            return
        masks = self._masks()
        if old.runs and not old.runs[-1].pending:
            self._push(
                State(masks, self._state.corrections, title or _RUN_TITLES[runs[-1].plan.kind])
            )
        else:  # There are no earlier masks to go back to.
            self._states = [replace(s, masks=masks) if s.masks is old else s for s in self._states]

    def _push(self, state: State) -> None:
        states = [*self._states[: self._place + 1], state][-_MOST_STEPS - 1 :]
        kept = list(dict.fromkeys(each.masks for each in states))[-_MOST_RUNS - 1 :]
        self._states = [each for each in states if each.masks in kept]
        self._go_to(len(self._states) - 1)

    def _go_to(self, place: int) -> None:
        self._place, self.project.corrections = place, self._states[place].corrections
