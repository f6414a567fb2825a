"""The mothers and classes that a tracking result keeps beside its label image."""

import re
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array, compute_locally
from napari_decolor.errors import warn
from napari_decolor.files import PathLike, absolute, read_text
from napari_decolor.readers import paths
from napari_decolor.readers.guards import reading, unreadable
from napari_decolor.readers.opening import open_stack

_ROW = re.compile(r"[\s,;]+".join([r'"?(\d+)(?:\.0*)?"?'] * 3 + [r'"?(\d+|-1)(?:\.0*)?"?[\s,;]*']))


def read_lineage(path: PathLike, series: int = 0) -> dict[int, int] | None:
    """Each daughter's mother, in the ids that `open_stack` gives; None for no tracking result.

    A Cell Tracking Challenge folder also names a mother where a track goes on after a gap.
    """
    location = absolute(path)
    with reading(location):
        if folder := paths.zarr_folder(location):
            from napari_decolor.readers import ome_zarr

            return ome_zarr.lineage(folder, series)
        file = paths.track_file(location)
        if file is None:
            return None
        if not read_text(file).strip() and np.any(_middle_frame(file.parent)):
            warn(f"{file} is empty although its masks are not, so no divisions are known.")
        return _ctc_mothers(file)


def _middle_frame(folder: Path) -> Array:
    data = open_stack(folder, join=True).data
    return compute_locally(data[len(data) // 2])


def read_classes(path: PathLike, series: int = 0) -> dict[int, str]:
    """Each id's class, from this package's GEFF or from OME-Zarr labels."""
    location = absolute(path)
    with reading(location):
        if folder := paths.zarr_folder(location):
            from napari_decolor.readers import ome_zarr

            return ome_zarr.classes(folder, series)
    return {}


def _ctc_mothers(file: Path) -> dict[int, int]:
    rows: dict[int, tuple[int, int, int]] = {}
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if not line.strip(" \t,;\x1a") or line.lstrip().startswith("#"):
            continue
        if not (match := _ROW.fullmatch(line.strip())):
            wanted = "four whole numbers: the id, its first and last frame, and its mother or 0"
            raise unreadable(file, f"line {number} is {line[:60]!r}, but must be {wanted}")
        label, first, last, mother = map(int, match.groups())
        if label in rows:
            raise unreadable(file, f"line {number} lists track {label} a second time")
        if last < first:
            raise unreadable(file, f"on line {number}, track {label} ends before it begins")
        rows[label] = first, last, mother
    mothers = {label: mother for label, (*_, mother) in rows.items() if mother > 0}
    for label, mother in mothers.items():
        if mother not in rows:
            raise unreadable(file, f"the mother of track {label} is {mother}, which is not listed")
        if rows[mother][0] >= rows[label][0]:
            raise unreadable(file, f"track {label} does not begin after its mother, {mother}")
    return mothers
