"""Writes a trained network as the ONNX file that the solver loads."""

import copy
import io
import math
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from onnxruntime.quantization import (
    CalibrationDataReader,
    CalibrationMethod,
    QuantType,
    quantize_static,
)
from torch import Tensor, nn

from training.examples import STEPS_PER_UNIT
from training.render.fields import Array
from training.unet import UNet

_OUTPUTS = ["log_odds", "fine_features", "coarse_features"]
_Step = tuple[str, dict[str, object], list[int] | None]
"""An operation, its attributes, and a constant as its second operand."""


def export(network: UNet, inputs: Array, path: Path) -> None:
    """Some stored (Y, X, inputs) examples show the range of each activation."""
    network = copy.deepcopy(network)
    stem = network.stem[0]
    stem.weight.data *= STEPS_PER_UNIT  # it has learned from the stored integers
    network.head = _PaddedHead(network.head)
    sizes = {
        name: {0: "images", 2: f"{name}_rows", 3: f"{name}_columns"}
        for name in ["inputs", *_OUTPUTS]
    }
    written = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        # The newer exporter records the paths of the source files.
        torch.onnx.export(
            network,
            (torch.zeros(1, stem.in_channels, 64, 64),),
            written,
            input_names=["inputs"],
            output_names=_OUTPUTS,
            dynamic_axes=sizes,
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(written.getvalue())
    _upsample_by_copying(model.graph, [each.out_channels for each in network.lateral])
    _quantise(model, inputs, path)
    _shuffle_by_transposing(path, network.head.count // 4)


class _PaddedHead(nn.Module):
    """onnxruntime's quick 8-bit convolution takes only multiples of 16 outputs."""

    def __init__(self, head: nn.Conv2d) -> None:
        super().__init__()
        self.count, self.padded = head.out_channels, copy.deepcopy(head)
        for each in self.padded.parameters():
            each.data = each.data[torch.arange(16) % self.count]

    def forward(self, features: Tensor) -> Tensor:
        return self.padded(features)[:, : self.count]


def _upsample_by_copying(graph: onnx.GraphProto, channels: list[int]) -> None:
    """Resize takes a sixth of the 8-bit network's time, and copying rows and pixels almost none."""
    for resize, count in zip(
        [n for n in graph.node if n.op_type == "Resize"], channels, strict=True
    ):
        steps: list[_Step] = [
            ("Transpose", {"perm": [0, 2, 3, 1]}, None),
            ("Unsqueeze", {}, [2]),
            ("Concat", {"axis": 4}, None),
            ("Concat", {"axis": 2}, None),
            ("Reshape", {}, [0, -1, 1, 0, 0]),
            ("Reshape", {}, [0, 0, -1, count]),
            ("Transpose", {"perm": [0, 3, 1, 2]}, None),
        ]
        graph.node.remove(next(node for node in graph.node if resize.input[2] in node.output))
        _replace(graph, resize, steps)


def _shuffle_by_transposing(path: Path, planes: int) -> None:
    """DepthToSpace takes a fifteenth of the time, and moving single axes of bytes far less."""
    model = onnx.load(path)
    shuffle = next(node for node in model.graph.node if node.op_type == "DepthToSpace")
    widening = next(node for node in model.graph.node if shuffle.input[0] in node.output)
    steps: list[_Step] = [
        ("Unsqueeze", {}, [1, 2]),
        ("Reshape", {}, [0, planes, 2, 2, 0, 0]),
        ("Transpose", {"perm": [0, 1, 2, 4, 5, 3]}, None),
        ("Reshape", {}, [0, 0, 0, 0, -1]),
        ("Transpose", {"perm": [0, 1, 3, 2, 4]}, None),
        ("Reshape", {}, [0, 0, -1, 1, 0]),
        ("Squeeze", {}, [3]),
    ]
    shuffle.op_type = widening.op_type
    shuffle.input.extend(widening.input[1:])
    del shuffle.attribute[:]
    _replace(model.graph, widening, steps)
    for stale in [each for each in model.graph.value_info if each.name == shuffle.input[0]]:
        model.graph.value_info.remove(stale)
    onnx.save(model, path)


def _replace(graph: onnx.GraphProto, old: onnx.NodeProto, steps: list[_Step]) -> None:
    """Put a chain of operations in a node's place."""
    place, value = list(graph.node).index(old), old.input[0]
    for number, (operation, attributes, constant) in enumerate(steps, start=1):
        name = old.output[0] + (f"_{number}" if number < len(steps) else "")
        operands = [value] * (2 if operation == "Concat" else 1)
        if constant:
            operands.append(f"{name}_constant")
            graph.initializer.append(numpy_helper.from_array(np.int64(constant), operands[1]))
        node = helper.make_node(operation, operands, [name], name, **attributes)
        graph.node.insert(place + number, node)
        value = name
    del graph.node[place]


class _Calibration(CalibrationDataReader):
    def __init__(self, inputs: Array) -> None:
        self._batches = iter(np.split(inputs, math.gcd(len(inputs), 12)))

    def get_next(self) -> dict[str, Array] | None:
        if (batch := next(self._batches, None)) is None:
            return None
        return {"inputs": batch.transpose(0, 3, 1, 2) / np.float32(STEPS_PER_UNIT)}


def _quantise(model: onnx.ModelProto, inputs: Array, path: Path) -> None:
    """In 8 bits the network runs twice as fast, and its log-odds move by about 0.15."""
    head = [node for node in model.graph.node if node.op_type == "Conv"][-1]
    ranges = {
        "inputs": {"scale": np.array(1 / STEPS_PER_UNIT, "f4"), "zero_point": np.array(128, "u1")},
        head.output[0]: {"rmin": np.float32(-14), "rmax": np.float32(10)},
    }
    quantize_static(
        model,
        path,
        _Calibration(inputs),
        activation_type=QuantType.QUInt8,
        per_channel=True,
        reduce_range=True,  # or sums saturate on x86 processors without VNNI
        calibrate_method=CalibrationMethod.Percentile,
        extra_options={
            "CalibPercentile": 99.995,
            "TensorQuantOverrides": {name: [each] for name, each in ranges.items()},
        },
    )
