"""The input of every exporter, and the names and 8-bit images that formats derive from it."""

import re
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

_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*]|^[. ]')
_WINDOWS_DEVICE = re.compile(r"^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))", re.IGNORECASE)
_LONGEST_STEM = 200
_SAMPLED_FRAMES = 5


@dataclass(frozen=True, eq=False)
class ExportData:
    """The pixels to write, with their metadata."""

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


def one_line(text: str) -> str:
    """Without the control characters that XML forbids and that would start a new field."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def spreadsheet_text(text: str) -> str:
    """With an apostrophe before anything that a spreadsheet would run as a formula."""
    text = one_line(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def frame_stems(content: ExportData) -> list[str]:
    """A file name for each chosen frame: its source image's if all stay distinct, or a number."""
    count = content.stack.size("T")
    stems = [_safe_stem(name) for name in content.stack.frame_names]
    if len({stem.casefold() for stem in stems}) == len(stems) == count:
        return [stems[frame] for frame in content.frames]
    digits = max(4, len(str(count - 1)))
    return [f"frame_{frame:0{digits}d}" for frame in content.frames]


def _safe_stem(name: str) -> str:
    stem = _WINDOWS_DEVICE.sub("_", _NOT_IN_FILE_NAMES.sub("_", one_line(name)))
    return stem.encode()[:_LONGEST_STEM].decode(errors="ignore") or "_"


def rgb_frames(content: ExportData, images: Stack) -> Iterator[Array]:
    """The chosen frames, with one contrast for all. Depth and channels are maximum-projected."""
    colour = images.size("S") >= 3 and images.size("C") == 1
    limits = None if images.data.dtype == np.uint8 else _contrast_limits(images, colour)
    for volume in content.read(images):
        picture = np.fmax.reduce(volume, axis=0)[..., : 3 if colour else None]
        if limits is not None:
            low, high = limits
            scaled = np.nan_to_num((picture - low) / np.where(high > low, high - low, 1))
            picture = (scaled.clip(0, 1) * 255).round().astype(np.uint8)
        yield picture if colour else picture.max(axis=-1, keepdims=True).repeat(3, axis=-1)


def _contrast_limits(images: Stack, colour: bool) -> Array:
    """Contrast limits for each channel, without outliers. The channels of RGB share one pair."""
    frames = np.unique(np.linspace(0, images.size("T") - 1, _SAMPLED_FRAMES).astype(int)).tolist()
    volumes = read_frames(images.to_frames(), frames)
    sample = np.stack([np.fmax.reduce(volume, axis=0) for volume in volumes])
    channels = [sample[..., :3]] if colour else np.moveaxis(sample, -1, 0)
    known = [channel[np.isfinite(channel)].astype(float) for channel in channels]
    return np.transpose([np.percentile(v, (0.01, 99.99)) if v.size else (0, 1) for v in known])
