"""OME-TIFF, and ImageJ's hyperstack TIFF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError, warn
from napari_decolor.exporters.content import ExportData, one_line
from napari_decolor.files import LABELS_MARK
from napari_decolor.units import known_symbol

_CLASSIC_TIFF_BYTES = 2**32 - 2**26
_LARGEST_RATIO = 2**32 - 1
_OME_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def write_ome(content: ExportData, path: Path) -> None:
    import tifffile

    dtype = _stored_type(content, _OME_TYPES, "float64")
    colour = content.stack.size("S") in (3, 4)
    sizes = _sizes(content, colour)
    name = one_line(content.stack.name)
    if content.is_labels and LABELS_MARK not in name:
        name = f"{name} ({LABELS_MARK})"
    metadata = {"axes": "".join(sizes), "Name": name, **_ome_calibration(content)}
    if len(content.stack.channel_names) == sizes.get("C"):
        metadata["Channel"] = {"Name": [one_line(name) for name in content.stack.channel_names]}
    notes, exact = [_frames_note(content)] * content.is_partial, content.exact_times()
    if exact is not None and exact[1] == "s":
        seconds = np.repeat(exact[0], sizes.get("Z", 1) * sizes.get("C", 1))
        metadata["Plane"] = {"DeltaT": seconds.tolist()}
    elif exact is not None:
        notes.append(content.times_note())
    if notes:
        metadata["Description"] = "\n".join(notes)
    tifffile.imwrite(
        path,
        _planes(content, sizes, dtype),
        shape=tuple(sizes.values()),
        dtype=dtype,
        ome=True,
        bigtiff=_is_large(sizes, dtype),
        photometric="rgb" if colour else "minisblack",
        compression="zlib",
        metadata=metadata,
    )


def write_imagej(content: ExportData, path: Path) -> None:
    import tifffile

    dtype = _stored_type(content, _IMAGEJ_TYPES, "float32")
    colour = content.stack.size("S") == 3 and dtype == np.uint8
    sizes = _sizes(content, colour)
    (interval, depth, height, width), units = content.calibration("TZYX")
    time_unit, z_unit, y_unit, unit = units
    if not all(1 / _LARGEST_RATIO < abs(size) < _LARGEST_RATIO for size in (height, width)):
        warn(f"ImageJ's TIFF cannot hold a pixel size of {width:g} × {height:g}, so it has none.")
        height, width, y_unit, unit = 1, 1, None, None
    notes = [LABELS_MARK] * content.is_labels + [_frames_note(content)] * content.is_partial
    metadata = {
        "axes": "".join(sizes),
        "Info": "\n".join(filter(None, (*notes, content.times_note()))) or None,
        "unit": _imagej_unit(unit) or "pixel",
        "spacing": depth if "Z" in sizes else None,
        "zunit": _imagej_unit(z_unit) or "pixel" if "Z" in sizes and z_unit != unit else None,
        "yunit": _imagej_unit(y_unit) or "pixel" if y_unit != unit else None,
        "finterval": interval if time_unit or interval != 1 else None,
        # Without a unit, ImageJ takes an interval to be in seconds.
        "tunit": _imagej_unit(time_unit) or ("frame" if interval != 1 else None),
    }
    tifffile.imwrite(
        path,
        _planes(content, sizes, dtype),
        shape=tuple(sizes.values()),
        dtype=dtype,
        imagej=True,
        truncate=_is_large(sizes, dtype),  # ImageJ's own way past 4 GB: a single directory
        photometric="rgb" if colour else "minisblack",
        resolution=(1 / abs(width), 1 / abs(height)),
        metadata={key: value for key, value in metadata.items() if value is not None},
    )


def _stored_type(content: ExportData, held: tuple[str, ...], otherwise: str) -> np.dtype[Any]:
    return content.dtype if content.dtype.name in held else np.dtype(otherwise)


def _sizes(content: ExportData, colour: bool) -> dict[str, int]:
    """The axes in ImageJ's order. Samples that are not a colour become channels."""
    stack = content.stack
    samples = stack.size("S") if colour else 1
    sizes = {
        "T": len(content.frames),
        "Z": stack.size("Z"),
        "C": stack.size("C") * stack.size("S") // samples,
        "Y": stack.size("Y"),
        "X": stack.size("X"),
        "S": samples,
    }
    return {axis: size for axis, size in sizes.items() if size > 1 or axis in "TYX"}


def _is_large(sizes: dict[str, int], dtype: np.dtype[Any]) -> bool:
    return bool(np.prod([*sizes.values(), dtype.itemsize], dtype=float) > _CLASSIC_TIFF_BYTES)


def _planes(content: ExportData, sizes: dict[str, int], dtype: np.dtype[Any]) -> Iterator[Array]:
    for volume in content.volumes():
        stored = volume if volume.dtype == dtype else _converted(volume, dtype)
        for plane in stored.reshape(*volume.shape[:3], sizes.get("C", 1), -1):
            yield from np.ascontiguousarray(np.moveaxis(plane, 2, 0))


def _converted(volume: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(all="ignore"):
        stored = volume.astype(dtype)
        if np.array_equal(stored.astype(volume.dtype), volume, equal_nan=True):
            return stored
    raise InputError(
        f"This kind of TIFF cannot hold these {volume.dtype} values exactly. "
        f"Export as ome-zarr, or convert them to {dtype} first."
    )


def _ome_calibration(content: ExportData) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    axes = content.stack.mask_axes
    for axis, step, unit in zip(axes, *content.calibration(axes, False), strict=True):
        if unit and not known_symbol(unit):  # OME-XML has a closed list of units.
            warn(f"OME-TIFF has no unit {unit!r}, so the {axis} axis is written without a scale.")
        elif unit or (step != 1 and axis != "T"):  # It has no unit "frame" either.
            key = "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}"
            fields[key] = abs(step)
            # Without a unit, OME takes a size to be in micrometres.
            fields[f"{key}Unit"] = "in" if unit == "inch" else unit or "pixel"
    return fields


def _imagej_unit(unit: str | None) -> str | None:
    """ImageJ's description is ASCII, with Java's escapes."""
    if not unit:
        return None
    symbol = {"µm": "micron", "s": "sec"}.get(unit, one_line(unit))
    return "".join(c if c.isascii() and c != "=" else f"\\u{ord(c):04X}" for c in symbol)


def _frames_note(content: ExportData) -> str:
    return "Source frames, from 0: " + " ".join(map(str, content.frames))
