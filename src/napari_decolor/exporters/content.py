"""What every exporter is given."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Matrices, read_frames
from napari_decolor.errors import DecolorWarning
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.stack import Stack
from napari_decolor.units import fits_axis, unit_symbol

MARK = "napari-decolor"
LABELS_MARK = f"{MARK} labels"


@dataclass(frozen=True, eq=False)
class Content:
    """Pixels to write, with all that a format may say about them."""

    stack: Stack
    """Labels are TYX or TZYX; images have any axes."""
    frames: Sequence[int]
    """The frames to write, in rising order."""
    highest_id: int | None = None
    """None for images."""
    images: Stack | None = None
    background: Callable[[int], Array] | None = None
    """A frame's background in `images`, as (Z, Y, X, channels)."""
    parents: Mapping[int, int] = field(default_factory=dict)
    transforms: Matrices | None = None
    frame_suffix: str = ".png"
    """The ending of the source images, where each frame is a file."""
    monitor: Monitor = SILENT

    @property
    def is_labels(self) -> bool:
        return self.highest_id is not None

    @property
    def is_partial(self) -> bool:
        return len(self.frames) < self.stack.size("T")

    @property
    def dtype(self) -> np.dtype[Any]:
        """For labels, the smallest that holds the ids."""
        highest = self.highest_id
        dtype = self.stack.data.dtype if highest is None else np.min_scalar_type(highest)
        # By name: the native byte order, and the one spelling of uint64 that zarr knows.
        return np.dtype(str(dtype.name))

    def volumes(self) -> Iterator[Array]:
        """Each frame as (Z, Y, X, channels), with progress and a chance to cancel."""
        for done, volume in enumerate(self.read(self.stack)):
            self.monitor.report(done / len(self.frames), "Exporting")
            yield volume.astype(self.dtype, copy=False)

    def labels(self) -> Iterator[tuple[int, Array]]:
        """Each frame's number, and its labels as (Y, X) or (Z, Y, X)."""
        for frame, volume in zip(self.frames, self.volumes(), strict=True):
            yield frame, volume[..., 0] if self.stack.size("Z") > 1 else volume[0, ..., 0]

    def read(self, stack: Stack) -> Iterator[Array]:
        """The chosen frames of a stack, as (Z, Y, X, channels)."""
        return read_frames(stack.to_frames(), self.frames)

    def unit(self, axis: str) -> str | None:
        return unit_symbol(self.stack.unit(axis))

    def calibration(self, axes: str) -> tuple[list[float], list[str | None]]:
        """The step and unit of each axis. Unevenly chosen frames have no time step."""
        known = {axis: (self.stack.step(axis), self.unit(axis)) for axis in axes}
        strides = np.unique(np.diff(self.frames))
        if len(strides) > 1:
            known["T"] = (1.0, None)
        elif len(strides) and self.unit("T"):
            known["T"] = (self.stack.step("T") * int(strides[0]), self.unit("T"))
        for axis, (_, unit) in known.items():
            if not fits_axis(unit, axis):
                message = f"The {axis} axis cannot be in {unit}, so it is written without a scale."
                warnings.warn(message, DecolorWarning, stacklevel=1)
                known[axis] = (1.0, None)
        return [float(known[axis][0]) for axis in axes], [known[axis][1] for axis in axes]

    def times(self) -> tuple[Array, str | None]:
        """When each chosen frame was taken, and the unit."""
        times, unit = self.stack.times()
        return np.take(times, self.frames), unit
