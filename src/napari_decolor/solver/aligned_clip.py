"""Aligns a window's frames, divides them into clips, and joins those clips' results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask, Matrices
from napari_decolor.frame_array import FrameArray
from napari_decolor.motion import Registration
from napari_decolor.progress import SILENT, Monitor
from napari_decolor.regions import excluded_pixels
from napari_decolor.settings import Settings
from napari_decolor.solver.budget import SHORTEST_WINDOW, canvas_fits
from napari_decolor.solver.canvas import Canvas, extent, resample, shift
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Clip, Constraints, WindowResult
from napari_decolor.solver.components import clean
from napari_decolor.solver.graph_cut import CERTAIN
from napari_decolor.solver.normalization import Normalization
from napari_decolor.solver.recorded import register_recorded
from napari_decolor.threads import in_parallel
from napari_decolor.windows import Window, split_into_windows, whole_window

LUMA = np.array([0.299, 0.587, 0.114], np.float32)

_BAND_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class AlignedClip:
    """Frames that share one background: normalised, and placed on one canvas."""

    clip: Clip
    settings: Settings
    normalization: Normalization
    canvas: Canvas
    span: Window
    """Where its frames lie in the window."""
    first_plane: int
    """Where its planes lie in the volume."""
    registration: Registration
    """That of the whole window."""

    @classmethod
    def still(cls, clip: Clip, settings: Settings, monitor: Monitor = SILENT) -> "AlignedClip":
        """A whole window, taken as seen by a still camera."""
        # Only with no smoothing at all can a lone pixel be meant as an object.
        frames, repair = (clip.wider or clip).frames, settings.smoothness > 0
        normalization = Normalization.of(frames, clip.rgb, repair, monitor)
        canvas, span = Canvas.still(clip.frames.shape), whole_window(len(clip.frames))
        unmoved = Registration(canvas.placements, "none")
        return cls(clip, settings, normalization, canvas, span, 0, unmoved)

    def widened(self) -> "AlignedClip":
        """With the clip's distant frames, which only a still camera can use."""
        wider = self.clip.wider
        if wider is None or self.canvas.moves:
            return self
        return replace(self, clip=wider, canvas=Canvas.still(wider.frames.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """(n, Z, Y, X)"""
        return self.clip.frames.shape[:4]

    @property
    def wanted(self) -> range:
        """The frames whose masks will be kept."""
        return range(self.shape[0])[self.clip.wanted]

    @cached_property
    def recorded(self) -> Mask:
        """(n,): false for frames that are all missing data."""
        frames = self.clip.frames
        return np.array([not (np.isnan(one.flat[0]) and np.isnan(one).all()) for one in frames])

    @property
    def in_colour(self) -> bool:
        return self.clip.rgb and self.channels == [0, 1, 2]

    @cached_property
    def channels(self) -> list[int]:
        """Those that decide the mask."""
        if self.settings.channels is not None:
            return sorted(set(self.settings.channels))
        return [0, 1, 2] if self.clip.rgb else list(range(self.clip.frames.shape[-1]))

    @cached_property
    def ignored(self) -> Mask | None:
        regions = self.settings.ignore, self.settings.inside
        return excluded_pixels(*regions, self.canvas.frame_shape) if any(regions) else None

    def pick(self, planes: Floats) -> Floats:
        return planes if len(planes) == len(self.channels) else planes[self.channels]

    def plane(
        self, t: int, z: int | slice, mixing: Floats, part: tuple[slice, ...] = np.s_[:, :]
    ) -> Floats:
        """Mixtures of the channels of a part of frame t, with NaN where missing or ignored."""
        planes = self.normalization.normalise(self.clip.frames[t, z, *part], mixing)
        if self.ignored is not None:
            planes[..., self.ignored[part]] = np.nan
        return planes

    def planes(self, t: int) -> Floats:
        """The deciding channels of frame t, as (C, Z, Y, X)."""
        return self.plane(t, slice(None), self._deciding_rows)

    def grid(self) -> Floats:
        """All channels at a sparse grid of pixels in every frame, as (C, n, Z, y, x)."""
        step = max(1, int(np.sqrt(np.prod(self.shape) / 100_000)))
        return self.normalization.normalise(self.clip.frames[:, :, ::step, ::step])

    def grey(self, planes: Floats) -> Floats:
        """The (Z, Y, X) brightness of the deciding channels."""
        if len(planes) == 1:
            return np.asarray(planes[0])
        return (self._grey_shares @ planes.reshape(len(planes), -1)).reshape(planes.shape[1:])

    def flat_grey(self, t: int) -> Floats:
        """That of frame t, averaged over Z: what alignment looks at."""
        (grey,) = self.plane(t, slice(None), self._grey_shares[None] @ self._deciding_rows)
        return np.asarray(grey[0] if len(grey) == 1 else grey.mean(axis=0))

    @cached_property
    def _deciding_rows(self) -> Floats:
        return self.pick(np.eye(len(self.normalization.span), dtype=np.float32))

    @cached_property
    def _grey_shares(self) -> Floats:
        count = len(self.channels)
        return LUMA if self.in_colour else np.full(count, 1 / count, np.float32)

    def constraints(self, t: int) -> Constraints | None:
        """The constraints on frame t, the ignored region included; None if there are none."""
        fixed = None if self.clip.constraints is None else self.clip.constraints[t]
        if self.ignored is not None:
            free = np.zeros(self.shape[1:], np.int8) if fixed is None else fixed
            return np.where(self.ignored & (free == 0), np.int8(BACKGROUND), free)
        return fixed if fixed is not None and fixed.any() else None

    def bands(self, count: int, multiple: int = 1) -> list[range]:
        """The canvas' rows, in bands of which `count` frames take a few megabytes."""
        height, width = self.canvas.shape
        rows = _BAND_VALUES // (count * width * self.clip.frames.shape[-1])
        rows = -(-min(max(rows, 4), -(-height // 2)) // multiple) * multiple
        return [range(top, min(top + rows, height)) for top in range(0, height, rows)]

    def band(self, times: Array, z: int, rows: range, mixing: Floats | None = None) -> Floats:
        """(n, C, rows, X) on the canvas, from just the rows of those frames that they need."""
        frames, normalise = self.clip.frames[:, z], self.normalization.normalise
        if not self.canvas.moves:
            return normalise(frames[times, rows.start : rows.stop], mixing).swapaxes(0, 1)
        shape, bands = (len(rows), self.canvas.shape[1]), []
        for t in times:
            matrix = self.canvas.placements[t] @ shift(0, rows.start)
            low, high = extent(matrix, shape)
            first = int(np.clip(low[1] - 3, 0, frames.shape[1] - 1))
            planes = normalise(frames[t, first : max(int(high[1]) + 4, first + 1)], mixing)
            bands.append(resample(planes, shift(0, -first) @ matrix, shape))
        return np.stack(bands)


def constrain(cost: Floats, fixed: Constraints | Floats | None) -> Floats:
    """Make the constrained pixels certain, in place."""
    if fixed is not None:
        cost[fixed == OBJECT] = -CERTAIN
        cost[fixed == BACKGROUND] = CERTAIN
    return cost


def align_clip(clip: Clip, settings: Settings, monitor: Monitor) -> list[AlignedClip]:
    """One aligned clip; several if the camera pans far, or planes are solved one by one."""
    whole = AlignedClip.still(clip, settings, monitor)
    count, depth, *frame_shape = whole.shape
    # An arena's floor is often blank, so its surroundings must still show the camera's motion.
    scene = replace(whole, settings=settings.replace(inside=()))
    grey = FrameArray(scene.flat_grey, (count, *frame_shape), np.float32)
    found = register_recorded(grey, whole.recorded, settings, scene.ignored, monitor)
    whole = replace(whole, registration=found)
    thickness = 1 if settings.plane_by_plane else depth
    clips = []
    for span in _spans(whole):
        for z in range(0, depth, thickness):
            part = clip.part(span, slice(z, z + thickness))
            own = whole if thickness == depth else AlignedClip.still(part, settings)
            canvas = _canvas(whole, span)
            clips.append(AlignedClip(part, settings, own.normalization, canvas, span, z, found))
    return clips


def with_monitors(
    clips: Sequence[AlignedClip], monitor: Monitor
) -> Iterator[tuple[AlignedClip, Monitor]]:
    """Each clip with its share of the progress. Single planes of a volume give no drafts."""
    if clips[-1].first_plane:
        monitor = replace(monitor, draft=None)
    for index, aligned in enumerate(clips):
        share = monitor.part(index / len(clips), (index + 1) / len(clips))
        yield aligned, share.drafting(aligned.span)


def empty_result(clips: Sequence[AlignedClip]) -> WindowResult:
    """The result for the clips' window, before `add_result` fills it in."""
    last, found = clips[-1], clips[-1].registration
    shape = (last.span.stop, last.first_plane + last.shape[1], *last.shape[2:])
    motion = found.transforms.copy(), found.motion, found.unaligned
    return WindowResult(np.zeros(shape, np.uint8), (), np.zeros(shape[0]), *motion)


def add_result(whole: WindowResult, aligned: AlignedClip, part: WindowResult) -> WindowResult:
    """Clean up a clip's masks, and enter its result in the window's. Both are used up."""
    span, z, depth = aligned.span, aligned.first_plane, aligned.shape[1]
    smallest = aligned.settings.smallest_object
    in_parallel(lambda t: clean(part.mask[t], smallest, aligned.constraints(t)), aligned.wanted)
    if part.mask.shape == whole.mask.shape:
        whole = replace(whole, mask=part.mask)
    else:
        whole.mask[span.kept, z : z + depth] = part.mask[span.kept_within]
    whole.doubt[span.kept] += part.doubt[span.kept_within] * depth / whole.mask.shape[1]
    if aligned.canvas.moves and depth == whole.mask.shape[1]:
        reference = _reference(span, aligned.settings)
        refined = _rebased(part.transforms, reference - span.start)[span.kept_within]
        whole.transforms[span.kept] = refined @ aligned.registration.transforms[reference]
    backgrounds = (
        replace(each, first_frame=span.start, first_plane=z + each.first_plane)
        for each in part.backgrounds
    )
    return replace(whole, backgrounds=(*whole.backgrounds, *backgrounds))


def _spans(whole: AlignedClip) -> tuple[Window, ...]:
    """The longest runs of frames that each fit a canvas."""
    length = count = whole.shape[0]
    while True:
        spans = split_into_windows(count, length)
        shapes = (_canvas(whole, span).shape for span in spans)
        if length <= SHORTEST_WINDOW or all(
            canvas_fits(shape, length, whole.clip.frames, whole.settings) for shape in shapes
        ):
            return spans
        length = max(length * 3 // 4, SHORTEST_WINDOW)


def _canvas(whole: AlignedClip, span: Window) -> Canvas:
    reference = _reference(span, whole.settings) - span.start
    transforms = _rebased(whole.registration.transforms[span.solved], reference)
    return Canvas.around(transforms, whole.canvas.frame_shape, whole.registration.motion)


def _reference(span: Window, settings: Settings) -> int:
    chosen = settings.reference_frame
    if chosen is not None and span.start <= chosen < span.stop:
        return chosen
    return (span.start + span.stop) // 2


def _rebased(transforms: Matrices, reference: int) -> Matrices:
    """The same motion, relative to another reference frame."""
    moved: Matrices = transforms @ np.linalg.inv(transforms[reference])
    moved[reference] = np.eye(3)
    return moved / moved[:, 2:, 2:]
