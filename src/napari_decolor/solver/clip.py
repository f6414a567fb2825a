"""The solver's input and output."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from napari_decolor.arrays import Array, Matrices
from napari_decolor.settings import MotionModel
from napari_decolor.solver.background import Background
from napari_decolor.windows import Window, whole_window

Constraints = NDArray[np.int8]
"""Hard constraints on the mask: OBJECT, BACKGROUND, or 0 where the solver is free."""

OBJECT = 1
BACKGROUND = -1

POLARITY_SIGNS = {"either": 0, "brighter": 1, "darker": -1}


@dataclass(frozen=True, eq=False)
class Clip:
    """Frames that are solved together."""

    frames: Array
    """(n, Z, Y, X, C) in the input's dtype, every channel included. Never written to."""
    rgb: bool = False
    """Whether the channels are red, green, blue and perhaps alpha."""
    spacing: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The voxel's size along Z, Y and X."""
    constraints: Constraints | None = None
    """(n, Z, Y, X), in each frame's own coordinates."""
    wanted: slice = field(default_factory=lambda: slice(None))
    """The frames whose masks are needed; the others may be left empty."""
    wider: "Clip | None" = None
    """The same frames plus distant ones, which may show the background behind slow objects."""
    reduction: int = 1
    """By how much the frames have been shrunk."""

    def part(self, span: Window, planes: slice) -> "Clip":
        fixed = None if self.constraints is None else self.constraints[span.solved, planes]
        first, last, _ = self.wanted.indices(len(self.frames))
        first, last = (
            min(max(t, span.keep_start), span.keep_stop) - span.start for t in (first, last)
        )
        frames = self.frames[span.solved, planes]
        wider = self.wider and self.wider.part(whole_window(len(self.wider.frames)), planes)
        return replace(
            self, frames=frames, constraints=fixed, wanted=slice(first, last), wider=wider
        )


@dataclass(frozen=True, eq=False)
class WindowResult:
    """The masks, backgrounds and camera motion of a window, or of one aligned clip of it."""

    mask: Array
    """(n, Z, Y, X), in each frame's own coordinates: bool, or uint8 that tells objects apart."""
    backgrounds: tuple[Background, ...]
    """Several for a long pan, or for a volume."""
    doubt: Matrices
    """(n,): the share of each frame's pixels that could go either way."""
    transforms: Matrices
    """(n, 3, 3): (x, y, 1) in the reference frame, or on a clip's canvas, to each frame."""
    motion: MotionModel
    unaligned: tuple[int, ...] = ()
    """Frames whose transforms are guessed from their neighbours'."""
