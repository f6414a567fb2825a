"""`track`: from masks to objects that keep their ids through time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from napari_decolor.arrays import Matrices
from napari_decolor.errors import InputError, warn
from napari_decolor.objects import records
from napari_decolor.objects.carry import carry_ids, constraints_of
from napari_decolor.objects.importing import objects_of_labels
from napari_decolor.objects.records import Edit
from napari_decolor.objects.store import Objects
from napari_decolor.objects.survey import survey
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.objects.tracker import find_tracks
from napari_decolor.pipeline.inputs import as_transforms
from napari_decolor.pipeline.load import load_if_project
from napari_decolor.pipeline.masks import frames_to_track, mask_stack, was_changed_in_place
from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.progress import Monitor, OnProgress, ShouldCancel
from napari_decolor.project.sidecars import read_tracking_options
from napari_decolor.readers.lineage import read_classes, read_lineage
from napari_decolor.stack import Stack

Options = Mapping[str, Any]
DEFAULT_OPTIONS: Options = {
    "split_touching": False,
    "divisions": False,
    "count": None,
    "max_distance": None,
    "max_gap": None,
    "min_length": None,
    "min_size": 0,
}
RENUMBERED = "are numbered afresh in each frame, so their values are not the ids of tracks"

_Track = TypeVar("_Track", bound=Callable[..., TrackedLabels])


def saved_options(mask: Any) -> Options | None:
    """The options that a Result's objects were tracked with, if any."""
    if not isinstance(mask, Result):
        return None
    project = project_of(mask, detached=True)
    if (objects := project.corrections.objects) and objects.options:
        return objects.options
    return read_tracking_options(project.files) if project.files else None


def _default_to_saved_options(function: _Track) -> _Track:
    """Only a wrapper can tell an omitted option from one that is given its default value."""

    @wraps(function)
    def wrapper(mask: Any, **given: Any) -> TrackedLabels:
        mask = load_if_project(mask)
        saved = None if given.keys() >= DEFAULT_OPTIONS.keys() else saved_options(mask)
        return function(mask, **{**(saved or {}), **given})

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
    count: int | Sequence[int] | None = None,
    keep_ids: bool = False,
    transforms: Any = None,
    edits: Iterable[Edit] | None = None,
    progress: OnProgress | None = None,
    cancel: ShouldCancel | None = None,
) -> TrackedLabels:
    """Give each object in a mask one id, and keep it through time.

    A project that holds objects gives those. If its masks or the options have changed, it is
    tracked again, and each object that is still there keeps its id, class and mother. An option
    that is not given takes its saved value. Nothing is written: see `Result.save_objects`.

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
    count : int or list of int, optional
        The number of objects, if none comes or goes. At most that many tracks are made. A list
        has a number for each arena: each separate region of the project's `inside`.
    keep_ids : bool
        Do not link: take the values of another tool's labels as the ids. A Cell Tracking
        Challenge folder or a GEFF file also gives the mothers.
    transforms : array or path, optional
        The camera's motion, in any form that `align` takes. A Result's by default.
    edits : iterable of dict, optional
        Records from the labels' `join_edit`, `split_edit` and the like. A Result's by default.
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
    _check_options(max_distance, min_size, max_gap=max_gap, min_length=min_length)
    for each in count if isinstance(count, list | tuple) else [count]:
        _check_options(None, 0, count=each)
    if count is not None and divisions:
        raise InputError("Objects that divide have no fixed count. Leave out one of the two.")
    given = split_touching, divisions, count, max_distance, max_gap, min_length, min_size
    (options,) = records.as_records([dict(zip(DEFAULT_OPTIONS, given, strict=True))])
    monitor, wanted = (
        Monitor(progress, cancel),
        None if edits is None else records.as_records(edits),
    )
    stack = mask.stack if isinstance(mask, Result) else mask_stack(mask)
    matrices = None if transforms is None else as_transforms(transforms, stack.size("T"))
    if isinstance(mask, Result):
        objects = project_objects(mask, options, monitor, wanted, matrices)
        return TrackedLabels(objects, mask, mask.transforms if matrices is None else matrices)
    if not keep_ids:
        objects = _link(stack, matrices, options, monitor)
    elif options != DEFAULT_OPTIONS:
        name = next(name for name in options if options[name] != DEFAULT_OPTIONS[name])
        raise InputError(f"With keep_ids nothing is linked, so {name} has no effect. Leave it out.")
    else:
        if lineage_of(stack) is None and survey(stack, monitor.part(0, 0.3)).is_renumbered:
            warn(f"The labels of {stack.name} {RENUMBERED}. Track them without keep_ids.")
        objects = read_objects(stack, monitor.part(0.3, 1))
    source = None if hasattr(mask, "shape") else stack
    return TrackedLabels(records.with_edits(objects, wanted or ()), source, matrices)


def project_objects(
    result: Result,
    options: Options,
    monitor: Monitor,
    edits: tuple[Edit, ...] | None = None,
    transforms: Matrices | None = None,
    relink: bool = False,
) -> Objects:
    """The stored objects, tracked again if they are out of date or with `relink`."""
    project, edits = (
        project_of(result, detached=True),
        result.track_edits if edits is None else edits,
    )
    basis = None if was_changed_in_place(result) else project.basis
    # Edits are taken back on the objects that they were made on.
    old = project.corrections.objects and records.rewind(project.corrections.objects, edits)
    matrices = result.transforms if transforms is None else transforms
    relink |= not np.array_equal(matrices, result.transforms)
    relink |= old is not None and bool(old.options) and old.options != options
    if old is not None and basis and old.basis == basis and not relink:
        return records.with_edits(old, edits)
    share = 1 if old is None else 0.9
    solution = find_tracks(
        frames_to_track(result),
        result.stack,
        matrices,
        options,
        monitor.part(0, share),
        automatic=not project.runs or project.runs[-1].plan.kind != "imported",
        arenas=result.settings.inside,
        constraints=() if old is None else constraints_of(old),
    )
    new = Objects.of_solution(solution)
    if old is not None:
        new = carry_ids(old, new, monitor.part(share, 1), relink)
    return records.with_edits(replace(new, basis=basis), edits)


def import_objects(labels: Stack, monitor: Monitor) -> Objects:
    """Another tool's labels under their own ids; or tracked, if their values are no ids."""
    if lineage_of(labels) is None:
        found = survey(labels, monitor.part(0, 0.2))
        if found.is_renumbered:
            warn(f"The labels of {labels.name} {RENUMBERED}. They were tracked, and have new ids.")
        if found.is_binary or found.is_renumbered:
            return _link(labels, None, DEFAULT_OPTIONS, monitor.part(0.2, 1))
    return read_objects(labels, monitor.part(0.2, 1))


def read_objects(labels: Stack, monitor: Monitor) -> Objects:
    """With the values as the ids, and the mothers and classes that their file records."""
    frames, mothers = (frame.mask for frame in frames_to_track(labels)), lineage_of(labels) or {}
    classes = read_classes(labels.source.path, labels.source.series) if labels.source else {}
    return replace(
        objects_of_labels(frames, labels.mask_shape, mothers, monitor),
        classes=classes,
        class_names=tuple(dict.fromkeys(classes.values())),
        options={**DEFAULT_OPTIONS, "divisions": bool(mothers)},
    )


def lineage_of(labels: Stack) -> dict[int, int] | None:
    """None unless the labels are from the result of a tracker."""
    return read_lineage(labels.source.path, labels.source.series) if labels.source else None


def _link(masks: Stack, transforms: Matrices | None, options: Options, monitor: Monitor) -> Objects:
    frames = frames_to_track(masks)
    solution = find_tracks(frames, masks, transforms, options, monitor, automatic=False)
    return Objects.of_solution(solution)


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
