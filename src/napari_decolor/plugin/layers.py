"""Describes each of a dataset's layers, in the form that napari's readers return."""

from collections.abc import Callable, Sequence
from colorsys import hsv_to_rgb
from typing import Any

import numpy as np
from napari.utils.colormaps import CyclicLabelColormap

from napari_decolor.arrays import Array
from napari_decolor.frame_array import FrameArray
from napari_decolor.plugin.dataset import TAG_KEY, Dataset, Role, ShapesRole, Tag
from napari_decolor.plugin.placement import in_plane, shown_axes
from napari_decolor.project.edit_session import EditSession
from napari_decolor.project.edits import BACKGROUND_SCRIBBLE, OBJECT_SCRIBBLE
from napari_decolor.project.history import background_dtype
from napari_decolor.regions import REGIONS, Polygon
from napari_decolor.settings import Settings

LayerData = tuple[Any, dict[str, Any], str]

MASK_OPACITY = 0.5

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_MASK_COLOURS = [
    hsv_to_rgb((0.115 + step * 0.618) % 1, 1 - (step * 0.23) % 1 / 2, 1) for step in range(255)
]
"""From amber on, with each hue far from the ones before it."""
_LEFT_OUT_COLOUR = "#a0a0a0"
_SCRIBBLE_COLOURS = {OBJECT_SCRIBBLE: "#00e676", BACKGROUND_SCRIBBLE: "#2979ff"}
_PREVIEW_COLOUR = "#00e5ff"
_SHAPE_STYLES: dict[ShapesRole, dict[str, Any]] = {
    "ignore": {"face_color": "#ff1744", "edge_color": "#ff1744", "opacity": 0.3},
    "inside": {"face_color": "transparent", "edge_color": "#00e676", "opacity": 1},
    "ruler": {"edge_color": "#ffea00", "opacity": 1},
}


def all_layers(dataset: Dataset, with_trails: bool = True) -> list[LayerData]:
    """All that a dataset shows on being opened, from the bottom up."""
    shown = images(dataset) if dataset.has_images else []
    session = dataset.session
    if session is None or not dataset.has_mask:
        return shown
    if runs := session.project.history.solved.runs:
        shown = [*backgrounds(dataset, session), *shown, *residuals(dataset, session)]
        shown += regions(dataset, runs[0].plan.settings)
    if any(edits.scribbles for edits in session.project.corrections.frames.values()):
        shown.append(scribbles(dataset, session))
    return [*shown, *[tracks(dataset)] * with_trails, mask(dataset, session)]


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
    if not (dataset.has_images and session.project.history.solved.runs):
        return []
    frames = dataset.stack.to_frames()
    exact = np.result_type(frames.dtype, np.float32)

    def residual(t: int) -> Array:
        return np.asarray(frames[t].compute(scheduler="synchronous") - session.background(t, exact))

    return _per_channel(dataset, "residual", residual, np.dtype(np.float32), visible=False)


def mask(dataset: Dataset, session: EditSession) -> LayerData:
    style: dict[str, Any] = {"colormap": _colours(*_MASK_COLOURS), "opacity": MASK_OPACITY}
    if dataset.origin.is_mask:
        style["name"] = dataset.name
    return _pixels(dataset, "mask", session.mask, "labels", **style)


def left_out(dataset: Dataset, session: EditSession) -> LayerData:
    """The regions that were deleted, or that tracking has left out."""
    shape = dataset.stack.mask_shape

    def read(t: int) -> Array:
        frame = session.editor.frame(t)
        return frame.regions.draw(frame.ids < 0, shape[1:])

    hidden, colours = FrameArray(read, shape, np.uint8), _colours(_LEFT_OUT_COLOUR)
    return _pixels(dataset, "left out", hidden, "labels", colormap=colours, opacity=0.8)


def scribbles(dataset: Dataset, session: EditSession) -> LayerData:
    colours = _colours(*(_SCRIBBLE_COLOURS[label] for label in sorted(_SCRIBBLE_COLOURS)))
    return _pixels(dataset, "scribbles", session.scribbles, "labels", colormap=colours)


def preview(dataset: Dataset, masks: FrameArray) -> LayerData:
    colours = _colours(_PREVIEW_COLOUR)
    return _pixels(dataset, "preview", masks, "labels", colormap=colours, opacity=0.5)


def tracks(dataset: Dataset) -> LayerData:
    """It is filled by `Trails`, in the colours of the mask."""
    state = _state(Tag(dataset, "tracks")) | dataset.placement
    style = {"blending": "translucent_no_depth", "colormaps_dict": {"track_id": _TrailColours()}}
    return no_trails(dataset), state | style, "tracks"


def no_trails(dataset: Dataset) -> Array:
    """napari needs at least one point, and one draws nothing."""
    return np.zeros((1, 1 + len(dataset.stack.mask_shape)))


class _TrailColours:
    """napari hands a trail's id to this as a float."""

    def map(self, ids: Array) -> Array:
        colours = np.column_stack([_MASK_COLOURS, np.ones(len(_MASK_COLOURS))])
        return np.asarray(colours[(np.asarray(ids, np.int64) - 1) % len(colours)])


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
