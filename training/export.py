"""Writes a trained network as the ONNX file that the solver loads."""

import copy
import io
import warnings
from pathlib import Path

import onnx
import torch
from onnx import helper, numpy_helper

from training.examples import STEPS_PER_UNIT
from training.unet import UNet

_OUTPUTS = ["log_odds", "fine_features", "coarse_features"]


def export(network: UNet, path: Path) -> None:
    network = copy.deepcopy(network)
    stem = network.stem[0]
    stem.weight.data *= STEPS_PER_UNIT  # it has learned from the stored integers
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
    _store_as_float16(model.graph)
    onnx.checker.check_model(model)
    onnx.save(model, path)


def _store_as_float16(graph: onnx.GraphProto) -> None:
    """Halves the file. onnxruntime casts the weights back once, when it loads them."""
    for weights in graph.initializer:
        values, name = numpy_helper.to_array(weights), weights.name
        if values.ndim == 4:
            weights.CopyFrom(numpy_helper.from_array(values.astype("float16"), f"{name}_16"))
            cast = helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT)
            graph.node.insert(0, cast)
