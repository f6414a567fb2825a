"""OME-Zarr 0.5: a label image, an image, or both together."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.errors import InputError
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.destination import entries_of
from napari_decolor.files import MARK
from napari_decolor.ome_zarr import multiscales, write_group
from napari_decolor.stack import recorded_times

_TILE = 2048
_LABELS = "objects"


def write(content: ExportData, path: Path) -> None:
    _write(content, path, {}, channel_axis=content.stack.size("C") * content.stack.size("S") > 1)


def _write(
    content: ExportData, path: Path, image_label: dict[str, Any], channel_axis: bool
) -> None:
    import zarr

    stack = content.stack
    sizes = {"T": len(content.frames), "C": stack.size("C") * stack.size("S")}
    sizes |= {axis: stack.size(axis) for axis in stack.mask_axes[1:]}
    if not channel_axis:
        del sizes["C"]
    axes, shape = "".join(sizes), tuple(sizes.values())
    ome = multiscales(stack.name, axes, *content.calibration(axes, not image_label))
    if content.is_labels:
        classes = [{"label-value": i, "class": name} for i, name in content.classes.items()]
        ome["image-label"] = image_label | ({"properties": classes} if classes else {})
    ours: dict[str, Any] = {"frames": list(content.frames)} if content.is_partial else {}
    if note := content.times_note():
        ours["times"] = note
    path.mkdir()
    write_group(path, {"ome": ome, MARK: {"export": ours}})
    pixels = zarr.create_array(
        path / "0",
        zarr_format=3,
        shape=shape,
        dtype=content.dtype,
        chunks=tuple(min(size, _TILE) if axis in "YX" else 1 for axis, size in sizes.items()),
        dimension_names=list(axes.lower()),
    )
    for index, volume in enumerate(content.volumes()):
        pixels[index] = np.moveaxis(volume, -1, 0).reshape(shape[1:])


def write_dataset(content: ExportData, path: Path) -> None:
    """The image, with the labels in its labels/ group."""
    if content.images is None:
        raise InputError("ome-zarr-dataset needs the images. Pass source=, or export as ome-zarr.")
    # The labels' calibration is the images', or else the only one that there is.
    stack, images = content.stack, content.images
    scale = tuple((stack if a in stack.axes else images).step(a) for a in images.axes)
    units = tuple((stack if a in stack.axes else images).unit(a) for a in images.axes)
    images = replace(images, scale=scale, units=units, **recorded_times(stack))
    image = replace(content, stack=images, highest_id=None)
    write(image.part(0, 0.7), path)
    (path / "labels").mkdir()
    write_group(path / "labels", {"ome": {"version": "0.5", "labels": [_LABELS]}})
    _write(
        content.part(0.7, 1),
        path / "labels" / _LABELS,
        {"source": {"image": "../../"}},
        channel_axis=images.size("C") * images.size("S") > 1,
    )


def is_export(folder: Path) -> bool:
    """With or without our labels; with anyone else's it is not."""
    entries = {entry.name for entry in entries_of(folder)}
    try:
        if "labels" in entries:
            labels = {entry.name for entry in entries_of(folder / "labels")}
            if labels != {"zarr.json", _LABELS} or not is_export(folder / "labels" / _LABELS):
                return False
        attributes = json.loads((folder / "zarr.json").read_bytes())["attributes"]
        return entries - {"labels"} == {"zarr.json", "0"} and "export" in attributes[MARK]
    except (KeyError, TypeError, ValueError, OSError):
        return False
