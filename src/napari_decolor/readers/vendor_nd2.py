"""Nikon ND2, through nd2."""

import itertools
import math
import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.readers.recording import Metadata
from napari_decolor.readers.vendor_series import Format, Index, Series, positions

_FRAME_ENTRY = re.compile(rb"ImageDataSeq\|(\d+)!(.{16})", re.DOTALL)


def _loops(file: Any) -> dict[str, int]:
    """The dimensions that number the frames. A frame holds all channels."""
    return {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}


def _series(file: Any, path: Path) -> Iterator[Series]:
    loops, damage = _loops(file), []
    sizes = {"T": 1, **file.sizes} if "T" not in loops else dict(file.sizes)
    stored, planned = file.attributes.sequenceCount, math.prod(loops.values())
    if not file.is_legacy and stored < planned and next(iter(loops), None) == "T":
        sizes["T"] = max(stored * loops["T"] // planned, 1)
        damage.append(f"is cut short: {sizes['T']} of {loops['T']} frames are read")
    lead = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    written = None if file.is_legacy else _written(path, [*lead.values()])
    points = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
    for name, position in positions("", sizes, "TZCYXS"):
        if [*position] == ["P"] and points:
            name = points[0][position["P"]].name or name
        own = {axis: size for axis, size in sizes.items() if axis not in position}
        plane_ndim = sum(axis in "CYXS" for axis in own)
        metadata = partial(_metadata, file, position, sizes["T"])
        where = tuple(position.get(axis, slice(None)) for axis in lead)
        present = None if written is None else written[where]
        yield Series(name, position, own, plane_ndim, file.dtype, metadata, damage, present)


def _written(path: Path, shape: list[int]) -> Mask | None:
    """Which frames the map of chunks lists. The library gives zeros for the others, silently."""
    with path.open("rb") as file:
        size = file.seek(-8, os.SEEK_END)
        (start,) = struct.unpack("<Q", file.read(8))
        file.seek(min(start, size))
        entries = _FRAME_ENTRY.findall(file.read())
    written = np.zeros(math.prod(shape), bool)
    inside = (int(number) for number, span in entries if sum(struct.unpack("<QQ", span)) <= size)
    written[[number for number in inside if number < len(written)]] = True
    return written.reshape(shape) if entries else None


def _metadata(file: Any, position: Index, count: int) -> Metadata:
    metadata = Metadata()
    # Legacy files lack these parts, and the library fails on some others. The pixels still read.
    with suppress(AttributeError, LookupError, NameError, NotImplementedError, ValueError):
        channels = file.metadata.channels
        metadata.channel_names = [channel.channel.name for channel in channels]
        volume = channels[0].volume
        steps = zip("XYZ", volume.axesCalibration, strict=True)
        for axis, step in itertools.compress(steps, volume.axesCalibrated):
            metadata.calibrate(axis, step, "µm")
        times = np.full(count, np.nan)
        for t in range(count):
            with suppress(IndexError):
                frame = file.frame_metadata(_frame(file, position | {"T": t}))
                times[t] = frame.channels[0].time.relativeTimeMs
        metadata.set_times(times - times[0], "ms")
    return metadata


def _frame(file: Any, index: Index) -> int:
    number = 0
    for axis, size in _loops(file).items():
        number = number * size + index.get(axis, 0)
    return number


def _plane(file: Any, index: Index) -> Array:
    # A copy, since the frame is a view of a memory map that closes with the file.
    frame = np.array(file.read_frame(_frame(file, index)))
    return frame[..., ::-1] if "S" in file.sizes else frame  # stored as BGR


FORMAT = Format("nd2", "ND2File", _series, _plane)
