"""The input of every exporter, and the names and 8-bit images that formats derive from it."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_decolor.arrays import Array, Matrices, read_frames
from napari_decolor.errors import warn
from napari_decolor.frame_times import JITTER, is_even, usual_step, write_note
from napari_decolor.objects.blobs import objects_in
from napari_decolor.objects.summary import Observations, summarize
from napari_decolor.objects.tracked import TrackedLabels, observations_of
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.stack import Stack
from napari_decolor.units import fits_axis, seconds_in, unit_symbol

_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*]|^[. ]')
_WINDOWS_DEVICE = re.compile(r"^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))", re.IGNORECASE)
_NOT_IN_A_LINE = ("Cc", "Cs", "Cn", "Zl", "Zp")
"""Unicode categories. Other spaces and joiners are part of how some scripts are written."""
_LONGEST_STEM = 200
_SAMPLED_FRAMES = 5
_SLOWEST_INTERVAL = 5.0
_TIME_LAPSE_INTERVAL = 0.1


@dataclass(frozen=True)
class Options:
    """The arguments of `export` that only some formats take."""

    polygons: bool = False
    validation: float = 0
    annotate: bool = False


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
    transforms: Matrices | None = None
    frame_suffix: str = ".png"
    """The ending of the source images, where each frame is a file."""
    monitor: Monitor = SILENT
    options: Options = field(default_factory=Options)
    tracked: TrackedLabels | None = None
    """What `stack` holds, if it was tracked."""
    provenance: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """How the labels were made, as named facts under headings."""

    @property
    def parents(self) -> Mapping[int, int]:
        return {} if self.tracked is None else self.tracked.parents

    @property
    def class_names(self) -> tuple[str, ...]:
        return () if self.tracked is None else self.tracked.class_names

    @property
    def classes(self) -> Mapping[int, str]:
        return {} if self.tracked is None else self.tracked.classes

    @property
    def suggested(self) -> Mapping[int, str]:
        return {} if self.tracked is None else self.tracked.suggested_classes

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

    def observations(self) -> Observations:
        """Each object's size and place in the chosen frames. Only untracked labels are read."""
        if self.tracked is not None:
            return observations_of(self.tracked).within(np.asarray(self.frames))
        ids, frames, values = array("Q"), array("q"), array("d")
        for frame, volume in zip(self.frames, self.volumes(), strict=True):
            for label, region in objects_in(volume[..., 0]):
                ids.append(label)
                frames.append(frame)
                values.extend([region.num_pixels, *region.centroid])
        table = np.reshape(values, (-1, 4))
        centroids = table[:, 1:] if "Z" in self.stack.axes else table[:, 2:]
        return Observations.of_regions(np.array(ids), np.array(frames), table[:, 0], centroids)

    def summary(self, observations: Observations) -> dict[str, Array]:
        return summarize(
            observations, self.stack, self.transforms, self.parents, self.classes, self.suggested
        )

    def part(self, start: float, end: float) -> Self:
        """For a step that takes this share of the work."""
        return replace(self, monitor=self.monitor.part(start, end))

    def read(self, stack: Stack) -> Iterator[Array]:
        """The chosen frames of a stack, as (Z, Y, X, channels)."""
        return read_frames(stack.to_frames(), self.frames)

    def unit(self, axis: str) -> str | None:
        return unit_symbol(self.stack.unit(axis))

    def calibration(
        self, axes: str, warn_if_uneven: bool = True
    ) -> tuple[list[float], list[str | None]]:
        """The step and unit of each axis."""
        known = {axis: (self.stack.step(axis), self.unit(axis)) for axis in axes}
        step, unit = known["T"] = self.time_step()
        if warn_if_uneven and unit:
            self.warn_if_uneven(f"only one frame interval, {step:.6g} {unit}")
        for axis, (_, unit) in known.items():
            if not fits_axis(unit, axis):
                warn(f"The {axis} axis cannot be in {unit}, so it is written without a scale.")
                known[axis] = (1.0, None)
        return [float(known[axis][0]) for axis in axes], [known[axis][1] for axis in axes]

    def times(self) -> tuple[Array, str | None]:
        """When each chosen frame was taken, and the unit."""
        times, unit = self.stack.times()
        return np.take(times, self.frames), unit

    def time_step(self) -> tuple[float, str | None]:
        """The usual time between the chosen frames. Unevenly chosen frames have none."""
        strides = np.unique(np.diff(self.frames))
        times, unit = self.times()
        step, own = abs(self.stack.step("T")), self.unit("T")
        if len(strides) > 1 and not (unit and is_even(times)):
            return 1.0, None
        if not (unit and len(strides)):
            return step, own
        if seconds_in(own) > 0:
            times, unit = times * (seconds_in(unit) / seconds_in(own)), own
        step *= int(strides[0])
        fits = unit == own and abs(step * (len(times) - 1) - np.ptp(times)) <= JITTER * step
        return step if fits else usual_step(times), unit

    def exact_times(self) -> tuple[Array, str] | None:
        """The times in "s" or "frames", unless counting `time_step` from 0 gives them."""
        times, unit = self.times()
        if not seconds_in(unit) > 0:
            return None if is_even(times) else (times / abs(self.stack.step("T")), "frames")
        step, own = self.time_step()
        seconds, counted = times * seconds_in(unit), np.arange(len(times)) * step * seconds_in(own)
        return None if np.allclose(seconds, counted, rtol=1e-7, atol=1e-9) else (seconds, "s")

    def times_note(self) -> str:
        """For this package's readers, where a format has no field for `exact_times`."""
        exact = self.exact_times()
        return "" if exact is None else write_note(*exact)

    def warn_if_uneven(self, held: str) -> None:
        if not is_even(self.times()[0]):
            warn(
                f"The frames of {self.stack.name} were taken at uneven times, but this format "
                f"gives other programs {held}. Export as ome-tiff or csv for each frame's time."
            )

    def playback(self) -> tuple[Array, float]:
        """The seconds between the chosen frames, and their median. A time-lapse is sped up."""
        times, unit = self.times()
        steps = np.diff(times) * seconds_in(unit)
        usual = float(np.median(steps)) if len(steps) else 0.0
        if 0 < usual <= _SLOWEST_INTERVAL:
            return steps, usual
        return np.full(len(steps), _TIME_LAPSE_INTERVAL), _TIME_LAPSE_INTERVAL


def one_line(text: str) -> str:
    """Without the control characters that XML forbids and that would start a new field."""
    return "".join(" " if unicodedata.category(c) in _NOT_IN_A_LINE else c for c in text)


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
    """The chosen frames as 8-bit RGB."""
    return map(rgb_converter(images), content.read(images))


def rgb_converter(images: Stack) -> Callable[[Array], Array]:
    """For their (Z, Y, X, channels), with one contrast for all. Z and channels are projected."""
    colour = images.size("S") >= 3 and images.size("C") == 1
    limits = None if images.data.dtype == np.uint8 else _contrast_limits(images, colour)

    def convert(volume: Array) -> Array:
        picture: Array = np.fmax.reduce(volume, axis=0)[..., : 3 if colour else None]
        if limits is not None:
            low, high = limits
            scaled = np.nan_to_num((picture - low) / np.where(high > low, high - low, 1))
            picture = (scaled.clip(0, 1) * 255).round().astype(np.uint8)
        return picture if colour else picture.max(axis=-1, keepdims=True).repeat(3, axis=-1)

    return convert


def _contrast_limits(images: Stack, colour: bool) -> Array:
    """Contrast limits for each channel, without outliers. The channels of RGB share one pair."""
    frames = np.unique(np.linspace(0, images.size("T") - 1, _SAMPLED_FRAMES).astype(int)).tolist()
    volumes = read_frames(images.to_frames(), frames)
    sample = np.stack([np.fmax.reduce(volume, axis=0) for volume in volumes])
    channels = [sample[..., :3]] if colour else np.moveaxis(sample, -1, 0)
    known = [channel[np.isfinite(channel)].astype(float) for channel in channels]
    return np.transpose([np.percentile(v, (0.01, 99.99)) if v.size else (0, 1) for v in known])
