"""All of the user's work in a project."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from napari_decolor.objects.store import Objects
from napari_decolor.project.edits import NO_EDITS, FrameEdits

TrackEdits = tuple[Mapping[str, Any], ...]


@dataclass(frozen=True, eq=False)
class Corrections:
    """Immutable, so that one thread can save or learn from it while the user goes on."""

    frames: Mapping[int, FrameEdits] = field(default_factory=dict)
    """Only the edited ones."""
    track_edits: TrackEdits = ()
    """Those that `objects` lack are applied at the next tracking."""
    objects: Objects | None = None

    def __bool__(self) -> bool:
        """Whether anything was done by hand."""
        return bool(self.frames or self.track_edits)

    def __getitem__(self, t: int) -> FrameEdits:
        return self.frames.get(t, NO_EDITS)

    @cached_property
    def checked(self) -> tuple[int, ...]:
        return tuple(sorted(t for t, edits in self.frames.items() if edits.checked is not None))

    @cached_property
    def digest(self) -> str:
        """That of `frames`."""
        text = "".join(f"{t}{self.frames[t].digest}" for t in sorted(self.frames))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def with_frames(self, changed: Mapping[int, FrameEdits]) -> Self:
        merged = {**self.frames, **changed}
        return replace(self, frames={t: edits for t, edits in merged.items() if edits})

    def with_objects(self, objects: Objects) -> Self:
        return replace(self, objects=objects, track_edits=objects.edits)
