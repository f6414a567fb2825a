"""Tracking a mask's objects, and joining and splitting their tracks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_decolor.errors import InputError
from napari_decolor.objects.edits import Edit
from napari_decolor.objects.masks import mask_like
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.result import Result
from napari_decolor.pipeline.track import track
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, Tracking
from napari_decolor.plugin.notify import counted
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.view import set_visible
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.progress import Monitor
from napari_decolor.project.sidecars import TrackingOptions
from napari_decolor.project.tools import Point
from napari_decolor.stack import Stack


def track_current(controller: Controller, options: TrackingOptions) -> None:
    dataset = controller.prepare_current()
    dataset.started().set_tracking_options(options)
    warn_of_unapplied_region(controller, dataset)

    def work(task: Task) -> Tracking:
        warm_layer("tracks")
        return tracked(dataset, options, task.monitor)

    def done(tracking: Tracking) -> None:
        for layer in controller.layers_of(dataset, "mask"):
            set_visible(layer, False)
        show_tracking(controller, dataset, tracking)

    controller.run("Tracking", dataset, work, done)


def snapshot(dataset: Dataset) -> Result | Stack:
    """The mask as the user has corrected it so far."""
    session = dataset.started()
    session.flush()
    if dataset.origin.is_mask:
        return mask_like(dataset.stack, session.mask.copy())
    return Result(session.project)


def tracked(dataset: Dataset, options: TrackingOptions, monitor: Monitor) -> Tracking:
    """The last tracking, unless the mask or the options have changed since."""
    session, last = dataset.started(), dataset.tracking
    frames, edits = session.edits()
    state = frames, [(run, run.finished) for run in session.project.runs], dataset.stack.spacing
    if last is not None and (last.options, last.mask_state) == (options, state):
        return last
    labels = track(
        snapshot(dataset),
        edits=edits,
        progress=monitor.progress,
        cancel=monitor.cancel,
        **options.model_dump(),
    )
    return Tracking(labels, options, state)


def show_tracking(controller: Controller, dataset: Dataset, tracking: Tracking) -> None:
    dataset.tracking, labels = tracking, tracking.labels
    rows = labels.tracks
    if len(rows):
        set_visible(controller.show(layers.objects(dataset, labels)), True)
        tracks = controller.show(layers.tracks(dataset, labels))
        tracks.graph = labels.graph
        set_visible(tracks, True)
    else:
        controller.remove(dataset, "objects", "tracks")
    found = counted(len(np.unique(rows[:, 0])), "track")
    divisions = counted(len(set(labels.parents.values())), "division")
    controller.say(f"{found}, {divisions}." if tracking.options.divisions else f"{found}.")


def join_tracks(controller: Controller) -> None:
    dataset = controller.prepare_current()

    def first(label: int, _: int) -> None:
        _pick(
            controller, dataset, f"Now click the object to join to {label}.", partial(second, label)
        )

    def second(kept: int, label: int, _: int) -> None:
        labels = _labels(dataset)
        _set_edits(controller, dataset, [*labels.edits, labels.join_edit(kept, label)])

    _pick(controller, dataset, "Click an object, in any frame.", first)


def split_track(controller: Controller) -> None:
    dataset = controller.prepare_current()

    def split(label: int, t: int) -> None:
        labels = _labels(dataset)
        _set_edits(controller, dataset, [*labels.edits, labels.split_edit(label, t)])

    _pick(controller, dataset, "Click the object in the first frame of its new track.", split)


def undo_track_edit(controller: Controller) -> None:
    dataset = controller.prepare_current()
    _set_edits(controller, dataset, _labels(dataset).edits[:-1])


def _labels(dataset: Dataset) -> TrackedLabels:
    assert dataset.tracking is not None
    return dataset.tracking.labels


def _pick(
    controller: Controller, dataset: Dataset, prompt: str, answer: Callable[[int, int], None]
) -> None:
    """Ask for a click; `answer` gets the object's id and the frame."""

    def clicked(point: Point) -> None:
        label = int(_labels(dataset)[point])
        if not label:
            raise InputError("There is no object there. Press the button again, and click one.")
        answer(label, point[0])

    controller.picker.ask(
        prompt, controller.show(layers.objects(dataset, _labels(dataset))), clicked
    )


def _set_edits(controller: Controller, dataset: Dataset, edits: Sequence[Edit]) -> None:
    assert dataset.tracking is not None
    labels = _labels(dataset).with_edits(edits)
    dataset.started().project.corrections.track_edits = edits
    show_tracking(controller, dataset, replace(dataset.tracking, labels=labels))
