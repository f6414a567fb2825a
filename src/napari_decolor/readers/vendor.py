"""Nikon ND2, Zeiss CZI and Leica LIF, through the libraries of the `vendors` extra."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.readers import guards
from napari_decolor.readers.guards import reading, stamp, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges, read_planes
from napari_decolor.readers.recording import Metadata, Recording

Index = dict[str, int]
"""A coordinate for each of the library's dimensions."""

_MICRONS_PER_METRE = 1e6
_CZI_DIMENSIONS = "Metadata/Information/Image/Dimensions"


@dataclass
class _Series:
    name: str
    position: Index
    """Selects this series in the file."""
    sizes: dict[str, int]
    """The other dimensions, with those of one plane last."""
    plane_ndim: int
    dtype: np.dtype[Any]
    metadata: Callable[[], Metadata]
    """Called only for the series that is read, while the file is open."""
    damage: list[str] = field(default_factory=list)


class _Format(NamedTuple):
    library: str
    opener: str
    """The class in `library` that opens a path."""
    series: Callable[[Any], Iterator[_Series]]
    plane: Callable[[Any, Index], Array]


def _positions(name: str, sizes: dict[str, int], kept: str) -> Iterator[tuple[str, Index]]:
    """A name and an index for each combination of the dimensions that are not `kept`."""
    split = {axis: size for axis, size in sizes.items() if axis not in kept}
    for numbers in itertools.product(*map(range, split.values())):
        index = dict(zip(split, numbers, strict=True))
        words = (f"{axis}{number}" for axis, number in index.items() if split[axis] > 1)
        yield " ".join((name, *words)).strip(), index


def _nd2_loops(file: Any) -> dict[str, int]:
    """The dimensions that number the frames. A frame holds all channels."""
    return {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}


def _nd2_series(file: Any) -> Iterator[_Series]:
    loops, damage = _nd2_loops(file), []
    sizes = {"T": 1, **file.sizes} if "T" not in loops else dict(file.sizes)
    stored, planned = file.attributes.sequenceCount, math.prod(loops.values())
    if not file.is_legacy and stored < planned:
        if next(iter(loops), None) == "T":
            sizes["T"] = max(stored * loops["T"] // planned, 1)
            damage.append(f"is cut short: {sizes['T']} of {loops['T']} frames are read")
        else:
            damage.append(f"lacks {planned - stored} planes, which read as zeros")
    points = [loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"]
    for name, position in _positions("", sizes, "TZCYXS"):
        if [*position] == ["P"] and points:
            name = points[0][position["P"]].name or name
        own = {axis: size for axis, size in sizes.items() if axis not in position}
        plane_ndim = sum(axis in "CYXS" for axis in own)
        metadata = partial(_nd2_metadata, file, position, sizes["T"])
        yield _Series(name, position, own, plane_ndim, file.dtype, metadata, damage)


def _nd2_metadata(file: Any, position: Index, count: int) -> Metadata:
    metadata = Metadata()
    # Legacy files lack these parts, and the library fails on some others. The pixels still read.
    with suppress(AttributeError, LookupError, NameError, NotImplementedError, ValueError):
        channels = file.metadata.channels
        metadata.channel_names = [channel.channel.name for channel in channels]
        volume = channels[0].volume
        steps = zip("XYZ", volume.axesCalibration, strict=True)
        for axis, step in itertools.compress(steps, volume.axesCalibrated):
            metadata.calibrate(axis, step, "µm")
        frames = (_nd2_frame(file, position | {"T": t}) for t in range(count))
        times = [file.frame_metadata(n).channels[0].time.relativeTimeMs for n in frames]
        metadata.set_times([time - times[0] for time in times], "ms")
    return metadata


def _nd2_frame(file: Any, index: Index) -> int:
    number = 0
    for axis, size in _nd2_loops(file).items():
        number = number * size + index.get(axis, 0)
    return number


def _nd2_plane(file: Any, index: Index) -> Array:
    # A copy, since the frame is a view of a memory map that closes with the file.
    frame = np.array(file.read_frame(_nd2_frame(file, index)))
    return frame[..., ::-1] if "S" in file.sizes else frame  # stored as BGR


def _czi_series(file: Any) -> Iterator[_Series]:
    sizes = {axis: stop - start for axis, (start, stop) in file.total_bounding_box.items()}
    sizes = {axis: size for axis, size in sizes.items() if axis not in "YX"}
    kinds = {*file.pixel_types.values()}
    if len({kind[:3] for kind in kinds}) > 1:
        raise ValueError("it mixes grey and colour channels")
    dtype = np.result_type(*(_CZI_TYPES[kind] for kind in kinds))
    samples = {"S": 3} if kinds.pop().startswith("Bgr") else {}
    root = ElementTree.fromstring(file.raw_metadata)
    metadata = partial(_czi_metadata, root)
    scenes = file.scenes_bounding_rectangle_no_pyramid
    for scene, box in (scenes or {-1: file.total_bounding_rectangle_no_pyramid}).items():
        described = root.find(f"{_CZI_DIMENSIONS}/S/Scenes/Scene[@Index='{scene}']")
        title = (described is not None and described.get("Name")) or f"Scene {max(scene, 0)}"
        own = {axis: sizes[axis] for axis in "TCZ"} | {"Y": box.h, "X": box.w} | samples
        for name, position in _positions(title, sizes, "TCZ"):
            yield _Series(name, position | {"scene": scene}, own, 2 + len(samples), dtype, metadata)


def _czi_metadata(root: ElementTree.Element) -> Metadata:
    metadata = Metadata()
    for distance in root.iterfind("Metadata/Scaling/Items/Distance"):
        microns = float(distance.findtext("Value") or 0) * _MICRONS_PER_METRE
        metadata.calibrate(distance.get("Id", ""), microns, "µm")
    channels = root.iterfind(f"{_CZI_DIMENSIONS}/Channels/Channel")
    metadata.channel_names = [channel.get("Name", "") for channel in channels]
    metadata.calibrate("T", root.findtext(f"{_CZI_DIMENSIONS}/T/Positions/Interval/Increment"), "s")
    offsets = root.findtext(f"{_CZI_DIMENSIONS}/T/Positions/List/Offsets", "")
    metadata.set_times([float(offset) for offset in offsets.split()])
    return metadata


def _czi_plane(file: Any, index: Index) -> Array:
    """The tiles of a mosaic are composed."""
    scene = None if index["scene"] < 0 else index["scene"]
    box = file.scenes_bounding_rectangle_no_pyramid.get(scene)
    plane: Array = file.read(box or file.total_bounding_rectangle_no_pyramid, index, scene)
    return plane[..., ::-1]  # stored as BGR


def _lif_series(file: Any) -> Iterator[_Series]:
    for number, image in enumerate(file.images):
        if image.is_flim:  # liffile does not read raw FLIM photon data.
            continue
        metadata = partial(_lif_metadata, image)
        plane = image.frames.frame_sizes
        for name, position in _positions(image.path, image.sizes, "TZC" + "".join(plane)):
            own = {axis: size for axis, size in image.sizes.items() if axis not in position}
            index = position | {"image": number}
            yield _Series(name, index, own, len(plane), image.dtype, metadata)


def _lif_metadata(image: Any) -> Metadata:
    metadata = Metadata()
    for axis, coordinates in image.coords.items():
        if axis in "TZYX" and len(coordinates) > 1:
            factor, unit = (1, "s") if axis == "T" else (_MICRONS_PER_METRE, "µm")
            metadata.calibrate(axis, (coordinates[1] - coordinates[0]) * factor, unit)
    # The only name that every LIF gives a channel is that of its colour table.
    channels = image.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
    metadata.channel_names = [channel.get("LUTName", "") for channel in channels]
    return metadata


def _lif_plane(file: Any, index: Index) -> Array:
    coordinates = {axis: number for axis, number in index.items() if axis != "image"}
    plane: Array = file.images[index["image"]].frame(**coordinates)
    return plane


_CZI_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_CZI_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_FORMATS = {
    ".nd2": _Format("nd2", "ND2File", _nd2_series, _nd2_plane),
    ".czi": _Format("pylibCZIrw.czi", "CziReader", _czi_series, _czi_plane),
    ".lif": _Format("liffile", "LifFile", _lif_series, _lif_plane),
}


@contextmanager
def _opened(path: Path) -> Iterator[tuple[_Format, Any]]:
    form = _FORMATS[path.suffix.lower()]
    with reading(path):
        try:
            library = import_module(form.library)
        except ModuleNotFoundError as error:
            cause = f'{path.suffix} files need {error.name}: pip install "napari-decolor[vendors]"'
            raise unreadable(path, cause) from error
        with closing(getattr(library, form.opener)(str(path))) as file:
            yield form, file


@dataclass(frozen=True)
class _VendorPixels(Pixels):
    path: Path
    file_size: int
    position: Index
    axes: str

    def read(self, ranges: Ranges) -> Array:
        with _opened(self.path) as (form, file):
            if self.path.stat().st_size != self.file_size:
                raise guards.changed(self.path)

            def plane(*index: int) -> Array:
                where = self.position | dict(zip(self.axes, index, strict=False))
                return form.plane(file, where).reshape(self.shape[len(index) :])

            return read_planes(self, ranges, plane)


def series_names(path: Path) -> list[str]:
    with _opened(path) as (form, file):
        return [series.name for series in form.series(file)]


def read(path: Path, series: int) -> Recording:
    with _opened(path) as (form, file):
        version, every = stamp(path), list(form.series(file))
        if not every:
            raise unreadable(path, "it holds no image")
        guards.check_series(path, series, len(every))
        chosen = every[series]
        metadata = chosen.metadata()
    axes, shape, ndim = "".join(chosen.sizes), tuple(chosen.sizes.values()), chosen.plane_ndim
    guards.check_size(path, shape[-ndim:], math.prod(shape[:-ndim]))
    pixels = _VendorPixels(shape, chosen.dtype, ndim, path, version[0], chosen.position, axes)
    damage = [f"{path} {what}." for what in chosen.damage]
    return Recording(pixels, axes, version, metadata, [one.name for one in every], damage=damage)
