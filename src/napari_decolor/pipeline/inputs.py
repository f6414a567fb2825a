"""Turns whatever the caller passes into a Stack, Settings or transforms, and checks them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_decolor.arrays import Matrices
from napari_decolor.errors import InputError, warn
from napari_decolor.files import PathLike
from napari_decolor.motion.transforms_file import checked_transforms, load_transforms
from napari_decolor.readers import open_stack
from napari_decolor.regions import draw_polygons, excluded_pixels
from napari_decolor.settings import Settings
from napari_decolor.stack import Stack

FEWEST_FRAMES = 3


def as_stack(source: Any, axes: str | None = None) -> Stack:
    """A Stack from whatever holds frames; `axes` renames its dimensions."""
    if isinstance(getattr(source, "stack", None), Stack):  # a Result or an Alignment
        source = source.stack
    if isinstance(source, str | os.PathLike):
        stack = open_stack(source, axes=axes)
        if stack.series_names:
            warn(
                f"{source} holds {len(stack.series_names)} series, and only the first, "
                f"{stack.series_names[0]}, is used. Pass open_stack(path, series=...) to choose, "
                "or open_stack(path, join=True) for a recording that is split over files."
            )
        return stack
    if not isinstance(source, Stack):
        return Stack.from_array(source, axes)
    if axes is None or axes.upper() == source.axes:
        return source
    return source.with_axes(axes)


def as_settings(settings: Settings | PathLike | None, changes: Mapping[str, Any]) -> Settings:
    """The defaults, some Settings or a saved file, with `changes` on top."""
    if isinstance(settings, str | os.PathLike):
        settings = Settings.load(settings)
    if not isinstance(settings, Settings | None):
        raise InputError(
            f"settings is a {type(settings).__name__}, but must be a Settings or a saved file. "
            "Pass single settings by name, such as sensitivity=2 or **a_dict."
        )
    return (settings or Settings()).replace(**changes)


def as_transforms(transforms: Any, count: int) -> Matrices:
    """(count, 3, 3) from an array, a saved file, an Alignment or a Result."""
    if isinstance(transforms, str | os.PathLike):
        transforms = load_transforms(transforms)
    return checked_transforms(getattr(transforms, "transforms", transforms), count)


def check_segmentable(stack: Stack, settings: Settings) -> None:
    """Raise `InputError`, with the cause and the remedy, unless the two can be used together."""
    _check_length(stack)
    check_pixels(stack)
    _check_values(stack)
    check_channels(stack, settings)
    _check_settings(stack, settings)


def _check_length(stack: Stack) -> None:
    count, described = stack.size("T"), f"axes {stack.axes}, shape {stack.data.shape}"
    if count == 1:
        raise InputError(
            f"{stack.name} is a single image ({described}). Moving objects are found by comparing "
            f"frames, so open a sequence of at least {FEWEST_FRAMES} frames; or, if one of its "
            "axes is time, name the axes."
        )
    if count < FEWEST_FRAMES:
        raise InputError(
            f"{stack.name} has {count} frames, and at least {FEWEST_FRAMES} are needed to tell "
            "the background from what moves. Open a longer sequence."
        )


def check_pixels(stack: Stack) -> None:
    """Raise `InputError` unless there are pixels, and they are real numbers. Reads none."""
    dtype = stack.data.dtype
    if stack.data.size == 0:
        raise InputError(
            f"{stack.name} has no pixels (axes {stack.axes}, shape {stack.data.shape}). "
            "Check how it was cropped."
        )
    if dtype.kind == "c":
        raise InputError(
            f"{stack.name} holds complex numbers ({dtype}). Segment their magnitude or phase "
            "instead, such as numpy.abs(data)."
        )
    if dtype.kind not in "buif":
        raise InputError(f"{stack.name} holds {dtype} values. Convert them to integers or floats.")


def _check_values(stack: Stack) -> None:
    frames = stack.to_frames()
    if frames.dtype.kind == "f" and not any(
        np.isfinite(frames[t].compute(scheduler="synchronous")).any() for t in range(len(frames))
    ):
        raise InputError(
            f"Every pixel of {stack.name} is NaN or infinite, which counts as missing data. "
            "Check the step that produced it."
        )


def check_channels(stack: Stack, settings: Settings) -> None:
    channels = stack.size("C") * stack.size("S")
    if settings.channels is not None and max(settings.channels) >= channels:
        raise InputError(
            f"There is no channel {max(settings.channels)} in {stack.name}. "
            f"Choose from 0 to {channels - 1}."
        )


def _check_settings(stack: Stack, settings: Settings) -> None:
    count = stack.size("T")
    if settings.reference_frame is not None and settings.reference_frame >= count:
        raise InputError(
            f"There is no frame {settings.reference_frame} to use as reference_frame. "
            f"Choose from 0 to {count - 1}."
        )
    together = min(count, settings.window or count)
    if settings.background_complexity is not None and settings.background_complexity >= together:
        raise InputError(
            f"A background_complexity of {settings.background_complexity} would take all "
            f"{together} frames as background. Choose from 1 to {together - 1}."
        )
    _check_regions(settings, stack.mask_shape[-2:])


def _check_regions(settings: Settings, shape: tuple[int, ...]) -> None:
    if settings.inside and not draw_polygons(settings.inside, shape).any():
        raise InputError(
            f"The region to look inside holds no pixel of the frame, which has {shape[0]} rows "
            f"and {shape[1]} columns. Its corners are (y, x), in pixels."
        )
    if settings.ignore and excluded_pixels(settings.ignore, settings.inside, shape).all():
        covered = "region to look inside" if settings.inside else "frame"
        raise InputError(f"The region to ignore covers the whole {covered}. Make it smaller.")


def warn_of_reduction(stack: Stack, settings: Settings, factor: int) -> None:
    if factor > 1:
        warn(
            f"To fit a memory budget of {settings.memory_gb:g} GB, {stack.name} is solved at "
            f"1/{factor} of its width and height. Raise memory_gb for finer outlines."
        )
