"""OME-Zarr up to 0.6 at full resolution, plain Zarr arrays and GEFF, from local folders."""

import json
import math
import re
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from natsort import natsorted
from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from zarr.storage import LocalStore

from napari_decolor.arrays import Array
from napari_decolor.files import MARK
from napari_decolor.readers import geff, guards
from napari_decolor.readers.guards import reading, unreadable
from napari_decolor.readers.lazy import Pixels, Ranges, as_slices
from napari_decolor.readers.paths import is_hidden, read_json_object
from napari_decolor.readers.recording import Metadata, Recording

_LETTERS = {"time": "T", "channel": "C", "t": "T", "c": "C", "z": "Z", "y": "Y", "x": "X"}
_KNOWN_VERSION = re.compile(r"0\.[1-6](?!\d)")
_DEEPEST_NESTING = 3  # A plate holds wells, which hold images.


class _Transform(BaseModel):
    scale: list[float] | float = 1
    transformations: list["_Transform"] = []
    output: str | dict[str, Any] | None = None


class _Dataset(BaseModel):
    path: str
    transforms: list[_Transform] | None = Field(None, alias="coordinateTransformations")


class _CoordinateSystem(BaseModel):
    name: str
    axes: list[dict[str, Any]]


class _Multiscale(BaseModel):
    """The parts that are read of an entry in "multiscales", in any version."""

    name: Any = None
    datasets: list[_Dataset] = Field(min_length=1)
    axes: list[dict[str, Any] | str] | None = None
    transforms: list[_Transform] | None = Field(None, alias="coordinateTransformations")
    systems: list[_CoordinateSystem] = Field([], alias="coordinateSystems")

    def physical_axes(self) -> Any:
        """From version 0.6, those of the coordinate system that the arrays are mapped to."""
        if not self.systems:
            return self.axes
        output = next((step.output for step in self.datasets[0].transforms or ()), None)
        name = output.get("name") if isinstance(output, dict) else output
        return next((one for one in self.systems if one.name == name), self.systems[0]).axes

    def scale(self) -> Array:
        """From version 0.6, the image's own transforms lead on to other coordinate systems."""
        shared = None if self.systems else self.transforms
        return _scale([*(self.datasets[0].transforms or ()), *(shared or ())])


def _scale(transforms: list[_Transform]) -> Array:
    scale = np.ones(1)
    for step in transforms:
        scale = scale * step.scale * _scale(step.transformations)
    return scale


@dataclass(frozen=True)
class _Image:
    folder: Path
    attributes: dict[str, Any]
    multiscale: _Multiscale | None
    """None for a plain array."""
    graph: geff.Graph | None = None
    """The tracks of these labels."""

    @property
    def array_folder(self) -> Path:
        if self.multiscale is None:
            return self.folder
        return _child(self.folder, self.multiscale.datasets[0].path)


def _child(folder: Path, name: str) -> Path:
    if ".." in Path(name).parts:
        raise unreadable(folder, f"it refers to {name}, outside itself")
    return guards.referenced_file(folder / "zarr.json", name)


def _attributes(folder: Path) -> dict[str, Any]:
    attributes = read_json_object(folder / "zarr.json").get("attributes")
    attributes = attributes or read_json_object(folder / ".zattrs")
    return {**attributes, **attributes.get("ome", {})}


def _images(folder: Path, depth: int = 0) -> list[_Image]:
    attributes = _attributes(folder)
    if "geff" in attributes:
        return _tracked_labels(geff.Graph(folder, attributes, _open_array), depth)
    if "multiscales" in attributes:
        multiscales = _multiscales(folder, attributes["multiscales"])
        return [_Image(folder, attributes, one) for one in multiscales]
    node = read_json_object(folder / "zarr.json")
    if (folder / ".zarray").is_file() or node.get("node_type") == "array":
        return [_Image(folder, attributes, None)]
    if depth >= _DEEPEST_NESTING:
        return []
    listed = attributes.get("plate", {}).get("wells") or attributes.get("well", {}).get("images")
    names = [entry["path"] for entry in listed or ()] or attributes.get("labels")
    names = names or natsorted(child.name for child in folder.iterdir() if child.is_dir())
    children = [_child(folder, name) for name in names]
    found = [image for child in children if child.is_dir() for image in _images(child, depth + 1)]
    # Labels that lie beside their graph are listed once, with it.
    tracked = {image.array_folder.resolve(): image for image in found if image.graph}
    plain = [image for image in found if not image.graph]
    listed = [tracked.pop(image.array_folder.resolve(), image) for image in plain]
    return [*listed, *tracked.values()]


def _tracked_labels(graph: geff.Graph, depth: int) -> list[_Image]:
    folder = graph.labels_folder
    usable = folder and folder.is_dir() and "geff" not in _attributes(folder)
    images = _images(folder, _DEEPEST_NESTING) if folder and usable else []
    if not images and depth == 0:
        cause = f"its label image, {folder}, is missing or is not Zarr"
        raise unreadable(graph.folder, cause if folder else "it is a graph without a label image")
    return [replace(image, graph=graph) for image in images[:1]]


def _multiscales(folder: Path, entries: object) -> list[_Multiscale]:
    try:
        return TypeAdapter(list[_Multiscale]).validate_python(entries)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, ("multiscales", *problem["loc"])))
        cause = f"its metadata is damaged ({where}: {problem['msg']})"
        raise unreadable(folder, _unknown_version(folder) or cause) from error


def _all_images(path: Path) -> list[_Image]:
    if images := _images(path):
        return images
    raise unreadable(path, _unknown_version(path) or "it holds no Zarr image")


def _unknown_version(folder: Path) -> str | None:
    """A clause that names the version, if this reader does not know it."""
    version = str(_attributes(folder).get("ome", {}).get("version", "0.4"))
    if _KNOWN_VERSION.match(version):
        return None
    return f"it is OME-Zarr {version}, and only versions up to 0.6 are known"


def _open_array(folder: Path) -> Any:
    header = read_json_object(folder / ".zarray") or read_json_object(folder / "zarr.json")
    if not header:
        raise unreadable(folder, "the array that the image's metadata names is missing")
    codecs = [header.get(key) for key in ("filters", "compressor", "codecs")]
    if "pickle" in json.dumps(codecs):
        raise unreadable(folder, "it is stored with pickle, which can run any code")
    return zarr.open_array(LocalStore(folder, read_only=True), mode="r")


@dataclass(frozen=True)
class _ZarrPixels(Pixels):
    folder: Path

    def read(self, ranges: Ranges) -> Array:
        with reading(self.folder):
            array = _open_array(self.folder)
            block = np.asarray(array[as_slices(ranges)])
            same = block.shape == tuple(map(len, ranges)) and array.shape[1:] == self.shape[1:]
            if not same or block.dtype.newbyteorder("=") != self.dtype:
                raise guards.changed(self.folder)
            return block.astype(self.dtype, copy=False)


def read(path: Path, series: int) -> Recording:
    images = _all_images(path)
    guards.check_series(path, series, len(images))
    image = images[series]
    array = _open_array(image.array_folder)
    if array.ndim < 2 or array.dtype.kind not in "buif":
        raise unreadable(path, f"an array of {array.shape} {array.dtype} is not an image")
    described = _axis_entries(image, array)
    axes = "".join(map(_letter, described))
    if image.graph and array.ndim in (3, 4) and not {"Y", "X"} <= set(axes):
        axes = "TYX" if array.ndim == 3 else "TZYX"
    if not {"Y", "X"} <= set(axes):
        colour = array.ndim > 2 and array.shape[-1] in (3, 4)
        axes = ("YXS" if colour else "YX").rjust(array.ndim, "Q")
    lead = min(axes.index("Y"), axes.index("X"))
    guards.check_size(path, array.shape[lead:], math.prod(array.shape[:lead]))
    dtype = array.dtype.newbyteorder("=")
    version = _unknown_version(image.folder)
    recording = Recording(
        _ZarrPixels(array.shape, dtype, array.ndim - lead, image.array_folder),
        axes,
        # Chunks can be rewritten with no trace at the top, and there may be millions to look at.
        uuid.uuid4().hex,
        _describe(image, axes, described),
        [_name(path, one, number) for number, one in enumerate(images)],
        damage=[f"Check the axes and calibration of {path}: {version}."] if version else [],
    )
    if "T" in axes:
        ours = (image.graph or image).attributes.get(MARK)
        recording.metadata.set_noted_times(ours, array.shape[axes.index("T")])
    if image.graph:
        _add_tracks(recording, image.graph)
    return recording


def _add_tracks(recording: Recording, graph: geff.Graph) -> None:
    graph.calibrate(recording.metadata)
    if graph.is_ours:
        return
    tracks = graph.tracks(recording.pixels.shape[0])
    recording.pixels = geff.with_track_ids(recording.pixels, tracks)
    recording.notes.append("Each label has the id of its track. One without a node is left out.")
    if tracks.merges:
        recording.damage.append(
            f"Tracks merge {tracks.merges} times in {graph.folder}. A new track starts at each "
            "merge, and keeps only one of its mothers."
        )


def _name(root: Path, image: _Image, number: int) -> str:
    folder = image.graph.folder if image.graph else image.folder
    if folder != root:
        return folder.relative_to(root).as_posix()
    return str((image.multiscale and image.multiscale.name) or f"Series {number}")


def _axis_entries(image: _Image, array: Any) -> list[dict[str, Any]]:
    entries = (
        (image.multiscale and image.multiscale.physical_axes())
        or getattr(array.metadata, "dimension_names", None)
        or image.attributes.get("_ARRAY_DIMENSIONS")
        or ("tczyx" if image.multiscale and array.ndim == 5 else [""] * array.ndim)
    )
    if len(entries) != array.ndim:
        cause = f"it names {len(entries)} axes for an array of shape {array.shape}"
        raise unreadable(image.folder, cause)
    return [entry if isinstance(entry, dict) else {"name": entry} for entry in entries]


def _letter(axis: dict[str, Any]) -> str:
    return _LETTERS.get(axis.get("type", "")) or _LETTERS.get(str(axis["name"]).lower(), "Q")


def _describe(image: _Image, axes: str, entries: list[dict[str, Any]]) -> Metadata:
    metadata = Metadata()
    scale = np.ones(len(axes)) * (image.multiscale.scale() if image.multiscale else 1)
    for axis, size, entry in zip(axes, scale, entries, strict=True):
        if axis in "TZYX":
            metadata.calibrate(axis, size, entry.get("unit"))
    channels = image.attributes.get("omero", {}).get("channels", ())
    metadata.channel_names = [entry.get("label") for entry in channels]
    return metadata


def source_files(path: Path) -> list[Path]:
    """The full-resolution arrays' files. Labels that are added to an image do not count."""
    images = _all_images(path)
    graphs = [image.graph.folder for image in images if image.graph and not image.graph.is_ours]
    folders = dict.fromkeys(image.array_folder for image in images)
    folders |= dict.fromkeys(graph / part for graph in graphs for part in ("nodes", "edges"))
    files = (file for folder in folders for file in sorted(folder.rglob("*"), key=Path.as_posix))
    return [f for f in files if f.is_file() and (f.name == ".zarray" or not is_hidden(f))]


def holds_labels(path: Path) -> bool:
    image = _all_images(path)[0]
    return image.graph is not None or "image-label" in image.attributes


def _image(path: Path, series: int) -> _Image:
    images = _all_images(path)
    guards.check_series(path, series, len(images))
    return images[series]


def lineage(path: Path, series: int) -> dict[int, int] | None:
    image = _image(path, series)
    if image.graph is None:
        return None
    return image.graph.tracks(_open_array(image.array_folder).shape[0]).mothers


def classes(path: Path, series: int) -> dict[int, str]:
    image = _image(path, series)
    if image.graph:
        return image.graph.classes()
    properties = image.attributes.get("image-label", {}).get("properties") or ()
    return {int(one["label-value"]): str(one["class"]) for one in properties if one.get("class")}
