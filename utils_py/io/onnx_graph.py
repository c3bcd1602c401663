"""Building and writing ONNX graphs. Running one needs only onnx_session.py."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

# The name of a tensor within a graph.
Value = str
# A name stands for a size that varies, and None for any shape.
Shape = Sequence[int | str] | None

FLOAT, INT64, BOOL = TensorProto.FLOAT, TensorProto.INT64, TensorProto.BOOL
# Versions that the ONNX Runtime of any sherpa-onnx reads, and the domain of that runtime's own operators.
OPSET = 18
RUNTIME_DOMAIN = "com.microsoft"
_IR_VERSION = 8
# A file holds 2 GB at most. From this many bytes on, the weights go into a second one.
_MAX_WEIGHT_BYTES = 2_000_000_000


class Graph:
    """Collects operators, each by its ONNX name. An input that is no Value becomes a constant.

    Floats are made float32, and Python's integers int64.

    >>> graph = Graph("double")
    >>> graph.output("doubled", graph.Mul(graph.input("rows", ["frames", 13]), 2.0), ["frames", 13])
    """

    def __init__(self, name: str) -> None:
        operators = [helper.make_opsetid("", OPSET), helper.make_opsetid(RUNTIME_DOMAIN, 1)]
        self.model = helper.make_model(onnx.GraphProto(name=name), opset_imports=operators, ir_version=_IR_VERSION)
        self._names = (f"{name}{number}" for number in count())

    def __getattr__(self, operator: str) -> Callable[..., Value]:
        if not operator[0].isupper():
            raise AttributeError(operator)
        return partial(self._apply, operator)

    def _apply(self, operator: str, *inputs: Any, **attributes: Any) -> Value:
        names = [each if isinstance(each, Value) else self._constant(each) for each in inputs]
        output = next(self._names)
        self.model.graph.node.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, values: Any) -> Value:
        array = np.asarray(values)
        if array.dtype.kind == "f":
            array = array.astype(np.float32)
        elif array.dtype.kind == "i" and not isinstance(values, np.ndarray):
            array = array.astype(np.int64)
        self.model.graph.initializer.append(numpy_helper.from_array(array, name := next(self._names)))
        return name

    def input(self, name: str, shape: Shape, element: int = FLOAT) -> Value:
        self.model.graph.input.append(helper.make_tensor_value_info(name, element, shape))
        return name

    def output(self, name: str, value: Value, shape: Shape, element: int = FLOAT) -> None:
        self.model.graph.node.append(helper.make_node("Identity", [value], [name]))
        self.model.graph.output.append(helper.make_tensor_value_info(name, element, shape))

    def size(self, value: Value, axis: int) -> Value:
        """The length of one axis, as a scalar."""
        return self.Gather(self.Shape(value), axis)

    def lengthened(self, samples: Value, length: int) -> Value:
        """(samples,), with zeros after them if there are fewer than `length`."""
        return self.Pad(samples, self.Mul(self.Max(self.Sub(length, self.Shape(samples)), 0), [0, 1]))

    def include(self, model: onnx.ModelProto, *inputs: Value) -> list[Value]:
        """Apply another model, and give its outputs. That model's names get a prefix, so it is used up."""
        other = onnx.compose.add_prefix_graph(model.graph, f"{next(self._names)}/", inplace=True)
        for value, entry in zip(inputs, other.input, strict=True):
            self.model.graph.node.append(helper.make_node("Identity", [value], [entry.name]))
        # An exporter notes the files that each came from, whose paths are private.
        for part in (*other.node, *other.initializer):
            part.ClearField("metadata_props")
            part.ClearField("doc_string")
        self.model.graph.node.extend(other.node)
        for weights in other.initializer:
            self.model.graph.initializer.add().CopyFrom(weights)
        return [entry.name for entry in other.output]

    def describe(self, metadata: Mapping[str, object]) -> None:
        helper.set_model_props(self.model, {key: str(value) for key, value in metadata.items()})


def read_onnx(path: Path) -> onnx.ModelProto:
    return onnx.load_model(path, "protobuf")


def metadata_of(model: onnx.ModelProto) -> dict[str, str]:
    return {entry.key: entry.value for entry in model.metadata_props}


def write_onnx(path: Path, model: onnx.ModelProto) -> None:
    is_too_large = _weight_bytes(model.graph) > _MAX_WEIGHT_BYTES
    onnx.save_model(model, path, "protobuf", save_as_external_data=is_too_large, location=f"{path.name}.data")


def _weight_bytes(graph: onnx.GraphProto) -> int:
    loops = (attribute.g for node in graph.node for attribute in node.attribute if attribute.HasField("g"))
    return sum(len(weights.raw_data) for weights in graph.initializer) + sum(map(_weight_bytes, loops))
