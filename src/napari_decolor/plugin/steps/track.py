"""Tracking a mask's objects, and editing their tracks."""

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
from napari_decolor.plugin.dataset import TRACKED, Dataset, Tracking
from napari_decolor.plugin.notify import counted
from napari_decolor.plugin.steps.learn import learn_first
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.view import set_visible
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.progress import Monitor
from napari_decolor.project.sidecars import TrackingOptions
from napari_decolor.project.tools import Point
from napari_decolor.stack import Stack

MakeEdits = Callable[[TrackedLabels], Sequence[Edit]]


def track_current(controller: Controller, options: TrackingOptions) -> None:
    if learn_first(controller, partial(track_current, controller, options)):
        return
    dataset = controller.prepare_current()
    dataset.started().set_tracking_options(options)
    dataset.was_tracked = False
    warn_of_unapplied_region(controller, dataset)

    def work(task: Task) -> Tracking:
        warm_layer("tracks")
        tracking = tracked(dataset, options, task.monitor)
        if len(tracking.observations.ids):  # Ahead of the tracks, so that the window answers.
            task.post(partial(controller.show, layers.objects(dataset, tracking.labels)))
        return tracking

    controller.run("Tracking", dataset, work, partial(_show_instead_of_mask, controller, dataset))


def restore_tracks(controller: Controller, dataset: Dataset) -> None:
    """Track a reopened project again, which gives the same ids."""
    dataset.was_tracked = False
    options = dataset.started().tracking_options or TrackingOptions()

    def work(task: Task) -> Tracking:
        warm_layer("tracks")
        return tracked(dataset, options, task.monitor)

    def done(tracking: Tracking) -> None:
        active = controller.viewer.layers.selection.active
        if not controller.picker.prompt and (active is None or active.mode == "pan_zoom"):
            _show_instead_of_mask(controller, dataset, tracking)
        else:  # The user has taken up a tool meanwhile.
            dataset.tracking = tracking

    controller.run("Restoring the tracks", dataset, work, done)


def snapshot(dataset: Dataset) -> Result | Stack:
    """The mask as the user has corrected it so far."""
    session = dataset.started()
    session.flush()
    if dataset.origin.is_mask:
        return mask_like(dataset.stack, session.mask.copy())
    return Result(session.project)


def tracked(dataset: Dataset, options: TrackingOptions, monitor: Monitor) -> Tracking:
    """The last tracking, unless the mask or the options have changed since."""
    last, state = dataset.tracking, dataset.mask_state()
    if last is not None and (last.options, last.mask_state) == (options, state):
        return last
    labels = track(
        snapshot(dataset),
        edits=dataset.started().project.corrections.track_edits,
        progress=monitor.progress,
        cancel=monitor.cancel,
        **options.model_dump(),
    )
    return Tracking(labels, options, state)


def show_tracking(controller: Controller, dataset: Dataset, tracking: Tracking) -> None:
    before, labels = dataset.tracking, tracking.labels
    dataset.tracking, seen = tracking, tracking.observations
    if len(seen.ids):
        objects = controller.show(layers.objects(dataset, labels))
        tracks = controller.layer(dataset, "tracks")
        is_same = before is not None and all(map(np.array_equal, before.observations, seen))
        if tracks is None or not is_same or tracks.graph != labels.graph:
            controller.show(layers.tracks(dataset, labels)).graph = labels.graph
        for layer in controller.layers_of(dataset, *TRACKED):
            set_visible(layer, True)
        controller.viewer.layers.selection.active = objects
    else:
        controller.remove(dataset, *TRACKED)
        controller.show_mask(dataset)
    found = counted(len(np.unique(seen.ids)), "track")
    divisions = counted(len(set(labels.parents.values())), "division")
    controller.say(f"{found}, {divisions}." if tracking.options.divisions else f"{found}.")


def _show_instead_of_mask(controller: Controller, dataset: Dataset, tracking: Tracking) -> None:
    for layer in controller.layers_of(dataset, "mask"):
        set_visible(layer, False)
    show_tracking(controller, dataset, tracking)


def join_tracks(controller: Controller) -> None:
    def first(label: int, _: int) -> None:
        _pick(controller, f"Now click the object to join to {label}.", partial(second, label))

    def second(kept: int, label: int, _: int) -> None:
        add_edits(controller, lambda labels: [labels.join_edit(kept, label)])

    _pick(controller, "Click an object, in any frame.", first)


def break_track(controller: Controller) -> None:
    def clicked(label: int, t: int) -> None:
        add_edits(controller, lambda labels: [labels.split_edit(label, t)])

    _pick(controller, "Click the object in the first frame of its new track.", clicked)


def add_edits(controller: Controller, make: MakeEdits) -> None:
    replace_edits(controller, lambda labels: [*labels.edits, *make(labels)])


def replace_edits(controller: Controller, make: MakeEdits) -> None:
    """One step of Undo, however many records it changes."""
    tracking = _tracking(controller)
    _apply(controller, make, (*tracking.earlier_edits, tracking.labels.edits))


def undo_track_edit(controller: Controller) -> None:
    """Edits from before the last tracking are taken back one by one."""
    earlier = _tracking(controller).earlier_edits
    _apply(controller, lambda labels: earlier[-1] if earlier else labels.edits[:-1], earlier[:-1])


def _apply(controller: Controller, make: MakeEdits, earlier: tuple[Sequence[Edit], ...]) -> None:
    dataset, before = controller.prepare_current(), _tracking(controller)

    def work(task: Task) -> Tracking:
        labels = before.labels.with_edits(make(before.labels))
        labels.suggested_classes  # noqa: B018  (cached here, off the GUI thread)
        task.monitor.report(1, task.title)
        return replace(before, labels=labels, earlier_edits=earlier)

    def done(tracking: Tracking) -> None:
        dataset.started().project.corrections.track_edits = tracking.labels.edits
        _show_instead_of_mask(controller, dataset, tracking)

    controller.run("Editing tracks", dataset, work, done)


def _tracking(controller: Controller) -> Tracking:
    assert controller.current is not None and controller.current.tracking is not None
    return controller.current.tracking


def _pick(controller: Controller, prompt: str, answer: Callable[[int, int], None]) -> None:
    """Ask for a click; `answer` gets the object's id and the frame."""
    dataset, labels = controller.prepare_current(), _tracking(controller).labels

    def clicked(point: Point) -> None:
        label = int(labels[point])
        if not label:
            raise InputError("There is no object there. Press the button again, and click one.")
        answer(label, point[0])

    controller.picker.ask(prompt, controller.show(layers.objects(dataset, labels)), clicked)
