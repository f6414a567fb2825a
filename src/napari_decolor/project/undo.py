"""Undo and redo of hand edits. A step holds whole `FrameEdits`, so going back only swaps them.

napari's own history would miss the strokes that change no pixel, and it would write old pixels
over a mask that learning has changed since.
"""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from napari_decolor.progress import SILENT, Monitor
from napari_decolor.project.editable import EditableArray, ObjectArray
from napari_decolor.project.edits import NO_EDITS, FrameEdits, Pixels
from napari_decolor.project.project import Project
from napari_decolor.project.run import Run
from napari_decolor.project.tools import Change

_MOST_STEPS = 100


class Update(NamedTuple):
    """A change to a frame's edits, worked out ahead. It is made again if they have changed."""

    frame: int
    before: FrameEdits
    after: FrameEdits
    make: Callable[[FrameEdits], FrameEdits]


@dataclass(frozen=True, eq=False)
class Step:
    before: Mapping[int, FrameEdits]
    after: Mapping[int, FrameEdits]
    runs: tuple[Run, ...]


class UndoHistory:
    """Methods that give `Update`s change nothing, and may run on a task's thread."""

    def __init__(self, project: Project, mask: EditableArray, scribbles: EditableArray) -> None:
        self._steps = {redo: deque[Step](maxlen=_MOST_STEPS) for redo in (False, True)}
        self._lock = threading.RLock()
        self._recorded = project.corrections.frames
        self.move_to(project, mask, scribbles)

    def move_to(self, project: Project, mask: EditableArray, scribbles: EditableArray) -> None:
        """Go on in a copy of the project."""
        self._project, self._mask, self._scribbles = project, mask, scribbles

    def end_step(self) -> None:
        """Whatever was edited since the last step becomes one."""
        with self._lock:
            self._mask.end_stroke()
            self._scribbles.end_stroke()
            if step := self._take_step():
                self._steps[False].append(step)
                self._steps[True].clear()

    @contextmanager
    def unrecorded(self) -> Iterator[None]:
        """For a change of the corrections that is no step."""
        with self._lock:
            self.end_step()
            try:
                yield
            finally:
                self._recorded = self._project.corrections.frames
                self._mask.refresh()
                self._scribbles.refresh()

    def writing(self, changes: Iterable[Change]) -> list[Update]:
        self._mask.flush()
        return [self._update(t, partial(self._mask.with_pixels, t, new=new)) for t, new in changes]

    def reverting(self, frames: Collection[int], monitor: Monitor = SILENT) -> list[Update]:
        """Remove the frames' edits, checks and scribbles."""
        self._mask.flush()
        edited = [t for t in self._project.corrections.frames if t in frames]
        return self._returning(dict.fromkeys(edited, NO_EDITS), monitor)

    def commit(self, updates: Iterable[Update]) -> None:
        """Make the updates as one step."""
        with self._lock:
            self.end_step()
            self._make(updates)
            self.end_step()

    def next_step(self, redo: bool) -> Step | None:
        self.end_step()
        return self._steps[redo][-1] if self._steps[redo] else None

    def frames_to_read(self, step: Step) -> int:
        """How many frames `undoing` has to read."""
        return 0 if step.runs == self._project.runs else len(step.before)

    def undoing(self, step: Step, monitor: Monitor = SILENT) -> list[Update]:
        targets, now = dict(step.before), self._project.corrections
        for t, after in step.after.items():
            if after.checked is not None and now[t].checked is None:  # It was unchecked since.
                targets[t] = replace(targets[t], checked=None)
        if self.frames_to_read(step):
            return self._returning(targets, monitor)
        return [self._setting(t, edits) for t, edits in targets.items()]

    def commit_undoing(self, step: Step, updates: Iterable[Update], redo: bool) -> bool:
        """False, with nothing done, if the step is no longer the next one."""
        with self._lock:
            if self.next_step(redo) is not step:
                return False
            self._steps[redo].pop()
            self._make(updates)
            if reverse := self._take_step():
                self._steps[not redo].append(reverse)
        return True

    def _returning(self, targets: Mapping[int, FrameEdits], monitor: Monitor) -> list[Update]:
        """A run that came after a stroke shows it too, so there the former mask is painted back."""
        updates, mask = [], self._mask
        for t in monitor.frames(targets):
            stored = mask.stored_of(t) if isinstance(mask, ObjectArray) else None
            absorbed = Pixels() if stored is None else mask.corrections[t].absorbed(stored)
            updates.append(self._setting(t, targets[t].restoring(absorbed)))
        return updates

    def _update(self, t: int, make: Callable[[FrameEdits], FrameEdits]) -> Update:
        before = self._project.corrections[t]
        return Update(t, before, make(before), make)

    def _setting(self, t: int, edits: FrameEdits) -> Update:
        return self._update(t, lambda _: edits)

    def _make(self, updates: Iterable[Update]) -> None:
        corrections = self._project.corrections
        for t, before, after, make in updates:
            corrections.put(t, after if corrections[t] is before else make(corrections[t]))
        self._mask.refresh()
        self._scribbles.refresh()

    def _take_step(self) -> Step | None:
        old, new = self._recorded, self._project.corrections.frames
        self._recorded = new
        changed = [t for t in sorted(old.keys() | new.keys()) if old.get(t) is not new.get(t)]
        before, after = ({t: each.get(t, NO_EDITS) for t in changed} for each in (old, new))
        return Step(before, after, self._project.runs) if changed else None
