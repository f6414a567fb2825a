"""Aligning a stack, and applying its transforms to other layers."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from napari_decolor.errors import InputError
from napari_decolor.pipeline.align import Alignment, align
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, tag_of
from napari_decolor.plugin.placement import Placement, placement_of, stack_from_layer
from napari_decolor.plugin.tasks import Task, TaskFuture
from napari_decolor.stack import Stack


def align_current(controller: Controller, **options: Any) -> TaskFuture:
    """`options` are those of `align`. Aligning an aligned stack starts again from its source.

    The future gives the aligned layers; none if the camera is still.
    """
    dataset = controller.prepare_current()
    if dataset.aligned_from in controller.datasets:
        assert dataset.aligned_from is not None
        dataset = dataset.aligned_from
    return _align(controller, dataset, options)


def latest_alignment(controller: Controller) -> Dataset | None:
    """The current dataset if it was aligned, or else the topmost that was."""
    candidates = (controller.current, *controller.datasets[::-1])
    return next((dataset for dataset in candidates if dataset and dataset.alignment), None)


def apply_to_selected(controller: Controller, transforms: Any, crop: bool) -> None:
    """`transforms` are matrices or a file of them."""
    layer = controller.viewer.layers.selection.active
    if not isinstance(layer, Image | Labels):
        raise InputError("Select the Image or Labels layer to move in the layer list first.")
    options, tag = {"transforms": transforms, "crop": crop}, tag_of(layer)
    if tag and tag.dataset.alignment:
        raise InputError(f"{layer.name} is aligned already. Select another layer.")
    if tag and tag.role == "image":
        controller.choose(tag.dataset)
        _align(controller, controller.prepare_current(), options)
        return
    data, state, kind = layer.as_layer_data_tuple()
    stack, placement = stack_from_layer(data, state), placement_of(layer)

    def done(alignment: Alignment) -> None:
        if layer in controller.viewer.layers:
            style = {"name": f"{layer.name} aligned", "colormap": layer.colormap, "cache": False}
            add = controller.viewer.add_labels if kind == "labels" else controller.viewer.add_image
            moved = add(alignment.frames, **style, **_shifted(placement, alignment))
            # What is painted on a lazy array is never stored.
            moved.editable = layer.visible = False

    options["labels"] = kind == "labels"
    controller.run("Aligning", None, lambda task: _measure(stack, options, task), done)


def _align(controller: Controller, dataset: Dataset, options: dict[str, Any]) -> TaskFuture:
    def done(alignment: Alignment) -> list[Layer]:
        if alignment.motion == "none":
            controller.say("The camera is still, so there is nothing to align.")
            return []
        for old in list(controller.datasets):
            if old.aligned_from is dataset and old.session is None:
                controller.remove(old)
        stack = replace(alignment.stack, name=f"{dataset.name} aligned")
        placement = _shifted(dataset.placement, alignment)
        new = controller.add(
            Dataset(stack, placement=placement, alignment=alignment, aligned_from=dataset)
        )
        pairs = zip(*(controller.layers_of(d, "image") for d in (dataset, new)), strict=False)
        for before, after in pairs:
            after.contrast_limits, after.colormap = before.contrast_limits, before.colormap
            before.visible = False
        farthest = np.hypot(*alignment.drift.T).max()
        controller.say(f"Aligned ({alignment.motion}); it drifted by up to {farthest:.1f} pixels.")
        return controller.layers_of(new)

    return controller.run(
        "Aligning", dataset, lambda task: _measure(dataset.stack, options, task), done
    )


def _measure(stack: Stack, options: dict[str, Any], task: Task) -> Alignment:
    if stack.size("T") < 2 and "transforms" not in options:
        raise InputError(f"{stack.name} is a single image. Open a sequence to align.")
    alignment = align(stack, **options, progress=task.monitor.progress, cancel=task.monitor.cancel)
    # The first resampled frames compile, which must not happen on the GUI thread.
    alignment.stack.to_frames()[:2].compute()
    return alignment


def _shifted(placement: Placement, alignment: Alignment) -> Placement:
    """Where a cropped stack begins."""
    translate = np.array(placement["translate"], float)
    translate[-2:] += np.multiply(alignment.origin, placement["scale"][-2:])
    return placement | {"translate": translate}
