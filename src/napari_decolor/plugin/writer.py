"""napari's writer hooks, behind Save Layer.

Each format has an ending of its own, since claiming ".tif" would capture every `layer.save`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.utils import progress

from napari_decolor.errors import DecolorError, InputError
from napari_decolor.exporters.formats import FORMATS, Format
from napari_decolor.pipeline.export import export
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import tag_of_data
from napari_decolor.plugin.notify import showing_warnings
from napari_decolor.plugin.placement import stack_from_layer
from napari_decolor.plugin.steps.export import Request, export_dataset
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.progress import Monitor
from napari_decolor.units import fits_axis

ENDINGS = {
    ".ome.tif": "ome-tiff",
    ".ome.tiff": "ome-tiff",
    ".imagej.tif": "imagej-tiff",
    ".ome.zarr": "ome-zarr",
    ".pngs": "png",
    ".ctc": "ctc",
    ".rois.zip": "imagej-roi",
    ".coco.json": "coco",
    ".mot.txt": "mot",
    ".yolo": "yolo",
    ".objects.csv": "csv",
    ".outlines.mp4": "video",
}
_STEPS = 100


@contextmanager
def _visible_errors() -> Iterator[None]:
    """napari takes a writer's ValueError to mean that there is no writer, and drops its text."""
    try:
        yield
    except InputError as error:
        raise DecolorError(str(error)) from error


@_visible_errors()
def write_labels(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    tag, chosen = tag_of_data(data, state["metadata"]), _format_of(path)
    if tag is None or tag.role not in ("mask", "objects") or not tag.dataset.has_mask:
        return _write(path, data, state, None)
    dataset = tag.dataset
    if controller := Controller.holding(dataset):
        warn_of_unapplied_region(controller, dataset)
    wants_ids = tag.role == "objects" or chosen.needs_objects
    keeps_values = dataset.origin.is_mask and not wants_ids
    if keeps_values:
        return _write(path, data.copy(), state, None)
    request = Request(Path(path), chosen, "labels" if wants_ids else "mask", overwrite=True)
    with _progress_bar() as monitor:
        export_dataset(dataset, None, request, monitor)
    return [path]


@_visible_errors()
def write_image(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    return _write(path, data, state, "image")


def _write(path: str, data: Any, state: dict[str, Any], what: str | None) -> list[str]:
    stack = stack_from_layer(data, state)
    if tag := tag_of_data(data, state["metadata"]):
        stack = replace(stack, source=tag.dataset.stack.source)  # which must not be replaced
    name = _format_of(path).name
    is_depth = stack.axes.count("T") > stack.axes.count("Z") and not fits_axis(stack.unit("T"), "T")
    if is_depth and FORMATS[name].volumes:  # A layer's lone first axis is otherwise time.
        stack = replace(stack, axes=stack.axes.replace("T", "Z"))
    with _progress_bar() as monitor:
        # napari's dialog has asked before replacing a file.
        export(stack, path, format=name, what=what, overwrite=True, progress=monitor.progress)
    return [path]


def _format_of(path: str) -> Format:
    for ending, name in ENDINGS.items():
        if path.lower().endswith(ending):
            return FORMATS[name]
    raise InputError(f"{Path(path).name} should end in one of {', '.join(ENDINGS)}.")


@contextmanager
def _progress_bar() -> Iterator[Monitor]:
    with showing_warnings(), progress(total=_STEPS, desc="Exporting") as bar:
        yield Monitor(lambda share, _: bar.update(round(share * _STEPS) - bar.n))
