"""`export`: masks, tracked objects and images, in the formats that other tools read."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_decolor.errors import DecolorError, InputError
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.destination import Destination
from napari_decolor.exporters.formats import IMAGE_KINDS, KINDS, Format, choose_format, options_for
from napari_decolor.exporters.report import write_page
from napari_decolor.files import PathLike, is_project
from napari_decolor.objects.masks import mask_like
from napari_decolor.objects.survey import looks_like_labels, survey
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.align import align
from napari_decolor.pipeline.batch_report import batch_of, sections_of
from napari_decolor.pipeline.inputs import as_stack
from napari_decolor.pipeline.load import load_if_project
from napari_decolor.pipeline.provenance import provenance
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.track import as_mask_stack, mask_stack, saved_options, track
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.project.history import background_dtype
from napari_decolor.readers import source_files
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
        The file or folder to make.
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
        Replace an existing file, or a folder that holds an export in this format.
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
    chosen = choose_format(format, target)
    _check_kind(what, chosen)
    options = options_for(chosen, polygons=polygons, validation=validation, annotate=annotate)
    resolved, monitor = target.resolve(), Monitor(progress, cancel)
    # For the other formats a folder holds masks, even if a project lies among them.
    batch = batch_of(data, folders=chosen.name == "report")
    if batch and (chosen.name != "report" or source is not None):
        raise InputError(
            "Several projects go only into a report, and without a source. Export each by itself."
        )
    inputs = None if batch else _open(data, source)
    protected = _protected(resolved, *inputs or batch)
    destination = Destination(resolved, chosen.is_export, overwrite, protected)
    destination.check()

    if batch and isinstance(frames, Iterator):
        frames = list(frames)
    prepare = partial(_content, chosen=chosen, what=what, frames=frames, checked_only=checked_only)
    if inputs is None:
        sections = sections_of(batch, lambda item, part: prepare(_open(item, None), part), monitor)
        write = partial(write_page, list(sections))
    else:
        write = partial(chosen.write, replace(prepare(inputs, monitor), options=options))
    with destination.staged() as staging:
        write(staging)
        monitor.report(1, "Exporting")
    return target


class _Inputs(NamedTuple):
    data: Result | TrackedLabels | Stack
    result: Result | None
    images: Stack | None


def _open(data: Any, source: Any) -> _Inputs:
    data, source = load_if_project(data), load_if_project(source)
    if not isinstance(data, Result | TrackedLabels):
        data = as_mask_stack(data)
    if source is None:
        source = data if isinstance(data, Result) else _tracked_source(data)
    if isinstance(source, Result):
        return _Inputs(data, source, source.stack)
    return _Inputs(data, None, None if source is None else as_stack(source))


def _content(
    inputs: _Inputs,
    monitor: Monitor,
    chosen: Format,
    what: str | None,
    frames: Iterable[int] | slice | None,
    checked_only: bool,
) -> ExportData:
    data, result, images = inputs
    what = what or _default_kind(data, chosen)
    stack = _image(data, what, result, images) if what in IMAGE_KINDS else _mask(data, images)
    content = ExportData(stack, _frames(stack, frames, checked_only, result), monitor=monitor)
    if what in IMAGE_KINDS:
        return content
    content = _with_ids(_with_source(content, result, images), data, what, chosen, result)
    return replace(content, provenance=provenance(images or stack, result, content.tracked))


def _check_kind(what: str | None, chosen: Format) -> None:
    if what is not None and what not in KINDS:
        raise InputError(f"what is {what!r}, but must be one of {', '.join(KINDS)}.")
    if what is not None and what not in chosen.holds:
        raise InputError(
            f"{chosen.name} holds only masks and labels. Export {what!r} as ome-tiff or ome-zarr."
        )


def _tracked_source(data: TrackedLabels | Stack) -> Result | Stack | None:
    """A Stack that was tracked is the mask itself, so it has no images to offer."""
    source = data.source if isinstance(data, TrackedLabels) else None
    return source if isinstance(source, Result) else None


def _default_kind(data: Result | TrackedLabels | Stack, chosen: Format) -> str | None:
    """None stands for ids as they are."""
    if isinstance(data, Result):
        return "labels" if chosen.needs_objects else "mask"
    if isinstance(data, Stack) and "image" in chosen.holds and data.data.size:
        return None if looks_like_labels(data) else "image"
    return None


def _image(data: Any, what: str, result: Result | None, images: Stack | None) -> Stack:
    if what == "image":
        own = data.stack if isinstance(data, Result) else as_mask_stack(data)
        if not own.data.size:
            raise InputError(f"There is nothing to export: the shape is {own.data.shape}.")
        fits = images is not None and images.data.shape == own.data.shape
        return replace(images, data=own.data) if images and fits else own
    if result is None:
        raise InputError(f"Only a Result has a {what} stack. Export what `segment` returned.")
    if what == "aligned":
        return align(result.stack, transforms=result.transforms).stack
    pixels = result.background if what == "background" else result.residual
    return replace(result.stack, data=pixels, name=f"{result.stack.name} {what}")


def _mask(data: Any, images: Stack | None) -> Stack:
    """The mask, with the calibration of the images if they have any, and otherwise its own."""
    own = mask_stack(data)
    tracked = data.source if isinstance(data, TrackedLabels) else None
    models = (images, tracked.stack if isinstance(tracked, Result) else tracked, own)
    choices = [mask_like(model, own.data) for model in models if model is not None]
    return next(filter(_has_metadata, choices), choices[0])


def _has_metadata(stack: Stack) -> bool:
    return bool(any(stack.units) or set(stack.scale) != {1} or stack.frame_names)


def _frames(
    stack: Stack, frames: Iterable[int] | slice | None, checked_only: bool, result: Result | None
) -> Sequence[int]:
    every = range(stack.size("T"))
    chosen: Sequence[int] = every
    if frames is not None:
        try:
            wanted = every[frames] if isinstance(frames, slice) else frames
            chosen = sorted({every[operator.index(frame)] for frame in wanted})
        except (IndexError, TypeError) as error:
            raise InputError(
                f"frames is {frames!r}, but must list frame numbers from 0 to {len(every) - 1}."
            ) from error
    if checked_only:
        if result is None:
            raise InputError("Only a Result has checked frames. Pass it as source, or use frames.")
        chosen = sorted(set(chosen) & set(map(int, result.checked)))
    if not chosen:
        reason = "Check some frames first" if checked_only else "Choose at least one"
        raise InputError(f"There are no frames to export. {reason}.")
    return chosen


def _with_source(content: ExportData, result: Result | None, images: Stack | None) -> ExportData:
    content = replace(content, images=images)
    if images is not None and images.frame_names and (files := _files_of(images)):
        content = replace(content, frame_suffix=files[0].suffix)
    if result is None:
        return content
    # Frame by frame: the graph of `result.residual` would take memory for every frame.
    runs = project_of(result, detached=True).history
    background = partial(runs.background, dtype=background_dtype(result.stack.data.dtype))
    return replace(content, background=background, transforms=result.transforms)


def _with_ids(
    content: ExportData, data: Any, what: str | None, chosen: Format, result: Result | None
) -> ExportData:
    """The content with the values to write, tracked if need be, and checked against the format."""
    stack, monitor = content.stack, content.monitor
    if stack.size("Z") > 1 and not chosen.volumes:
        raise InputError(f"{chosen.name} cannot hold volumes. Export as ome-tiff, ome-zarr or ctc.")
    spent = 0.0
    keeps_ids = what != "mask" or chosen.needs_objects
    tracked = data if isinstance(data, TrackedLabels) and keeps_ids else None
    if tracked is not None:
        highest, is_binary = int(tracked.max()), False
    elif what == "mask" or isinstance(data, Result):
        stack = replace(stack, data=(stack.data != 0).astype(np.uint8))
        highest, is_binary = 1, True
    else:
        spent = 0.1
        found = survey(stack, monitor.part(0, spent))
        highest, is_binary = found.highest, found.is_binary
    if is_binary and (chosen.needs_objects or what == "labels"):
        tracked = _track(
            data if isinstance(data, Result) else stack, chosen, result, monitor.part(spent, 0.6)
        )
        stack, highest, spent = mask_like(stack, tracked), int(tracked.max()), 0.6
    if chosen.highest_id is not None and highest > chosen.highest_id:
        raise InputError(
            f"{chosen.name} holds ids up to {chosen.highest_id:,}, but these reach {highest:,}. "
            "Export as ome-zarr, or as ome-tiff for ids of up to 32 bits."
        )
    if tracked is not None:
        transforms = content.transforms if tracked.transforms is None else tracked.transforms
        content = replace(content, tracked=tracked, transforms=transforms)
    return replace(content, stack=stack, highest_id=highest, monitor=monitor.part(spent, 1))


def tracking_defaults(source: Any, chosen: Format) -> dict[str, Any]:
    """The options that a project was last tracked with, or else those that suit the format."""
    saved = saved_options(source)
    return {"divisions": chosen.name == "ctc"} if saved is None else saved.model_dump()


def _track(
    mask: Result | Stack, chosen: Format, result: Result | None, monitor: Monitor
) -> TrackedLabels:
    return track(
        mask,
        **tracking_defaults(result, chosen),
        transforms=result.transforms if result else None,
        edits=result.track_edits if result else None,
        progress=monitor.progress,
        cancel=monitor.cancel,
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
            paths += _files_of(item) + ([] if item.frame_names else [Path(item.source.path)])
    return paths


def _files_of(stack: Stack) -> list[Path]:
    with suppress(DecolorError):  # A project's masks can be exported after its source has gone.
        if stack.source is not None:
            return source_files(stack.source.path)
    return []
