"""A pixel size, frame interval and Z step that the user gives in place of the file's."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from napari_decolor.errors import InputError, warn
from napari_decolor.frame_times import is_even, usual_step
from napari_decolor.stack import Stack
from napari_decolor.units import known_symbol, metres_in, seconds_in

Amount = str | tuple[float, str]
"""A number with its unit, such as "0.65 µm", "1/30 s" or (0.65, "µm")."""

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_AMOUNT = re.compile(rf"\s*({_NUMBER})\s*(?:/\s*({_NUMBER}))?\s*([^\W\d]+)\s*")
_RATES = ("fps", "hz")


class Quantity(NamedTuple):
    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value:.6g} {self.unit}"


def parse_length(given: Amount, name: str) -> Quantity:
    """`name` is for the error's message."""
    return _parsed(given, name, metres_in, "a unit of length, such as '0.65 um' or '45 cm'")


def parse_interval(given: Amount) -> Quantity:
    wanted = "a unit of time or a rate, such as '5 min' or '30 fps'"
    return _parsed(given, "frame interval", seconds_in, wanted)


def _parsed(given: object, name: str, size_of: Callable[[str], float], wanted: str) -> Quantity:
    text = " ".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    if match := _AMOUNT.fullmatch(text):
        value, unit = float(match[1]) / (float(match[2] or 1) or math.nan), match[3]
        if unit.lower() in _RATES and value > 0:
            value, unit = 1 / value, "s"
        if 0 < value * size_of(unit) < math.inf:
            return Quantity(value, known_symbol(unit) or unit)
    raise InputError(f"The {name} cannot be {given!r}. Give a number above 0 and {wanted}.")


@dataclass(frozen=True)
class Calibration:
    """None leaves a stack's own value."""

    pixel_size: Quantity | None = None
    frame_interval: Quantity | None = None
    z_step: Quantity | None = None

    @classmethod
    def parse(
        cls,
        pixel_size: Amount | None = None,
        frame_interval: Amount | None = None,
        z_step: Amount | None = None,
    ) -> Self:
        return cls(
            None if pixel_size is None else parse_length(pixel_size, "pixel size"),
            None if frame_interval is None else parse_interval(frame_interval),
            None if z_step is None else parse_length(z_step, "Z step"),
        )

    def apply(self, stack: Stack) -> Stack:
        """`pixel_size` is a pixel's width; its height keeps its proportion."""
        if self == Calibration():
            return stack
        if self.z_step and "Z" not in stack.axes:
            raise InputError(f"{stack.name} has no Z axis (axes {stack.axes}), so no Z step.")
        steps = {axis: (stack.step(axis), stack.unit(axis)) for axis in stack.axes}
        if size := self.pixel_size:
            _, height, width = stack.spacing
            steps |= {"Y": (size.value * (height / width), size.unit), "X": size}
        if self.frame_interval:
            steps["T"] = self.frame_interval
        if self.z_step:
            steps["Z"] = self.z_step
        if "Z" in steps:  # Distances and volumes need one unit along all three axes.
            (depth, unit), common = steps["Z"], steps["X"][1]
            if math.isfinite(factor := metres_in(unit) / metres_in(common)):
                steps["Z"] = depth * factor, common
            elif self.z_step:
                raise InputError(f"{stack.name} has no pixel size. Give that too, or first.")
        scale, units = zip(*(steps[axis] for axis in stack.axes), strict=True)
        calibrated = replace(stack, scale=scale, units=units)
        if not (self.frame_interval and len(stack.timestamps)):
            return calibrated
        if stack.recorded_interval is None:  # Or the timestamps would outrank any interval.
            calibrated = replace(calibrated, recorded_interval=usual_step(stack.timestamps))
        if is_even(calibrated.times()[0]) and not is_even(stack.times()[0]):
            warn(
                f"The frames of {stack.name} were taken at uneven times. The frame interval of "
                f"{self.frame_interval} replaces those with even steps, so speeds may be wrong."
            )
        return calibrated
