"""One frame's hand edits, held sparsely and apart from the solver's mask."""

import hashlib
import io
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from skimage import measure

from napari_decolor.arrays import Array, Mask
from napari_decolor.project.morphology import grow_into, rims, touching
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

    def binary(self) -> "Pixels":
        return Pixels(self.where, (self.values != 0).view(np.uint8))

    def numbered(self) -> "Pixels":
        """With the values replaced by 1, 2, 3 and so on."""
        return Pixels(self.where, np.unique(self.values, return_inverse=True)[1].astype("u4") + 1)

    def as_frame(self, shape: tuple[int, ...]) -> Array:
        return self.drawn_on(np.zeros(shape, self.values.dtype))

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
    """Nonzero is object, and 0 is background."""
    covered: Pixels = field(default_factory=Pixels)
    """The solver's mask under each painted pixel at its first stroke, for going back to it."""
    checked: Pixels | None = None
    """All object pixels, once the user has marked the frame as checked."""
    scribbles: Pixels = field(default_factory=Pixels)
    outlines: Pixels = field(default_factory=Pixels)
    """A number for each object that the user has told apart from its neighbours."""

    def __bool__(self) -> bool:
        return bool(self.painted or self.scribbles) or self.checked is not None

    @cached_property
    def digest(self) -> str:
        """Equal for equal edits, before and after saving."""
        digest = hashlib.sha256()
        for name, pixels in self._parts().items():
            digest.update(name.encode())
            digest.update(np.array([pixels.where, pixels.values], np.int64).tobytes())
        return digest.hexdigest()[:16]

    def mask(self, solved: Array) -> Array:
        """1 on objects, given the solver's mask. Paint of format 2 keeps its value."""
        mask = self.painted.drawn_on((solved != 0).view(np.uint8))
        if self.checked is None:
            return mask
        return np.where(self.checked.as_frame(mask.shape), np.maximum(mask, 1), 0)

    def regions(self, solved: Array) -> Array:
        """The solver's values with the edits. An object is a connected region of one value."""
        if not self:
            return solved
        is_object = self.mask(solved) != 0
        own, solved = self.outlines.as_frame(solved.shape) * is_object, solved * is_object
        own = grow_into(own, rims(own, solved)) if own.any() else own
        seeds = np.where(own, own.astype(np.int32) + 256, solved)
        # Paint joins the object that it touches, if there is one.
        return np.asarray(np.maximum(grow_into(seeds, is_object & (seeds == 0)), is_object))

    def instances(self, shape: tuple[int, ...]) -> Array:
        """The `outlines`, with each connected part numbered from 1; 0 where nothing is said."""
        return np.asarray(measure.label(self.outlines.as_frame(shape)), np.int32)

    def repainted(self, new: Pixels, solved: Array | None) -> Self:
        """With new paint over the `solved` mask."""
        first = new.where[~new.among(self.painted)]
        under = Pixels() if solved is None else Pixels(first, solved.ravel()[first])
        painted = self.painted.updated(new.binary())
        return replace(self, painted=painted, covered=self.covered.updated(under))

    def absorbed(self, solved: Array) -> Pixels:
        """The former state of the painted pixels that a later run has taken over."""
        was, now = self.covered.values != 0, solved.ravel()[self.covered.where] != 0
        return Pixels(self.covered.where, was.view(np.uint8))[now != was]

    def restoring(self, absorbed: Pixels) -> Self:
        """With the `absorbed` pixels painted back as they were, unless these edits paint them."""
        if not (back := absorbed[~absorbed.among(self.painted)]):
            return self
        return replace(self, painted=self.painted.updated(back), covered=self.covered.updated(back))

    def with_checked(self, mask: Array) -> Self:
        """Several whole numbers in the mask tell its objects apart."""
        pixels, outlines = Pixels.nonzero(mask), self.outlines
        values = np.unique(pixels.values)
        if len(values) > 1 and np.isfinite(values).all() and not (values % 1).any():
            outlines = pixels.numbered()
        return replace(self, checked=pixels.binary(), outlines=outlines[outlines.among(pixels)])

    def without_check(self) -> Self:
        """Only the objects that were painted whole keep their outlines."""
        unpainted = self.outlines.values[~self.outlines.among(self.painted)]
        outlines = self.outlines[~np.isin(self.outlines.values, unpainted)]
        return replace(self, checked=None, outlines=outlines)

    def with_scribbles(self, new: Pixels) -> Self:
        scribbles = self.scribbles.updated(replace(new, values=new.values.astype(np.uint8)))
        return replace(self, scribbles=scribbles[scribbles.values != 0])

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
        for name, pixels in self._parts().items():
            arrays[f"{name}_steps"] = np.diff(pixels.where, prepend=0).astype(np.uint32)
            arrays[f"{name}_values"] = pixels.values
        buffer = io.BytesIO()
        np.savez_compressed(buffer, allow_pickle=False, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, shape: tuple[int, ...]) -> Self:
        with np.load(io.BytesIO(content)) as saved:
            names = {name.rpartition("_")[0] for name in saved.files}
            where = {name: saved[f"{name}_steps"].cumsum(dtype=int) for name in names}
            parts = {name: Pixels(where[name], saved[f"{name}_values"]) for name in names}
        if any(pixels.where[-1] >= np.prod(shape) for pixels in parts.values() if pixels):
            raise ValueError("it holds edits of a larger stack")
        return cls(**parts if "outlines" in parts else _from_format_2(parts, shape))

    def _parts(self) -> dict[str, Pixels]:
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: pixels for name, pixels in parts.items() if pixels is not None}


NO_EDITS = FrameEdits()


def _from_format_2(parts: dict[str, Pixels], shape: tuple[int, ...]) -> dict[str, Pixels]:
    """There, values above 1 told objects apart: in `painted`, `separated` and `checked`."""
    painted = parts["painted"].as_frame(shape)
    own = parts.pop("separated", Pixels()).as_frame(shape)
    if (has_id := painted > 1).any():  # Beside other ids, 1 was one too.
        own = np.where(touching((painted != 0) & (own == 0), has_id), painted, own)
    if (checked := parts.get("checked")) is not None:
        whole = checked.as_frame(shape)
        own = whole if (checked.values != 1).any() else own * whole
        parts["checked"] = checked.binary()
    return parts | {"outlines": Pixels.nonzero(own).numbered()}
