"""An image sequence with its axes and calibration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from napari_decolor.arrays import Array, Mask, as_lazy, compute_locally
from napari_decolor.errors import InputError, warn
from napari_decolor.frame_times import is_even, usual_step
from napari_decolor.units import metres_in, seconds_in, unit_symbol

AXES = "TCZYXS"
_AXES_HELP = "T time, C channel, Z depth, Y rows, X columns, S colour samples"
_LARGEST_STEP = 1e30


@dataclass(frozen=True)
class Source:
    """The arguments with which `open_stack` opens a stack again."""

    path: str
    series: int = 0
    axes: str | None = None
    join: bool = False


@dataclass(frozen=True, eq=False)
class Stack:
    """Lazy pixels, with one letter, one step and one unit for each axis.

    Make one with `open_stack` or `Stack.from_array`, and change one with `dataclasses.replace`.

    Parameters
    ----------
    data : dask.array.Array
        The pixels. Only what is indexed is read.
    axes : str
        One letter for each dimension: T time, C channel, Z depth, Y, X, S colour samples.
    scale : tuple of float
        The frame interval or pixel size along each axis. One that is 0 or not finite is set
        aside, with a warning.
    units : tuple of str or None
        The unit of each step; None for frames and pixels.
    name : str
        Used for layers and in exports.
    source : Source, optional
        The arguments that open the file again.
    channel_names : tuple of str
        Empty if the file has none.
    frame_names : tuple of str
        For a folder of images, each frame's file name without its extension.
    timestamps : tuple of float
        Each frame's time in seconds, where the file records it.
    series_names : tuple of str
        All the series or positions in the file, if there are several.
    notes : tuple of str
        What had to be assumed on opening.
    valid : dask.array.Array, optional
        In a mask's shape: false where nothing was recorded, as around aligned frames.
    recorded_interval : float, optional
        The frame interval that the file states, in seconds. One in `scale` that is neither this
        nor the usual step of `timestamps` overrules them.
    frame_offsets : tuple of float
        Each frame's time in frame intervals, where frames are missing between them.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import napari_decolor as nd
    >>> stack = nd.open_stack("sample_data/cells.tif")
    >>> replace(stack, scale=(5, 0.3, 0.3), units=("min", "µm", "µm")).step("T")
    5
    """

    data: da.Array
    axes: str
    scale: tuple[float, ...]
    units: tuple[str | None, ...]
    name: str = "stack"
    source: Source | None = None
    channel_names: tuple[str, ...] = ()
    frame_names: tuple[str, ...] = ()
    timestamps: tuple[float, ...] = ()
    series_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    valid: da.Array | None = None
    recorded_interval: float | None = None
    frame_offsets: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_axes(self.axes, self.data.shape)
        steps = dict(zip(self.axes, self.scale, strict=False))
        units = [unit and " ".join(str(unit).split()) for unit in self.units]
        bad = {a for a, step in steps.items() if not 1 / _LARGEST_STEP < abs(step) < _LARGEST_STEP}
        if bad:
            listed = ", ".join(f"{axis} is {steps[axis]}" for axis in steps if axis in bad)
            bad |= {"Y", "X"} if bad & {"Y", "X"} else set()
            warn(f"The scale of {self.name} cannot be used ({listed}), and is set aside there.")
            scale = tuple(1.0 if axis in bad else step for axis, step in steps.items())
            object.__setattr__(self, "scale", scale)
            units = [None if a in bad else unit for a, unit in zip(self.axes, units, strict=False)]
        object.__setattr__(self, "units", tuple(units))

    def __repr__(self) -> str:
        return f"<Stack {self.name!r}, {self.axes} {self.data.shape} {self.data.dtype}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.data, dtype)

    @classmethod
    def from_array(
        cls,
        array: Any,
        axes: str | None = None,
        *,
        scale: Sequence[float] | None = None,
        units: Sequence[str | None] | None = None,
        name: str = "stack",
    ) -> "Stack":
        """Wrap an array, without copying it.

        Parameters
        ----------
        array : array-like
            The pixels. Masked values become NaN, which is missing data.
        axes : str, optional
            One letter of TCZYXS for each dimension. By default TYX, TYXS (if the last axis is
            3 or 4 long) or TZYX.
        scale : sequence of float, optional
            The step along each axis; 1 by default.
        units : sequence of str or None, optional
            The unit of each step.
        name : str
            Used for layers and in exports.

        Returns
        -------
        Stack

        Examples
        --------
        >>> import numpy as np
        >>> import napari_decolor as nd
        >>> nd.Stack.from_array(np.zeros((10, 2, 64, 64), np.uint16), "TCYX")
        <Stack 'stack', TCYX (10, 2, 64, 64) uint16>
        """
        if not hasattr(array, "shape"):
            array = _as_array(array)
        if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
            array = np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)
        shape = tuple(array.shape)
        axes = axes.upper() if axes else _guess_axes(shape)
        check_axes(axes, shape)
        for label, values in (("scale", scale), ("units", units)):
            if values is not None and len(values) != len(axes):
                raise InputError(f"{label} has {len(values)} values, but the axes are {axes}.")
        return cls(
            as_lazy(array, max(axes.find("T"), 0)),
            axes,
            (1.0,) * len(axes) if scale is None else tuple(map(float, scale)),
            (None,) * len(axes) if units is None else tuple(units),
            name,
        )

    def with_axes(self, axes: str) -> "Stack":
        """The same pixels under other letters. A renamed axis loses its calibration."""
        axes = axes.upper()
        check_axes(axes, self.data.shape)
        kept = [old == new for old, new in zip(self.axes, axes, strict=True)]
        same_time = axes.find("T") == self.axes.find("T")
        return replace(
            self,
            axes=axes,
            scale=tuple(s if keep else 1.0 for s, keep in zip(self.scale, kept, strict=True)),
            units=tuple(u if keep else None for u, keep in zip(self.units, kept, strict=True)),
            source=self.source and replace(self.source, axes=axes),
            channel_names=self.channel_names if axes.find("C") == self.axes.find("C") else (),
            frame_names=self.frame_names if same_time else (),
            timestamps=self.timestamps if same_time else (),
            frame_offsets=self.frame_offsets if same_time else (),
        )

    def with_gaps(self) -> "Stack":
        """The stack as the solver should see it: NaN, which is missing data, where not `valid`."""
        # `valid` says nothing of a stack that was cut or rearranged since.
        if self.valid is None or self.valid.shape != self.mask_shape:
            return self
        frames = self.to_frames()
        inside = self.valid[..., None] if "Z" in self.axes else self.valid[:, None, ..., None]
        floats = frames.astype(np.result_type(frames.dtype, np.float32))
        gapped = da.where(inside.rechunk({0: frames.chunks[0]}), floats, floats.dtype.type(np.nan))
        return replace(self, data=self.from_frames(gapped), valid=None)

    def size(self, axis: str) -> int:
        """The length of an axis; 1 if the stack lacks it."""
        return int(self.data.shape[self.axes.index(axis)]) if axis in self.axes else 1

    def step(self, axis: str) -> float:
        """The pixel size or frame interval along an axis; 1 if the stack lacks it.

        Lengths are all in the unit of X, so that distances and volumes can be computed.
        """
        return self._step_and_unit(axis)[0]

    def unit(self, axis: str) -> str | None:
        """The unit of `step`, if known."""
        return self._step_and_unit(axis)[1]

    def _step_and_unit(self, axis: str) -> tuple[float, str | None]:
        if axis not in self.axes:
            return 1.0, None
        step, unit = self.scale[self.axes.index(axis)], self.units[self.axes.index(axis)]
        common = self.units[self.axes.index("X")]
        factor = metres_in(unit) / metres_in(common)
        if axis in "ZY" and unit != common and math.isfinite(factor):
            return float(f"{step * factor:.15g}"), common
        return step, unit

    def times(self) -> tuple[Array, str | None]:
        """When each frame was taken, and the unit. All speeds and exports take them from here."""
        step, count = abs(self.step("T")), self.size("T")
        for own in (self.timestamps, self.frame_offsets):
            if len(own) not in (0, count) and not is_even(own):
                warn(f"{self.name} has {count} frames but {len(own)} times, so steps are even.")
        if len(self.timestamps) == count:
            interval, stated = step * seconds_in(self.unit("T")), self.recorded_interval
            if stated is None or any(
                math.isclose(interval, own, rel_tol=1e-6)
                for own in (stated, usual_step(self.timestamps))
            ):
                return np.array(self.timestamps, float), "s"
        offsets = self.frame_offsets if len(self.frame_offsets) == count else range(count)
        return np.array(offsets) * step, unit_symbol(self.unit("T"))

    @property
    def is_rgb(self) -> bool:
        return self.size("S") in (3, 4) and self.size("C") == 1

    @property
    def spacing(self) -> tuple[float, float, float]:
        """The voxel's size along Z, Y and X."""
        z, y, x = (abs(self.step(axis)) for axis in "ZYX")
        return z, y, x

    @property
    def mask_axes(self) -> str:
        """The axes of a mask of this stack."""
        return "TZYX" if "Z" in self.axes else "TYX"

    @property
    def mask_shape(self) -> tuple[int, ...]:
        return tuple(self.size(axis) for axis in self.mask_axes)

    def to_frames(self) -> da.Array:
        """The pixels as (T, Z, Y, X, channels): the one layout that all computing uses."""
        return self._frames

    @cached_property
    def _frames(self) -> da.Array:
        missing = "".join(axis for axis in AXES if axis not in self.axes)
        data = self.data[(..., *[None] * len(missing))]
        data = data.transpose([(self.axes + missing).index(axis) for axis in "TZYXCS"])
        if self.size("C") == 1:
            frames: da.Array = data[..., 0, :]
        else:
            frames = da.concatenate([data[..., c, :] for c in range(self.size("C"))], axis=-1)
        return frames

    def from_frames(self, frames: da.Array) -> da.Array:
        """The reverse of `to_frames`: lay (T, Z, Y, X, channels) out in this stack's axes."""
        samples = self.size("S")
        starts = range(0, frames.shape[-1], samples)
        data = da.stack([frames[..., start : start + samples] for start in starts], axis=-2)
        data = data[tuple(slice(None) if axis in self.axes else 0 for axis in "TZYXCS")]
        present = [axis for axis in "TZYXCS" if axis in self.axes]
        arranged: da.Array = data.transpose([present.index(axis) for axis in self.axes])
        return arranged


def recorded_frames(stack: Stack) -> Mask:
    """For each frame, whether any of its pixels is valid."""
    if stack.valid is None or stack.valid.shape != stack.mask_shape:
        return np.ones(stack.size("T"), bool)
    middle = stack.valid[..., stack.size("Y") // 2, stack.size("X") // 2]
    recorded = np.array(compute_locally(middle).reshape(len(middle), -1).any(axis=1))
    for t in np.flatnonzero(~recorded):
        recorded[t] = compute_locally(stack.valid[t]).any()
    return recorded


def recorded_times(stack: Stack) -> dict[str, Any]:
    """The fields from which, with its frame interval, a stack's times follow."""
    return {
        "timestamps": tuple(map(float, stack.timestamps)),
        "recorded_interval": stack.recorded_interval,
        "frame_offsets": tuple(map(float, stack.frame_offsets)),
    }


def check_axes(axes: str, shape: tuple[int, ...]) -> None:
    """Raise `InputError` unless `axes` can describe an array of this shape."""
    if len(axes) != len(shape):
        raise InputError(
            f"Axes {axes!r} name {len(axes)} dimensions, but the data has shape {shape}. "
            f"Give one letter for each: {_AXES_HELP}."
        )
    if not {"Y", "X"} <= set(axes) <= set(AXES) or len(set(axes)) != len(axes):
        raise InputError(f"Axes {axes!r} need Y and X, and no letter twice: {_AXES_HELP}.")


def _as_array(values: Any) -> Any:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError("The frames differ in size. Crop or pad them to one size.") from error
    if array.ndim and array.dtype.kind not in "OSU":
        return array
    hint = ""
    if isinstance(values, Iterator):
        hint = " For frames that arrive one by one, use `stream`."
    elif array.ndim:
        hint = ' For a file for each frame, give their folder, or a pattern such as "run/*.png".'
    raise InputError(
        f"This {type(values).__name__} holds no images. Pass an array, a Stack or a path.{hint}"
    )


def _guess_axes(shape: tuple[int, ...]) -> str:
    colour = len(shape) > 2 and shape[-1] in (3, 4)
    guesses = {3: "YXS", 4: "TYXS", 5: "TZYXS"} if colour else {2: "YX", 3: "TYX", 4: "TZYX"}
    if len(shape) == 4 and shape[-1] == 1:
        return "TYXC"
    if len(shape) not in guesses:
        raise InputError(
            f"Cannot tell the axes of data with shape {shape}. Pass (T, Y, X) or (T, Y, X, 3), "
            f"or name the axes, such as axes='TCZYX': {_AXES_HELP}."
        )
    return guesses[len(shape)]
