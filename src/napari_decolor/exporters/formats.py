"""The one list of export formats."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from napari_decolor.errors import InputError
from napari_decolor.exporters import (
    coco,
    ctc,
    imagej_roi,
    mot,
    png,
    table,
    tiff,
    video,
    yolo,
    zarr_image,
)
from napari_decolor.exporters.content import ExportData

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
    Format("imagej-roi", (".zip",), "Outlines for ImageJ's ROI Manager", imagej_roi.write),
    Format("coco", (".json",), "COCO instances, run-length encoded", coco.write, volumes=False),
    Format("mot", (".txt",), "MOTChallenge boxes with track ids", mot.write, volumes=False),
    Format(
        "yolo",
        (),
        "YOLO segmentation dataset, with images",
        yolo.write,
        volumes=False,
        is_export=yolo.is_export,
    ),
    Format("csv", (".csv",), "Measurements of each object in each frame", table.write),
    Format("video", (".mp4",), "The images with each object outlined", video.write),
)
FORMATS = {format_.name: format_ for format_ in _ALL}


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
