"""CSV tables of measurements: a row for each object in each frame, or for each track."""

import csv
import math
from collections.abc import Callable
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from napari_decolor.errors import warn
from napari_decolor.exporters.content import ExportData, one_line, spreadsheet_text
from napari_decolor.objects.intensity import LocalBackground
from napari_decolor.objects.measuring import Measurer, Regions
from napari_decolor.objects.summary import units_of
from napari_decolor.stack import Stack


def write(content: ExportData, path: Path) -> None:
    stack, images, background = content.stack, content.images, None
    measurer = Measurer(stack.spacing[0 if stack.size("Z") > 1 else 1 :], content.transforms)
    if images is not None and content.background is not None:
        background = LocalBackground(images, stack, content.transforms, content.monitor)
    volumes = repeat(None, len(content.frames)) if images is None else content.read(images)
    intensities = _intensity_columns(content)
    times, notes = content.times()[0], _notes(stack)
    classes = {"class": content.classes, "suggested_class": content.suggested}
    classes = classes if content.class_names else {}
    with _open(path) as file:
        table = csv.writer(file)
        header = ["frame", "time", "id", "parent", *measurer.columns, *intensities]
        table.writerow([*header, *notes, *classes])
        for (frame, labels), time, volume in zip(content.labels(), times, volumes, strict=True):
            if not labels.any():
                continue
            regions = Regions.of(labels)
            columns = [measurer.measure(frame, time, regions)]
            if volume is not None:
                where = (0, *regions.pixels)[-3:]
                columns.append(regions.means(volume[where]))
                if background is not None:
                    columns.append(background.intensity_above(frame, volume, labels, regions))
            for label, values in zip(
                regions.ids.tolist(), np.hstack(columns).tolist(), strict=True
            ):
                which = [frame, _number(time), label, content.parents.get(label, 0)]
                names = [spreadsheet_text(of.get(label, "")) for of in classes.values()]
                table.writerow([*which, *map(_number, values), *notes.values(), *names])
    if background is not None and background.doubtful:
        ids = sorted(background.doubtful)
        warn(
            f"intensity_above_background is uncertain or empty in some rows of {len(ids):,} of the "
            f"objects (id {', '.join(map(str, ids[:10]))}{', …' * (len(ids) > 10)}): the "
            "background under them is never seen clearly, and cannot be told from the surroundings."
        )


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
