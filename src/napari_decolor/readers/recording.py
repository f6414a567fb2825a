"""The result of a format's reader, and its conversion to a `Stack`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import InputError
from napari_decolor.frame_times import is_even, make_rising, read_note, usual_step
from napari_decolor.readers.guards import unreadable
from napari_decolor.readers.lazy import Pixels, lazy_array
from napari_decolor.stack import Source, Stack, check_axes
from napari_decolor.units import known_symbol, seconds_in

Step = tuple[float, str | None]
_Data = TypeVar("_Data", da.Array, Array)

_ASPECT_ROUNDING = 1.005
_LARGEST_ASPECT = 16
_AS_PLANNED = 0.05
"""How far the recorded interval may be from the stated one, as a share, before it replaces it."""


@dataclass
class Metadata:
    """The calibration and names of one series."""

    steps: dict[str, Step] = field(default_factory=dict)
    channel_names: Sequence[str] = ()
    frame_names: Sequence[str] = ()
    timestamps: Sequence[float] = ()
    frame_offsets: Sequence[float] = ()
    states_interval: bool = True
    """False if the frame interval only follows from `timestamps`."""
    taken: float = math.nan
    """When the file's first plane was taken, in seconds on a clock that its neighbours share."""
    doubts: list[str] = field(default_factory=list)
    """What is to be warned of, each as a clause that follows the file's name."""

    def calibrate(self, axis: str, size: Any, unit: Any) -> None:
        """Record an axis's step, if it is a finite, nonzero number."""
        try:
            step = abs(float(size))
        except (TypeError, ValueError):
            return
        if 0 < step < math.inf:
            self.steps[axis] = step, known_symbol(unit)

    def set_pixel_aspect(self, width: float, height: float) -> None:
        """Record the shape of pixels of unknown size. Their height is then the unit of length."""
        if height > 0 and not {"Y", "X"} & set(self.steps):
            aspect = width / height
            if _ASPECT_ROUNDING < max(aspect, 1 / (aspect or 1)) <= _LARGEST_ASPECT:
                self.calibrate("X", aspect, None)

    def interval(self) -> float:
        """The frame interval in seconds; NaN if it is unknown."""
        step, unit = self.steps.get("T", (1.0, None))
        return step * seconds_in(unit)

    def set_times(self, times: Sequence[float] | Array, unit: str = "s") -> None:
        """Record each frame's time; NaN for one that is unknown."""
        seconds = np.asarray(times, float) * seconds_in(unit)
        if (rising := make_rising(seconds)) is None:
            return
        if rising is not seconds:
            self.doubts.append(
                "has frame times that are missing, repeat or run backwards. They are estimated "
                "from the other frames, so speeds there may be wrong"
            )
        self.timestamps = rising.tolist()
        if math.isnan(self.interval()):
            self.states_interval = False
            self.calibrate("T", np.median(np.diff(rising)), "s")

    def set_noted_times(self, text: object, count: int) -> None:
        """Take the times that one of our exports has noted, if they are for `count` frames."""
        times, unit = read_note(text) or ([], "")
        if len(times) == count and unit == "s":
            self.set_times(times)
        elif len(times) == count and (np.diff(times) > 0).all():
            self.frame_offsets = times


@dataclass
class Recording:
    """One series, with the axes that the file gives it; Q stands for an axis without a name."""

    pixels: Pixels
    axes: str
    identity: object
    metadata: Metadata = field(default_factory=Metadata)
    series_names: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    """What is missing from the file, to be warned of."""
    present: Mask | None = None
    """Over the axes before those of a plane: false for planes that the file lacks."""

    def warnings(self, path: str) -> list[str]:
        return [*self.damage, *(f"{path} {doubt}." for doubt in self.metadata.doubts)]


def as_stack(recording: Recording, source: Source, name: str) -> Stack:
    """Assign the axes, by the file's tags or by `source.axes`, and attach the calibration."""
    data = lazy_array(recording.pixels, (source.path, source.series, recording.identity))
    data, tagged = _samples_last(*_squeezed(data, recording.axes))
    axes = default = _name_axes(Path(source.path), tagged)
    notes = [*recording.warnings(source.path), *recording.notes]
    if source.axes:
        try:
            check_axes(source.axes, data.shape)
        except InputError as error:
            raise InputError(f"{source.path} opens as {default}. {error}") from None
        axes = source.axes
    elif default != tagged:
        notes.append(_axes_note(tagged, default))

    def along(axis: str, values: Sequence[Any]) -> tuple[Any, ...]:
        where = axes.find(axis)
        fits = where >= 0 and where == default.find(axis) and len(values) == data.shape[where]
        return tuple(values) if fits else ()

    metadata = recording.metadata
    channels, frames = along("C", metadata.channel_names), along("T", metadata.frame_names)
    # A file that is cut short still lists the times of the frames that it lacks.
    count = data.shape[tagged.index("T")] if "T" in tagged else None
    timestamps, steps = along("T", metadata.timestamps[:count]), dict(metadata.steps)
    stated, recorded = metadata.interval(), usual_step(timestamps)
    if abs(recorded - stated) > _AS_PLANNED * stated and is_even(timestamps):
        steps["T"] = recorded, "s"
        notes.append(f"Frames were taken every {recorded:.6g} s, not {stated:.6g} s as planned.")
    offsets = along("T", metadata.frame_offsets)
    valid = _valid(recording, axes)
    width, unit = metadata.steps.get("X", (1.0, None))
    if width != 1 and unit is None and "Y" not in metadata.steps:
        notes.append(f"Pixels are {width:.4g} times as wide as high. Lengths are in pixel heights.")
    data, axes = _samples_last(data, axes)
    scale, units = zip(*(steps.get(axis, (1.0, None)) for axis in axes), strict=True)
    if "Z" in axes and bool(units[axes.index("Z")]) != bool(unit):
        lacking = "Z step" if unit else "pixel size"
        notes.append(f"The file has no {lacking}. Until you give one, volumes are not to scale.")
    return Stack(
        data,
        axes,
        scale,
        units,
        name,
        source,
        channel_names=channels if all(channels) else (),
        frame_names=frames,
        timestamps=timestamps,
        series_names=tuple(recording.series_names) if len(recording.series_names) > 1 else (),
        notes=tuple(notes),
        valid=valid,
        recorded_interval=stated if timestamps else None,
        frame_offsets=offsets,
    )


def _valid(recording: Recording, axes: str) -> da.Array | None:
    """In a mask's shape. A channel that is taken only now and then makes no plane invalid."""
    pixels, present = recording.pixels, recording.present
    if present is None or present.all():
        return None
    whole = np.broadcast_to(present.reshape(present.shape + (1,) * pixels.plane_ndim), pixels.shape)
    whole, _ = _samples_last(*_squeezed(whole, recording.axes))
    missing = "".join(axis for axis in "TZC" if axis not in axes)
    order = [(axes + missing).index(axis) for axis in "TZCYXS" if axis in axes + missing]
    whole = whole[(..., *[None] * len(missing))].transpose(order)
    planes = whole[:, :, :, 0, 0, 0] if "S" in axes else whole[:, :, :, 0, 0]
    expected = planes.mean(axis=0) > 0.5
    valid = planes.any(axis=-1) & (planes | ~expected).all(axis=-1)
    if valid.all():
        return None
    valid = valid if "Z" in axes else valid[:, 0]
    lazy = da.from_array(valid[..., None, None], -1)
    spread: da.Array = da.broadcast_to(lazy, valid.shape + whole.shape[3:5])
    return spread


def _squeezed(data: _Data, axes: str) -> tuple[_Data, str]:
    """Drop axes of length 1. A single time point stays, unless another axis can be time."""
    sizes = list(zip(axes, data.shape, strict=True))
    needed = "YX" if any(axis in "ZQ" and size > 1 for axis, size in sizes) else "TYX"
    keep = [axis in needed or size > 1 for axis, size in sizes]
    kept = "".join(axis for axis, wanted in zip(axes, keep, strict=True) if wanted)
    return data[tuple(slice(None) if wanted else 0 for wanted in keep)], kept


def _samples_last(data: _Data, axes: str) -> tuple[_Data, str]:
    order = sorted(range(len(axes)), key=lambda index: axes[index] == "S")
    return data.transpose(order), "".join(axes[index] for index in order)


def _name_axes(path: Path, tagged: str) -> str:
    axes = tagged if "T" in tagged or "Q" in tagged else tagged.replace("Z", "T")
    for letter in "TZC":
        if letter not in axes:
            axes = axes.replace("Q", letter, 1)
    if "Q" in axes or len(set(axes)) < len(axes) or not {"Y", "X"} <= set(axes):
        raise unreadable(path, f"its axes, {tagged}, are not those of an image sequence")
    return axes


def _axes_note(tagged: str, axes: str) -> str:
    if "Q" in tagged:
        return f"The file does not name all its axes; they are taken as {axes}, with T as time."
    return (
        f"The only stack axis is tagged Z and is taken as time. Set the axes to {tagged} for depth."
    )
