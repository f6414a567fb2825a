"""An Ultralytics YOLO segmentation dataset: images, polygons and data.yaml."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorWarning
from napari_decolor.exporters.content import ExportData, frame_stems, rgb_frames
from napari_decolor.exporters.destination import entries_of
from napari_decolor.exporters.png import is_marked, save_marked
from napari_decolor.files import MARK
from napari_decolor.objects.blobs import objects_in
from napari_decolor.objects.outlines import rings_of, single_polygon

_IMAGES, _LABELS = "images/train", "labels/train"
_DATASET = f"""\
# Written by {MARK}. Point val at other footage before trusting a score.
train: {_IMAGES}
val: {_IMAGES}
names:
  0: object
"""


def write(content: ExportData, path: Path) -> None:
    for folder in (_IMAGES, _LABELS):
        (path / folder).mkdir(parents=True)
    (path / "data.yaml").write_text(_DATASET, encoding="ascii", newline="\n")
    frames = zip(frame_stems(content), content.labels(), _images(content), strict=True)
    for stem, (_, labels), picture in frames:
        save_marked(path / _IMAGES / f"{stem}.png", picture, {"labels": False})
        lines = "".join(_lines(labels))
        (path / _LABELS / f"{stem}.txt").write_text(lines, encoding="ascii", newline="\n")


def _images(content: ExportData) -> Iterator[Array]:
    if content.images is not None:
        return rgb_frames(content, content.images)
    warnings.warn(
        "With no source images, the dataset's images only show the mask. "
        "Pass source= to train on the real ones.",
        DecolorWarning,
        stacklevel=2,
    )
    masks = content.read(content.stack)
    return ((volume[0] != 0).repeat(3, axis=-1) * np.uint8(255) for volume in masks)


def _lines(labels: Array) -> Iterator[str]:
    for _, region in objects_in(labels):
        corners = single_polygon(rings_of(region)) / labels.shape[::-1]
        yield "0 " + " ".join(f"{value:.6f}" for value in corners.ravel().tolist()) + "\n"


def is_export(folder: Path) -> bool:
    if not all((folder / part).is_dir() for part in (_IMAGES, _LABELS)):
        return False
    images = entries_of(folder / _IMAGES)
    # Training leaves a cache of the labels.
    expected = {"data.yaml", "images", "labels", _IMAGES, _LABELS, f"{_LABELS}.cache"}
    expected |= {f"{_LABELS}/{image.stem}.txt" for image in images}
    entries = (e for part in ("", "images", "labels", _LABELS) for e in entries_of(folder / part))
    found = {entry.relative_to(folder).as_posix() for entry in entries}
    return bool(images) and found <= expected and all(map(is_marked, images))
