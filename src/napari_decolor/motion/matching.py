"""Finding a key frame's scene in another frame."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_decolor.arrays import Array, Floats, Matrices
from napari_decolor.motion.fitting import AGREEMENT, Fit, Pairs
from napari_decolor.motion.models import carry, corners
from napari_decolor.motion.patches import SIDE, Patches, choose_places
from napari_decolor.motion.pyramid import Pyramid, smooth

_ALIKE = 0.75
"""The correlation from which a patch counts as found; noise alone stays well below it."""
_AT_REST = 0.3
_SEARCH_PIXELS = 30_000


@dataclass(frozen=True, eq=False)
class Match:
    """How a key frame's patches fared in another frame."""

    fit: Fit
    level: int
    centres: Matrices
    """(n, 2): the patches that agree with the fit."""
    witnesses: int
    """About how many of them do not overlap."""
    share: float
    """Of the patches in view, those that agree."""
    consensus: float
    """Of the patches found, those that agree."""
    resting: int
    """How many were found where they were in the key frame."""
    exact: int
    """How many the fit misses by less than `_AT_REST`."""
    scatter: float
    """The median miss of the patches found, in level 0's pixels."""

    @property
    def support(self) -> float:
        """`share`, marked down if only coarse patches agree."""
        return float(self.share / 3**self.level)

    @property
    def moves(self) -> Matrices:
        """(n, 2): how the fit moves the agreeing patches."""
        return carry(self.fit.matrix, self.centres) - self.centres


class Key:
    """A frame that others are matched against. All coordinates are those of level 0."""

    def __init__(self, pyramid: Pyramid) -> None:
        self.shape = pyramid.levels[0].shape
        self.places = choose_places(pyramid)
        depth = len(pyramid.levels)
        self._patches = [Patches.cut(pyramid, level, self.places) for level in range(depth)]
        small = (level for level in range(depth) if pyramid.levels[level].size <= _SEARCH_PIXELS)
        self._search_level = next(small, depth - 1)
        self._overview = pyramid.levels[self._search_level]

    def resting_share(self, pyramid: Pyramid) -> float:
        """The share of the patches that are just where they were; far quicker than `match`."""
        shifts = np.zeros((len(self.places), 2))
        found = self._patches[0].follow(pyramid, np.eye(3), shifts) > _ALIKE
        return np.count_nonzero(found & (np.hypot(*shifts.T) < _AT_REST)) / max(len(found), 1)

    def match(self, pyramid: Pyramid, guess: Matrices, expected: float = 0.6) -> Match | None:
        """Look near `guess`, then ever further while the support is less than `expected`."""
        depth = len(self._patches)
        best = self._contest(pyramid, guess, 2, None)
        if depth > 2 and (best is None or best.support < expected):
            best = self._contest(pyramid, guess, depth, best)
        if best is None or best.support < min(expected, 0.5):
            for jump in self._jumps(pyramid, guess):
                best = self._contest(pyramid, jump, self._search_level + 2, best)
        elif best.fit.simplest and best.scatter > _AT_REST and _distance(best, guess) > 2:
            # A loose fit far from the guess may be a compromise between the scene and its objects.
            # After a knock, a plain shift fits more patches exactly.
            for jump in self._jumps(pyramid, guess):
                other = self._contest(pyramid, jump, 2, None)
                if other and other.level == other.fit.simplest == 0 and other.exact > best.exact:
                    best = other
        return best

    def _contest(
        self, pyramid: Pyramid, guess: Matrices, depth: int, best: Match | None
    ) -> Match | None:
        """The better of `best` and what lies near `guess`, once that is polished."""
        match = self._near(pyramid, guess, depth)
        if match is None or (best and match.support <= best.support and _agree(best, match)):
            return best
        return _better(best, self._polish(pyramid, guess, match))

    def _jumps(self, pyramid: Pyramid, guess: Matrices) -> Iterator[Matrices]:
        """Other guesses, which patches could not reach from this one."""
        outline = corners(self.shape)
        for shift in _likely_shifts(self._overview, pyramid.levels[self._search_level]):
            jump = np.eye(3)
            jump[:2, 2] = shift * 2**self._search_level
            if np.abs(carry(jump, outline) - carry(guess, outline)).max() > 4:
                yield jump

    def _polish(self, pyramid: Pyramid, guess: Matrices, best: Match) -> Match:
        """Follow the patches again if they set out in the wrong shape, or from far away."""
        outline = corners(self.shape)
        for _ in range(3):
            error = carry(best.fit.matrix, outline) - carry(guess, outline)
            if np.ptp(error, axis=0).max() < 1 and np.abs(error).max() < 3:
                break
            guess = best.fit.matrix
            again = self._near(pyramid, guess, best.level + 1)
            if again is None or again.support < 0.8 * best.support:
                break
            gained, best = again.support > 1.1 * best.support, again
            if not gained:
                break
        return best

    def _near(self, pyramid: Pyramid, guess: Matrices, depth: int) -> Match | None:
        """Follow each patch down `depth` levels; fit at the finest that noise and blur allow."""
        shifts = np.zeros((len(self.places), 2))
        tracks = []
        for patches in reversed(self._patches[:depth]):
            likeness = patches.follow(pyramid, guess, shifts)
            tracks.append((patches, shifts.copy(), likeness))
        counts = [np.count_nonzero(likeness > _ALIKE) for *_, likeness in tracks]
        best = None
        for track, count in zip(tracks[::-1], counts[::-1], strict=True):
            if count > 0.12 * max(counts) and not (best and count < 1.5 * len(best.centres)):
                best = _better(best, self._judge(*track, guess))
            if best and best.share > 0.4:
                break
        return best

    def _judge(
        self, patches: Patches, shifts: Matrices, likeness: Matrices, guess: Matrices
    ) -> Match | None:
        """Fit the patches that were found; None if their agreement could be chance."""
        found, pixel = likeness > _ALIKE, 2**patches.level
        centres = patches.centres[found]
        places = carry(guess, centres + shifts[found])
        pairs = Pairs(centres, places, patches.firmness[found], self.shape, pixel)
        fit = pairs.fit(guess)
        misses = pairs.misses(fit.matrix)
        agree = misses < AGREEMENT
        # Patches that overlap can all be taken in by one chance likeness.
        witnesses = len(set(map(tuple, (centres[agree] // (SIDE * pixel)).tolist())))
        consensus = float(agree.mean())
        many = witnesses >= 8 + 2 * fit.simplest and consensus > 0.15
        if not (many or (consensus > 0.6 and np.median(likeness[found][agree]) > 0.9)):
            return None
        in_view = max(np.count_nonzero(~np.isnan(likeness)), len(likeness) / 2)
        return Match(
            fit,
            patches.level,
            centres[agree],
            witnesses,
            share=float(agree.sum() / in_view),
            consensus=consensus,
            resting=int((pairs.misses(np.eye(3)) < _AT_REST).sum()),
            exact=int((misses < _AT_REST).sum()),
            scatter=float(np.sort(misses)[len(misses) // 2] * pixel),
        )


def _distance(match: Match, matrix: Matrices) -> float:
    """The mean difference between the fit and `matrix` at the agreeing patches, in pixels."""
    gaps = carry(match.fit.matrix, match.centres) - carry(matrix, match.centres)
    return float(np.abs(gaps).mean())


def _agree(first: Match, second: Match) -> bool:
    return bool(_distance(first, second.fit.matrix) < 0.5 * 2 ** max(first.level, second.level))


def _better(first: Match | None, second: Match | None) -> Match | None:
    """Of two accounts of one motion, the finer; of two motions, the one that fills more view.

    Under noise, a faint background may show only to coarse patches, and an object to all.
    """
    if first is None or second is None:
        return first or second
    fine, coarse = (first, second) if first.level <= second.level else (second, first)
    discount = 3 if _agree(fine, coarse) else 1.5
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
