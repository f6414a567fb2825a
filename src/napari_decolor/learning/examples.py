"""Draws the pixels that the classifier is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.learning.features import LOOKS, Features
from napari_decolor.solver.adaptive.network import IS_OBJECT, Box
from napari_decolor.solver.adaptive.separating import inner_parts
from napari_decolor.solver.clip import BACKGROUND, OBJECT, Constraints
from napari_decolor.solver.components import label, touched
from napari_decolor.solver.filters import block_mean, dilate, zoomed

SOURCES = UNMARKED, CHECKED, OBJECT_STROKE, BACKGROUND_STROKE = range(4)
"""Where an example's label comes from."""
PLAIN_GROUND = len(SOURCES)
"""Takes the place of `UNMARKED` far from any object. The two count as one source."""
PLAIN_WEIGHT = 0.05
"""Of ground that is far from any object, and is seldom got wrong."""

_PER_FRAME = np.array([2500, 6000, 1500, 1500])
"""The most examples from each source, at each zoom."""
_FRINGE = 4
"""In pixels. A stroke that stays this near to an outline only moves that."""
_BESIDE = (2, 5)
"""In pixels from a stroke. Nearer ones may be what the brush missed."""
_IMPLIED_WEIGHT = 0.6
"""Of a label that a stroke only implies, beside that of the stroke's own pixels."""
_ALIKE = 1.2
"""Pixels whose looks are this far apart are of different kinds."""


@dataclass(frozen=True, eq=False)
class Marks:
    """What the user has said of one plane, at the network's scale."""

    constraints: Constraints
    inner: Floats
    """1 on the inner parts of objects that were told apart, 0 on their rims, NaN elsewhere."""
    is_whole: bool

    @classmethod
    def of(cls, constraints: Constraints, instances: Array, step: int) -> "Marks":
        """From full-size planes, reduced by `step`."""
        reduced = np.sign(block_mean(constraints, step)).astype(np.int8)
        inner = np.full(reduced.shape, np.nan, np.float32)
        if instances.any():
            instances = np.pad(instances, (0, step), "edge")[step // 2 :: step, step // 2 :: step]
            instances = instances[tuple(map(slice, reduced.shape))]
            inner = np.where(instances != 0, inner_parts(instances), inner)
        return cls(reduced, np.where(reduced < 0, np.float32(0), inner), bool(constraints.all()))

    def zoomed(self, factor: float) -> "Marks":
        constraints = np.sign(zoomed(self.constraints, factor)).astype(np.int8)
        return Marks(constraints, zoomed(self.inner, factor), self.is_whole)

    def __getitem__(self, box: Box) -> "Marks":
        return Marks(self.constraints[box], self.inner[box], self.is_whole)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    features: Floats
    """(N, features)"""
    prior: Floats
    """(N, 2): the network's log-odds of an object and of its inner part."""
    targets: Floats
    """(N, 2): the user's answers, 0 or 1; NaN where there is none."""
    sources: Array
    weights: Floats
    """Among the examples of one source."""
    emphasis: Floats
    """(features,)"""

    @property
    def is_unmarked(self) -> Mask:
        return np.isin(self.sources, (UNMARKED, PLAIN_GROUND))

    @classmethod
    def joined(cls, parts: Sequence["TrainingSet"]) -> "TrainingSet":
        names = (each.name for each in fields(cls) if each.name != "emphasis")
        rows = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**rows, emphasis=parts[0].emphasis)


def examples_of(
    features: Features, marks: Marks, share: float, random: np.random.Generator
) -> TrainingSet:
    """From one tile, which is this `share` of its frame."""
    prior, marked = features.prior[IS_OBJECT], marks.constraints != 0
    is_object = marks.constraints == OBJECT
    near = dilate((prior > -2) | is_object, 3)
    weights = np.where(near, np.float32(1), np.float32(PLAIN_WEIGHT))
    answers = np.where(marked, is_object, np.float32(np.nan))
    if marks.is_whole:
        sources = marked * CHECKED
    else:
        sources = marked * np.where(is_object, OBJECT_STROKE, BACKGROUND_STROKE)
        strokes, count = label(marked)
        numbers = strokes[marked]
        # A long stroke says more than a dab, but not in proportion.
        weights[marked] = np.bincount(numbers, minlength=count)[numbers] ** -0.3
        if count > 1:
            at, nearest, implied, trust = _implied_labels(features, marks.constraints)
            sources[at], answers[at], weights[at] = (
                sources[nearest],
                implied,
                trust * weights[nearest],
            )
    weights[features.excluded] = 0
    totals = np.bincount(sources.ravel(), weights.ravel(), len(SOURCES))
    chances = np.minimum(weights * (share * _PER_FRAME / np.maximum(totals, 1e-9))[sources], 1)
    rows, columns = at = np.nonzero(random.random(prior.shape, np.float32) < chances)
    targets = np.column_stack([answers[at], marks.inner[at]])
    return TrainingSet(
        features.at(rows, columns),
        features.prior[:, rows, columns].T,
        targets.astype(np.float32),
        np.where(near | (sources != UNMARKED), sources, PLAIN_GROUND)[at].astype(np.uint8),
        (weights[at] / chances[at]).astype(np.float32),
        features.emphasis,
    )


def _implied_labels(
    features: Features, constraints: Constraints
) -> tuple[tuple[Array, ...], tuple[Array, ...], Mask, Floats]:
    """What strokes say of other pixels: which, the nearest marked ones, the labels and weights.

    Beside a stroke along an outline, what looks different was seen and left alone. Without these
    labels, the stroke would swell or erode every object far beyond its own width. A stroke that
    strikes out a whole blob also denies the rest of it that looks the same.
    """
    from scipy.ndimage import distance_transform_edt, find_objects

    found, marked = features.prior[IS_OBJECT] > 0, constraints != 0
    blobs = label(found)
    affected = dilate(marked | touched(*blobs, marked)[blobs[0]], _BESIDE[1])
    (box,) = find_objects(affected.view(np.uint8))
    found, marked, constraints = found[box], marked[box], constraints[box]
    distance, indices = distance_transform_edt(~marked, return_indices=True)
    nearest, depth = tuple(indices), distance_transform_edt(found)
    strokes, blobs, deep = label(marked), label(found), marked & (depth > _FRINGE)
    along = dilate(found, _FRINGE) & ~touched(*strokes, deep)[strokes[0]]
    beside = along[nearest] & (_BESIDE[0] < distance) & (distance < _BESIDE[1])
    erased = (constraints == BACKGROUND)[nearest]
    reached = erased & (distance <= 1.2 * depth[nearest] + 1)
    whole = np.bincount(blobs[0].ravel(), reached.ravel() - 0.9, blobs[1]) > 0
    struck = whole & touched(*blobs, deep) & ~touched(*blobs, constraints == OBJECT)
    denied = struck[blobs[0]] & erased & ~marked & ~beside

    at = np.nonzero(beside | denied)
    own = tuple(each[at] for each in nearest)
    looks = features.emphasis[: len(features.narrow)] == LOOKS
    narrow = features.narrow[:, box[0], box[1]]
    gaps = (narrow[:, at[0], at[1]] - narrow[:, own[0], own[1]])[looks]
    alike = np.exp(-(gaps**2).sum(axis=0) / _ALIKE**2)
    weights = _IMPLIED_WEIGHT * np.where(beside[at], 1 - alike, alike)
    top, left = (side.start for side in box)
    return (at[0] + top, at[1] + left), (own[0] + top, own[1] + left), (found & beside)[at], weights
