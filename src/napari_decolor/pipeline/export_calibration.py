"""The pixel size and frame times of an export, from the images or else from the mask."""

from dataclasses import replace
from typing import Any

from napari_decolor.errors import warn
from napari_decolor.frame_times import is_even, usual_step
from napari_decolor.objects.masks import mask_like
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.masks import mask_stack
from napari_decolor.pipeline.result import Result
from napari_decolor.stack import Stack, recorded_times


def calibrated_mask(data: Any, images: Stack | None) -> Stack:
    """The mask, with the calibration of the images if they have any, and otherwise its own."""
    own = mask_stack(data)
    tracked = data.source if isinstance(data, TrackedLabels) else None
    models = (images, tracked.stack if isinstance(tracked, Result) else tracked, own)
    choices = [mask_like(model, own.data) for model in models if model is not None]
    return fill_calibration(next(filter(_has_metadata, choices), choices[0]), *choices)


def fill_calibration(stack: Stack, *models: Stack) -> Stack:
    """If the stack has no pixel size, or no times, it gets those of the first model that has."""
    for axes in ("ZYX", "T"):
        model = next((each for each in (stack, *models) if _is_calibrated(each, axes)), stack)
        if model is not stack:
            owners = [(model if axis in axes else stack, axis) for axis in stack.axes]
            stack = replace(
                stack,
                scale=tuple(owner.step(axis) for owner, axis in owners),
                units=tuple(owner.unit(axis) for owner, axis in owners),
                **recorded_times(model if axes == "T" else stack),
            )
    timed = next(filter(_has_times, (stack, *models)), stack)
    return stack if timed is stack else _with_times_of(timed, stack)


def _with_times_of(timed: Stack, stack: Stack) -> Stack:
    """As on opening, recorded times give way only to a frame interval that is not theirs."""
    times = recorded_times(timed)
    if len(timed.timestamps) and timed.recorded_interval is None:
        times["recorded_interval"] = usual_step(timed.timestamps)
    stack = replace(stack, **times)
    if is_even(stack.times()[0]) and not is_even(timed.times()[0]):
        warn(
            f"The frames of {timed.name} were taken at uneven times. The frame interval of its "
            "source replaces those with even steps, so speeds may be wrong."
        )
    return stack


def _has_times(stack: Stack) -> bool:
    return bool(len(stack.timestamps) or len(stack.frame_offsets))


def _is_calibrated(stack: Stack, axes: str) -> bool:
    has_times = "T" in axes and _has_times(stack)
    return has_times or any(stack.unit(axis) or stack.step(axis) != 1 for axis in axes)


def _has_metadata(stack: Stack) -> bool:
    return _is_calibrated(stack, stack.axes) or bool(stack.frame_names)
