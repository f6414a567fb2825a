"""Draws the pixels that the classifier is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.learning.features import SHAPE_FEATURES, Evidence, describe
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints
from napari_decolor.solver.components import label, struck, touched
from napari_decolor.solver.filters import channel_norm, dilate
from napari_decolor.solver.normalization import Normalization

UNTOUCHED_TRUST = 0.3
"""The solver's label beside the user's, in a frame that the user has worked on."""
UNSEEN_TRUST = 0.02
"""The solver's label in other frames, which keeps objects that the user has never met."""
STROKE_PLAIN_SHARE = 0.3
PRECISE = 0.9
PLAIN_SHARE = 0.1
"""Background far from anything needs fewer examples."""

AGREED = 2

_PER_FRAME = 12_000
_ALIKE = 0.9
"""Standard deviations for each feature."""


@dataclass(frozen=True, eq=False)
class Examples:
    features: Floats
    """(N, features)"""
    is_object: Mask
    weights: Array
    said: Array
    """OBJECT or BACKGROUND where the user has overruled the solver, AGREED where not, else 0."""
    checked_frames: float = 0
    """How many whole frames the user's word amounts to."""

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        return cls(
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.is_object for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.said for part in parts]),
            sum(part.checked_frames for part in parts),
        )

    def reconciled(self) -> "Examples":
        """Without the solver's own labels, as far as the user's can replace or contradict them."""
        told = self.said != 0
        if self.checked_frames >= 0.9 and 0 < self.is_object[told].mean() < 1:
            found = self.weights[self.is_object & (self.said == AGREED)].sum()
            precise = found > PRECISE * (found + self.weights[self.said == BACKGROUND].sum())
            # A solver that marks little wrongly can vouch for objects that the user has not met.
            vouched = 5 * precise * self.is_object
            return replace(self, weights=self.weights * np.where(told, 1, vouched))
        denied, guessed = self.said == BACKGROUND, np.flatnonzero(self.is_object & ~told)
        if not (denied.any() and guessed.size):
            return self
        from scipy.spatial.distance import cdist

        # Some are kept however alike, since the user may only have trimmed a real object.
        looks = self.features[:, SHAPE_FEATURES:]
        looks = looks / (looks.std(axis=0) + 1e-3)
        distances = cdist(looks[guessed], looks[denied][:: denied.sum() // 200 + 1]).min(axis=1)
        limit = min(_ALIKE * np.sqrt(looks.shape[1]), np.quantile(distances, 0.6))
        weights = self.weights.copy()
        weights[guessed[distances < limit]] = 0
        return replace(self, weights=weights)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    examples: Examples
    normalization: Normalization
    """The units of the examples' colours."""


def examples_of(evidence: Evidence, known: Constraints, share: float, seed: int) -> Examples:
    """From one plane, which is `share` of its frame."""
    known = _with_struck_objects(known, evidence)
    is_object = np.where(known == 0, evidence.mask, known == OBJECT)
    telling = dilate(is_object | evidence.mask, 5) | (evidence.cost < 0.3)
    trust = _trust(known)
    plain_share = min(PLAIN_SHARE, 0.5 * (np.count_nonzero(telling) + 100) / telling.size)
    # A stroke on a faint part looks like plain background, which must then be there to outvote it.
    plain_share = plain_share if known.all() else STROKE_PLAIN_SHARE
    telling |= (known != 0) & (known == 0).any()
    weights = trust * np.where(telling, 1, plain_share) * ~np.isnan(evidence.cost)
    chances = np.minimum(weights * (share * _PER_FRAME / max(weights.sum(), 1e-9)), 1)
    drawn = np.random.default_rng(seed).random(chances.shape) < chances
    features = np.concatenate([band[:, drawn[rows]].T for rows, band in describe(evidence)])
    said = np.where((known != 0) & (is_object == evidence.mask), AGREED, known)[drawn]
    covered = float(np.sum((known != 0) & telling)) / max(int(telling.sum()), 1)
    return Examples(
        features, is_object[drawn], weights[drawn] / chances[drawn], said, share * covered
    )


def _trust(known: Constraints) -> Array:
    if not known.any():
        return np.full(known.shape, UNSEEN_TRUST)
    return np.where(known != 0, 1, UNTOUCHED_TRUST)


def _with_struck_objects(known: Constraints, evidence: Evidence) -> Constraints:
    """A stroke through a false object speaks for all of it that looks the same."""
    stroke = known == BACKGROUND
    if known.all() or not stroke.any():
        return known
    parts, count = label(evidence.mask)
    residual = np.nan_to_num(evidence.view.frame - evidence.view.background)
    known = known.copy()
    for part in np.flatnonzero(
        struck(parts, count, stroke) & ~touched(parts, count, known == OBJECT)
    ):
        inside = parts == part
        typical = np.median(residual[:, inside & stroke], axis=1)[:, None, None]
        known[inside & (channel_norm(residual - typical) < 0.5 * channel_norm(typical))] = (
            BACKGROUND
        )
    return known
