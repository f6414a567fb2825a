"""What the readers of ND2, CZI and LIF have in common."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_decolor.arrays import Array, Mask
from napari_decolor.readers.recording import Metadata

Index = dict[str, Any]
"""A coordinate for each of the library's dimensions, and whatever else finds a plane."""

MICRONS_PER_METRE = 1e6


@dataclass
class Series:
    name: str
    position: Index
    """Selects this series in the file."""
    sizes: dict[str, int]
    """The other dimensions, with those of one plane last."""
    plane_ndim: int
    dtype: np.dtype[Any]
    metadata: Callable[[], Metadata]
    """Called only for the series that is read, while the file is open."""
    damage: list[str] = field(default_factory=list)
    present: Mask | None = None
    """Over the dimensions before those of a plane: false for planes that the file lacks."""


class Format(NamedTuple):
    library: str
    opener: str
    """The class in `library` that opens a path."""
    series: Callable[[Any, Path], Iterator[Series]]
    plane: Callable[[Any, Index], Array]


def positions(name: str, sizes: dict[str, int], kept: str) -> Iterator[tuple[str, Index]]:
    """A name and an index for each combination of the dimensions that are not `kept`."""
    split = {axis: size for axis, size in sizes.items() if axis not in kept}
    for numbers in itertools.product(*map(range, split.values())):
        index = dict(zip(split, numbers, strict=True))
        words = (f"{axis}{number}" for axis, number in index.items() if split[axis] > 1)
        yield " ".join((name, *words)).strip(), index
