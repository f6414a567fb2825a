"""From what `export` is given to what an exporter writes: opened, chosen, tracked and checked."""

import operator
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_decolor.arrays import Array, compute_locally
from napari_decolor.errors import DecolorError, InputError, warn
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.formats import IMAGE_KINDS, Format
from napari_decolor.objects.masks import mask_like
from napari_decolor.objects.survey import looks_like_labels, survey
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.align import align
from napari_decolor.pipeline.export_calibration import calibrated_mask, fill_calibration
from napari_decolor.pipeline.inputs import as_stack
from napari_decolor.pipeline.load import load_if_project
from napari_decolor.pipeline.masks import as_mask_stack, has_images
from napari_decolor.pipeline.provenance import provenance
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.track import RENUMBERED, lineage_of, saved_options, track
from napari_decolor.progress import Monitor
from napari_decolor.project.history import background_dtype
from napari_decolor.readers import source_files
from napari_decolor.stack import Stack


class Inputs(NamedTuple):
    data: Result | TrackedLabels | Stack
    result: Result | None
    images: Stack | None


def open_inputs(data: Any, source: Any) -> Inputs:
    data, source = load_if_project(data), load_if_project(source)
    if not isinstance(data, Result | TrackedLabels):
        data = as_mask_stack(data)
    if source is None:
        source = data if isinstance(data, Result) else _tracked_source(data)
    if isinstance(source, Result):
        return Inputs(data, source, source.stack if has_images(source) else None)
    return Inputs(data, None, None if source is None else as_stack(source))


def export_data(
    inputs: Inputs,
    monitor: Monitor,
    chosen: Format,
    what: str | None,
    frames: Iterable[int] | slice | None,
    checked_only: bool,
) -> ExportData:
    data, result, images = inputs
    what = what or _default_kind(data, chosen)
    if what in IMAGE_KINDS:
        stack = _image(data, what, result, images)
    else:
        stack = calibrated_mask(data, result.stack if result else images)
    content = ExportData(stack, _frames(stack, frames, checked_only, result), monitor=monitor)
    if what in IMAGE_KINDS:
        return content
    content = _with_ids(_with_source(content, result, images), data, what, chosen, result)
    return replace(content, provenance=provenance(images or stack, result, content.tracked))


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
        return fill_calibration(replace(images, data=own.data), own) if images and fits else own
    if result is None:
        raise InputError(f"Only a Result has a {what} stack. Export what `segment` returned.")
    if what == "aligned":
        return align(result.stack, transforms=result.transforms).stack
    if (runs := project_of(result, detached=True).history).runs and not runs.solved.runs:
        raise InputError(
            f"The masks of {result.stack.name} were imported, so there is no background. Segment "
            "the images to get one."
        )
    pixels = result.background if what == "background" else result.residual
    return replace(result.stack, data=pixels, name=f"{result.stack.name} {what}")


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
    if images is not None and images.frame_names and (files := files_of(images)):
        content = replace(content, frame_suffix=files[0].suffix)
    if result is None or images is None:
        return content
    # Frame by frame: the graph of `result.residual` would take memory for every frame.
    runs = project_of(result, detached=True).history
    background = partial(runs.background, dtype=background_dtype(result.stack.data.dtype))
    if not runs.solved.runs:  # Imported labels have none, so the frame stands in.
        background = partial(_read_frame, images)
    return replace(content, background=background, transforms=result.transforms)


def _read_frame(stack: Stack, t: int) -> Array:
    return compute_locally(stack.to_frames()[t])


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
    if isinstance(data, Stack) and keeps_ids and lineage_of(data) is not None:
        tracked = track(
            data, keep_ids=True, progress=monitor.part(0, 0.5).progress, cancel=monitor.cancel
        )
        spent = 0.5
    if tracked is not None:
        highest, must_track = int(tracked.max()), False
    elif what == "mask" or isinstance(data, Result):
        stack = replace(stack, data=(stack.data != 0).astype(np.uint8))
        highest, must_track = 1, True
    else:
        spent = 0.1
        found = survey(stack, monitor.part(0, spent))
        highest, must_track = found.highest, found.is_binary
        if found.is_renumbered and chosen.needs_objects:
            warn(f"The labels of {stack.name} {RENUMBERED}. They were tracked, and have new ids.")
            must_track = True
    if must_track and (chosen.needs_objects or what == "labels"):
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


def tracking_defaults(source: Any, chosen: Format | None) -> dict[str, Any]:
    """The options that a project was last tracked with, or else those that suit the format."""
    saved = saved_options(source)
    return (
        {"divisions": chosen is not None and chosen.name == "ctc"} if saved is None else dict(saved)
    )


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


def files_of(stack: Stack) -> list[Path]:
    with suppress(DecolorError):  # A project's masks can be exported after its source has gone.
        if stack.source is not None:
            return source_files(stack.source.path)
    return []
