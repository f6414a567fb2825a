"""A folder with one lossless PNG of ids for each frame."""

import json
from pathlib import Path
from typing import Any

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData, frame_stems
from napari_decolor.exporters.destination import entries_of
from napari_decolor.files import MARK
from napari_decolor.frame_times import is_even


def write(content: ExportData, path: Path) -> None:
    scale, units = content.calibration("TYX")
    if not units[0] and not is_even(content.stack.times()[0]):
        content.warn_if_uneven("only their order")
    note = {"labels": True, "axes": "TYX", "scale": scale, "units": units}
    path.mkdir()
    for stem, (_, labels) in zip(frame_stems(content), content.labels(), strict=True):
        save_marked(path / f"{stem}.png", labels, note)


def save_marked(file: Path, pixels: Array, note: dict[str, Any]) -> None:
    from PIL import Image, PngImagePlugin

    text = PngImagePlugin.PngInfo()
    text.add_text(MARK, json.dumps(note))
    Image.fromarray(pixels).save(file, pnginfo=text, compress_level=3)


def is_marked(file: Path) -> bool:
    if not (file.suffix == ".png" and file.is_file()):
        return False
    with file.open("rb") as stream:
        return f"tEXt{MARK}\0".encode() in stream.read(128)


def is_export(folder: Path) -> bool:
    return all(map(is_marked, entries_of(folder)))
