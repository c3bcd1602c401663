"""An encoder's linear layers in 8-bit integers, through ONNX Runtime, which is twice as fast on a processor."""

from __future__ import annotations

import tempfile
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from torch import nn

from utils_py.io.onnx_graph import RUNTIME_DOMAIN, Graph, write_onnx

# Weights use seven bits. With eight, the sums of pairs of products overflow on processors that have only AVX2.
_MAX_WEIGHT = 63
_OPERATOR = "DynamicQuantizeMatMul"


class EightBitLayer(nn.Module, ABC):
    """Dynamic quantisation: each output has a scale for its weights, and each call finds one for its inputs.

    It stands for a linear layer, or for a convolution over one step, which is that with its axes swapped.
    """

    def __init__(self, layer: nn.Linear | nn.Conv1d) -> None:
        super().__init__()
        self._is_convolution = isinstance(layer, nn.Conv1d)
        weights = layer.weight.detach().flatten(1)  # (outputs, inputs)
        scales = weights.abs().amax(dim=1).clamp(min=1e-12) / _MAX_WEIGHT  # (outputs,)
        rounded = (weights / scales[:, None]).round_().to(torch.int8)
        biases = [] if layer.bias is None else [layer.bias.detach().clone()]
        self._keep([rounded.T.contiguous(), scales, torch.zeros(len(scales), dtype=torch.int8), *biases])

    @abstractmethod
    def _keep(self, constants: list[torch.Tensor]) -> None:
        """Take the operator's further inputs: the weights, their scales, their zero points and any bias."""

    @abstractmethod
    def _multiply(self, inputs: torch.Tensor) -> torch.Tensor:
        """From (..., inputs) to (..., outputs)."""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return self._multiply(inputs.mT).mT if self._is_convolution else self._multiply(inputs)


class QuantisedLinear(EightBitLayer):
    """Runs the operator within a torch model, on the CPU."""

    def _keep(self, constants: list[torch.Tensor]) -> None:
        self._session = _session_of_one_product([each.numpy() for each in constants])

    def _multiply(self, inputs: torch.Tensor) -> torch.Tensor:
        (outputs,) = self._session.run(None, {"inputs": inputs.contiguous().numpy()})
        return torch.from_numpy(outputs)


class ExportedLinear(EightBitLayer):
    """Becomes the operator when its model is exported, and computes nothing before that."""

    def _keep(self, constants: list[torch.Tensor]) -> None:
        self.constants = nn.ParameterList(nn.Parameter(each, requires_grad=False) for each in constants)

    def _multiply(self, inputs: torch.Tensor) -> torch.Tensor:
        shape = (*inputs.shape[:-1], self.constants[0].shape[1])
        name = f"{RUNTIME_DOMAIN}::{_OPERATOR}"
        return torch.onnx.ops.symbolic(name, [inputs, *self.constants], dtype=inputs.dtype, shape=shape, version=1)


def quantise_linear_layers(module: nn.Module, kind: type[EightBitLayer]) -> None:
    """Replace every linear layer and pointwise convolution within the module."""
    for name, child in module.named_children():
        if isinstance(child, nn.Linear) or (isinstance(child, nn.Conv1d) and _is_pointwise(child)):
            setattr(module, name, kind(child))
        else:
            quantise_linear_layers(child, kind)


def _is_pointwise(convolution: nn.Conv1d) -> bool:
    return convolution.kernel_size == convolution.stride == (1,) and convolution.groups == 1


def _session_of_one_product(constants: list[np.ndarray]) -> onnxruntime.InferenceSession:
    graph = Graph("linear")
    product = getattr(graph, _OPERATOR)(graph.input("inputs", None), *constants, domain=RUNTIME_DOMAIN)
    graph.output("outputs", product, None)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    # Otherwise every layer would hold on to room for its largest result.
    options.enable_cpu_mem_arena = False
    options.enable_mem_pattern = False
    # A session that is made from bytes keeps them, beside its own copy of the weights.
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "linear.onnx")
        write_onnx(path, graph.model)
        return onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
