"""The reduced frames from which the background is learned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive.channels import ChannelTransform
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints
from napari_decolor.solver.filters import block_mean, inpaint, median_over_time
from napari_decolor.threads import in_parallel

MOST_FRAMES = 40
_FRAMES_FOR_STATISTICS = 14
"""About as many as in training."""
_AREA_AT_320_BY_240 = 19_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Some frames of one plane, on the canvas, reduced by `factor`."""

    transform: ChannelTransform
    numbers: Array
    factor: int
    values: Floats
    """(n, C, Y, X), with the pixel's median wherever a value is not `usable`."""
    usable: Mask
    """(n, Y, X)"""
    judged: Mask
    """(Y, X): shown by enough frames to have a background."""
    constraints: Constraints
    """(n, Y, X)"""
    read: Callable[[int], Floats]
    """Any frame of the clip, reduced as `values` are."""

    @classmethod
    def of(
        cls, aligned: AlignedClip, transform: ChannelTransform, z: int, monitor: Monitor
    ) -> "Sample":
        numbers, factor = _choose_frames(aligned), reduction(aligned.canvas.frame_shape)

        def read(t: int) -> Floats:
            planes = aligned.plane(t, z, transform.deciding_rows)
            laid = aligned.canvas.to_canvas(planes, aligned.canvas.placements[t], order=1)
            return _shrink_around_gaps(laid, factor)

        values = np.stack(in_parallel(read, numbers, monitor))
        known, fixed = np.zeros(values[:, 0].shape, np.int8), aligned.clip.constraints
        for own, t in zip(known, numbers, strict=True):
            if fixed is not None and fixed[t, z].any():
                placement = aligned.canvas.placements[t]
                laid = aligned.canvas.to_canvas(fixed[t, z].astype(np.float32), placement, order=0)
                own[block_mean(laid == BACKGROUND, factor) > 0.7] = BACKGROUND
                own[block_mean(laid == OBJECT, factor) > 0.3 / factor] = OBJECT
        usable = np.asarray(~np.isnan(values).any(axis=1))
        shown = usable.sum(axis=0)
        if not usable.all():
            typical = median_over_time(values)
            np.copyto(values, inpaint(typical, shown > 0), where=~usable[:, None])
        judged = shown >= min(0.4 * shown.max(), 6)
        usable, judged = usable & judged, judged & (shown > 0)
        return cls(transform, numbers, factor, values, usable, judged, known, read)

    @cached_property
    def representative(self) -> Array:
        """The indices of a few evenly spread frames that have data."""
        usable = np.flatnonzero(self.usable.any(axis=(1, 2)) | ~self.usable.any())
        picks = np.linspace(0, len(usable) - 1, min(len(usable), _FRAMES_FOR_STATISTICS))
        return np.asarray(usable[picks.round().astype(int)])

    @cached_property
    def brightness_values(self) -> Floats:
        """(G, k): those frames' values, for each image that the network scores."""
        brightness = self.transform.grouped(self.values[self.representative])[:, :, 0]
        values = brightness.swapaxes(0, 1).reshape(brightness.shape[1], -1)
        return values[:, :: values.shape[1] // 50_000 | 1]

    def within(self, region: Mask) -> "Sample":
        """The sample with only this full-size region of the canvas judged."""
        judged = self.judged & (block_mean(region, self.factor) > 0.5)
        return replace(self, usable=self.usable & judged, judged=judged)


def reduction(shape: tuple[int, int]) -> int:
    """Larger frames are reduced more, but keep more pixels, since they may hold smaller objects."""
    area = shape[0] * shape[1]
    wanted = _AREA_AT_320_BY_240 * max(area / (320 * 240), 1) ** 0.25
    return max(1, min(round(np.sqrt(area / wanted)), *shape))


def neighbours_of(t: int, count: int) -> list[int]:
    """The two frames nearest to t; both lie on one side at the ends of a clip."""
    return [min(2, count - 1) if t == 0 else t - 1, max(t - 2, 0) if t == count - 1 else t + 1]


def recorded_neighbours(t: int, recorded: Mask) -> list[int]:
    """As `neighbours_of`, among the frames that have data."""
    if not recorded[t]:
        return [t, t]
    frames = np.flatnonzero(recorded)
    return [int(frames[i]) for i in neighbours_of(int(frames.searchsorted(t)), len(frames))]


def _choose_frames(aligned: AlignedClip) -> Array:
    """Evenly spread, and with the frames that the user has said most about."""
    recorded = np.flatnonzero(aligned.recorded | ~aligned.recorded.any())
    count, known = len(recorded), aligned.clip.constraints
    spread: Array = recorded[np.linspace(0, count - 1, min(count, MOST_FRAMES)).round().astype(int)]
    if known is None:
        return spread
    said = np.array([np.count_nonzero(frame) for frame in known])
    most = np.argsort(-said, kind="stable")[: MOST_FRAMES // 2]
    return np.union1d(spread, most[said[most] > 0])


def _shrink_around_gaps(planes: Floats, factor: int) -> Floats:
    """A block is missing only if half of it is, so that scattered NaN pixels do no harm."""
    small = block_mean(planes, factor)
    if factor > 1 and np.isnan(small).any():
        shown = block_mean(~np.isnan(planes), factor)
        mended = block_mean(np.nan_to_num(planes), factor) / np.maximum(shown, 0.5)
        return np.where(shown > 0.5, mended, np.float32("nan"))
    return small
