"""Leica LIF, through liffile."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.readers.recording import Metadata
from napari_decolor.readers.vendor_series import (
    MICRONS_PER_METRE,
    Format,
    Index,
    Series,
    positions,
)


def _series(file: Any, path: Path) -> Iterator[Series]:
    for number, image in enumerate(file.images):
        if image.is_flim:  # liffile does not read raw FLIM photon data.
            continue
        plane = image.frames.frame_sizes
        for name, position in positions(image.path, image.sizes, "TZC" + "".join(plane)):
            own = {axis: size for axis, size in image.sizes.items() if axis not in position}
            index = position | {"image": number}
            metadata = partial(_metadata, image, position)
            yield Series(name, index, own, len(plane), image.dtype, metadata)


def _metadata(image: Any, position: Index) -> Metadata:
    metadata = Metadata()
    for axis, coordinates in image.coords.items():
        if axis in "TZYX" and len(coordinates) > 1:
            factor, unit = (1, "s") if axis == "T" else (MICRONS_PER_METRE, "µm")
            metadata.calibrate(axis, (coordinates[1] - coordinates[0]) * factor, unit)
    # The only name that every LIF gives a channel is that of its colour table.
    channels = image.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
    metadata.channel_names = [channel.get("LUTName", "") for channel in channels]
    with suppress(LookupError, ValueError):
        metadata.set_times(_times(image, position), "ms")
    return metadata


def _times(image: Any, position: Index) -> Array:
    """Each plane has a time stamp, in the order of the planes in the file."""
    stamps = image.timestamps
    sizes = {axis: size for axis, size in image.sizes.items() if axis not in "YXS"}
    if stamps is None or "T" not in sizes or len(stamps) != math.prod(sizes.values()):
        return np.empty(0)
    where = tuple(slice(None) if axis == "T" else position.get(axis, 0) for axis in sizes)
    own = stamps.reshape([*sizes.values()])[where]
    return np.asarray((own - own[0]) / np.timedelta64(1, "ms"))


def _plane(file: Any, index: Index) -> Array:
    coordinates = {axis: number for axis, number in index.items() if axis != "image"}
    plane: Array = file.images[index["image"]].frame(**coordinates)
    return plane


FORMAT = Format("liffile", "LifFile", _series, _plane)
