"""OME-Zarr 0.5 metadata, for projects and exports alike."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_decolor.files import write_json
from napari_decolor.units import fits_axis, unit_name

_AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def multiscales(
    name: str, axes: str, scale: Sequence[float], units: Sequence[str | None]
) -> dict[str, Any]:
    """The value of a group's "ome" attribute, for one resolution level in the array "0"."""
    described = []
    for axis, unit in zip(axes, units, strict=True):
        entry = {"name": axis.lower(), "type": _AXIS_TYPES[axis]}
        if (spelled := unit_name(unit)) and fits_axis(unit, axis):
            entry["unit"] = spelled
        described.append(entry)
    transform = {"type": "scale", "scale": [float(step) for step in scale]}
    dataset = {"path": "0", "coordinateTransformations": [transform]}
    image = {"name": name, "axes": described, "datasets": [dataset]}
    return {"version": "0.5", "multiscales": [image]}


def write_group(folder: Path, attributes: dict[str, Any]) -> None:
    """`zarr.create_group` needs hard links, which exFAT and many network drives lack."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_json(folder / "zarr.json", group)
