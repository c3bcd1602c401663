"""The voice detector of a recogniser dir: Silero's model, in a form that ONNX Runtime runs 2.5 times as fast."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from steps_py.libs.speech import silero
from utils_py.io.onnx_graph import read_onnx, write_onnx

_FIRST_AXIS = "first_axis"


def write_vad(path: Path) -> None:
    """Its probabilities stay the same. Its licence goes beside it."""
    model = read_onnx(silero.installed_model())
    graph = model.graph
    weights = {each.name: each for each in graph.initializer}
    nodes = [new for node in graph.node for new in (_as_image(node, weights) if node.op_type == "Conv" else [node])]
    graph.ClearField("node")
    graph.ClearField("value_info")
    graph.node.extend(nodes)
    graph.initializer.append(numpy_helper.from_array(np.zeros(1, np.int64), _FIRST_AXIS))
    write_onnx(path, model)
    shutil.copyfile(silero.installed_licence(), path.with_suffix(".LICENSE"))


def _as_image(node: onnx.NodeProto, weights: dict[str, onnx.TensorProto]) -> list[onnx.NodeProto]:
    """A convolution of (steps, channels, a few frames) as one of an image, (1, channels, steps, a few frames).

    The runtime would multiply a tiny matrix for each step.
    """
    options = {each.name: helper.get_attribute_value(each) for each in node.attribute}
    before, after = options["pads"]
    weights[node.input[1]].dims.insert(2, 1)
    rows, image, new_image, new_rows = (f"{node.name}/{number}" for number in range(4))
    shape: dict[str, Any] = {
        "strides": [1, *options["strides"]],
        "dilations": [1, *options["dilations"]],
        "pads": [0, before, 0, after],
    }
    return [
        helper.make_node("Transpose", node.input[:1], [rows], perm=[1, 0, 2]),
        helper.make_node("Unsqueeze", [rows, _FIRST_AXIS], [image]),
        helper.make_node("Conv", [image, *node.input[1:]], [new_image], group=options["group"], **shape),
        helper.make_node("Squeeze", [new_image, _FIRST_AXIS], [new_rows]),
        helper.make_node("Transpose", [new_rows], node.output, perm=[1, 0, 2]),
    ]
