"""napari's writer hooks, behind Save Layer.

Each format has an ending of its own, since claiming ".tif" would capture every `layer.save`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_decolor.errors import DecolorError, InputError
from napari_decolor.exporters.formats import FORMATS, Format, choose_format
from napari_decolor.pipeline.export import export
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import tag_of_data
from napari_decolor.plugin.placement import stack_from_layer
from napari_decolor.plugin.steps.export import Request, export_dataset
from napari_decolor.plugin.steps.learn import learn_current
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.tasks import run_with_progress
from napari_decolor.units import fits_axis

ENDINGS = {
    ".ome.tif": "ome-tiff",
    ".ome.tiff": "ome-tiff",
    ".imagej.tif": "imagej-tiff",
    ".ome.zarr": "ome-zarr",
    ".dataset.zarr": "ome-zarr-dataset",
    ".pngs": "png",
    ".ctc": "ctc",
    ".geff": "geff",
    ".rois.zip": "imagej-roi",
    ".coco.json": "coco",
    ".coco": "coco-dataset",
    ".mot.txt": "mot",
    ".mot": "mot-dataset",
    ".yolo": "yolo",
    ".objects.csv": "csv",
    ".tracks.csv": "tracks-csv",
    ".outlines.mp4": "video",
    ".report.html": "report",
}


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
    if tag is None or tag.role != "mask" or not tag.dataset.has_mask:
        return _write(path, data, state, None)
    dataset = tag.dataset
    if controller := Controller.holding(dataset):
        warn_of_unapplied_region(controller, dataset)
        if dataset is controller.current and controller.live.is_ahead:
            learn_current(controller).result()
    request = Request(Path(path), chosen, "labels", overwrite=True)
    try:
        run_with_progress("Exporting", partial(export_dataset, dataset, request))
    finally:
        dataset.started().editor.announce()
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
    # napari's dialog has asked before replacing a file.
    write = partial(export, stack, path, format=name, what=what, overwrite=True)
    run_with_progress("Exporting", lambda m: write(progress=m.progress, cancel=m.cancel))
    return [path]


def _format_of(path: str) -> Format:
    for ending, name in ENDINGS.items():
        if path.lower().endswith(ending):
            return FORMATS[name]
    try:
        return choose_format(None, Path(path))
    except InputError:
        endings = ", ".join(ENDINGS)
        raise InputError(
            f"{Path(path).name} names no format. End it in one of {endings}."
        ) from None
