"""`track`: from masks to objects that keep their ids through time."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial, wraps
from itertools import chain, repeat
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from napari_decolor.arrays import Array, read_frames
from napari_decolor.errors import DecolorError, DecolorWarning, InputError
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.detections import Frame
from napari_decolor.objects.edits import Edit
from napari_decolor.objects.masks import as_ids, mask_like, single_channel
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.objects.tracker import find_tracks
from napari_decolor.pipeline.inputs import as_stack, as_transforms
from napari_decolor.pipeline.load import load_if_project
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.project.sidecars import TrackingOptions
from napari_decolor.solver.clip import BACKGROUND, OBJECT
from napari_decolor.stack import Stack

_Track = TypeVar("_Track", bound=Callable[..., TrackedLabels])


def saved_options(mask: Any) -> TrackingOptions | None:
    """The options that napari last tracked a Result's project with, if any."""
    return TrackingOptions.load(mask.path) if isinstance(mask, Result) and mask.path else None


def _default_to_saved_options(function: _Track) -> _Track:
    """Only a wrapper can tell an omitted option from one that is given its default value."""

    @wraps(function)
    def wrapper(mask: Any, **given: Any) -> TrackedLabels:
        mask = load_if_project(mask)
        saved = None if given.keys() >= TrackingOptions.model_fields.keys() else saved_options(mask)
        return function(mask, **(saved.model_dump() if saved else {}) | given)

    return cast(_Track, wrapper)


@_default_to_saved_options
def track(
    mask: Any,
    *,
    split_touching: bool = False,
    divisions: bool = False,
    max_distance: float | None = None,
    max_gap: int | None = None,
    min_length: int | None = None,
    min_size: float = 0,
    count: int | None = None,
    transforms: Any = None,
    edits: Iterable[Edit] | None = None,
    progress: OnProgress | None = None,
    cancel: ShouldCancel | None = None,
) -> TrackedLabels:
    """Give each object in a mask one id, and keep it through time.

    For a project that was tracked in napari, an option that is not given takes its saved value.

    Parameters
    ----------
    mask : Result, Stack, array or path
        A project, or masks of shape (T, Y, X) or (T, Z, Y, X). An object is a connected region
        of one value, so instance labels keep touching objects apart. In a project, objects
        that meet are separated, and the pieces of one are joined, unless the user made them.
    split_touching : bool
        Cut blobs where they narrow. Good for round cells; it cuts people apart. An array's
        objects are then also separated where they meet.
    divisions : bool
        End an object that parts into two like halves, as the parent of two new ids.
    max_distance : float, optional
        The farthest that an object moves in a frame, in pixels. By default it follows from each
        object's size and from how fast such objects move in this clip.
    max_gap : int, optional
        For how many frames an object may be missing and still keep its id. By default there is
        no limit, but the longer the gap, the better place and appearance must agree.
    min_length : int, optional
        Leave out tracks with fewer frames. By default a project loses its specks and flickers,
        and an array loses nothing; 1 keeps every pixel.
    min_size : float
        Leave out tracks of a lower mean area or volume, in the mask's calibrated units.
    count : int, optional
        The number of objects, if none comes or goes. At most that many tracks are made.
    transforms : array or path, optional
        The camera's motion, in any form that `align` takes. A Result's by default.
    edits : iterable of dict, optional
        Records from the labels' `join_edit`, `split_edit` and `delete_edit`. A Result's by default.
    progress : callable, optional
        Called with the finished share and the current step.
    cancel : callable, optional
        Polled often; once it returns true, `Cancelled` is raised.

    Returns
    -------
    TrackedLabels
        A read-only array of ids in the mask's shape, 0 for background.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_decolor as nd
    >>> mask = np.zeros((5, 20, 30), bool)
    >>> for t in range(5):
    ...     mask[t, 2:6, t : t + 4] = mask[t, 12:17, 20 - t : 25 - t] = True
    >>> nd.track(mask)
    <TrackedLabels (5, 20, 30) uint8, 2 objects>
    """
    _check_options(max_distance, min_size, max_gap=max_gap, min_length=min_length, count=count)
    if count is not None and divisions:
        raise InputError("Objects that divide have no fixed count. Leave out one of the two.")
    stack = mask.stack if isinstance(mask, Result) else mask_stack(mask)
    source = mask if isinstance(mask, Result) else None if hasattr(mask, "shape") else stack
    if isinstance(mask, Result):
        transforms = mask.transforms if transforms is None else transforms
        edits = mask.track_edits if edits is None else edits
    matrices = None if transforms is None else as_transforms(transforms, stack.size("T"))
    options = {"split_touching": split_touching, "divisions": divisions, "count": count}
    limits = {"max_distance": max_distance, "max_gap": max_gap, "min_length": min_length}
    solution = find_tracks(
        _frames(mask if isinstance(mask, Result) else stack),
        stack,
        matrices,
        {**options, **limits, "min_size": min_size},
        Monitor(progress, cancel),
        automatic=isinstance(mask, Result),
    )
    return TrackedLabels(solution, edits or (), source, matrices)


def _frames(source: Stack | Result) -> Iterator[Frame]:
    """Each frame's mask; for a Result also its image, and what the user has painted."""
    if isinstance(source, Stack):
        yield from map(Frame, map(as_ids, read_frames(source.data, range(source.size("T")))))
        return
    project, shape = project_of(source, detached=True), source.stack.mask_shape[1:]
    history, edits = project.history, project.corrections.frames
    loaded = vars(source).get("mask")
    for t, image in enumerate(_images(source)):
        values = history.objects(t, edits).reshape(shape)
        if isinstance(loaded, np.ndarray):  # The caller may have changed it in place.
            values = np.where(loaded[t], np.maximum(values, 1), 0)
        if t in edits:
            fixed, separated = edits[t].constraints(shape), edits[t].instances(shape)
            yield Frame(values, image, fixed == OBJECT, fixed == BACKGROUND, separated)
        else:
            yield Frame(values, image)


def _images(result: Result) -> Iterator[Array | None]:
    count = result.stack.size("T")
    try:
        images = read_frames(result.stack.to_frames(), range(count))
        return chain([next(images)], images)
    except DecolorError as error:
        message = f"Tracking without the images, so ids may differ. {error}"
        warnings.warn(message, DecolorWarning, stacklevel=2)
        return repeat(None, count)


def mask_stack(mask: Any) -> Stack:
    """Any mask as a TYX or TZYX Stack. A Result's is 0 or 1, whatever was painted."""
    if isinstance(mask, Result):
        # Not `mask.mask`, which would load a short project whole, unless the caller has done so.
        project = project_of(mask, detached=True)
        read = partial(project.history.mask, edits=project.corrections.frames)
        lazy = FrameArray(read, mask.stack.mask_shape, np.uint8)
        stack = mask_like(mask.stack, vars(mask).get("mask", lazy))
        return replace(stack, data=(stack.data != 0).astype(np.uint8))
    return single_channel(as_mask_stack(mask))


def as_mask_stack(data: Any) -> Stack:
    """As `as_stack`, but three dimensions are always frames, however narrow."""
    return as_stack(data, "TYX" if len(getattr(data, "shape", ())) == 3 else None)


def _check_options(max_distance: object, min_size: object, **whole_numbers: object) -> None:
    if not (isinstance(min_size, Real) and 0 <= float(min_size) < np.inf):
        raise InputError(f"min_size is {min_size!r}, but must be a number from 0.")
    for name, value in whole_numbers.items():
        lowest = 0 if name == "max_gap" else 1
        if value is not None and not (isinstance(value, Integral) and int(value) >= lowest):
            raise InputError(f"{name} is {value!r}, but must be a whole number, from {lowest}.")
    if max_distance is not None and not (
        isinstance(max_distance, Real) and 0 < float(max_distance) < np.inf
    ):
        raise InputError(
            f"max_distance is {max_distance!r}. Give a number of pixels above 0, or leave it out."
        )
