"""The masks of a Result, a file or an array, as tracking and exporting read them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from napari_decolor.arrays import Array, read_frames
from napari_decolor.errors import DecolorError, warn
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.detections import Frame
from napari_decolor.objects.masks import as_ids, mask_like, single_channel
from napari_decolor.pipeline.inputs import as_stack
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.solver.clip import BACKGROUND, OBJECT
from napari_decolor.stack import Stack


def mask_stack(mask: Any) -> Stack:
    """Any mask as a TYX or TZYX Stack. A Result's is 0 or 1, whatever was painted."""
    if isinstance(mask, Result):
        # Not `mask.mask`, which would load a short project whole, unless the caller has done so.
        stack = mask_like(mask.stack, vars(mask).get("mask", _saved_masks(mask)))
        return replace(stack, data=(stack.data != 0).astype(np.uint8))
    return single_channel(as_mask_stack(mask))


def as_mask_stack(data: Any) -> Stack:
    """As `as_stack`, but three dimensions are always frames, however narrow."""
    return as_stack(data, "TYX" if len(getattr(data, "shape", ())) == 3 else None)


def has_images(result: Result) -> bool:
    """False for a project that was made from labels alone."""
    return not project_of(result).origin.is_mask


def was_changed_in_place(result: Result) -> bool:
    """Whether the caller has written into `result.mask`."""
    loaded, saved = vars(result).get("mask"), _saved_masks(result)
    return isinstance(loaded, np.ndarray) and not all(
        np.array_equal(frame, saved[t]) for t, frame in enumerate(loaded)
    )


def frames_to_track(source: Stack | Result) -> Iterator[Frame]:
    """Each frame's mask; for a Result also its image, and what the user has painted."""
    if isinstance(source, Stack):
        yield from map(Frame, map(as_ids, read_frames(source.data, range(source.size("T")))))
        return
    project, shape = project_of(source, detached=True), source.stack.mask_shape[1:]
    history, loaded = project.history, vars(source).get("mask")
    for t, image in enumerate(_images(source)):
        edits = project.corrections[t]
        values = edits.regions(history.values(t).reshape(shape))
        if isinstance(loaded, np.ndarray):  # The caller may have changed it in place.
            values = np.where(loaded[t], np.maximum(values, 1), 0)
        if edits:
            fixed = edits.constraints(shape)
            yield Frame(values, image, fixed == OBJECT, fixed == BACKGROUND, edits.instances(shape))
        else:
            yield Frame(values, image)


def _saved_masks(result: Result) -> FrameArray:
    project = project_of(result, detached=True)
    read = partial(project.history.mask, edits=project.corrections.frames)
    return FrameArray(read, result.stack.mask_shape, np.uint8)


def _images(result: Result) -> Iterator[Array | None]:
    count = result.stack.size("T")
    if has_images(result):
        try:
            images = read_frames(result.stack.to_frames(), range(count))
            return chain([next(images)], images)
        except DecolorError as error:
            warn(f"Tracking without the images, so ids may differ. {error}")
    return repeat(None, count)
