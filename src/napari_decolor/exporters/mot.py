"""MOTChallenge boxes, with frames and pixels counted from 1: a result, or a ground truth."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from napari_decolor.arrays import Array
from napari_decolor.errors import warn
from napari_decolor.exporters.content import ExportData, one_line
from napari_decolor.exporters.dataset import Categories, is_dataset, with_images_saved
from napari_decolor.objects.blobs import objects_in
from napari_decolor.units import seconds_in

_RATE_TOLERANCE = 0.01
"""The share by which a rate is rounded without a warning, as from 29.97 to 30."""


def write(content: ExportData, path: Path) -> None:
    """Ten values a line. With classes, the eighth and ninth are those of a ground truth."""
    categories = Categories(content)
    replace(content, frames=range(content.stack.size("T"))).warn_if_uneven("only frame numbers")
    with path.open("w", encoding="ascii", newline="\n") as file:
        for frame, labels in content.labels():
            for label, box in _boxes(labels):
                kind = f"{categories.index(label) + 1},1" if content.class_names else "-1,-1"
                file.write(f"{frame + 1},{label},{box},1,{kind},-1\n")


def write_dataset(content: ExportData, path: Path) -> None:
    """A sequence has no gaps, so its frames are numbered afresh."""
    categories, count = Categories(content), len(content.frames)
    (path / "gt").mkdir(parents=True)
    sequence = {
        "name": one_line(content.stack.name).replace("%", "_"),  # configparser would expand it
        "imDir": "img1",
        "frameRate": _frame_rate(content),
        "seqLength": count,
        "imWidth": content.stack.size("X"),
        "imHeight": content.stack.size("Y"),
        "imExt": ".png",
    }
    fields = [f"{key}={value}" for key, value in sequence.items()]
    for name, lines in (
        ("seqinfo.ini", ["[Sequence]", *fields]),
        ("gt/labels.txt", categories.names),
    ):
        (path / name).write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    images = (path / "img1" / f"{number:06d}.png" for number in range(1, count + 1))
    with (path / "gt" / "gt.txt").open("w", encoding="ascii", newline="\n") as file:
        for number, (_, labels) in enumerate(with_images_saved(content, images), 1):
            for label, box in _boxes(labels):
                file.write(f"{number},{label},{box},1,{categories.index(label) + 1},1\n")


def _frame_rate(content: ExportData) -> int:
    """The format's readers need a whole number."""
    played, (step, unit) = content.playback()[1], content.time_step()
    rate = max(round(1 / played), 1)
    if len(content.frames) > 1 and abs(rate * step * seconds_in(unit) - 1) > _RATE_TOLERANCE:
        warn(f"mot-dataset says {rate} frames a second, but these are {step:.6g} {unit} apart.")
    content.warn_if_uneven(f"only one frame rate, {rate} a second")
    return rate


def _boxes(labels: Array) -> Iterator[tuple[int, str]]:
    for label, region in objects_in(labels):
        top, left, bottom, right = region.bbox
        yield label, f"{left + 1},{top + 1},{right - left},{bottom - top}"


def is_export(folder: Path) -> bool:
    return is_dataset(folder, r"img1/[^/]+", r"seqinfo\.ini|gt/(gt|labels)\.txt")
