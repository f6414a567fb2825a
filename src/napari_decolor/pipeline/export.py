"""`export`: masks, tracked objects and images, in the formats that other tools read."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_decolor.errors import InputError
from napari_decolor.exporters.destination import Destination
from napari_decolor.exporters.formats import KINDS, Format, choose_format, options_for
from napari_decolor.exporters.report import write_page
from napari_decolor.files import PathLike, is_project
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.batch_report import batch_of, sections_of
from napari_decolor.pipeline.export_data import export_data, files_of, open_inputs
from napari_decolor.pipeline.export_project import export_project, names_project
from napari_decolor.pipeline.result import Result
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.stack import Stack


def export(
    data: Any,
    path: PathLike,
    *,
    format: str | None = None,
    what: str | None = None,
    checked_only: bool = False,
    frames: Iterable[int] | slice | None = None,
    source: Any = None,
    overwrite: bool = False,
    polygons: bool = False,
    validation: float = 0,
    annotate: bool = False,
    progress: OnProgress | None = None,
    cancel: ShouldCancel | None = None,
) -> Path:
    """Write masks, labels or images for another tool. The export appears whole or not at all.

    Parameters
    ----------
    data : Result, TrackedLabels, Alignment, Stack, array or path
        What to export. A path is a project or a file. A report also takes a list of projects,
        or the folder of a batch.
    path : path
        The file or folder to make. Without a `format`, a name that ends in ".decolor" makes a
        new project of the labels, with `source` as its images.
    format : str, optional
        "ome-tiff", "imagej-tiff", "ome-zarr", "ome-zarr-dataset", "png", "ctc", "geff",
        "imagej-roi", "coco", "coco-dataset", "mot", "mot-dataset", "yolo", "csv", "tracks-csv",
        "video" or "report". By default, the first that the path's ending stands for.
    what : str, optional
        "mask" (0 and 1), "labels" (one id for each object), "image" (values that are not ids),
        or a Result's "background", "subtracted" or "aligned" stack. By default an array keeps
        its values and a Result gives its mask. A mask is tracked first if the format describes
        objects, with the options saved in its project, if any.
    checked_only : bool
        Write only the frames that are checked in the Result.
    frames : iterable of int or slice, optional
        Write only these frames, counted from 0.
    source : Result, Stack, array or path, optional
        The images that a plain array belongs to. They give the calibration, frame names,
        intensities and pictures.
    overwrite : bool
        Replace an existing file, or a folder that holds an export in this format. A project
        is never replaced.
    polygons : bool
        In COCO, write polygons instead of run lengths. Label Studio needs them.
    validation : float
        In "yolo" and "coco-dataset", this share of the frames, the last ones, is the validation
        set.
    annotate : bool
        In a video, show each object's id, the frame and the time.
    progress : callable, optional
        Called with the finished share and the current step.
    cancel : callable, optional
        Polled often; once it returns true, `Cancelled` is raised.

    Returns
    -------
    pathlib.Path
        The file or folder that was written.

    Examples
    --------
    >>> import napari_decolor as nd
    >>> nd.export("sample_data/cells_truth.tif", "cells.csv", source="sample_data/cells.tif").name
    'cells.csv'
    """
    target = Path(path).expanduser()
    resolved, monitor = target.resolve(), Monitor(progress, cancel)
    if names_project(format, target):
        unused = {"frames": frames is not None, "checked_only": checked_only}
        unused |= {"polygons": polygons, "annotate": annotate, "validation": bool(validation)}
        if name := next(filter(unused.get, unused), None):
            raise InputError(f"A project holds all frames and objects, so leave out {name}.")
        export_project(data, resolved, what, source, monitor)
        return target
    chosen = choose_format(format, target)
    _check_kind(what, chosen)
    options = options_for(chosen, polygons=polygons, validation=validation, annotate=annotate)
    # For the other formats a folder holds masks, even if a project lies among them.
    batch = batch_of(data, folders=chosen.name == "report")
    if batch and (chosen.name != "report" or source is not None):
        raise InputError(
            "Several projects go only into a report, and without a source. Export each by itself."
        )
    inputs = None if batch else open_inputs(data, source)
    protected = _protected(resolved, *inputs or batch)
    destination = Destination(resolved, chosen.is_export, overwrite, protected)
    destination.check()

    if batch and isinstance(frames, Iterator):
        frames = list(frames)
    prepare = partial(
        export_data, chosen=chosen, what=what, frames=frames, checked_only=checked_only
    )
    if inputs is None:
        sections = sections_of(batch, prepare, monitor)
        write = partial(write_page, list(sections))
    else:
        write = partial(chosen.write, replace(prepare(inputs, monitor), options=options))
    with destination.staged() as staging:
        write(staging)
        monitor.report(1, "Exporting")
    return target


def _check_kind(what: str | None, chosen: Format) -> None:
    if what is not None and what not in KINDS:
        raise InputError(f"what is {what!r}, but must be one of {', '.join(KINDS)}.")
    if what is not None and what not in chosen.holds:
        raise InputError(
            f"{chosen.name} holds only masks and labels. Export {what!r} as ome-tiff or ome-zarr."
        )


def _protected(target: Path, *inputs: Any) -> list[Path]:
    """The projects and source files that no export may replace."""
    paths = [folder for folder in target.parents if is_project(folder)]
    for item in inputs:
        item = item.source if isinstance(item, TrackedLabels) else item
        if isinstance(item, Result):
            paths += [item.path] if item.path else []
            item = item.stack
        if isinstance(item, Stack) and item.source is not None:
            # A folder of images may hold other files too, such as an earlier table.
            paths += files_of(item) + ([] if item.frame_names else [Path(item.source.path)])
    return paths
