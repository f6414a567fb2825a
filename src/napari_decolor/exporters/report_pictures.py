"""The report's pictures: sample frames with outlines, and the trajectories."""

import base64
import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData, Options, rgb_converter
from napari_decolor.exporters.overlay import colour_of, overlays
from napari_decolor.objects.measuring import transform_points
from napari_decolor.objects.summary import Observations

_SAMPLES = 6
_LONGEST_SIDE = 1000
_MOST_IDS = 30
_SMALLEST_CAPTIONED = 160
"""In a smaller frame, or one with more ids, the captions would hide the objects."""


def sample_frames(content: ExportData, rows: Observations) -> Iterator[tuple[int, str]]:
    """Frames from first to last, each with its picture as a data URL."""
    from PIL import Image

    places = np.unique(np.linspace(0, len(content.frames) - 1, _SAMPLES).round().astype(int))
    frames = [content.frames[place] for place in places]
    is_sparse = max(int((rows.frames == frame).sum()) for frame in frames) <= _MOST_IDS
    is_sparse &= min(content.stack.mask_shape[-2:]) >= _SMALLEST_CAPTIONED
    samples = replace(content, frames=frames, options=Options(annotate=True))
    for frame, picture in zip(
        frames, overlays(samples, captions=is_sparse, stamp=False), strict=True
    ):
        image = Image.fromarray(picture)
        yield frame, _data_url(image.resize(_size(content, min(max(image.size), _LONGEST_SIDE))))


def trajectories(content: ExportData, rows: Observations) -> str:
    """The tracks as they lie in the middle frame, over its background or else over itself."""
    from PIL import Image, ImageDraw

    frame, shape = content.frames[len(content.frames) // 2], content.stack.mask_shape[-2:]
    picture = np.zeros((*shape, 3), np.uint8)
    if content.images is not None:
        if content.background is None:
            volume = next(replace(content, frames=[frame]).read(content.images))
        else:
            volume = content.background(frame)
        picture = (rgb_converter(content.images)(volume) * 0.7).astype(np.uint8)
    # Drawn at twice the size, for smooth lines.
    image = Image.fromarray(picture).resize(_size(content, 2 * _LONGEST_SIDE))
    places = transform_points(rows.centroids, content.transforms, rows.frames, frame)
    points = (places[:, :-3:-1] + 0.5) * np.divide(image.size, shape[::-1])
    ids, first = np.unique(rows.ids, return_index=True)
    draw = ImageDraw.Draw(image)
    for label, path in zip(ids.tolist(), np.split(points, first)[1:], strict=True):
        _draw_path(
            draw, path[np.isfinite(path).all(axis=1)].clip(-1e5, 1e5), colour_of(content, label)
        )
    return _data_url(image.reduce(2))


def _draw_path(draw: Any, path: Array, colour: tuple[int, int, int]) -> None:
    if len(path):
        draw.line(path.ravel().tolist(), colour, width=3)
        draw.ellipse([*(path[-1] - 6), *(path[-1] + 6)], colour)


def _size(content: ExportData, longest: int) -> tuple[int, int]:
    """A width and height in the recording's true proportions."""
    extent = np.multiply(content.stack.mask_shape[-2:], content.stack.spacing[1:])
    height, width = np.maximum(extent * longest / extent.max(), 1).round().astype(int).tolist()
    return width, height


def _data_url(image: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=85, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
