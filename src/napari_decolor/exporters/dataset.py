"""What the formats for training share: numbered classes, images, and a split by time."""

import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.exporters.content import ExportData, rgb_frames
from napari_decolor.exporters.destination import entries_of
from napari_decolor.exporters.png import is_marked, save_marked

DEFAULT_CLASS = "object"


class Categories:
    """The classes in the order in which they were named, then "object" if a track has none."""

    def __init__(self, content: ExportData) -> None:
        self._classes = content.classes
        unclassed = 0
        if content.class_names:
            unclassed = len(set(content.observations().ids.tolist()) - content.classes.keys())
        if unclassed:
            advice = "Accept the suggested classes" if content.suggested else "Assign them one"
            message = (
                f"Tracks without a class are exported as {DEFAULT_CLASS!r}: {unclassed:,} in all. "
                f"{advice} first, if you wish."
            )
            warnings.warn(message, DecolorWarning, stacklevel=2)
        rest = [DEFAULT_CLASS] if unclassed or not content.class_names else []
        self._numbers = {n: i for i, n in enumerate(dict.fromkeys([*content.class_names, *rest]))}
        self.names = list(self._numbers)

    def index(self, label: int) -> int:
        """The place of an id's class in `names`."""
        return self._numbers[self._classes.get(label, DEFAULT_CLASS)]


def subsets(content: ExportData) -> dict[str, slice]:
    """The last frames validate, since a random choice would have near copies in training."""
    count = len(content.frames)
    if not content.options.validation:
        return {"train": slice(0, count)}
    if count < 2:
        raise InputError("One frame cannot be split for validation. Export at least two.")
    first = count - min(max(round(count * content.options.validation), 1), count - 1)
    return {"train": slice(0, first), "val": slice(first, count)}


def with_images_saved(content: ExportData, files: Iterable[Path]) -> Iterator[tuple[int, Array]]:
    """As `content.labels()`; meanwhile each frame's image is written to its file."""
    for file, labels, picture in zip(files, content.labels(), _images(content), strict=True):
        file.parent.mkdir(parents=True, exist_ok=True)
        save_marked(file, picture, {"labels": False})
        yield labels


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


def is_dataset(folder: Path, images: str, others: str) -> bool:
    """Whether it has our images, and no file whose path fits neither regular expression."""
    found = False
    for file in files_under(folder):
        path = file.relative_to(folder).as_posix()
        is_image = bool(re.fullmatch(images, path)) and is_marked(file)
        if not (is_image or re.fullmatch(others, path)):
            return False
        found |= is_image
    return found


def files_under(folder: Path) -> Iterator[Path]:
    for entry in entries_of(folder):
        yield from files_under(entry) if entry.is_dir() and not entry.is_symlink() else [entry]
