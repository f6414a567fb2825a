"""Draws the pixels that the classifier is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from napari_decolor.arrays import Array, Floats
from napari_decolor.learning.features import Features
from napari_decolor.solver.adaptive.network import IS_OBJECT, Box
from napari_decolor.solver.adaptive.separating import inner_parts
from napari_decolor.solver.clip import OBJECT, Constraints
from napari_decolor.solver.components import label
from napari_decolor.solver.filters import block_mean, dilate

SOURCES = UNMARKED, CHECKED, OBJECT_STROKE, BACKGROUND_STROKE = range(4)
"""Where an example's label comes from."""
PLAIN_WEIGHT = 0.1
"""Of ground that is far from any object, and is seldom got wrong."""

_PER_FRAME = np.array([2500, 12_000, 1000, 1000])
"""The most examples from each source."""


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
    if marks.is_whole:
        sources = marked * CHECKED
    else:
        sources = marked * np.where(is_object, OBJECT_STROKE, BACKGROUND_STROKE)
        strokes, count = label(marked)
        numbers = strokes[marked]
        # A long stroke says more than a dab, but not in proportion.
        weights[marked] = np.bincount(numbers, minlength=count)[numbers] ** -0.3
    weights[features.excluded] = 0
    totals = np.bincount(sources.ravel(), weights.ravel(), len(SOURCES))
    chances = np.minimum(weights * (share * _PER_FRAME / np.maximum(totals, 1e-9))[sources], 1)
    rows, columns = at = np.nonzero(random.random(prior.shape, np.float32) < chances)
    targets = np.column_stack([np.where(marked[at], is_object[at], np.nan), marks.inner[at]])
    return TrainingSet(
        features.at(rows, columns),
        features.prior[:, rows, columns].T,
        targets.astype(np.float32),
        sources[at].astype(np.uint8),
        (weights[at] / chances[at]).astype(np.float32),
        features.emphasis,
    )
