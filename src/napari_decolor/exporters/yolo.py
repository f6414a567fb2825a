"""An Ultralytics YOLO segmentation dataset: images, polygons and data.yaml."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData, frame_stems
from napari_decolor.exporters.dataset import (
    DEFAULT_CLASS,
    Categories,
    files_under,
    is_dataset,
    subsets,
    with_images_saved,
)
from napari_decolor.files import MARK
from napari_decolor.objects.blobs import objects_in
from napari_decolor.objects.outlines import rings_of, single_polygon

_LOW, _HIGH = 0.02, 0.48
"""Where in a pixel a vertex lies, on an object's low and high side. YOLO's readers round or
truncate a vertex to a pixel and fill the outline too, so one on the far edge would add a row."""


def write(content: ExportData, path: Path) -> None:
    categories, parts, stems = Categories(content), subsets(content), frame_stems(content)
    names = [f"{subset}/{stem}" for subset, part in parts.items() for stem in stems[part]]
    for subset in parts:
        (path / "labels" / subset).mkdir(parents=True)
    _write_text(path / "data.yaml", _description(categories, is_split="val" in parts))
    frames = with_images_saved(content, (path / "images" / f"{name}.png" for name in names))
    for name, (_, labels) in zip(names, frames, strict=True):
        _write_text(path / "labels" / f"{name}.txt", _lines(labels, categories))


def _write_text(file: Path, lines: Iterator[str]) -> None:
    # Python's escapes of other letters are also YAML's.
    text = "".join(f"{line}\n" for line in lines)
    file.write_bytes(text.encode("ascii", "backslashreplace"))


def _description(categories: Categories, is_split: bool) -> Iterator[str]:
    advice = "" if is_split else " Point val at other footage before trusting a score."
    yield f"# Written by {MARK}.{advice}"
    yield "train: images/train"
    yield f"val: images/{'val' if is_split else 'train'}"
    yield "names:"
    for index, name in enumerate(categories.names):
        quoted = '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
        yield f"  {index}: {name if name == DEFAULT_CLASS else quoted}"


def _lines(labels: Array, categories: Categories) -> Iterator[str]:
    for label, region in objects_in(labels):
        corners = single_polygon([*map(_inset, rings_of(region))]) / labels.shape[::-1]
        values = " ".join(f"{value:.6f}" for value in corners.ravel().tolist())
        yield f"{categories.index(label)} {values}"


def _inset(ring: Array) -> Array:
    """A ring along the edges of pixels, moved into the object's outermost pixels."""
    onward = np.sign(np.roll(ring, -1, axis=0) - ring)
    inward = onward[:, ::-1] * (-1, 1)
    # Each side's first and last pixel; at a convex corner two sides share one.
    first, last = inward + onward, np.roll(inward - onward, 1, axis=0)
    directions = np.stack([last, first], axis=1)
    vertices = ring[:, None] + np.where(directions > 0, _LOW, _HIGH - 1)
    distinct = np.column_stack([np.ones(len(ring), bool), (first != last).any(axis=1)])
    inset: Array = vertices[distinct]
    return inset


def is_export(folder: Path) -> bool:
    # Training leaves a cache of the labels.
    others = r"data\.yaml|labels/(train|val)(\.cache|/[^/]+\.txt)"
    if not is_dataset(folder, r"images/(train|val)/[^/]+", others):
        return False
    texts = (file for file in files_under(folder) if file.suffix == ".txt")
    return all((folder / "images" / f.parent.name / f"{f.stem}.png").exists() for f in texts)
