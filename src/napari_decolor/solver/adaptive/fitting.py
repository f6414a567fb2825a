"""Carries the sketch of a background to full size."""

import numpy as np

from napari_decolor.arrays import Floats, Mask
from napari_decolor.progress import Monitor
from napari_decolor.solver.adaptive import noise
from napari_decolor.solver.adaptive.coarse import Sketch, sketch_scene
from napari_decolor.solver.adaptive.evidence import RESIDUAL_BLUR
from napari_decolor.solver.adaptive.model import UNJUDGED, BackgroundModel
from napari_decolor.solver.adaptive.palette import Palette
from napari_decolor.solver.adaptive.sample import Sample
from napari_decolor.solver.adaptive.shapes import glow_share, has_bright_halo, typical_radius
from napari_decolor.solver.aligned_clip import AlignedClip
from napari_decolor.solver.background import mix
from napari_decolor.solver.clip import POLARITY_SIGNS
from napari_decolor.solver.filters import blur, enlarge, inpaint
from napari_decolor.solver.regression import regress
from napari_decolor.threads import in_parallel, kernel


def learn_models(aligned: AlignedClip, monitor: Monitor) -> list[BackgroundModel]:
    """One for each plane."""
    aligned = aligned.widened()
    palette, depth = Palette.of(aligned), aligned.shape[1]
    models = []
    for z in range(depth):
        sample = Sample.of(aligned, palette, z, monitor)
        sketch = sketch_scene(sample, aligned.settings, monitor.part(z / depth, (z + 0.8) / depth))
        models.append(model_from(sketch, aligned, z, monitor))
    return models


def uniform_layer(palette: Palette) -> Floats:
    """Every basis ends with it, for a change of brightness that no sampled frame showed."""
    return palette.convert(np.full((len(palette.matrix), 1, 1), 0.1, np.float32))


def model_from(
    sketch: Sketch, aligned: AlignedClip, z: int, monitor: Monitor, frozen: Floats | None = None
) -> BackgroundModel:
    """The full-size model of plane z; with the `frozen` basis, if there is one."""
    rounds, sample = sketch.rounds, sketch.rounds.sample
    palette, shape, factor = sample.palette, aligned.canvas.shape, sample.factor
    fit = _FullSizeFit(sketch, aligned, z, frozen)
    blurred, sharp = np.sum(
        in_parallel(fit.fit_band, aligned.bands(len(sample.numbers)), monitor), 0
    )
    judged = enlarge(sample.judged, factor, shape) > 0.5
    still = fit.basis[0, : palette.deciding]
    variance = noise.bounded(fit.variance(judged), still, factor)
    variance += enlarge(rounds.lighting_variance, factor, shape)
    variance[:, ~judged] = UNJUDGED
    polarity = POLARITY_SIGNS[aligned.settings.polarity]
    residuals = np.tensordot(
        palette.brightness, sample.values - mix(sketch.weights, sketch.basis), (0, 1)
    )
    if not polarity and palette.deciding == 1 and has_bright_halo(rounds.masks, residuals):
        polarity = -1
    return BackgroundModel(
        palette,
        fit.basis,
        np.pad(sketch.weights, [(0, 0), (0, len(fit.basis) - len(sketch.basis))]),
        variance,
        noise.floor(still, palette.brightness, judged),
        np.clip((blurred + 1e-12) / (sharp + 1e-12), 0.03, 1) ** 2,
        rounds.appearance,
        polarity,
        factor * typical_radius(rounds.masks),
        glow_share(rounds.masks[::4], residuals[::4]),
        factor,
    )


class _FullSizeFit:
    """Regresses the sampled frames on the sketch's weights, a band of rows at a time."""

    def __init__(self, sketch: Sketch, aligned: AlignedClip, z: int, frozen: Floats | None) -> None:
        self._sketch, self._aligned, self._z, self._frozen = sketch, aligned, z, frozen is not None
        self._sample, self._trust = sketch.rounds.sample, sketch.rounds.trust(sketch.allowed)
        self._trust[:, ~self._sample.judged] = 1  # no mask is made there, but it has a background
        palette, shape = self._sample.palette, aligned.canvas.shape
        rank = len(sketch.basis if frozen is None else frozen)
        self.basis = np.empty((rank + 1, len(palette.matrix), *shape), np.float32)
        self.basis[rank] = uniform_layer(palette)
        if frozen is not None:
            self.basis[:rank] = frozen
        self._sums = np.empty((palette.deciding, *shape), np.float32)
        self._counts = np.empty(shape, np.float32)

    def fit_band(self, rows: range) -> Floats:
        """Returns the sums of some absolute residuals for each channel, blurred and not."""
        sketch, sample, band = self._sketch, self._sample, slice(rows.start, rows.stop)
        deciding, width = sample.palette.deciding, self.basis.shape[-1]
        values = np.empty((len(sample.numbers), self.basis.shape[1], len(rows), width), np.float32)
        for frame, t in zip(values, sample.numbers, strict=True):
            frame[:] = self._aligned.band(t, self._z, rows, sample.palette.matrix)
        layers = self.basis[: len(sketch.basis), :, band]
        if not self._frozen:
            layers[:, :deciding] = enlarge(
                sketch.basis, sample.factor, values.shape[2:], rows.start
            )
        left = values[:, :deciding] - mix(sketch.weights, layers[:, :deciding])
        given = self._trust[:, np.array(rows) // sample.factor].repeat(sample.factor, axis=2)
        given = np.ascontiguousarray(given[..., :width])
        trust, sums, counts = given.copy(), np.empty_like(left[0]), np.empty_like(given[0])
        # Objects too small for the sketch are still in the sample; they lose trust pass by pass.
        for _ in range(2):
            if not self._frozen:
                change = regress(left, trust, sketch.weights, sketch.ridge)
                layers[:, :deciding] += change
                left -= mix(sketch.weights, change)
            _reweigh(*(a.reshape(*a.shape[:-2], -1) for a in (left, given, trust, sums, counts)))
        self._sums[:, band], self._counts[band] = sums, counts
        if values.shape[1] > deciding and not self._frozen:
            others = values[:, deciding:]
            layers[:, deciding:] = regress(others, trust + 1e-3, sketch.weights, sketch.ridge / 1e4)
        return _blurring_sums(left[::8], trust[::8] > 0.3)

    def variance(self, judged: Mask) -> Floats:
        """Pooled over neighbours, and filled in where too few frames show the background."""
        sigma = 1.5 * min(self._sample.factor, 3)
        counts = blur(self._counts * judged, sigma)
        variance = blur(self._sums * judged, sigma) / (counts + 1e-6)
        return inpaint(variance, np.minimum(counts / min(3, len(self._sample.numbers) / 2), 1))


def _blurring_sums(residuals: Floats, clear: Mask) -> Floats:
    kept = np.where(clear[:, None], residuals, np.float32(0))
    return np.array([np.abs(r).sum(axis=(0, 2, 3)) for r in (blur(kept, RESIDUAL_BLUR), kept)])


@kernel
def _reweigh(residuals: Floats, given: Floats, trust: Floats, sums: Floats, counts: Floats) -> None:
    """Lower `trust` where a residual is far beyond its pixel's usual; sum the others' squares."""
    count, channels, size = residuals.shape
    squares = np.zeros((count, size), np.float32)
    usual, total = np.zeros(size, np.float32), np.full(size, 1e-9, np.float32)
    for t in range(count):
        for c in range(channels):
            for p in range(size):
                squares[t, p] += residuals[t, c, p] ** 2
        for p in range(size):
            shown = not np.isnan(squares[t, p])
            usual[p] += trust[t, p] * np.sqrt(squares[t, p]) if shown else np.float32(0)
            total[p] += trust[t, p] if shown else np.float32(0)
    for p in range(size):
        usual[p] = (np.float32(4) * usual[p] / total[p]) ** 2 + np.float32(1e-12)
    sums.fill(0)
    counts.fill(0)
    for t in range(count):
        for p in range(size):
            kept = given[t, p] / (np.float32(1) + (squares[t, p] / usual[p]) ** 2)
            trust[t, p] = np.float32(0) if np.isnan(kept) else kept
            counts[p] += trust[t, p]
        for c in range(channels):
            for p in range(size):
                square = residuals[t, c, p] ** 2
                sums[c, p] += trust[t, p] * square if trust[t, p] > 0 else np.float32(0)
