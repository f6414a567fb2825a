"""GEFF, the graph exchange file format: a node for each object in each frame, and the labels.

It is written with zarr alone, since the geff package holds numcodecs back to an old release.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.destination import entries_of
from napari_decolor.files import MARK, write_json
from napari_decolor.frame_times import is_even
from napari_decolor.objects.summary import Observations, size_of_pixel
from napari_decolor.units import fits_axis, known_symbol, unit_name

_VERSION = "1.3"
_LABELS = "segmentation"
_CHUNK = 2048


def write(content: ExportData, path: Path) -> None:
    rows = content.part(0, 0.4).observations()
    axes = "TZYX" if content.stack.size("Z") > 1 else "TYX"
    edges, is_branching = _edges(rows, content)
    size, pixel = size_of_pixel(content.stack)
    properties = {
        "t": rows.frames.astype(np.int64),
        **dict(zip(axes[1:].lower(), rows.centroids.T[1 - len(axes) :], strict=True)),
        "track_id": rows.ids.astype(np.uint64),
        size: rows.areas * pixel,
    }
    # Frames keep their numbers, so the times are those of all frames.
    whole = replace(content, frames=range(content.stack.size("T")))
    times, unit = whole.times()
    if whole.exact_times() is not None:
        properties["time"] = times[rows.frames].astype(np.float64)
    if content.class_names:
        # Numbers, since napari-geff cannot open a file with a property of text.
        numbers = {i: content.class_names.index(name) + 1 for i, name in content.classes.items()}
        properties["class"] = np.array([numbers.get(i, 0) for i in rows.ids.tolist()], np.int64)
    metadata = {
        "geff_version": _VERSION,
        "directed": True,
        "axes": [_axis(whole, axis) for axis in axes],
        "node_props_metadata": {
            name: {"identifier": name, "dtype": values.dtype.name}
            | ({"unit": unit_name(unit) or "frame"} if name == "time" else {})
            for name, values in properties.items()
        },
        "edge_props_metadata": {},
        "extra": {"class_names": dict(enumerate(content.class_names, 1))},
        # A tracklet may end only at a branch, which a mother with one daughter is not.
        "track_node_props": {"tracklet": "track_id"} if is_branching else None,
        "related_objects": [{"type": "labels", "path": _LABELS, "node_prop": "track_id"}],
    }
    for group in ("", "nodes", "nodes/props", "edges", "edges/props"):
        _write_group(path / group)
    ours = {"times": note} if (note := whole.times_note()) else {}
    write_json(path / ".zattrs", {"geff": metadata, MARK: {"export": ours}})
    _write_array(path / "nodes/ids", np.arange(1, len(rows.ids) + 1, dtype=np.uint64))
    _write_array(path / "edges/ids", edges.astype(np.uint64) + 1)
    for name, values in properties.items():
        _write_group(path / "nodes/props" / name)
        _write_array(path / "nodes/props" / name / "values", values)
    _write_labels(content.part(0.4, 1), path / _LABELS, axes)


def _edges(rows: Observations, content: ExportData) -> tuple[Array, bool]:
    """Pairs of rows, and whether every mother has several daughters."""
    tails = np.flatnonzero(rows.ids[1:] == rows.ids[:-1])
    present = set(rows.ids.tolist())
    pairs = [pair for pair in content.parents.items() if present.issuperset(pair)]
    daughters, mothers = np.array(pairs, rows.ids.dtype).reshape(-1, 2).T
    divisions = [rows.ids.searchsorted(mothers, "right") - 1, rows.ids.searchsorted(daughters)]
    edges = np.concatenate([np.column_stack([tails, tails + 1]), np.column_stack(divisions)])
    return edges, bool((np.unique(mothers, return_counts=True)[1] > 1).all())


def _axis(content: ExportData, axis: str) -> dict[str, Any]:
    """Positions are in frames and pixels, as the labels are."""
    kind, unit = ("time", "frame") if axis == "T" else ("space", "pixel")
    entry: dict[str, Any] = {"name": axis.lower(), "type": kind, "unit": unit}
    step, scaled = content.stack.step(axis), content.unit(axis)
    if axis == "T":
        step, scaled = content.time_step()
        if not is_even(content.times()[0]):  # No scale is true then; each node has its time.
            return entry
    if fits_axis(scaled, axis):
        entry["scale"] = float(step)
        entry["scaled_unit"] = unit_name(scaled) if known_symbol(scaled) else None
    return entry


def _write_group(folder: Path) -> None:
    """In zarr's format 2, which is what all readers of GEFF take."""
    folder.mkdir()
    write_json(folder / ".zgroup", {"zarr_format": 2})


def _write_array(path: Path, values: Array) -> None:
    import zarr

    chunks = (min(max(len(values), 1), 2**18), *values.shape[1:])
    array = zarr.create_array(
        path, shape=values.shape, dtype=values.dtype, chunks=chunks, zarr_format=2
    )
    array[...] = values


def _write_labels(content: ExportData, path: Path, axes: str) -> None:
    """Frames keep their numbers; those that are not exported are empty."""
    import zarr

    sizes = {axis: content.stack.size(axis) for axis in axes}
    array = zarr.create_array(
        path,
        shape=tuple(sizes.values()),
        dtype=content.dtype,
        chunks=tuple(min(size, _CHUNK) if axis in "YX" else 1 for axis, size in sizes.items()),
        fill_value=0,
        zarr_format=2,
    )
    for frame, labels in content.labels():
        array[frame] = labels


def is_export(folder: Path) -> bool:
    expected = {".zattrs", ".zgroup", "nodes", "edges", _LABELS}
    if {entry.name for entry in entries_of(folder)} != expected:
        return False
    try:
        return "export" in json.loads((folder / ".zattrs").read_bytes())[MARK]
    except (KeyError, TypeError, ValueError):
        return False
