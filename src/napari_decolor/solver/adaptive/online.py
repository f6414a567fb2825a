"""Carries a still camera's background forward, one frame at a time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.progress import SILENT
from napari_decolor.solver.adaptive.background_fit import BackgroundFit
from napari_decolor.solver.adaptive.coarse import OUTLIER
from napari_decolor.solver.adaptive.cutting import cut_frames
from napari_decolor.solver.adaptive.model import BackgroundModel
from napari_decolor.solver.adaptive.probing import fit_background
from napari_decolor.solver.adaptive.sample import MOST_FRAMES
from napari_decolor.solver.adaptive.scoring import PixelScorer
from napari_decolor.solver.aligned_clip import align_clip
from napari_decolor.solver.canvas import Canvas
from napari_decolor.solver.components import clean
from napari_decolor.solver.filters import dilate
from napari_decolor.threads import single_threaded_blas

UPDATE_RATE = 0.03
"""The share of a background pixel's residual that the model takes up with each frame."""
MOST_CHANGED = 0.3
"""This share of the frame unlike its background, beyond the usual mask, means another scene."""
_LONGEST_STRIDE = 6
"""Between remembered frames; so the model knows the last 240 frames or so."""


class OnlineModel:
    """Goes on from a batch's background, and fits it again now and then."""

    def __init__(
        self, background: BackgroundFit, batch: Sequence[Array], usual_area: float, room: int
    ) -> None:
        """`batch` holds the new frames of the fitted clip; at most `room` are remembered."""
        picks = np.linspace(0, len(batch) - 1, min(len(batch), MOST_FRAMES)).round().astype(int)
        self.remembered = deque((batch[i] for i in picks), min(MOST_FRAMES, room))
        """Earlier frames, ever more sparsely."""
        self.age = 0
        """Frames since the batch."""
        self._batch_length, self._usual_area = len(batch), usual_area
        self._models: list[BackgroundModel] = []
        self._recent = deque(batch[-2:], 2)
        """The neighbours of the next frame."""
        self._take(background)
        if background.aligned.shape[0] > len(batch):  # the others may show an earlier scene
            self._refit()

    def segment(self, frame: Array) -> Mask | None:
        """A (Z, Y, X, C) frame's mask, or None if the model does not fit it any more."""
        if not self._models:
            return None
        frames = np.stack([*self._recent, frame])
        clip = replace(self._aligned.clip, frames=frames, wanted=slice(-1, None))
        aligned = replace(self._aligned, clip=clip, canvas=Canvas.still(frames.shape))
        if not aligned.normalization.holds(frame):  # a bright newcomer is no hot pixel
            unrepaired = replace(aligned.normalization, repair_hot_pixels=False)
            aligned = replace(aligned, normalization=unrepaired)
        background = BackgroundFit(aligned, self._models)
        with single_threaded_blas():
            last = len(frames) - 1
            residuals = [np.subtract(*background.planes(last, z)) for z in range(len(frame))]
            pairs = list(zip(self._models, residuals, strict=True))
            unlike = np.mean(
                [np.abs(own[0]) > OUTLIER * model.deviation[0] for model, own in pairs]
            )
            if unlike > self._usual_area + MOST_CHANGED:
                return None
            mask = cut_frames(aligned, PixelScorer(background), SILENT)[0][-1] != 0
        self._models = [_updated(*pair, plane) for pair, plane in zip(pairs, mask, strict=True)]
        clean(mask, aligned.settings.smallest_object, aligned.constraints(0))
        self._remember(frame, mask)
        return np.asarray(mask)

    def _remember(self, frame: Array, mask: Mask) -> None:
        self.age += 1
        self._recent.append(frame)
        self._usual_area += 0.05 * (float(mask.mean()) - self._usual_area)
        stride = min(2 + self.age // self._batch_length, _LONGEST_STRIDE)
        if self.age % stride == 0:
            self.remembered.append(frame)
        if self.age % (stride * MOST_FRAMES // 4) == 0:
            self._refit()

    def _refit(self) -> None:
        """From the remembered frames. If the camera has moved among them, there is no model."""
        self._models = []
        clip = replace(self._aligned.clip, frames=np.stack(self.remembered))
        with single_threaded_blas():
            aligned, *_ = align_clip(clip, self._aligned.settings, SILENT)
            if not aligned.canvas.moves:
                self._take(fit_background(aligned, (), SILENT))

    def _take(self, background: BackgroundFit) -> None:
        """Keep the models, and a clip of one frame in place of the fitted one."""
        clip = background.aligned.clip
        clip = replace(clip, frames=clip.frames[:1].copy(), wanted=slice(None))
        canvas = Canvas.still(clip.frames.shape)
        self._aligned = replace(background.aligned, clip=clip, canvas=canvas)
        self._models = list(background.models)


def _updated(model: BackgroundModel, residual: Floats, mask: Mask) -> BackgroundModel:
    """Move the mean towards the frame, except around objects."""
    step = np.clip(residual, -3 * model.deviation, 3 * model.deviation)
    step = np.where(dilate(mask, 2) | np.isnan(step), np.float32(0), step)
    model.basis[0, : len(step)] += UPDATE_RATE * step
    return replace(model)  # so that the coefficients are fitted to the new basis
