"""An encoder's linear layers in 8-bit integers, through ONNX Runtime, which is twice as fast on a processor."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import nn

# Weights use seven bits. With eight, the sums of pairs of products overflow on processors that have only AVX2.
_MAX_WEIGHT = 63
# Where ONNX Runtime keeps its own operators, and a version of the file format that all its releases read.
_DOMAIN = "com.microsoft"
_IR_VERSION = 8


def quantise_linear_layers(module: nn.Module) -> None:
    """Replace every linear layer and pointwise convolution within the module, which must then run on the CPU."""
    for name, child in module.named_children():
        if isinstance(child, nn.Linear):
            setattr(module, name, QuantisedLinear(child))
        elif isinstance(child, nn.Conv1d) and (child.kernel_size, child.stride, child.groups) == ((1,), (1,), 1):
            setattr(module, name, _QuantisedPointwise(child))
        else:
            quantise_linear_layers(child)


class QuantisedLinear(nn.Module):
    """Dynamic quantisation: each output has a scale for its weights, and each call finds one for its inputs."""

    def __init__(self, layer: nn.Linear | nn.Conv1d) -> None:
        super().__init__()
        weights = layer.weight.detach().flatten(1)  # (outputs, inputs)
        scales = (weights.abs().amax(dim=1).clamp(min=1e-12) / _MAX_WEIGHT).numpy()  # (outputs,)
        rounded = (weights / torch.from_numpy(scales)[:, None]).round_().to(torch.int8)
        constants = {
            "weights": rounded.T.contiguous().numpy(),
            "scales": scales,
            "zero_points": np.zeros(len(scales), np.int8),
        }
        if layer.bias is not None:
            constants["bias"] = layer.bias.detach().numpy()
        self._session = _session_of_one_product(constants)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Apply the layer: from (..., inputs) to (..., outputs)."""
        (outputs,) = self._session.run(None, {"inputs": inputs.contiguous().numpy()})
        return torch.from_numpy(outputs)


class _QuantisedPointwise(QuantisedLinear):
    """A convolution over one step, which is a linear layer with its axes swapped."""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """From (1, inputs, steps) to (1, outputs, steps)."""
        return super().forward(inputs.transpose(1, 2)).transpose(1, 2)


def _session_of_one_product(constants: dict[str, np.ndarray]) -> onnxruntime.InferenceSession:
    graph = helper.make_graph(
        [helper.make_node("DynamicQuantizeMatMul", ["inputs", *constants], ["outputs"], domain=_DOMAIN)],
        "linear",
        inputs=[helper.make_tensor_value_info("inputs", TensorProto.FLOAT, None)],
        outputs=[helper.make_tensor_value_info("outputs", TensorProto.FLOAT, None)],
        initializer=[numpy_helper.from_array(array, name) for name, array in constants.items()],
    )
    operators = [helper.make_opsetid("", 17), helper.make_opsetid(_DOMAIN, 1)]
    model = helper.make_model(graph, opset_imports=operators, ir_version=_IR_VERSION)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    # Otherwise every layer would hold on to room for its largest result.
    options.enable_cpu_mem_arena = False
    options.enable_mem_pattern = False
    # A session that is made from bytes keeps them, beside its own copy of the weights.
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "linear.onnx")
        path.write_bytes(model.SerializeToString())
        return onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
