"""One frame's hand edits, held sparsely and apart from the solver's mask."""

import hashlib
import io
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from skimage import measure

from napari_decolor.arrays import Array
from napari_decolor.project.values import AUTOMATIC, PLAIN, grown, rims, touching, with_own_values
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints

OBJECT_SCRIBBLE = 1
BACKGROUND_SCRIBBLE = 2


@dataclass(frozen=True, eq=False)
class Pixels:
    """Values at sorted, flat positions in a frame."""

    where: Array = field(default_factory=lambda: np.empty(0, np.int64))
    values: Array = field(default_factory=lambda: np.empty(0, np.uint8))

    @classmethod
    def nonzero(cls, frame: Array) -> Self:
        where = np.flatnonzero(frame != 0)
        return cls(where, frame.ravel()[where])

    def __len__(self) -> int:
        return len(self.where)

    def drawn_on(self, frame: Array) -> Array:
        drawn = frame.copy(order="C")
        drawn.reshape(-1)[self.where] = self.values
        return drawn


@dataclass(frozen=True, eq=False)
class FrameEdits:
    """Immutable, so that a thread can save or learn from it while the user paints on."""

    painted: Pixels = field(default_factory=Pixels)
    covered: Pixels = field(default_factory=Pixels)
    """What each painted pixel showed before its first stroke; by this an undo is recognised."""
    checked: Pixels | None = None
    """The whole mask, once the user has marked the frame as checked."""
    scribbles: Pixels = field(default_factory=Pixels)
    separated: Pixels | None = None
    """The objects that the user has told apart in an automatic value. They are painted `PLAIN`."""

    def __bool__(self) -> bool:
        return bool(self.painted or self.scribbles) or self.checked is not None

    @property
    def digest(self) -> str:
        """Equal for equal edits, before and after saving."""
        digest = hashlib.sha256()
        for name, pixels in vars(self).items():
            if pixels is not None:
                digest.update(name.encode())
                digest.update(np.array([pixels.where, pixels.values], np.int64).tobytes())
        return digest.hexdigest()[:16]

    def fits(self, size: int) -> bool:
        """Whether every position lies in a frame of `size` pixels."""
        parts = (pixels for pixels in vars(self).values() if pixels)
        return all(pixels.where[-1] < size for pixels in parts)

    def apply(self, base: Array) -> Array:
        """The mask that the user sees, given the solver's."""
        if self.checked is not None:
            return self.checked.drawn_on(np.zeros_like(base))
        return self.painted.drawn_on(base)

    def mask(self, solved: Array) -> Array:
        """1 on objects, given the solver's; ids that the user painted keep their value."""
        mask = self.painted.drawn_on((solved != 0).view(np.uint8))
        if self.checked is None:
            return mask
        checked = self.apply(solved)
        return np.where(checked == mask, checked, checked != 0)

    def objects(self, solved: Array) -> Array:
        """A value of its own for each object, given the solver's uint8 values."""
        if not self:
            return with_own_values(solved, np.zeros_like(solved))
        drawn = self.apply(solved)
        if self.checked is not None and (self.checked.values != PLAIN).any():
            return drawn
        is_object = drawn != 0
        own, solved = self._own_values(solved.shape) * is_object, solved * is_object
        if own.any():
            own = grown(own, rims(own, solved))
        # Plain paint joins any object but those with one of the user's ids.
        seeds = np.where(own, -own.astype(np.int16) * (own >= AUTOMATIC.start), solved)
        rest = is_object & (own == 0)
        seeds = grown(seeds, rest & (seeds == 0))
        own[rest] = np.where(seeds[rest], np.maximum(-seeds[rest], 0), PLAIN)
        return with_own_values(np.maximum(seeds, 0), own)

    def instances(self, shape: tuple[int, ...]) -> Array:
        """The objects that the user has told apart, numbered from 1; 0 where nothing is said.

        These are all objects of a checked frame of several values, and else those that a tool
        made or that were painted in a value of their own.
        """
        values = self._own_values(shape)
        if self.checked is not None:
            checked = self.checked.drawn_on(np.zeros(shape, self.checked.values.dtype))
            values = checked if len(np.unique(self.checked.values)) > 1 else values * (checked != 0)
        return np.asarray(measure.label(values), np.int32)

    def _own_values(self, shape: tuple[int, ...]) -> Array:
        painted = self.painted.drawn_on(np.zeros(shape, np.uint8))
        own = (self.separated or Pixels()).drawn_on(np.zeros_like(painted))
        if (has_id := painted > PLAIN).any():  # Beside other ids, 1 is one too.
            own = np.where(touching((painted != 0) & (own == 0), has_id), painted, own)
        return own

    def repainted(self, base: Array, mask: Array) -> Self:
        """The edits that turn `base` into `mask`, keeping those that `mask` leaves alone."""
        shown, wanted = self.apply(base).ravel(), mask.ravel()
        where = np.union1d(self.painted.where, np.flatnonzero(shown != wanted))
        covered = self.covered.drawn_on(shown)[where]
        kept = (wanted[where] != covered) | (wanted[where] != base.ravel()[where])
        return replace(
            self,
            painted=Pixels(where[kept], wanted[where[kept]]),
            covered=Pixels(where[kept], covered[kept]),
            checked=None if self.checked is None else Pixels.nonzero(mask),
        )

    def with_checked(self, mask: Array | None) -> Self:
        return replace(self, checked=None if mask is None else Pixels.nonzero(mask))

    def with_scribbles(self, scribbles: Array) -> Self:
        return replace(self, scribbles=Pixels.nonzero(scribbles))

    def constraints(self, shape: tuple[int, ...]) -> Constraints:
        """The edits as constraints. Paint outranks scribbles."""
        fixed = np.zeros(int(np.prod(shape)), np.int8)
        if self.checked is not None:
            fixed[:] = BACKGROUND
            fixed[self.checked.where] = OBJECT
        else:
            is_object = self.scribbles.values == OBJECT_SCRIBBLE
            fixed[self.scribbles.where] = np.where(is_object, OBJECT, BACKGROUND)
            fixed[self.painted.where] = np.where(self.painted.values, OBJECT, BACKGROUND)
        return fixed.reshape(shape)

    def to_bytes(self) -> bytes:
        """An .npz file; positions are stored as steps, which compress well."""
        arrays: dict[str, Array] = {}
        for name, pixels in vars(self).items():
            if pixels is not None:
                arrays[f"{name}_steps"] = np.diff(pixels.where, prepend=0).astype(np.uint32)
                arrays[f"{name}_values"] = pixels.values
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        with np.load(io.BytesIO(content)) as saved:
            names = {name.rpartition("_")[0] for name in saved.files}
            return cls(
                **{
                    name: Pixels(saved[f"{name}_steps"].cumsum(dtype=int), saved[f"{name}_values"])
                    for name in names
                }
            )


NO_EDITS = FrameEdits()
