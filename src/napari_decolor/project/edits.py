"""One frame's hand edits, held sparsely and apart from the solver's mask."""

import hashlib
import io
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from skimage import measure

from napari_decolor.arrays import Array, Mask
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
        return cls.of(frame, frame != 0)

    @classmethod
    def of(cls, frame: Array, chosen: Mask) -> Self:
        where = np.flatnonzero(chosen)
        return cls(where, frame.ravel()[where])

    def __len__(self) -> int:
        return len(self.where)

    def drawn_on(self, frame: Array) -> Array:
        drawn = frame.copy(order="C")
        drawn.reshape(-1)[self.where] = self.values
        return drawn

    def __getitem__(self, chosen: Mask) -> "Pixels":
        return Pixels(self.where[chosen], self.values[chosen])

    def among(self, other: "Pixels") -> Mask:
        return np.isin(self.where, other.where, assume_unique=True)

    def updated(self, new: "Pixels") -> "Pixels":
        kept = self[~self.among(new)]
        places = np.searchsorted(kept.where, new.where)
        values = np.insert(kept.values.astype(new.values.dtype), places, new.values)
        return Pixels(np.insert(kept.where, places, new.where), values)


@dataclass(frozen=True, eq=False)
class FrameEdits:
    """Immutable, so that a thread can save or learn from it while the user paints on."""

    painted: Pixels = field(default_factory=Pixels)
    covered: Pixels = field(default_factory=Pixels)
    """The solver's mask under each painted pixel at its first stroke, for going back to it."""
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

    def overwritten(self, new: Pixels, shape: tuple[int, ...]) -> Self:
        """With new values for an imported mask, whose ids mean only themselves."""
        checked = self.checked
        if checked is not None:
            frame = checked.drawn_on(np.zeros(shape, new.values.dtype))
            checked = Pixels.nonzero(new.drawn_on(frame))
        return replace(self, painted=self.painted.updated(new), checked=checked)

    def repainted(self, new: Pixels, shape: tuple[int, ...], solved: Array | None) -> Self:
        """With new paint over the `solved` mask. A value above `PLAIN` covers its whole object."""
        is_automatic, separated = new.values >= AUTOMATIC.start, self.separated or Pixels()
        separated = separated[~separated.among(new[new.values != PLAIN])].updated(new[is_automatic])
        paint = Pixels(new.where, np.where(is_automatic, PLAIN, new.values))
        first = new.where[~new.among(self.painted)]
        under = Pixels() if solved is None else Pixels(first, solved.ravel()[first])
        return replace(
            self,
            painted=self.painted.updated(paint),
            covered=self.covered.updated(under),
            checked=None if self.checked is None else _repainted(self.checked, new, shape),
            separated=separated or None,
        )

    def absorbed(self, solved: Array) -> Pixels:
        """The former state of the painted pixels that a later run has taken over."""
        was, now = self.covered.values != 0, solved.ravel()[self.covered.where] != 0
        return Pixels(self.covered.where, was.view(np.uint8))[now != was]

    def restoring(self, absorbed: Pixels) -> Self:
        """With the `absorbed` pixels painted back as they were, unless these edits paint them."""
        if not (back := absorbed[~absorbed.among(self.painted)]):
            return self
        return replace(self, painted=self.painted.updated(back), covered=self.covered.updated(back))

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
            where = {name: saved[f"{name}_steps"].cumsum(dtype=int) for name in names}
            return cls(**{name: Pixels(where[name], saved[f"{name}_values"]) for name in names})


NO_EDITS = FrameEdits()


def _repainted(checked: Pixels, new: Pixels, shape: tuple[int, ...]) -> Pixels:
    before = checked.drawn_on(np.zeros(shape, np.uint8))
    after = new.drawn_on(before)
    if (checked.values == PLAIN).all():
        return Pixels.nonzero((after != 0).view(np.uint8))
    plain = new[new.values == PLAIN].drawn_on(np.zeros(shape, bool))
    after = np.where(plain & (before >= AUTOMATIC.start), before, after)
    joined = grown(after * (after >= AUTOMATIC.start), plain & (after == PLAIN))
    return Pixels.nonzero(np.where(joined, joined, after))
