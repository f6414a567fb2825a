"""OME-Zarr 0.5: a label image, or an image."""

import json
from pathlib import Path

import numpy as np

from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.destination import entries_of
from napari_decolor.files import MARK
from napari_decolor.ome_zarr import multiscales, write_group

_TILE = 2048


def write(content: ExportData, path: Path) -> None:
    import zarr

    stack = content.stack
    sizes = {"T": len(content.frames), "C": stack.size("C") * stack.size("S")}
    sizes |= {axis: stack.size(axis) for axis in stack.mask_axes[1:]}
    if sizes["C"] == 1:
        del sizes["C"]
    axes, shape = "".join(sizes), tuple(sizes.values())
    ome = multiscales(stack.name, axes, *content.calibration(axes))
    if content.is_labels:
        ome["image-label"] = {}
    ours = {"export": {"frames": list(content.frames)} if content.is_partial else {}}
    path.mkdir()
    write_group(path, {"ome": ome, MARK: ours})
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


def is_export(folder: Path) -> bool:
    if {entry.name for entry in entries_of(folder)} != {"zarr.json", "0"}:
        return False
    try:
        return "export" in json.loads((folder / "zarr.json").read_bytes())["attributes"][MARK]
    except (KeyError, TypeError, ValueError):
        return False
