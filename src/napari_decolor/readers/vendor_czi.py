"""Zeiss CZI, through pylibCZIrw.

The library assumes that all indices count from 0 without gaps, and reads no attachments. So the
two directories of the file are read here.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.readers.guards import check_size
from napari_decolor.readers.recording import Metadata
from napari_decolor.readers.vendor_series import MICRONS_PER_METRE, Format, Index, Series

_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_TYPES = {0: ("Gray8", "u1"), 1: ("Gray16", "u2"), 2: ("Gray32Float", "f4")}
_TYPES |= {3: ("Bgr24", "u1"), 4: ("Bgr48", "u2"), 8: ("Bgr96Float", "f4")}
_SERIES_DIMENSIONS = "RIHVB"

_HEADER = struct.Struct("<84xq12xq")  # where the subblock and the attachment directory begin
_SUBBLOCKS = struct.Struct("<32xi124x")
_SUBBLOCK = struct.Struct("<2xi22xi")  # pixel type, number of dimensions
_DIMENSION = struct.Struct("<4sii4xi")  # name, start, size, stored size
_ATTACHMENTS = struct.Struct("<32xi252x")
_ATTACHMENT = struct.Struct("<12xq28x80s")  # position, name
_TIME_STAMPS = struct.Struct("<288x4xi")  # their number, after the attachment's headers


class _Block(NamedTuple):
    pixel_type: int
    start: dict[str, int]
    width: int
    height: int


def _unpack(file: BinaryIO, layout: struct.Struct) -> tuple[Any, ...]:
    return layout.unpack(file.read(layout.size))


def _blocks(path: Path) -> Iterator[_Block]:
    """The subblocks at full resolution."""
    with path.open("rb") as file:
        file.seek(_unpack(file, _HEADER)[0])
        for _ in range(*_unpack(file, _SUBBLOCKS)):
            pixel_type, count = _unpack(file, _SUBBLOCK)
            entries = (_unpack(file, _DIMENSION) for _ in range(count))
            spans = {name[:1].decode(): span for name, *span in entries}
            if all(spans[axis][2] in (0, spans[axis][1]) for axis in "YX"):
                start = {axis: span[0] for axis, span in spans.items()}
                yield _Block(pixel_type, start, spans["X"][1], spans["Y"][1])


def _attached_times(path: Path) -> Array:
    with path.open("rb") as file, suppress(struct.error, ValueError, OSError):
        if start := _unpack(file, _HEADER)[1]:
            file.seek(start)
            for _ in range(*_unpack(file, _ATTACHMENTS)):
                position, name = _unpack(file, _ATTACHMENT)
                if name.startswith(b"TimeStamps\0"):
                    file.seek(position)
                    (count,) = _unpack(file, _TIME_STAMPS)
                    times = np.frombuffer(file.read(8 * min(max(count, 0), 1 << 24)), "<f8")
                    return np.asarray(times - times[:1])
    return np.empty(0)


def _indices(blocks: Sequence[_Block], axis: str) -> Sequence[int]:
    """A subset keeps the indices that it had in the whole, such as every second time point."""
    found = sorted({block.start.get(axis, 0) for block in blocks})
    if axis == "C":
        return found
    return range(found[0], found[-1] + 1, math.gcd(*np.diff(found).tolist()) or 1)


def _series(file: Any, path: Path) -> Iterator[Series]:
    if not (blocks := list(_blocks(path))):
        return
    kinds = {block.start.get("C", 0): _TYPES[block.pixel_type] for block in blocks}
    if len({name[:3] for name, _ in kinds.values()}) > 1:
        raise ValueError("it mixes grey and colour channels")
    dtype = np.result_type(*(code for _, code in kinds.values()))
    samples = {"S": 3} if _TYPES[blocks[0].pixel_type][0].startswith("Bgr") else {}
    indices = {axis: _indices(blocks, axis) for axis in "TCZ"}
    sizes = {axis: len(own) for axis, own in indices.items()}
    split = [axis for axis in _SERIES_DIMENSIONS if len(_indices(blocks, axis)) > 1]
    scenes: dict[int, list[_Block]] = defaultdict(list)
    for block in blocks:
        scenes[block.start.get("S", -1)].append(block)
    root = ElementTree.fromstring(file.raw_metadata or "<ImageDocument/>")
    metadata = partial(_metadata, root, path, indices, len(scenes))
    for scene, own in sorted(scenes.items()):
        described = root.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{scene}']")
        title = (described is not None and described.get("Name")) or f"Scene {max(scene, 0)}"
        box = _bounds(own)
        check_size(path, box[2:], math.prod(sizes.values()))
        planes: dict[tuple[int, ...], Array] = defaultdict(
            lambda: np.zeros([*sizes.values()], bool)
        )
        for block in own:
            where = tuple(indices[axis].index(block.start.get(axis, 0)) for axis in indices)
            planes[tuple(block.start.get(axis, 0) for axis in split)][where] = True
        for numbers, present in sorted(planes.items()):
            fixed = dict(zip(split, numbers, strict=True))
            name = " ".join((title, *(f"{axis}{number}" for axis, number in fixed.items())))
            position = {"scene": scene, "box": box, "indices": indices, "kinds": kinds}
            shape = sizes | {"Y": box[3], "X": box[2]} | samples
            yield Series(
                name,
                position | {"fixed": fixed},
                shape,
                2 + len(samples),
                dtype,
                metadata,
                [],
                present,
            )


def _bounds(blocks: Sequence[_Block]) -> tuple[int, int, int, int]:
    """Left, top, width and height."""
    left, top = (min(block.start[axis] for block in blocks) for axis in "XY")
    right = max(block.start["X"] + block.width for block in blocks)
    bottom = max(block.start["Y"] + block.height for block in blocks)
    return left, top, right - left, bottom - top


def _metadata(
    root: ElementTree.Element, path: Path, indices: dict[str, Sequence[int]], scenes: int
) -> Metadata:
    metadata = Metadata()
    strides = {axis: own[1] - own[0] for axis, own in indices.items() if len(own) > 1}
    for distance in root.iterfind("Metadata/Scaling/Items/Distance"):
        microns = float(distance.findtext("Value") or 0) * MICRONS_PER_METRE
        metadata.calibrate(axis := distance.get("Id", ""), microns * strides.get(axis, 1), "µm")
    names = [one.get("Name", "") for one in root.iterfind(f"{_DIMENSIONS}/Channels/Channel")]
    metadata.channel_names = _chosen(names, indices["C"])
    interval = float(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment") or 0)
    metadata.calibrate("T", interval * strides.get("T", 1), "s")
    listed = root.findtext(f"{_DIMENSIONS}/T/Positions/List/Offsets", "").split()
    times = [*map(float, listed)] or _attached_times(path).tolist()
    # With a time for each scene, the file does not say which is whose.
    if scenes == 1 or len(times) != scenes * len(indices["T"]):
        metadata.set_times(_chosen(times, indices["T"]))
    return metadata


def _chosen(values: list[Any], indices: Sequence[int]) -> list[Any]:
    """A subset's metadata may be its own, or still that of the whole."""
    if len(values) == len(indices):
        return values
    return (
        [values[index] for index in indices] if 0 <= indices[0] <= indices[-1] < len(values) else []
    )


def _plane(file: Any, index: Index) -> Array:
    """The tiles of a mosaic are composed."""
    where = {axis: own[index[axis]] for axis, own in index["indices"].items()} | index["fixed"]
    scene = None if index["scene"] < 0 else index["scene"]
    plane: Array = file.read(index["box"], where, scene, pixel_type=index["kinds"][where["C"]][0])
    return plane[..., ::-1]  # stored as BGR


FORMAT = Format("pylibCZIrw.czi", "CziReader", _series, _plane)
