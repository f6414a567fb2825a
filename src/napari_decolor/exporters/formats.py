"""The one list of export formats."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from napari_decolor.errors import InputError
from napari_decolor.exporters import (
    coco,
    ctc,
    geff,
    imagej_roi,
    mot,
    png,
    report,
    table,
    tiff,
    video,
    yolo,
    zarr_image,
)
from napari_decolor.exporters.content import ExportData, Options

LABEL_KINDS = ("mask", "labels")
IMAGE_KINDS = ("background", "subtracted", "aligned", "image")
KINDS = (*LABEL_KINDS, *IMAGE_KINDS)
"""The values of `export`'s `what`."""


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    """The usual one first; none for a plain folder."""
    description: str
    write: Callable[[ExportData, Path], None]
    holds: tuple[str, ...] = LABEL_KINDS
    needs_objects: bool = True
    """Whether a binary mask is tracked first."""
    volumes: bool = True
    highest_id: int | None = None
    is_export: Callable[[Path], bool] | None = None
    options: tuple[str, ...] = ()
    """Which fields of `Options` it takes."""

    @property
    def suffix(self) -> str:
        return self.suffixes[0] if self.suffixes else ""


_ALL = (
    Format(
        "ome-tiff",
        (".ome.tif", ".ome.tiff"),
        "Compressed, calibrated TIFF for Bio-Formats, QuPath and napari",
        tiff.write_ome,
        holds=KINDS,
        needs_objects=False,
        highest_id=2**32 - 1,
    ),
    Format(
        "imagej-tiff",
        (".tif", ".tiff"),
        "Calibrated hyperstack for ImageJ and Fiji",
        tiff.write_imagej,
        holds=KINDS,
        needs_objects=False,
        highest_id=2**16 - 1,
    ),
    Format(
        "ome-zarr",
        (".ome.zarr", ".zarr"),
        "Chunked, calibrated OME-Zarr 0.5",
        zarr_image.write,
        holds=KINDS,
        needs_objects=False,
        is_export=zarr_image.is_export,
    ),
    Format(
        "ome-zarr-dataset",
        (".ome.zarr", ".zarr"),
        "OME-Zarr 0.5 with the image and its labels together",
        zarr_image.write_dataset,
        needs_objects=False,
        is_export=zarr_image.is_export,
    ),
    Format(
        "png",
        (),
        "A folder with one PNG for each frame",
        png.write,
        needs_objects=False,
        volumes=False,
        highest_id=2**16 - 1,
        is_export=png.is_export,
    ),
    Format(
        "ctc",
        (),
        "Cell Tracking Challenge masks and track file",
        ctc.write,
        highest_id=ctc.HIGHEST_ID,
        is_export=ctc.is_export,
    ),
    Format(
        "geff",
        (".geff",),
        "The graph of the tracks and their labels, for napari's tracking tools",
        geff.write,
        is_export=geff.is_export,
    ),
    Format("imagej-roi", (".zip",), "Outlines for ImageJ's ROI Manager", imagej_roi.write),
    Format(
        "coco",
        (".json",),
        "COCO instances, as run lengths or polygons",
        coco.write,
        volumes=False,
        options=("polygons",),
    ),
    Format(
        "coco-dataset",
        (),
        "COCO instances with their images",
        coco.write_dataset,
        volumes=False,
        is_export=coco.is_export,
        options=("polygons", "validation"),
    ),
    Format("mot", (".txt",), "MOTChallenge boxes with track ids", mot.write, volumes=False),
    Format(
        "mot-dataset",
        (),
        "MOTChallenge ground truth with its classes and images",
        mot.write_dataset,
        volumes=False,
        is_export=mot.is_export,
    ),
    Format(
        "yolo",
        (),
        "YOLO segmentation dataset, with images",
        yolo.write,
        volumes=False,
        is_export=yolo.is_export,
        options=("validation",),
    ),
    Format("csv", (".csv",), "Measurements of each object in each frame", table.write),
    Format("tracks-csv", (".csv",), "Measurements of each whole track", table.write_tracks),
    Format(
        "video",
        (".mp4",),
        "The images with each object outlined",
        video.write,
        options=("annotate",),
    ),
    Format(
        "report",
        (".html",),
        "One web page with sample frames, trajectories, charts and settings",
        report.write,
    ),
)
FORMATS = {format_.name: format_ for format_ in _ALL}


def options_for(chosen: Format, **given: Any) -> Options:
    """Refuses an option that the format would ignore."""
    for name, value in given.items():
        if value and name not in chosen.options:
            takers = " and ".join(other.name for other in _ALL if name in other.options)
            raise InputError(f"{name} is an option of {takers}, not of {chosen.name}.")
    options = Options(**given)
    if not (isinstance(options.validation, Real) and 0 <= float(options.validation) < 1):
        raise InputError(
            f"validation is {options.validation!r}, but must be a share below 1, such as 0.2."
        )
    return options


def choose_format(name: str | None, path: Path) -> Format:
    """The named format, or else the one that the path's ending stands for."""
    choices = ", ".join(FORMATS)
    if name is not None:
        if name not in FORMATS:
            raise InputError(f"There is no format {name!r}. Choose one of {choices}.")
        return FORMATS[name]
    for format_ in _ALL:
        if path.name.lower().endswith(format_.suffixes):
            return format_
    raise InputError(f"The name {path.name!r} does not tell the format. Choose one of {choices}.")
