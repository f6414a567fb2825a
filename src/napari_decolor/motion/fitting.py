"""Robust fitting of a transform to tracked patches: sample consensus, then reweighting."""

import math
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Mask, Matrices
from napari_decolor.motion.models import DIRECTIONS, MODELS, centring, transform_points

INLIER_THRESHOLD = 1.0
"""The largest residual of an inlier, in pixels of the patch's level."""

_DRAWS = np.random.default_rng(0).random((3, 32))
_IDENTITY = np.eye(3).ravel()
_PATCHES_NEEDED = np.array([0, 4, 5, 8, 16])
_DIRECTIONS = np.array(
    [DIRECTIONS[model] @ np.eye(DIRECTIONS[model].shape[1], 8) for model in MODELS]
)
_RIGID = MODELS.index("rigid")


@dataclass(frozen=True, eq=False)
class Fit:
    """The best transform of each model, from the key frame to the other one."""

    matrices: Matrices
    """(5, 3, 3), in the order of MODELS."""
    simplest: int
    """The first model that explains the patches about as well as any."""

    @property
    def matrix(self) -> Matrices:
        matrix: Matrices = self.matrices[self.simplest]
        return matrix


class Correspondences:
    """Patch centres in the key frame, and where they were found.

    Fits run from the found points back to the centres: then errors are measured where each
    patch's anisotropy is known, and one set of linear equations serves all models.
    """

    def __init__(
        self,
        centres: Matrices,
        found: Matrices,
        anisotropy: Matrices,
        shape: tuple[int, ...],
        pixel: float,
    ) -> None:
        self._to_unit = centring(shape)
        self._from_unit = np.linalg.inv(self._to_unit)
        self._centres = transform_points(self._to_unit, centres)
        self._found = transform_points(self._to_unit, found)
        rows = np.zeros((len(centres), 2, 9))
        homogeneous = np.column_stack([self._found, np.ones(len(found))])
        rows[:, 0, :3] = rows[:, 1, 3:6] = homogeneous
        rows[:, :, 6:] = -self._centres[:, :, None] * homogeneous[:, None]
        self._rows = (anisotropy @ rows).reshape(-1, 9) / (self._to_unit[0, 0] * pixel)

    def residuals(self, matrix: Matrices) -> Matrices:
        """Each patch's residual under a transform from the key frame, in the patch's pixels."""
        return np.sqrt(self._squared_residuals(self._inverse_entries(matrix)))

    def fit(self, guess: Matrices) -> Fit:
        """Find the largest tight consensus, then reweight by Tukey's biweight."""
        trials = np.vstack([self._inverse_entries(guess), self._trials()])
        closeness = 1 / (1 + self._squared_residuals(trials) / (0.4 * INLIER_THRESHOLD) ** 2)
        entries, cutoff = trials[closeness.sum(axis=-1).argmax()], 2 * INLIER_THRESHOLD
        for _ in range(3):
            squares = self._squared_residuals(entries)
            near = np.sort(squares[squares < cutoff**2])
            if len(near):
                cutoff = min(max(4 * math.sqrt(near[len(near) // 2]), 0.15), 3 * INLIER_THRESHOLD)
            weights = np.maximum(1 - squares / cutoff**2, 1e-6) ** 2
            fits, simplest = self._solve(weights)
            entries = fits[simplest]
        matrices = self._from_unit @ np.linalg.inv(fits.reshape(-1, 3, 3)) @ self._to_unit
        return Fit(matrices / matrices[:, 2:, 2:], simplest)

    def _inverse_entries(self, matrix: Matrices) -> Matrices:
        entries = (self._to_unit @ np.linalg.inv(matrix) @ self._from_unit).ravel()
        return np.asarray(entries / entries[8])

    def _squared_residuals(self, entries: Matrices) -> Matrices:
        squares = (entries @ self._rows.T) ** 2
        return np.asarray(squares[..., ::2] + squares[..., 1::2])

    def _trials(self) -> Matrices:
        """Shifts, similarities and affine maps through one, two and three of the patches."""
        drawn = (_DRAWS * len(self._found)).astype(int)
        z, w = (points.view(complex)[drawn, 0] for points in (self._found, self._centres))
        (z1, z2), (w1, w2) = z[1:] - z[0], w[1:] - w[0]
        # In complex numbers an affine map is w = a z + b conj(z) + c.
        a, b = np.ones_like(z), np.zeros_like(z)
        with np.errstate(all="ignore"):
            area = z1 * z2.conj() - z2 * z1.conj()
            a[1], a[2] = w1 / z1, (w1 * z2.conj() - w2 * z1.conj()) / area
            b[2] = (z1 * w2 - z2 * w1) / area
            c = w[0] - a * z[0] - b * z[0].conj()
            plausible = (abs(b) < 0.3 * abs(a)) & (abs(a) > 0.3) & (abs(a) < 3)
        a, b, c = a[plausible], b[plausible], c[plausible]
        trials = np.tile(_IDENTITY, (len(a), 1))
        trials.T[:6] = (a + b).real, (b - a).imag, c.real, (a + b).imag, (a - b).real, c.imag
        return trials

    def _solve(self, weights: Matrices) -> tuple[Matrices, int]:
        """Each model's weighted least squares, and the simplest model that is good enough."""
        normal = self._rows.T * np.repeat(weights, 2) @ self._rows
        count = max(float(weights.sum()), 1e-9)
        fits = _fit_models(normal, count >= _PATCHES_NEEDED)
        errors = np.abs((fits @ normal * fits).sum(axis=1)) / count
        enough = errors.min() * (1.25 + 10 / count) + 0.03**2
        return fits, int((errors <= enough).argmax())


def _fit_models(normal: Matrices, possible: Mask) -> Matrices:
    """Each model starts from the one before, and repeats it if it has too few patches."""
    ridge = (1e-7 * (normal[2, 2] + normal[5, 5]) + 1e-30) * np.eye(8)
    projected = _DIRECTIONS.mT @ normal[:8]
    # The best step along each model's directions. Those that the patches leave open stay.
    steps = _DIRECTIONS @ np.linalg.solve(projected[..., :8] @ _DIRECTIONS + ridge, projected)
    fits = np.empty((len(MODELS), 9))
    for model, entries in enumerate(fits):
        entries[:] = before = fits[model - 1] if model else _IDENTITY
        if not possible[model]:
            continue
        if model == _RIGID:
            # Not linear: take the angle from the similarity, then fit the shift again.
            entries[:8] -= steps[_RIGID + 1] @ entries
            entries[[0, 1, 3, 4]] /= math.hypot(entries[0], entries[3]) or math.nan
        entries[:8] -= steps[0 if model == _RIGID else model] @ entries
        if not 0.01 < entries[0] * entries[4] - entries[1] * entries[3] < 100:
            entries[:] = before
    return fits
