"""Describes each of a dataset's layers, in the form that napari's readers return."""

from collections.abc import Callable, Sequence
from colorsys import hsv_to_rgb
from typing import Any

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap

from napari_decolor.arrays import Array
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.plugin.dataset import TAG_KEY, Dataset, Role, ShapesRole, Tag
from napari_decolor.plugin.placement import in_plane, shown_axes
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.edits import BACKGROUND_SCRIBBLE, OBJECT_SCRIBBLE
from napari_decolor.project.history import background_dtype
from napari_decolor.project.values import HUES
from napari_decolor.regions import REGIONS, Polygon
from napari_decolor.settings import Settings

LayerData = tuple[Any, dict[str, Any], str]

MASK_OPACITY = 0.5

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_MASK_COLOURS = [
    hsv_to_rgb((0.115 + step * 3 / HUES) % 1, 1 - (step // HUES * 0.38) % 1 / 3, 1)
    for step in range(255)
]
"""From amber on, with each hue far from the one before it."""
_SCRIBBLE_COLOURS = {OBJECT_SCRIBBLE: "#00e676", BACKGROUND_SCRIBBLE: "#2979ff"}
_PREVIEW_COLOUR = "#00e5ff"
_SHAPE_STYLES: dict[ShapesRole, dict[str, Any]] = {
    "ignore": {"face_color": "#ff1744", "edge_color": "#ff1744", "opacity": 0.3},
    "inside": {"face_color": "transparent", "edge_color": "#00e676", "opacity": 1},
    "ruler": {"edge_color": "#ffea00", "opacity": 1},
}


def all_layers(dataset: Dataset) -> list[LayerData]:
    """All that a dataset shows on being opened, from the bottom up."""
    shown = images(dataset) if dataset.has_images else []
    session = dataset.session
    if session is None or not dataset.has_mask:
        return shown
    if runs := session.project.runs:
        shown = [*backgrounds(dataset, session), *shown, *residuals(dataset, session)]
        shown += regions(dataset, runs[0].plan.settings)
    if any(edits.scribbles for edits in session.project.corrections.frames.values()):
        shown.append(scribbles(dataset, session))
    return [*shown, mask(dataset, session)]


def stack_first(dataset: Dataset) -> list[LayerData]:
    """In the order for adding them, since the background and residual take on the stack's style."""
    return sorted(
        all_layers(dataset), key=lambda each: each[1]["metadata"][TAG_KEY].role != "image"
    )


def images(dataset: Dataset) -> list[LayerData]:
    stack, count = dataset.stack, len(dataset.channel_names)
    frames = stack.to_frames()[tuple(slice(None) if a in stack.axes else 0 for a in "TZ")]
    described = []
    for channel in range(count):
        data = frames[..., _values_of(dataset, channel)]
        style: dict[str, Any] = {"rgb": dataset.samples > 1}
        if count > 1 and dataset.samples == 1:
            style["colormap"] = _CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)]
            style["blending"] = "additive" if channel else "translucent_no_depth"
        # napari's dask cache is global while it reads, so it would also fill with a run's frames.
        described.append(_pixels(dataset, "image", data, "image", channel, cache=False, **style))
    return described


def backgrounds(dataset: Dataset, session: EditSession) -> list[LayerData]:
    dtype = background_dtype(dataset.stack.data.dtype)
    return _per_channel(dataset, "background", lambda t: session.background(t, dtype), dtype)


def residuals(dataset: Dataset, session: EditSession) -> list[LayerData]:
    if not dataset.has_images:
        return []
    frames = dataset.stack.to_frames()
    exact = np.result_type(frames.dtype, np.float32)

    def residual(t: int) -> Array:
        return np.asarray(frames[t].compute(scheduler="synchronous") - session.background(t, exact))

    return _per_channel(dataset, "residual", residual, np.dtype(np.float32), visible=False)


def mask(dataset: Dataset, session: EditSession) -> LayerData:
    if dataset.origin.is_mask:
        return _pixels(dataset, "mask", session.mask, "labels", name=dataset.name)
    colours = _colours(*_MASK_COLOURS)
    return _pixels(dataset, "mask", session.mask, "labels", colormap=colours, opacity=MASK_OPACITY)


def scribbles(dataset: Dataset, session: EditSession) -> LayerData:
    colours = _colours(*(_SCRIBBLE_COLOURS[label] for label in sorted(_SCRIBBLE_COLOURS)))
    return _pixels(dataset, "scribbles", session.scribbles, "labels", colormap=colours)


def preview(dataset: Dataset, masks: FrameArray) -> LayerData:
    colours = _colours(_PREVIEW_COLOUR)
    return _pixels(dataset, "preview", masks, "labels", colormap=colours, opacity=0.5)


def objects(dataset: Dataset, labels: TrackedLabels) -> LayerData:
    return _pixels(dataset, "objects", labels, "labels")


def tracks(dataset: Dataset, labels: TrackedLabels) -> LayerData:
    state = _state(Tag(dataset, "tracks")) | dataset.placement
    return labels.tracks, state | {"graph": labels.graph, "blending": "translucent"}, "tracks"


def ids(dataset: Dataset) -> LayerData:
    """Empty. It is filled for the frame in view, since napari formats the text of every point."""
    text = {"string": "{label}", "size": 7, "color": "white", "blending": "translucent_no_depth"}
    style = {"ndim": 2, "features": {"label": np.array([], str)}, "text": text}
    style |= {"face_color": "transparent", "blending": "translucent_no_depth"}
    style |= {"border_width_is_relative": False, "border_width": _line_width(dataset)}
    return (
        np.empty((0, 2)),
        _state(Tag(dataset, "ids")) | in_plane(dataset.placement) | style,
        "points",
    )


def regions(dataset: Dataset, settings: Settings) -> list[LayerData]:
    used = {name: getattr(settings, name) for name in REGIONS}
    return [shapes(dataset, name, polygons) for name, polygons in used.items() if polygons]


def shapes(dataset: Dataset, role: ShapesRole, polygons: Sequence[Polygon] = ()) -> LayerData:
    """A flat layer, which shows in every frame."""
    state = _state(Tag(dataset, role)) | in_plane(dataset.placement) | _SHAPE_STYLES[role]
    width = _line_width(dataset)
    corners = [np.array(polygon) for polygon in polygons]
    return corners, state | {"ndim": 2, "shape_type": "polygon", "edge_width": width}, "shapes"


def _line_width(dataset: Dataset) -> float:
    """In pixels: about two on a screen that shows the whole frame."""
    return dataset.stack.size("X") / 300


def _colours(*from_label_one: str | tuple[float, float, float]) -> CyclicLabelColormap:
    """Not a direct colormap, for which napari would stop to compile."""
    return CyclicLabelColormap(colors=["transparent", *from_label_one])


def _per_channel(
    dataset: Dataset, role: Role, read: Callable[[int], Array], dtype: np.dtype[Any], **style: Any
) -> list[LayerData]:
    """Layers that follow the project as runs finish; `read` gives (Z, Y, X, channels)."""
    is_colour = dataset.samples > 1
    shape = (*map(dataset.stack.size, shown_axes(dataset.stack)), *[3] * is_colour)

    def layer(channel: int) -> LayerData:
        values = _values_of(dataset, channel, with_alpha=False)
        data = FrameArray(lambda t: read(t)[..., values], shape, dtype)
        return _pixels(dataset, role, data, "image", channel, rgb=is_colour, **style)

    return [layer(channel) for channel in range(len(dataset.channel_names))]


def _values_of(dataset: Dataset, channel: int, with_alpha: bool = True) -> int | slice:
    if dataset.samples == 1:
        return channel
    start = channel * dataset.samples
    return slice(start, start + (dataset.samples if with_alpha else 3))


def _pixels(
    dataset: Dataset, role: Role, data: Any, kind: str, channel: int = 0, **style: Any
) -> LayerData:
    state = _state(Tag(dataset, role, channel, data)) | dataset.placement
    return data, state | {"multiscale": False} | style, kind


def _state(tag: Tag) -> dict[str, Any]:
    words, channels = [tag.dataset.name], tag.dataset.channel_names
    if len(channels) > 1 and tag.role in ("image", "background", "residual"):
        words.append(channels[tag.channel])
    if tag.role != "image":
        words.append(tag.role)
    return {"name": " ".join(words), "metadata": {TAG_KEY: tag}}
