"""Units of length and time, however they are spelled."""

import math
from typing import NamedTuple


class _Unit(NamedTuple):
    name: str
    """As OME-Zarr spells it."""
    other_spellings: str = ""
    seconds: float = math.nan
    metres: float = math.nan


_UNITS = {
    "Å": _Unit("angstrom", "å ångström", metres=1e-10),
    "pm": _Unit("picometer", metres=1e-12),
    "nm": _Unit("nanometer", "nanometre", metres=1e-9),
    "µm": _Unit("micrometer", "um μm \\u00b5m micron micrometre", metres=1e-6),
    "mm": _Unit("millimeter", "millimetre", metres=0.001),
    "cm": _Unit("centimeter", "centimetre", metres=0.01),
    "m": _Unit("meter", "metre", metres=1),
    "km": _Unit("kilometer", "kilometre", metres=1000),
    "inch": _Unit("inch", "in inches", metres=0.0254),
    "ft": _Unit("foot", "feet", metres=0.3048),
    "ps": _Unit("picosecond", seconds=1e-12),
    "ns": _Unit("nanosecond", seconds=1e-9),
    "µs": _Unit("microsecond", "us μs \\u00b5s usec", 1e-6),
    "ms": _Unit("millisecond", "msec", 1e-3),
    "s": _Unit("second", "sec", 1),
    "min": _Unit("minute", seconds=60),
    "h": _Unit("hour", "hr", 3600),
    "d": _Unit("day", seconds=86400),
}
_SYMBOLS = {
    spelling: symbol
    for symbol, unit in _UNITS.items()
    for spelling in (symbol, unit.name, *unit.other_spellings.split())
}


def known_symbol(spelling: object) -> str | None:
    """Such as "µm" for "Microns"; None for what is no known unit."""
    name = str(spelling).strip().lower()
    return _SYMBOLS.get(name) or _SYMBOLS.get(name.removesuffix("s"))


def unit_symbol(unit: str | None) -> str | None:
    """None for pixels and frames. An unknown unit stays as it is."""
    if not unit or unit.lower().removesuffix("s") in ("pixel", "px", "frame"):
        return None
    return known_symbol(unit) or unit


def unit_name(unit: str | None) -> str | None:
    """As `unit_symbol`, but in full."""
    symbol = unit_symbol(unit)
    return _UNITS[symbol].name if symbol in _UNITS else symbol


def fits_axis(unit: str | None, axis: str) -> bool:
    """False for a known length on T, or a known time on another axis."""
    return not known_symbol(unit) or math.isnan(seconds_in(unit)) != (axis == "T")


def seconds_in(unit: str | None) -> float:
    """NaN for what is no unit of time."""
    symbol = known_symbol(unit)
    return _UNITS[symbol].seconds if symbol else math.nan


def metres_in(unit: str | None) -> float:
    """NaN for what is no unit of length."""
    symbol = known_symbol(unit)
    return _UNITS[symbol].metres if symbol else math.nan
