"""CSV tables of measurements: a row for each object in each frame, or for each track."""

import csv
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData, one_line, spreadsheet_text
from napari_decolor.objects.measuring import Intensities, Measurer
from napari_decolor.objects.summary import units_of
from napari_decolor.stack import Stack


def write(content: ExportData, path: Path) -> None:
    stack = content.stack
    axes = "ZYX" if stack.size("Z") > 1 else "YX"
    measurer = Measurer([stack.step(axis) for axis in axes], content.transforms)
    intensities = _intensity_columns(content)
    times, notes = content.times()[0], _notes(stack)
    classes = {"class": content.classes, "suggested_class": content.suggested}
    classes = classes if content.class_names else {}
    with _open(path) as file:
        table = csv.writer(file)
        header = ["frame", "time", "id", "parent", *measurer.columns, *intensities]
        table.writerow([*header, *notes, *classes])
        frames = zip(content.labels(), times, _intensities(content), strict=True)
        for (frame, labels), time, pixels in frames:
            for label, values in measurer.measure(frame, time, labels, pixels):
                which = [frame, _number(time), label, content.parents.get(label, 0)]
                names = [spreadsheet_text(of.get(label, "")) for of in classes.values()]
                table.writerow([*which, *map(_number, values), *notes.values(), *names])


def write_tracks(content: ExportData, path: Path) -> None:
    columns, notes = content.summary(content.observations()), _notes(content.stack)
    cells: dict[str, Callable[[Any], str]] = {"f": _number, "O": spreadsheet_text}
    texts = (map(cells.get(column.dtype.kind, str), column) for column in columns.values())
    with _open(path) as file:
        table = csv.writer(file)
        table.writerow([*columns, *notes])
        table.writerows([*row, *notes.values()] for row in zip(*texts, strict=True))


def _open(path: Path) -> TextIO:
    # With the byte-order mark, Excel shows µm properly.
    return path.open("w", encoding="utf-8-sig", newline="")


def _notes(stack: Stack) -> dict[str, str]:
    texts = map(spreadsheet_text, (*units_of(stack), stack.name))
    return dict(zip(("length_unit", "time_unit", "name"), texts, strict=True))


def _intensity_columns(content: ExportData) -> list[str]:
    if content.images is None:
        return []
    names = ["mean_intensity", "intensity_above_background"][: 2 if content.background else 1]
    return [name + suffix for name in names for suffix in _channels(content.images)]


def _intensities(content: ExportData) -> Iterator[Intensities | None]:
    """For each frame, the values behind `_intensity_columns`."""
    if content.images is None:
        yield from (None for _ in content.frames)
        return
    for frame, image in zip(content.frames, content.read(content.images), strict=True):
        yield partial(_pixel_values, content, frame, image)


def _pixel_values(content: ExportData, frame: int, image: Array, where: tuple[Array, ...]) -> Array:
    where = (np.zeros_like(where[0]), *where)[-3:]
    values: Array = image[where]
    if content.background is None:
        return values
    exact = np.result_type(image.dtype, np.float32)
    residual = np.subtract(values, content.background(frame, where=where), dtype=exact)
    return np.hstack([values, residual.astype(np.float32)])


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.10g}"


def _channels(images: Stack) -> list[str]:
    """What tells the columns of each channel apart."""
    count = images.size("C") * images.size("S")
    names = [one_line(name) for name in images.channel_names]
    if images.size("C") == 1 and count in (3, 4):
        names = ["red", "green", "blue", "alpha"][:count]
    elif not len(set(names)) == len(names) == count:
        names = [str(index) for index in range(count)]
    return [f"_{name}" for name in names] if count > 1 else [""]
