"""Segment and Align as magicgui functions, for napari's Plugins menu and for scripts."""

from collections.abc import Callable
from functools import partial
from inspect import Parameter, signature
from typing import Any

from magicgui import magic_factory
from magicgui.widgets import FunctionGui
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QDockWidget, QWidget

from napari_decolor.errors import InputError
from napari_decolor.plugin import preconditions
from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.dataset import Dataset, tag_of
from napari_decolor.plugin.napari_hooks import PLUGIN
from napari_decolor.plugin.steps.align import align_current
from napari_decolor.plugin.steps.regions import drawn_regions
from napari_decolor.plugin.steps.segment import segment_current
from napari_decolor.plugin.tasks import TaskFuture
from napari_decolor.regions import REGIONS
from napari_decolor.settings import Settings
from napari_decolor.widgets.align_step import AlignStep
from napari_decolor.widgets.dock import Driver, Panel
from napari_decolor.widgets.launch import DOCK
from napari_decolor.widgets.open_step import RecoveryBanner
from napari_decolor.widgets.parts import narrowed, rows_of
from napari_decolor.widgets.segment_step import SegmentStep
from napari_decolor.widgets.settings_form import ALIGN_FIELDS, SEGMENT_FIELDS, FieldOptions
from napari_decolor.widgets.step import Command

_StepClass = type[SegmentStep] | type[AlignStep]


def _factory(
    text: str, fields: FieldOptions, step_class: _StepClass, *hidden: str
) -> Callable[[Callable[..., TaskFuture]], Any]:
    """`magic_factory` for a function whose `**keywords` are these fields."""

    def decorate(function: Callable[..., TaskFuture]) -> Any:
        declared = signature(function)
        image, *others, _ = declared.parameters.values()
        keywords = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=options["value"])
            for name, options in fields.items()
        ]
        vars(function)["__signature__"] = declared.replace(parameters=[image, *keywords, *others])
        options: dict[str, Any] = {
            name: {key: value for key, value in options.items() if key != "value"}
            for name, options in fields.items()
        }
        options |= {name: {"bind": None} for name in hidden}
        options["image"] = {"label": "Image", "tooltip": "The stack to work on."}
        init = partial(_lay_out_when_docked, step_class)
        return magic_factory(
            function, call_button=text, tooltips=False, widget_init=init, **options
        )

    return decorate


def _lay_out_when_docked(step_class: _StepClass, function: FunctionGui[..., Any]) -> None:
    """Only then is the viewer known. The fields move into the same step that the dock has."""

    def lay_out() -> None:
        viewer = function.viewer.value
        if viewer is None or function.native.parent() is None or hasattr(function, "panel"):
            return
        panel = vars(function)["panel"] = Panel(viewer)
        step = vars(function)["step"] = step_class(panel.controller, function)
        step.heading.hide()
        step.set_open(True)
        if isinstance(step, SegmentStep):
            for name in step.reference_choices:
                function[name].bind(lambda field: step.references.get(field.name))
        function.margins = (0, 0, 0, 0)
        function.native.layout().addWidget(panel)
        chooser = _ImageChooser(panel.controller, function.image)
        parts: list[Any] = [RecoveryBanner(panel.controller), chooser, step]
        if isinstance(step, SegmentStep):
            tip = "Open the DECOLOR dock, which has the tools for that."
            onward = partial(_open_dock, panel)
            parts.append(
                Command(panel.controller, "Correct and export…", tip, onward, preconditions.mask)
            )
        panel.fill(*parts)

    function.native_parent_changed.connect(lay_out)


def _open_dock(panel: Panel) -> None:
    """It has this widget's step too, and takes its place."""
    dock, _ = panel.controller.viewer.window.add_plugin_dock_widget(PLUGIN, DOCK)
    dock.show()
    own: QWidget | None = panel
    while own is not None and not isinstance(own, QDockWidget):
        own = own.parentWidget()
    if own is not None:
        own.hide()


class _ImageChooser:
    """Keeps the function's `image` and the dataset that the steps work on the same."""

    def __init__(self, controller: Controller, image: Any) -> None:
        self._controller, self._image = controller, narrowed(image)
        self._shown: Dataset | None = None
        self.native = rows_of(image)
        image.changed.connect(self._choose)
        image.native.activated.connect(lambda _: controller.switch_to(self._dataset))

    @property
    def _dataset(self) -> Dataset | None:
        tag = None if self._image.value is None else tag_of(self._image.value)
        return tag.dataset if tag and tag.dataset in self._controller.datasets else None

    def refresh(self) -> None:
        dataset = self._controller.current
        if dataset is not None and dataset is not self._shown:
            for layer in self._controller.layers_of(dataset, "image")[:1]:
                if layer in self._image.choices:  # A new layer is offered a moment later.
                    self._shown, self._image.value = dataset, layer

    def _choose(self) -> None:
        if self._dataset is not None:
            self._controller.choose(self._dataset)


def _controller_for(image: Image, viewer: Viewer | None) -> Controller:
    if viewer is None:
        raise InputError("There is no viewer for the layers. Open one first, or pass viewer=.")
    controller, _ = Driver.of(viewer)
    controller.choose(controller.dataset_of(image))
    return controller


@_factory("Segment", SEGMENT_FIELDS, SegmentStep, *REGIONS, "background", "corrections")
def segment(
    image: Image,
    *,
    ignore: Any = None,
    inside: Any = None,
    background: Any = None,
    corrections: Any = None,
    viewer: Viewer = None,
    **settings: Any,
) -> TaskFuture:
    """Find the moving objects in a layer, on a thread, and add their layers to the viewer.

    Parameters
    ----------
    image
        The stack; for one that is shown channel by channel, any of its layers.
    ignore, inside
        The regions, as in `Settings`; by default the shapes drawn with Ignore and Only inside.
    background, corrections
        Another project to take these from, as in `napari_decolor.segment`.
    viewer
        By default the one that the widget is docked in, or else the current one.
    **settings
        The other fields of `Settings`; by default what the form shows.

    Returns
    -------
    concurrent.futures.Future
        `result()` waits for the background, residual and mask layers; `cancel()` stops the run.
    """
    controller = _controller_for(image, viewer)
    drawn = drawn_regions(controller, controller.prepare_current())
    chosen = Settings(
        **settings,
        ignore=drawn["ignore"] if ignore is None else ignore,
        inside=drawn["inside"] if inside is None else inside,
    )
    return segment_current(controller, chosen, background=background, corrections=corrections)


@_factory("Align", ALIGN_FIELDS, AlignStep)
def align(image: Image, *, viewer: Viewer = None, **options: Any) -> TaskFuture:
    """Undo the camera's motion in a layer, on a thread, and add the result to the viewer.

    Parameters
    ----------
    image
        The stack; for one that is shown channel by channel, any of its layers.
    viewer
        By default the one that the widget is docked in, or else the current one.
    **options
        `motion`, `reference_frame`, `channels` and `crop`, as in `napari_decolor.align`; by
        default what the form shows.

    Returns
    -------
    concurrent.futures.Future
        `result()` waits for the aligned layers, none for a still camera; `cancel()` stops the run.
    """
    return align_current(_controller_for(image, viewer), **options)
