"""Sequential registration against as few key frames as possible."""

from dataclasses import dataclass, replace

import numpy as np

from napari_decolor.arrays import Matrices
from napari_decolor.motion.matching import KeyFrame, Match
from napari_decolor.motion.models import MODELS, transform_points
from napari_decolor.motion.pyramid import Pyramid

_MAX_KEYS = 12
_MIN_OVERLAP = 0.6
_MAX_ZOOM = 1.3
_SIMILARITY = MODELS.index("similarity")


@dataclass(frozen=True, eq=False)
class Pose:
    """One frame's transforms from the chain's first frame."""

    matrices: Matrices
    """(5, 3, 3): the best of each of MODELS."""
    best: Matrices
    simplest: int = 0
    scene: int = 0
    """Counts the cuts since the first frame."""
    guessed: bool = False


@dataclass(eq=False)
class _PosedKey:
    key: KeyFrame
    pose: Pose
    first_score: float = 0.0
    """The score of the first frame matched to this key, which later ones are compared with."""
    last_score: float = 0.6
    last_share: float = 0.0

    def locate(self, pyramid: Pyramid, guess: Matrices) -> Match | None:
        match = self.key.match(pyramid, self._from_key(guess), 0.85 * self.last_score)
        # Relative to the last match, since a sparse scene has few inliers throughout.
        return match if match and match.share > 0.15 * self.last_share else None

    def place(self, match: Match) -> Pose:
        self.first_score = self.first_score or match.score
        self.last_score, self.last_share = match.score, match.share
        own, fit = self.pose, match.fit
        # Where no plane fits, as on water, a chain of free fits shears the picture ever more.
        needed = fit.simplest if match.residual < 0.5 else min(fit.simplest, _SIMILARITY)
        simplest = max(own.simplest, needed)
        return Pose(fit.matrices @ own.matrices, fit.matrix @ own.best, simplest, own.scene)

    def covers(self, guess: Matrices) -> bool:
        """Whether a frame there shows most of the key frame, at about its scale."""
        matrix = self._from_key(guess)
        places = transform_points(matrix, self.key.places)
        overlap = ((places >= 0) & (places < self.key.shape[::-1])).all(axis=1).mean()
        zoom = np.sqrt(abs(np.linalg.det(matrix[:2, :2])))
        return bool(overlap >= _MIN_OVERLAP and 1 / _MAX_ZOOM < zoom < _MAX_ZOOM)

    def still_matches(self, match: Match | None) -> bool:
        return match is not None and match.score >= 0.5 * self.first_score

    def _from_key(self, guess: Matrices) -> Matrices:
        matrix: Matrices = guess @ np.linalg.inv(self.pose.best)
        return np.asarray(matrix / matrix[2, 2])


class Chain:
    """Registers frames one after another.

    Each new key frame adds its error to all that follow, so old keys are reused.
    """

    def __init__(self, start: int, key: KeyFrame, share: float) -> None:
        """`share` is that of the key's match to a neighbouring frame."""
        self._last = Pose(np.tile(np.eye(3), (len(MODELS), 1, 1)), np.eye(3))
        self.placed = {start: self._last}
        self._links = [_PosedKey(key, self._last, last_share=share)]
        self._current = self._links[0]
        self._previous: Pyramid | None = None
        """The last frame placed, which could become a key."""
        self._unmatched: tuple[int, Pyramid] | None = None
        """The frame before, if it could not be placed."""

    def add(self, t: int, pyramid: Pyramid) -> None:
        """Place the next frame, or leave it out of `placed`."""
        located = self._by_old_keys(pyramid)
        if located is None or not self._is_good(*located):
            located = self._by_new_key(pyramid, located)
        located = located or self._after_cut(pyramid)
        if located is None:
            self._unmatched = t, pyramid
            return
        link, match = located
        if link.pose.scene < self._last.scene:
            # The scene is back, so what lay between was a glitch and no cut.
            scene = link.pose.scene
            self.placed = {k: p for k, p in self.placed.items() if p.scene <= scene}
            self._links = [old for old in self._links if old.pose.scene <= scene]
        if link not in self._links:
            self._links = [self._links[0], *self._links[1:][2 - _MAX_KEYS :], link]
        self._current, self._previous, self._unmatched = link, pyramid, None
        self._last = self.placed[t] = link.place(match)

    def _is_good(self, link: _PosedKey, match: Match) -> bool:
        return link.still_matches(match) and link.covers(match.fit.matrix @ link.pose.best)

    def _by_old_keys(self, pyramid: Pyramid) -> tuple[_PosedKey, Match] | None:
        """Try the current key; before it the scene before a cut, after it a key seen earlier."""
        guess, current = self._last.best, self._current
        before_cut = [link for link in self._links if link.pose.scene < self._last.scene]
        for link in before_cut[-1:]:
            match = link.locate(pyramid, guess)
            if match and link.still_matches(match):
                return link, match
        match = current.locate(pyramid, guess)
        if match and self._is_good(current, match):
            return current, match
        if match:
            guess = match.fit.matrix @ current.pose.best
        others = (link for link in self._links if link is not current and link not in before_cut)
        for link in [link for link in others if link.covers(guess)][:1]:
            other = link.locate(pyramid, guess)
            if other and self._is_good(link, other):
                return link, other
        return (current, match) if match else None

    def _by_new_key(
        self, pyramid: Pyramid, located: tuple[_PosedKey, Match] | None
    ) -> tuple[_PosedKey, Match] | None:
        """Make the last frame a key, unless this frame matches that no better."""
        if self._previous is None:
            return located
        link = _PosedKey(KeyFrame(self._previous), self._last, last_share=self._current.last_share)
        if located is None:
            match = link.locate(pyramid, self._last.best)
            return (link, match) if match else None
        old, old_match = located
        guess = old_match.fit.matrix @ old.pose.best
        match = link.locate(pyramid, guess)
        margin = 1.5 if old.covers(guess) else 0.7
        return (link, match) if match and match.score > margin * old_match.score else located

    def _after_cut(self, pyramid: Pyramid) -> tuple[_PosedKey, Match] | None:
        """Start a new scene if this frame matches the unmatched one before it."""
        if self._unmatched is None:
            return None
        t, unmatched = self._unmatched
        pose = replace(self._last, scene=self._last.scene + 1, guessed=True)
        link = _PosedKey(KeyFrame(unmatched), pose)
        match = link.locate(pyramid, self._last.best)
        if match is None:
            return None
        self.placed[t] = link.pose
        return link, match
