"""COCO instance annotations, as run lengths or polygons; alone, or with their images."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData, frame_stems
from napari_decolor.exporters.dataset import Categories, is_dataset, subsets, with_images_saved
from napari_decolor.objects.blobs import objects_in
from napari_decolor.objects.outlines import rings_of, single_polygon

_Frames = Iterable[tuple[int, Array]]


def write(content: ExportData, path: Path) -> None:
    names = [stem + content.frame_suffix for stem in frame_stems(content)]
    _write_file(content, path, Categories(content), names, content.labels())


def write_dataset(content: ExportData, path: Path) -> None:
    categories, total = Categories(content), len(content.frames)
    (path / "annotations").mkdir(parents=True)
    for subset, part in subsets(content).items():
        own = content.part(part.start / total, part.stop / total)
        own = replace(own, frames=content.frames[part])
        names = [f"{stem}.png" for stem in frame_stems(own)]
        frames = with_images_saved(own, (path / "images" / subset / name for name in names))
        file = path / "annotations" / f"instances_{subset}.json"
        _write_file(own, file, categories, names, frames)


def is_export(folder: Path) -> bool:
    return is_dataset(
        folder, r"images/(train|val)/[^/]+", r"annotations/instances_(train|val)\.json"
    )


def _write_file(
    content: ExportData, path: Path, categories: Categories, names: list[str], frames: _Frames
) -> None:
    kinds = (
        {"id": number, "name": name, "supercategory": "object"}
        for number, name in enumerate(categories.names, 1)
    )
    size = {"width": content.stack.size("X"), "height": content.stack.size("Y")}
    images = (
        {"id": frame + 1, "file_name": name, **size, "frame_id": frame}
        for frame, name in zip(content.frames, names, strict=True)
    )
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write('{"info": ' + json.dumps({"description": content.stack.name}))
        _write_list(file, "licenses", [])
        _write_list(file, "categories", kinds)
        _write_list(file, "images", images)
        _write_list(file, "annotations", _annotations(frames, categories, content.options.polygons))
        file.write("}\n")


def _write_list(file: TextIO, key: str, items: Iterable[dict[str, Any]]) -> None:
    file.write(f',\n"{key}": [')
    for index, item in enumerate(items):
        file.write((",\n" if index else "\n") + json.dumps(item))
    file.write("]")


def _annotations(
    frames: _Frames, categories: Categories, polygons: bool
) -> Iterator[dict[str, Any]]:
    numbers = count(1)
    for frame, labels in frames:
        for label, region in objects_in(labels):
            top, left, bottom, right = region.bbox
            shape = _polygons(region) if polygons else _run_lengths(region, *labels.shape)
            yield {
                "id": next(numbers),
                "image_id": frame + 1,
                "category_id": categories.index(label) + 1,
                "track_id": label,
                # CVAT reads a track from these, and ends it by itself at a frame that lacks it.
                "attributes": {"track_id": label, "keyframe": True},
                "iscrowd": 0,
                "area": int(region.num_pixels),
                "bbox": [left, top, right - left, bottom - top],
                "segmentation": shape,
            }


def _polygons(region: Any) -> list[list[int]]:
    """One for each piece. COCO unites an object's polygons, so a hole needs a seam."""
    from skimage.measure import label, regionprops

    top, left = region.bbox[:2]
    pieces = regionprops(label(region.image))
    return [np.add(single_polygon(rings_of(p)), (left, top)).ravel().tolist() for p in pieces]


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
