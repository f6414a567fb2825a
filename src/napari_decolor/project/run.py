"""One set of masks for a stack, segmented, learned or imported: its plan, and its windows."""

import uuid
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_decolor.arrays import Array, Matrices
from napari_decolor.errors import StorageError
from napari_decolor.learning.classifier import PixelClassifier
from napari_decolor.learning.examples import TrainingSet
from napari_decolor.settings import MotionModel, Settings
from napari_decolor.solver.background import Background
from napari_decolor.solver.clip import WindowResult
from napari_decolor.windows import Window

Kind = Literal["segmented", "learned", "imported"]

FIRST_REVISION = 1
ADAPTIVE_REVISION = 5
"""Raise it whenever the default method's masks, or the classifier's features, change.

An unfinished run of another revision is started afresh, and its saved examples are not used.
"""


def current_revision(settings: Settings) -> int:
    """The paper's method never changes."""
    return ADAPTIVE_REVISION if settings.method == "adaptive" else FIRST_REVISION


@dataclass(frozen=True)
class Plan:
    """What a run is to do. The fields that are compared are also saved."""

    kind: Kind
    settings: Settings
    windows: tuple[Window, ...]
    transferred: str | None = None
    """Identifies the background or corrections that came from a reference project."""
    revision: int = FIRST_REVISION
    """That of the method which makes the run."""
    trained_on: str | None = None
    """For a learned run, identifies the corrections."""
    reduction: int = field(default=1, compare=False)
    """The factor by which frames are reduced to fit the memory budget."""
    frozen: tuple[Background, ...] = field(default=(), compare=False)
    """A background to use instead of fitting one."""
    classifier: PixelClassifier | None = field(default=None, compare=False)
    """Scores the pixels, if there is one."""
    training_set: TrainingSet | None = field(default=None, compare=False)
    """A reference project's examples, which the run keeps for later learning."""

    def asks_the_same_as(self, other: "Plan") -> bool:
        """Whether the two differ at most in what the release decides: revision and windows."""
        return replace(self, revision=other.revision, windows=other.windows) == other

    @property
    def is_outdated(self) -> bool:
        return self.revision != current_revision(self.settings)

    def window_of(self, t: int) -> int:
        """The number of the window that keeps frame t."""
        return bisect_right(self.windows, t, key=lambda window: window.keep_stop)


@dataclass(frozen=True, eq=False)
class Summary:
    """The small part of a window's result, for each of its frames, context included."""

    transforms: Matrices
    motion: MotionModel
    unaligned: tuple[int, ...]
    area: Array
    doubt: Matrices

    @classmethod
    def of(cls, result: WindowResult) -> "Summary":
        area = np.array([np.count_nonzero(mask) for mask in result.mask])
        return cls(result.transforms, result.motion, result.unaligned, area, result.doubt)


def new_name(plan: Plan) -> str:
    return f"{plan.kind}-{uuid.uuid4().hex[:8]}"


class Run:
    """Holds its windows in memory; a `FolderRun` holds them on disk instead.

    Frames are counted from the stack's start, but from the window's in what a window holds.
    """

    def __init__(self, plan: Plan, name: str | None = None) -> None:
        self.plan, self.name = plan, name or new_name(plan)
        self.finished: frozenset[int] = frozenset()
        self._results: dict[int, WindowResult] = {}

    @property
    def pending(self) -> list[int]:
        return [index for index in range(len(self.plan.windows)) if index not in self.finished]

    @property
    def version(self) -> str:
        """Identifies its masks, also in a copy of the project."""
        count = len(self.finished)
        return self.name if count == len(self.plan.windows) else f"{self.name} {count}"

    def has(self, t: int) -> bool:
        return self.plan.window_of(t) in self.finished

    def add(self, index: int, result: WindowResult) -> None:
        self._store(index, result)
        self.finished |= {index}

    def drop_damaged(self, shape: tuple[int, ...]) -> None:
        """Count the windows that cannot be read back as pending."""
        for index in self.finished:
            try:
                self.result(index, shape)
            except StorageError:
                self.finished -= {index}

    def result(self, index: int, shape: tuple[int, ...]) -> WindowResult:
        """A finished window of (Z, Y, X) frames, with masks for the frames that it keeps."""
        window, summary = self.plan.windows[index], self.summary(index)
        masks = np.zeros((window.stop - window.start, *shape), np.uint8)
        for t in range(window.keep_start, window.keep_stop):
            masks[t - window.start] = self.mask(t).reshape(shape)
        alignment = summary.transforms, summary.motion, summary.unaligned
        return WindowResult(masks, self.backgrounds(index), summary.doubt, *alignment)

    def training_set(self) -> TrainingSet | None:
        return self.plan.training_set

    def mask(self, t: int) -> Array:
        """Frame t's mask, as uint8. Objects that touch differ in value."""
        index = self.plan.window_of(t)
        mask: Array = self._results[index].mask[t - self.plan.windows[index].start]
        return mask.view(np.uint8)

    def summary(self, index: int) -> Summary:
        return Summary.of(self._results[index])

    def backgrounds(self, index: int) -> tuple[Background, ...]:
        return self._results[index].backgrounds

    def _store(self, index: int, result: WindowResult) -> None:
        self._results[index] = result
