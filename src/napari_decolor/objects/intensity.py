"""How much brighter each object is than what lies under it."""

from collections.abc import Iterator

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask, Matrices, compute_locally
from napari_decolor.objects.empty_scene import (
    EmptyScene,
    contrast_ratio,
    dilate,
    empty_scene,
    known_median,
    sparse_grid,
)
from napari_decolor.objects.measuring import Regions, transform_points
from napari_decolor.progress import Monitor
from napari_decolor.solver.canvas import Canvas, extent
from napari_decolor.stack import Stack

_SPAN = 256
"""The most frames that share one empty scene."""
_SAMPLES, _FEWEST_SAMPLES, _SAMPLE_BYTES = 11, 3, 200 << 20
_MARGIN = 3
"""Pixels this near an object may hold its blurred edge."""
_POINTS = {2: 12, 3: 7}
"""The surroundings of an object are read on a grid with so many points along each axis."""
_FEWEST_POINTS = 16
_TOLERANCE = 0.1
_IN_SCENE, _PARTLY_IN_SCENE = 0.3, 0.7
"""An object's contrast to the scene, as a share of that to its plain surroundings."""
_STANDING_OUT = 10
"""In median deviations of the surroundings."""


class LocalBackground:
    """The empty scene, brought to each frame's contrast and to the level around each object.

    One span of frames is held at a time. The spans do not depend on which frames are measured.
    """

    def __init__(
        self, images: Stack, labels: Stack, transforms: Matrices | None, monitor: Monitor
    ) -> None:
        self._images, self._labels = images.with_gaps().to_frames(), labels.to_frames()
        is_still = transforms is None or (transforms == np.eye(3)).all()
        self._transforms = None if is_still else transforms
        self._monitor = monitor
        self._span = range(0)
        self._scene: EmptyScene | None = None
        self.doubtful: set[int] = set()
        """The ids with a value that is missing, or may be off by more than a tenth."""

    def intensity_above(self, frame: int, volume: Array, labels: Array, regions: Regions) -> Array:
        """(objects, channels), for a (Z, Y, X, channels) volume with ([Z,] Y, X) labels."""
        if self._scene is None or frame not in self._span:
            self._scene = None  # before the next is built
            self._scene = self._build_scene(frame)
        scene, error = self._scene
        free = ~dilate(labels.reshape(volume.shape[:3]) != 0, _MARGIN)

        def seen_at(places: Array) -> Array:
            with np.errstate(invalid="ignore"):
                values = volume[*places].astype(float)
            return np.where(np.isfinite(values), values, np.nan)

        def scene_at(places: Array, planes: Floats = scene) -> Array:
            return np.moveaxis(planes, 0, -1)[self._on_canvas(places, frame)]

        grid = np.mgrid[: len(free), *sparse_grid(free.shape)].reshape(3, -1)
        grid = grid[:, free[*grid]]
        gain = np.array([*map(contrast_ratio, seen_at(grid).T, scene_at(grid).T)])
        pixels = _as_zyx(regions.pixels)
        own = seen_at(pixels)
        around, usable = _surroundings(regions, free)
        seen = np.where(usable[..., None], seen_at(around), np.nan)
        offsets = np.moveaxis(around, 0, -1) - regions.means(pixels.T)
        change, _ = _level_at_centre(seen - scene_at(around) * gain, offsets)
        rest = own - scene_at(pixels) * gain
        above, mean = regions.means(rest) - change, regions.means(own)

        # An object that the mask often misses is in the scene, so plain surroundings decide. If
        # it is only partly so, it may as well cross debris: then the scene explains its pattern.
        level, spread = _level_at_centre(seen, offsets)
        size, plain = _norm(above), _norm(mean - level)
        is_suspect = (plain > _STANDING_OUT * _norm(spread)) & (size < _PARTLY_IN_SCENE * plain)
        is_doubtful = is_suspect & (size > _IN_SCENE * plain)
        is_explained = _deviation(rest, regions) < _deviation(own, regions) / 2
        is_in_scene = is_suspect & ~(is_doubtful & is_explained)
        above[is_in_scene] = (mean - level)[is_in_scene]
        expected_error = regions.means(np.where(np.isnan(own), np.nan, scene_at(pixels, error)))
        is_doubtful |= _norm(expected_error) > _TOLERANCE * _norm(above)
        is_doubtful |= (np.isnan(above) & ~np.isnan(mean)).any(axis=1)
        self.doubtful.update(regions.ids[is_doubtful].tolist())
        return np.asarray(above)

    def _build_scene(self, frame: int) -> EmptyScene:
        self._span = self._span_of(frame)
        self._middle = self._span[len(self._span) // 2]
        moves = self._from_frame(self._middle, self._span)
        self._canvas = Canvas.around(moves, self._images.shape[2:4], "projective")
        return empty_scene([self._without_objects(t) for t in sorted(set(self._samples()))])

    def _span_of(self, frame: int) -> range:
        """Halved until the camera moves by less than half a view in it."""
        span = range(len(self._images))
        while len(span) > 1 and (len(span) > _SPAN or self._moves_far(span)):
            half = len(span) // 2
            span = span[:half] if frame < span[half] else span[half:]
        return span

    def _moves_far(self, span: range) -> bool:
        if self._transforms is None:
            return False
        shape = self._images.shape[2:4]
        low, high = extent(np.linalg.inv(self._from_frame(span[len(span) // 2], span)), shape)
        return bool((high - low > 1.5 * np.array(shape[::-1])).any())

    def _from_frame(self, start: int, ends: range) -> Matrices:
        if self._transforms is None:
            return np.tile(np.eye(3), (len(ends), 1, 1))
        return np.asarray(self._transforms[ends] @ np.linalg.inv(self._transforms[start]))

    def _samples(self) -> Iterator[int]:
        """Frames all over the span, and a few beyond it, which show what is under slow objects."""
        count, span = len(self._images), self._span
        frame_bytes = (
            4 * np.prod(self._canvas.shape) * self._images.shape[1] * self._images.shape[4]
        )
        most = int(np.clip(_SAMPLE_BYTES // frame_bytes, _FEWEST_SAMPLES, _SAMPLES))
        yield from np.linspace(span[0], span[-1], most).round().astype(int).tolist()
        for reach in (1, 8)[: most // 4]:
            yield max(span[0] - reach * len(span), 0)
            yield min(span[-1] + reach * len(span), count - 1)

    def _without_objects(self, t: int) -> Floats:
        """Frame t as (C, Z, Y, X) on the canvas."""
        self._monitor.check()
        planes = np.moveaxis(compute_locally(self._images[t]), -1, 0).astype(np.float32, order="C")
        covered = dilate(compute_locally(self._labels[t])[..., 0] != 0, _MARGIN)
        planes[covered | ~np.isfinite(planes)] = np.nan
        placement = self._canvas.placements[self._middle - self._span.start]
        placement = self._from_frame(self._middle, range(t, t + 1))[0] @ placement
        return self._canvas.to_canvas(planes, placement, order=0)

    def _on_canvas(self, places: Array, frame: int) -> tuple[Array, ...]:
        """The nearest pixels to (3, ...) indices in a frame."""
        if self._transforms is None:
            return tuple(places)
        pair = np.array([self._canvas.placements[frame - self._span.start], np.eye(3)])
        moved = transform_points(places.reshape(3, -1).T, pair, 0, 1)[:, 1:]
        moved = np.nan_to_num(moved).clip(0, np.subtract(self._canvas.shape, 1)).round()
        return places[0], *moved.T.astype(int).reshape(2, *places.shape[1:])


def _surroundings(regions: Regions, free: Mask) -> tuple[Array, Mask]:
    """(3, points, objects) places around each object, and whether each is background.

    Each box grows until it holds enough background, or the whole frame.
    """
    axes = regions.low.shape[1]
    steps = np.indices([_POINTS[axes]] * axes).reshape(axes, -1, 1) / (_POINTS[axes] - 1)
    places = np.zeros((3, steps.shape[1], len(regions.ids)), int)
    usable = np.zeros(places.shape[1:], bool)
    waiting, reach = np.arange(len(regions.ids)), 2 * _MARGIN + 2
    while len(waiting):
        # Planes lie far apart, so the box does not grow along Z.
        grown = np.array([0, reach, reach])[-axes:]
        low = np.maximum(regions.low[waiting] - grown, 0).T[:, None]
        high = np.minimum(regions.high[waiting] + grown, free.shape[-axes:]).T[:, None] - 1
        places[-axes:, :, waiting] = np.rint(low + steps * (high - low))
        usable[:, waiting] = free[*places[..., waiting]]
        if reach > max(free.shape):
            break
        waiting, reach = waiting[usable[:, waiting].sum(axis=0) < _FEWEST_POINTS], 2 * reach
    return places, usable


def _level_at_centre(values: Array, offsets: Array) -> tuple[Array, Array]:
    """The median of (points, objects, channels), without the slope over their (z, y, x) offsets.

    Also the median deviation from it. The slope matters where the points lie to one side, as at
    the image's border.
    """
    rest = values - known_median(values)
    is_used = np.abs(rest) <= 5 * known_median(np.abs(rest))
    flat = np.empty_like(values)
    for channel, used in enumerate(is_used.T):
        places, weights = offsets.swapaxes(0, 1), used[..., None]
        centre = (places * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
        spread = (places - centre[:, None]) * weights
        damping = np.eye(3) * (1 + 0.01 * np.abs(places).sum(axis=(1, 2)))[:, None, None]
        own = np.where(used, rest.T[channel], 0)[..., None]
        slopes = np.linalg.solve(spread.mT @ spread + damping, spread.mT @ own)
        flat[..., channel] = values[..., channel] - (places @ slopes)[..., 0].T
    level = known_median(flat)
    return level, known_median(np.abs(flat - level))


def _deviation(values: Array, regions: Regions) -> Array:
    """Of (pixels, channels) within each object."""
    centred = values - regions.means(values).repeat(regions.sizes, axis=0)
    return _norm(regions.means(np.abs(centred)))


def _as_zyx(pixels: Array) -> Array:
    return pixels if len(pixels) == 3 else np.vstack([np.zeros_like(pixels[0]), pixels])


def _norm(values: Array) -> Array:
    """Over the channels."""
    return np.asarray(np.linalg.norm(np.nan_to_num(values), axis=-1))
