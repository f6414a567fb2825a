"""Turns whatever the caller passes into a Stack, Settings or transforms."""

import os
from collections.abc import Mapping
from typing import Any

from napari_decolor.arrays import Matrices
from napari_decolor.errors import InputError, warn
from napari_decolor.files import PathLike
from napari_decolor.motion.transforms_file import checked_transforms, load_transforms
from napari_decolor.readers import open_stack
from napari_decolor.settings import Settings
from napari_decolor.stack import Stack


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
