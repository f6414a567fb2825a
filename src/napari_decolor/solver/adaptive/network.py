"""Runs the network that `training/` builds."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from importlib.resources import files
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_decolor.arrays import Floats
from napari_decolor.errors import DecolorError
from napari_decolor.solver.adaptive.drawn import residual_vote
from napari_decolor.solver.adaptive.inputs import ResidualStatistics, network_inputs
from napari_decolor.solver.filters import block_mean

Box = tuple[slice, slice]
WHOLE: Box = np.s_[:, :]

IS_OBJECT, IS_INNER, IS_OBJECT_OR_SHADOW = range(3)
"""The network's planes of log-odds. An object's inner part does not reach its neighbours'."""
STRIDE = 16
"""The network's coarsest step. Sides are padded to a multiple of it."""
_TILE = 512
"""Larger images are scored in tiles, which bounds the memory."""


class Activations(NamedTuple):
    """Each is (G, planes, Y, X), padded. The features are at a half and a quarter of the size."""

    inputs: Floats
    log_odds: Floats
    fine_features: Floats
    coarse_features: Floats


class Tile(NamedTuple):
    box: Box
    padded: Box
    """With a margin, so that the box's edge is scored in its context."""

    @property
    def within(self) -> Box:
        """The box, counted from the corner of the padded one."""
        rows, columns = (
            slice(own.start - wide.start, own.stop - wide.start)
            for own, wide in zip(self.box, self.padded, strict=True)
        )
        return rows, columns


def scaled(box: Box, factor: int) -> Box:
    """The same part of an image that is larger by `factor`."""
    if box == WHOLE:
        return box
    rows, columns = (slice(side.start * factor, side.stop * factor) for side in box)
    return rows, columns


def tiles(shape: tuple[int, ...], margin: int) -> list[Tile]:
    """Of about equal size, with corners at multiples of `margin`."""

    def spans(size: int) -> list[tuple[slice, slice]]:
        step = -(-size // (-(-size // _TILE) * margin)) * margin
        return [
            (slice(i, min(i + step, size)), slice(max(i - margin, 0), min(i + step + margin, size)))
            for i in range(0, size, step)
        ]

    return [Tile((y[0], x[0]), (y[1], x[1])) for y, x in product(*map(spans, shape))]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A frame beside its background, at one scale: the arguments of `network_inputs`."""

    frame: Floats
    background: Floats
    neighbours: Floats
    statistics: ResidualStatistics
    is_drawn: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame.shape[2:]

    def __getitem__(self, box: Box) -> "Comparison":
        return self.mapped(lambda planes: planes[..., *box])

    def halved(self) -> "Comparison":
        return self.mapped(lambda planes: block_mean(planes, 2))

    def mapped(self, function: Callable[[Floats], Floats]) -> "Comparison":
        """With a function applied to all its planes."""
        statistics = self.statistics.with_maps(function(self.statistics.maps))
        planes = function(self.frame), function(self.background), function(self.neighbours)
        return Comparison(*planes, statistics, self.is_drawn)

    def log_odds(self) -> Floats:
        """(3, Y, X). An object in any of the G images is an object."""
        if max(self.shape) <= _TILE:
            (found,) = self._run(self.inputs(), ["log_odds"])
            return np.asarray(reduce(np.maximum, found[..., : self.shape[0], : self.shape[1]]))
        log_odds = np.empty((3, *self.shape), np.float32)
        for tile in tiles(self.shape, 2 * STRIDE):
            (found,) = self._run(self[tile.padded].inputs(), ["log_odds"])
            log_odds[:, *tile.box] = found[..., *tile.within].max(axis=0)
        return log_odds

    def activations(self) -> Activations:
        inputs = self.inputs()
        return Activations(inputs, *self._run(inputs, Activations._fields[1:]))

    def _run(self, inputs: Floats, names: Sequence[str]) -> list[Floats]:
        log_odds, *others = session("scoring").run(names, {"inputs": inputs})
        if self.is_drawn:
            log_odds[:, [IS_OBJECT, IS_OBJECT_OR_SHADOW]] += residual_vote(inputs)[:, None]
        return [log_odds, *others]

    def inputs(self) -> Floats:
        """Padded for the network."""
        inputs = network_inputs(self.frame, self.background, self.neighbours, self.statistics)
        if not any(extra := [-side % STRIDE for side in self.shape]):
            return inputs
        return np.pad(inputs, [(0, 0), (0, 0), (0, extra[0]), (0, extra[1])], "symmetric")


@cache
def session(name: str) -> Any:
    """That of one of the networks in `weights/`."""
    onnxruntime = _import_onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # frames are scored side by side instead
    options.enable_mem_pattern = False  # it would keep a plan for each size of tile
    weights = (files(__package__) / "weights" / f"{name}.onnx").read_bytes()
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])


def _import_onnxruntime() -> Any:
    try:
        import onnxruntime
    except ImportError as error:
        raise DecolorError(f"Cannot load onnxruntime ({error}). {_cure(error)}") from error
    # The variable comes too late if another package loaded the library first, and older Windows
    # builds do not read it.
    if os.environ.get("ORT_DISABLE_TELEMETRY", "1") == "1":
        onnxruntime.disable_telemetry_events()
    return onnxruntime


def _cure(error: ImportError) -> str:
    if "DLL" not in str(error):
        return "Install it again: pip install --force-reinstall onnxruntime"
    if "PyQt5" in sys.modules:
        return (
            "On Windows it cannot load after PyQt5. Run `pip uninstall PyQt5 PyQt5-Qt5` and "
            "`pip install PyQt6`, then start napari again."
        )
    return "Install the newest Microsoft Visual C++ Redistributable."
