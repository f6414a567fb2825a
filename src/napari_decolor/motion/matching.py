"""Estimating the transform from a key frame to another frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.motion.fitting import INLIER_THRESHOLD, Correspondences, Fit
from napari_decolor.motion.models import corners, gaps, transform_points
from napari_decolor.motion.patches import SIDE, Patches, select_corners
from napari_decolor.motion.pyramid import Pyramid, smooth

_MIN_CORRELATION = 0.75
"""The correlation from which a patch counts as found; noise alone stays well below it."""
_AT_REST = 0.3
_SEARCH_PIXELS = 30_000


@dataclass(frozen=True, eq=False)
class Match:
    """A fitted transform, with statistics of its inliers."""

    fit: Fit
    level: int
    centres: Matrices
    """(n, 2): the inliers."""
    independent: int
    """About how many inliers do not overlap."""
    share: float
    """Inliers over patches in view."""
    inlier_ratio: float
    """Inliers over patches found."""
    resting: int
    """How many were found where they were in the key frame."""
    exact: int
    """How many have a residual under `_AT_REST`."""
    residual: float
    """The median residual of the patches found, in level 0's pixels."""

    @property
    def score(self) -> float:
        """`share`, discounted at coarse levels."""
        return float(self.share / 3**self.level)

    @property
    def moves(self) -> Matrices:
        """(n, 2): how the fit moves the inliers."""
        return transform_points(self.fit.matrix, self.centres) - self.centres


class KeyFrame:
    """A frame that others are matched against. All coordinates are those of level 0."""

    def __init__(self, pyramid: Pyramid) -> None:
        self.shape = pyramid.levels[0].shape
        self.places = select_corners(pyramid)
        depth = len(pyramid.levels)
        self._pyramid, self._finest = pyramid, Patches.extract(pyramid, 0, self.places)
        small = (level for level in range(depth) if pyramid.levels[level].size <= _SEARCH_PIXELS)
        self._search_level = next(small, depth - 1)
        self._search_image = pyramid.levels[self._search_level]

    @cached_property
    def _patches(self) -> list[Patches]:
        """For each level. A still camera needs only the finest."""
        levels = range(1, len(self._pyramid.levels))
        return [self._finest, *(Patches.extract(self._pyramid, k, self.places) for k in levels)]

    def resting_share(self, pyramid: Pyramid) -> float:
        """The share of the patches that are just where they were; far quicker than `match`."""
        shifts = np.zeros((len(self.places), 2))
        found = self._finest.track(pyramid, np.eye(3), shifts) > _MIN_CORRELATION
        return np.count_nonzero(found & (np.hypot(*shifts.T) < _AT_REST)) / max(len(found), 1)

    def match(self, pyramid: Pyramid, guess: Matrices, expected: float = 0.6) -> Match | None:
        """Look near `guess`, then ever further while the score is less than `expected`."""
        depth = len(self._patches)
        best = self._try_guess(pyramid, guess, 2, None)
        if depth > 2 and (best is None or best.score < expected):
            best = self._try_guess(pyramid, guess, depth, best)
        if best is None or best.score < min(expected, 0.5):
            for shifted in self._shift_guesses(pyramid, guess):
                best = self._try_guess(pyramid, shifted, self._search_level + 2, best)
        elif best.fit.simplest and best.residual > _AT_REST and _distance(best, guess) > 2:
            # A loose fit far from the guess may be a compromise between the scene and its objects.
            # After a knock, a plain shift fits more patches exactly.
            for shifted in self._shift_guesses(pyramid, guess):
                other = self._try_guess(pyramid, shifted, 2, None)
                if other and other.level == other.fit.simplest == 0 and other.exact > best.exact:
                    best = other
        return best

    def _try_guess(
        self, pyramid: Pyramid, guess: Matrices, depth: int, best: Match | None
    ) -> Match | None:
        """The better of `best` and what lies near `guess`, after refinement."""
        match = self._match_near(pyramid, guess, depth)
        if match is None or (best and match.score <= best.score and _same_motion(best, match)):
            return best
        return _better(best, self._retrack(pyramid, guess, match))

    def _shift_guesses(self, pyramid: Pyramid, guess: Matrices) -> Iterator[Matrices]:
        """Guesses from phase correlation that are beyond the reach of tracking from `guess`."""
        outline = corners(self.shape)
        for shift in _likely_shifts(self._search_image, pyramid.levels[self._search_level]):
            shifted = np.eye(3)
            shifted[:2, 2] = shift * 2**self._search_level
            if np.abs(gaps(shifted, guess, outline)).max() > 4:
                yield shifted

    def _retrack(self, pyramid: Pyramid, guess: Matrices, best: Match) -> Match:
        """Track the patches again from the fit, if the guess was far off or of another shape."""
        outline = corners(self.shape)
        for _ in range(3):
            error = gaps(best.fit.matrix, guess, outline)
            if np.ptp(error, axis=0).max() < 1 and np.abs(error).max() < 3:
                break
            guess = best.fit.matrix
            again = self._match_near(pyramid, guess, best.level + 1)
            if again is None or again.score < 0.8 * best.score:
                break
            gained, best = again.score > 1.1 * best.score, again
            if not gained:
                break
        return best

    def _match_near(self, pyramid: Pyramid, guess: Matrices, depth: int) -> Match | None:
        """Track each patch down `depth` levels; fit at the finest that noise and blur allow."""
        shifts = np.zeros((len(self.places), 2))
        tracks = []
        for patches in reversed(self._patches[:depth]):
            correlation = patches.track(pyramid, guess, shifts)
            tracks.append((patches, shifts.copy(), correlation))
        counts = [np.count_nonzero(correlation > _MIN_CORRELATION) for *_, correlation in tracks]
        best = None
        for track, count in zip(tracks[::-1], counts[::-1], strict=True):
            if count > 0.12 * max(counts) and not (best and count < 1.5 * len(best.centres)):
                best = _better(best, self._fit_tracks(*track, guess))
            if best and best.share > 0.4:
                break
        return best

    def _fit_tracks(
        self, patches: Patches, shifts: Matrices, correlation: Matrices, guess: Matrices
    ) -> Match | None:
        """Fit the patches that were found; None if their agreement could be chance."""
        found, pixel = correlation > _MIN_CORRELATION, 2**patches.level
        centres = patches.centres[found]
        places = transform_points(guess, centres + shifts[found])
        pairs = Correspondences(centres, places, patches.anisotropy[found], self.shape, pixel)
        fit = pairs.fit(guess)
        residuals = pairs.residuals(fit.matrix)
        inliers = residuals < INLIER_THRESHOLD
        # Overlapping patches share a chance correlation, so they count once.
        independent = len(set(map(tuple, (centres[inliers] // (SIDE * pixel)).tolist())))
        inlier_ratio = float(inliers.mean())
        many = independent >= 8 + 2 * fit.simplest and inlier_ratio > 0.15
        if not (many or (inlier_ratio > 0.6 and np.median(correlation[found][inliers]) > 0.9)):
            return None
        in_view = max(np.count_nonzero(~np.isnan(correlation)), len(correlation) / 2)
        return Match(
            fit,
            patches.level,
            centres[inliers],
            independent,
            share=float(inliers.sum() / in_view),
            inlier_ratio=inlier_ratio,
            resting=int((pairs.residuals(np.eye(3)) < _AT_REST).sum()),
            exact=int((residuals < _AT_REST).sum()),
            residual=float(np.sort(residuals)[len(residuals) // 2] * pixel),
        )


def _distance(match: Match, matrix: Matrices) -> float:
    """The mean difference between the fit and `matrix` at the inliers, in pixels."""
    return float(np.abs(gaps(match.fit.matrix, matrix, match.centres)).mean())


def _same_motion(a: Match, b: Match) -> bool:
    return bool(_distance(a, b.fit.matrix) < 0.5 * 2 ** max(a.level, b.level))


def _better(first: Match | None, second: Match | None) -> Match | None:
    """Of two estimates of one motion, the finer; of two motions, the one that fills more view.

    Under noise, a faint background may show only to coarse patches, and an object to all.
    """
    if first is None or second is None:
        return first or second
    fine, coarse = (first, second) if first.level <= second.level else (second, first)
    discount = 3 if _same_motion(fine, coarse) else 1.5
    return coarse if coarse.share > fine.share * discount ** (coarse.level - fine.level) else fine


def _likely_shifts(first: Floats, second: Floats) -> list[Array]:
    """The two highest peaks of the phase correlation, as (x, y): one may be an object's."""
    cross = np.fft.rfft2(_edges(second)) * np.fft.rfft2(_edges(first)).conj()
    surface = np.fft.irfft2(cross / (np.sqrt(np.abs(cross)) + 1e-12), first.shape)
    size = np.array(first.shape)
    shifts: list[Array] = []
    lowest = 0.3 * surface.max()
    while len(shifts) < 2 and surface.max() > lowest:
        peak = np.array(np.unravel_index(surface.argmax(), first.shape))
        shifts.append(((peak + size // 2) % size - size // 2)[::-1])
        surface[np.ix_(*((peak[:, None] + np.arange(-3, 4)) % size[:, None]))] = -np.inf
    return shifts


def _edges(image: Floats) -> Matrices:
    """The Laplacian over its local strength, so that a bold object does not drown a faint scene."""
    edges = np.zeros(image.shape)
    around = image[:-2, 1:-1] + image[2:, 1:-1] + image[1:-1, :-2] + image[1:-1, 2:]
    edges[1:-1, 1:-1] = np.nan_to_num(image[1:-1, 1:-1] - around / 4)
    strength = smooth(smooth(np.abs(edges).astype(np.float32)))
    return np.asarray(edges / (strength + (0.1 * strength.mean() or 1)))
