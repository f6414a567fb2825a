"""PNG, JPEG and the like: one frame in a file."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, ImageOps

from napari_decolor.arrays import Array
from napari_decolor.files import MARK
from napari_decolor.readers.guards import check_size, reading
from napari_decolor.readers.recording import Metadata

PaletteUse = Literal["indices", "grey", "colour"]

_FORMATS = ("PNG", "JPEG", "BMP", "PPM", "WEBP", "JPEG2000")
_GREY_TYPES = {"1": "bool", "L": "u1", "LA": "u1", "I;16": "u2", "I": "u2", "F": "f4"}
_QUARTER_TURNS = (5, 6, 7, 8)  # EXIF orientations
_FEW_COLOURS = 32
_FLAT_SHARE = 0.8
_HEADER_BYTES = 1 << 16
_NETPBM = re.compile(rb"P(?P<kind>[2356])(?:(?:\s|#[^\r\n]*+)++(?P<maximum>\d++)){3}\s")
"""The header of a PGM or PPM, whose three numbers are the width, height and maximum."""


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    with reading(path), Image.open(path, formats=_FORMATS) as image:
        check_size(path, image.size)
        yield image


def _rescaled_type(path: Path, image: Image.Image) -> tuple[int, np.dtype[Any]] | None:
    """The bands (without alpha) and type of a file whose values Pillow would rescale."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    bands = 3 if image.mode.startswith("RGB") else 1
    if image.format == "PNG" and start[24] == 16:
        return 3 if start[25] & 2 else 1, np.dtype("u2")
    if (netpbm := _NETPBM.match(start)) and int(netpbm["maximum"]) != 255:
        return bands, np.min_scalar_type(int(netpbm["maximum"]))
    if image.format == "JPEG2000":
        # The SIZ marker segment gives the first component's sign and depth less one.
        depth = start.partition(b"\xff\x4f\xff\x51")[2][38:39]
        if depth and 8 <= depth[0] < 16:
            return bands, np.dtype("u2")
    return None


def _stored_values(path: Path, image: Image.Image, bands: int, dtype: np.dtype[Any]) -> Array:
    content = path.read_bytes()
    if netpbm := _NETPBM.match(content):
        count, body = image.height * image.width * bands, content[netpbm.end() :]
        if netpbm["kind"] in b"23":
            values = np.array(re.sub(rb"#.*", b"", body).split()[:count]).astype(dtype)
        else:
            values = np.frombuffer(body, dtype.newbyteorder(">"), count).astype(dtype)
    elif image.format == "PNG":
        values = imagecodecs.png_decode(content)
    else:
        values = imagecodecs.jpeg2k_decode(content)
    values = values.reshape(image.height, image.width, -1)
    return values[..., 0] if bands == 1 else values[..., :3]


def _is_turned(image: Image.Image) -> bool:
    orientation = image.format != "PNG" and image.getexif().get(ExifTags.Base.Orientation)
    return orientation in _QUARTER_TURNS


def header(path: Path, palette: PaletteUse) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that `decode` will give."""
    with _opened(path) as image:
        size = image.size if _is_turned(image) else image.size[::-1]
        if stored := _rescaled_type(path, image):
            return (size if stored[0] == 1 else (*size, 3)), stored[1]
        if image.mode in _GREY_TYPES or (image.mode == "P" and palette != "colour"):
            return size, np.dtype(_GREY_TYPES.get(image.mode, "u1"))
        return (*size, 3), np.dtype("u1")


def decode(path: Path, palette: PaletteUse) -> Array:
    """The picture, upright and without alpha."""
    with _opened(path) as image:
        if stored := _rescaled_type(path, image):
            return _stored_values(path, image, *stored)
        if image.format != "PNG":
            ImageOps.exif_transpose(image, in_place=True)
        if image.mode == "P" and palette == "indices":
            return np.asarray(image)
        image.info.pop("transparency", None)
        if image.mode == "LA" or (image.mode == "P" and palette == "grey"):
            return np.asarray(image.convert("L"))
        if image.mode in _GREY_TYPES:
            return np.asarray(image).astype(_GREY_TYPES[image.mode], copy=False)
        return np.asarray(image if image.mode == "RGB" else image.convert("RGB"))


def palette_use(paths: Sequence[Path]) -> PaletteUse:
    """Whether palette indices are labels, or only a way to store a picture.

    Masks share one palette, and have few values or large flat regions.
    """
    palettes, busy = [], False
    for path in paths:
        with _opened(path) as image:
            if image.mode == "P":
                indices = np.asarray(image)
                palettes.append(np.reshape(image.getpalette() or [], (-1, 3)))
                many = len(np.unique(indices)) > _FEW_COLOURS
                busy |= many and (np.diff(indices.ravel()) == 0).mean() < _FLAT_SHARE
    common = min(map(len, palettes), default=0)
    shared = all(np.array_equal(colours[:common], palettes[0][:common]) for colours in palettes)
    if palettes and (holds_labels(paths[0]) or (shared and not busy)):
        return "indices"
    grey = palettes and all((colours == colours[:, :1]).all() for colours in palettes)
    return "grey" if grey else "colour"


def _export_metadata(path: Path) -> dict[str, Any]:
    """The JSON that this package's exports carry in a text chunk."""
    with _opened(path) as image, suppress(ValueError, TypeError):
        return dict(json.loads(getattr(image, "text", {}).get(MARK, "{}")))
    return {}


def holds_labels(path: Path) -> bool:
    return _export_metadata(path).get("labels") is True


def taken(path: Path) -> float:
    """When a camera took the picture, in seconds; NaN if it does not say."""
    with _opened(path) as image, suppress(AttributeError, KeyError, ValueError):
        tags = {} if image.format == "PNG" else image.getexif().get_ifd(ExifTags.IFD.Exif)
        text = f"{tags[ExifTags.Base.DateTimeOriginal].strip(' ' + chr(0))}+0000"
        digits = re.sub(r"\D", "", str(tags.get(ExifTags.Base.SubsecTimeOriginal, "")))
        return datetime.strptime(text, "%Y:%m:%d %H:%M:%S%z").timestamp() + float(f"0.{digits}")
    return math.nan


def describe(path: Path) -> Metadata:
    text, metadata = _export_metadata(path), Metadata(taken=taken(path))
    with suppress(KeyError, TypeError):
        for axis, size, unit in zip(text["axes"], text["scale"], text["units"], strict=False):
            metadata.calibrate(axis, size, unit)
    with _opened(path) as image:
        densities = (image.info.get(key) for key in ("aspect", "jfif_density", "dpi"))
        across, down = next(filter(None, densities), (1, 1))
        if _is_turned(image):
            across, down = down, across
    metadata.set_pixel_aspect(float(down), float(across))
    return metadata
