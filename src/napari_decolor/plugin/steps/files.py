"""Opening stacks, masks and projects, and saving projects."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from napari.layers import Image, Labels

from napari_decolor.errors import InputError
from napari_decolor.files import PathLike
from napari_decolor.objects.masks import mask_like
from napari_decolor.plugin import layers
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, tag_of
from napari_decolor.plugin.opening import labels_dataset, open_dataset, project_folder
from napari_decolor.plugin.placement import placement_of, stack_from_layer
from napari_decolor.plugin.steps.regions import warn_of_unapplied_region
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.tracking import update_objects
from napari_decolor.plugin.view import set_visible
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.project.project import Project
from napari_decolor.project.sidecars import Origin
from napari_decolor.project.source import as_recorded, difference, reopen
from napari_decolor.readers import open_stack
from napari_decolor.stack import Stack


def open_path(
    controller: Controller, path: PathLike, as_mask: bool = False, join: bool = False
) -> None:
    folder = project_folder(path)
    for dataset in controller.datasets:
        if dataset.session is not None and dataset.session.folder == folder:
            controller.switch_to(dataset)
            controller.say(f"{dataset.name} is already open.")
            return

    def work(task: Task) -> Dataset:
        dataset = _preloaded(open_dataset(path, task.monitor, as_mask=as_mask, join=join))
        # One by one, so that the window answers in between.
        for described in layers.stack_first(dataset):
            task.post(partial(controller.show, described))
        return dataset

    def done(dataset: Dataset) -> None:
        if dataset.needs_tracking:
            controller.run("Tracking", dataset, partial(update_objects, dataset), controller.say)

    controller.run("Opening", None, work, done)


def open_series(controller: Controller, series: int) -> None:
    """Another position of the current file. One that has been worked on stays open beside it."""
    old = controller.current
    assert old is not None and old.stack.source is not None
    path, join = old.stack.source.path, old.stack.source.join

    def done(new: Dataset) -> None:
        if old.session is None:
            controller.remove(old)
        controller.add(new)

    def work(task: Task) -> Dataset:
        return _preloaded(open_dataset(path, task.monitor, series=series, join=join))

    controller.run("Opening", old, work, done)


def rename_axes(controller: Controller, axes: str) -> None:
    old = controller.current
    assert old is not None
    if axes.strip().upper() != old.stack.axes:
        controller.replace(old, Dataset(old.stack.with_axes(axes.strip()), old.origin))


def adopt_selected_mask(controller: Controller) -> None:
    """Work on a layer from elsewhere. It is hidden and left as it is."""
    layer = controller.viewer.layers.selection.active
    tag = None if layer is None else tag_of(layer)
    if not isinstance(layer, Labels | Image) or (tag and tag.role != "image"):
        raise InputError("Select a Labels layer from another tool in the layer list first.")
    if layer.ndim < 3:
        raise InputError(f"{layer.name} is a single image. Select a mask with a time axis.")
    data, state, _ = layer.as_layer_data_tuple()
    stack = stack_from_layer(data, state | {"name": f"{layer.name} corrected"})
    placement = placement_of(layer) if stack.axes == stack.mask_axes else None

    def done(dataset: Dataset) -> None:
        set_visible(layer, False)
        controller.add(dataset)

    def work(task: Task) -> Dataset:
        return _preloaded(labels_dataset(stack, task.monitor, placement))

    controller.run("Opening", None, work, done)


def save_project(controller: Controller, folder: Path) -> None:
    dataset = controller.prepare_current()
    warn_of_unapplied_region(controller, dataset)

    def done(copy: Project) -> None:
        dataset.started().move_to(copy)
        controller.say(f"Saved as {folder.name}. Edits now go there as you make them.")

    controller.run("Saving", dataset, partial(_copy, dataset, folder), done)


def locate_images(controller: Controller, path: PathLike) -> None:
    dataset = controller.prepare_current()
    session = dataset.started()

    def work(_: Task) -> Stack:
        if dataset.origin.is_mask:
            stack = open_stack(path)
            mask_like(stack, session.mask)  # or it says why not
            return stack
        entry = session.project.source_entry
        stack = as_recorded(reopen(entry, path), entry)
        if different := difference(stack, entry):
            raise InputError(f"{path} is not what {dataset.name} was made from: {different}.")
        return stack

    def done(stack: Stack) -> None:
        controller.placer.use_images(dataset, stack, Origin())
        for described in (*layers.images(dataset), *layers.residuals(dataset, session)):
            controller.show(described)

    controller.run("Opening", dataset, work, done)


def _copy(dataset: Dataset, folder: Path, task: Task) -> Project:
    return dataset.started().copy_to(folder, task.monitor)


def _preloaded(dataset: Dataset) -> Dataset:
    """Read the frames that napari begins with, so that the GUI thread has little left to do."""
    if dataset.has_images:
        frames = dataset.stack.to_frames()
        frames[0].compute()
        with suppress(InputError):  # A damaged one is reported when it is shown.
            frames[(len(frames) - 1) // 2].compute()
    if dataset.session is not None:
        warm_layer("labels")
        dataset.session.mask[0]
        warm_layer("tracks")
        for run in dataset.session.project.history.solved.runs[:1]:
            dataset.session.background(0, np.dtype(np.float32))
            if run.plan.settings.ignore or run.plan.settings.inside:
                warm_layer("shapes")
    return dataset
