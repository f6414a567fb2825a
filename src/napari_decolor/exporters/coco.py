"""COCO instance annotations, run-length encoded so that holes survive."""

import json
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from napari_decolor.exporters.content import ExportData, frame_stems
from napari_decolor.objects.blobs import objects_in


def write(content: ExportData, path: Path) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write('{"info": ' + json.dumps({"description": content.stack.name}))
        _write_list(file, "licenses", [])
        _write_list(file, "categories", [{"id": 1, "name": "object", "supercategory": "object"}])
        _write_list(file, "images", _images(content))
        _write_list(file, "annotations", _annotations(content))
        file.write("}\n")


def _write_list(file: TextIO, key: str, items: Iterable[dict[str, Any]]) -> None:
    file.write(f',\n"{key}": [')
    for index, item in enumerate(items):
        file.write((",\n" if index else "\n") + json.dumps(item))
    file.write("]")


def _images(content: ExportData) -> Iterator[dict[str, Any]]:
    size = {"width": content.stack.size("X"), "height": content.stack.size("Y")}
    for frame, stem in zip(content.frames, frame_stems(content), strict=True):
        name = stem + content.frame_suffix
        yield {"id": frame + 1, "file_name": name, **size, "frame_id": frame}


def _annotations(content: ExportData) -> Iterator[dict[str, Any]]:
    numbers = count(1)
    for frame, labels in content.labels():
        for label, region in objects_in(labels):
            top, left, bottom, right = region.bbox
            yield {
                "id": next(numbers),
                "image_id": frame + 1,
                "category_id": 1,
                "track_id": label,
                "iscrowd": 0,
                "area": int(region.num_pixels),
                "bbox": [left, top, right - left, bottom - top],
                "segmentation": _run_lengths(region, *labels.shape),
            }


def _run_lengths(region: Any, height: int, width: int) -> dict[str, Any]:
    """Runs go down the columns, starting with background. Only the object's box is read."""
    from pycocotools.mask import frPyObjects

    x, y = np.nonzero(region.image.T)
    places = (x + region.bbox[1]) * height + y + region.bbox[0]
    breaks = np.flatnonzero(np.diff(places) > 1)
    edges = np.column_stack([places[np.r_[0, breaks + 1]], places[np.r_[breaks, -1]] + 1])
    runs = np.trim_zeros(np.diff(edges.ravel(), prepend=0, append=height * width), "b")
    packed = frPyObjects({"size": [height, width], "counts": runs.tolist()}, height, width)
    return {"size": [height, width], "counts": packed["counts"].decode("ascii")}
