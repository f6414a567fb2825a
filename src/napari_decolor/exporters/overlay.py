"""Outlines and captions on 8-bit pictures, for the video and the report."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData, rgb_frames
from napari_decolor.objects.blobs import objects_in
from napari_decolor.units import seconds_in

Colour = tuple[int, int, int]

_COLOURS = (
    (255, 214, 0), (0, 229, 255), (255, 64, 129), (118, 255, 3), (255, 128, 0), (179, 136, 255),
    (29, 233, 182), (255, 61, 48), (68, 138, 255), (255, 128, 255), (220, 255, 140),
)  # fmt: skip
_WHITE = (255, 255, 255)
_FONTS = ("NotoSansCJK-Regular.ttc", "Arial Unicode.ttf", "msyh.ttc", "DejaVuSans.ttf", "arial.ttf")
"""Those with the most scripts first. Pillow's own font has little more than ASCII."""


def class_colour(content: ExportData, name: str | None) -> Colour:
    return _COLOURS[content.class_names.index(name) % len(_COLOURS)] if name else _WHITE


def colour_of(content: ExportData, label: int) -> Colour:
    """By class once there are classes, and otherwise by id."""
    if content.class_names:
        return class_colour(content, content.classes.get(label) or content.suggested.get(label))
    return _COLOURS[(label - 1) % len(_COLOURS)]


def overlays(content: ExportData, captions: bool = True, stamp: bool = True) -> Iterator[Array]:
    """Each frame with its objects outlined; without images, they are solid on black."""
    images = None if content.images is None else rgb_frames(content, content.images)
    width = 1 + content.stack.size("Y") // 720
    times, unit = content.times()
    for frame, time, volume in zip(content.frames, times, content.volumes(), strict=True):
        labels = volume[..., 0].max(axis=0)
        picture = np.zeros((*labels.shape, 3), np.uint8) if images is None else next(images).copy()
        texts = []
        for label, region in objects_in(labels):
            colour = colour_of(content, label)
            drawn = region.image if images is None else _outline(region.image, width)
            picture[region.slice][drawn] = colour
            if captions and (text := _caption(content, label)):
                texts.append((text, region.bbox[1], region.bbox[0], colour))
        if content.options.annotate and stamp:
            texts.append((time_stamp(frame, time, unit), 2, len(labels) - 1, _WHITE))
        yield _captioned(picture, texts) if texts else picture


def time_stamp(frame: int, time: float, unit: str | None) -> str:
    if unit is None:
        return f"frame {frame}"
    if seconds_in(unit) != 1 or time < 60:
        return f"frame {frame}, {time:.2f} {unit}"
    minutes, hundredths = divmod(round(time * 100), 6000)
    return f"frame {frame}, {minutes // 60}:{minutes % 60:02d}:{hundredths / 100:05.2f}"


def _outline(inside: Array, width: int) -> Array:
    from scipy.ndimage import minimum_filter

    outline: Array = inside & ~minimum_filter(inside, 1 + 2 * width, mode="constant")
    return outline


def _caption(content: ExportData, label: int) -> str:
    """A class that is only suggested has a question mark."""
    suggestion = f"{content.suggested[label]}?" if label in content.suggested else ""
    number = label if content.options.annotate else ""
    return f"{number} {content.classes.get(label, suggestion)}".strip()


def _captioned(picture: Array, captions: list[tuple[str, int, int, Colour]]) -> Array:
    """Each text stands on its (x, y), or as near as the picture has room."""
    from PIL import Image, ImageDraw

    image = Image.fromarray(picture)
    draw, size = ImageDraw.Draw(image), max(10, round(min(image.size) / 40))
    font = _font(size)
    for text, x, y, colour in captions:
        place = max(min(x, image.width - font.getlength(text) - 1), 0), max(y, size + 2)
        left, top, right, bottom = draw.textbbox(place, text, font, anchor="ld")
        draw.rectangle((left - 1, top - 1, right, bottom), colour)
        draw.text(place, text, "black", font, anchor="ld")
    return np.asarray(image)


@cache
def _font(size: int) -> Any:
    from PIL import ImageFont

    for name in _FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return ImageFont.load_default(size)
