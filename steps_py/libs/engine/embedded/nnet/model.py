"""A trained network as arrays: its file, and the ONNX graph that scores frames with it. Neither needs torch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.engine.kinds import NETWORK_FORMAT, NETWORK_VERSION
from steps_py.libs.engine.protocol import USUAL_STRIDE
from utils_py.errors import TrisynthError
from utils_py.io.arrayfile import read_array_file, write_array_file
from utils_py.io.onnx_graph import Graph, Value

# The first layer splices the frames of its step, and this many more on each side.
ENTRY_REACH = 2
# Each later layer splices this many steps, so far apart. A deeper network repeats the pattern.
BLOCK_TAPS = 3
_DILATIONS = (1, 1, 2, 2, 3)
NORM_EPSILON = 1e-5
_NORM_ARRAYS = ("weight", "bias", "running_mean", "running_var")

# The arrays of one network, by their names in the state_dict() of a Tdnn.
Weights = dict[str, np.ndarray]


def dilations_of(layers: int) -> list[int]:
    return [_DILATIONS[layer % len(_DILATIONS)] for layer in range(layers)]


def context_of(layers: int, stride: int) -> int:
    """The further frames that a network needs at each end."""
    return ENTRY_REACH + stride * sum(dilations_of(layers))


@dataclass(frozen=True)
class AcousticModel:
    """Trained networks whose posteriors are averaged, with what turns features into their input and that into scores.

    stride:          the frames for each step of a network.
    mean, deviation: (input_dim,), which standardise the features.
    log_priors:      (outputs,), which turn posteriors into scaled likelihoods. Zeros in a CTC model.
    tokens:          the phones of a CTC model, and perhaps the end of a word. Its first output is the blank.
                     A hybrid model has none.
    """

    networks: tuple[Weights, ...]
    layers: int
    stride: int
    mean: np.ndarray
    deviation: np.ndarray
    log_priors: np.ndarray
    tokens: tuple[str, ...]

    @property
    def input_dim(self) -> int:
        return len(self.mean)

    def log_posteriors(self, graph: Graph, features: Value) -> Value:
        """(frames / stride, outputs), rounded up, for one utterance's features after CMVN, (frames, input_dim)."""
        context = context_of(self.layers, self.stride)
        standardised = graph.Div(graph.Sub(features, self.mean), self.deviation)
        padded = graph.Pad(standardised, [context, 0, context + self.stride - 1, 0], mode="edge")
        inputs = graph.Unsqueeze(graph.Transpose(padded), [0])  # (1, input_dim, padded frames)
        scores = graph.Concat(*(self._scores(graph, each, inputs) for each in self.networks), axis=0)
        by_network = graph.LogSoftmax(graph.Transpose(scores, perm=[0, 2, 1]), axis=2)  # (networks, steps, outputs)
        return graph.Sub(graph.ReduceLogSumExp(by_network, [0], keepdims=0), math.log(len(self.networks)))

    def _scores(self, graph: Graph, weights: Weights, inputs: Value) -> Value:
        """(1, outputs, steps): what Tdnn.forward() and its exit compute."""
        kernel = _kernel(weights["entry.weight"], self.input_dim)
        hidden = graph.Relu(graph.Conv(inputs, kernel, weights["entry.bias"], strides=[self.stride]))
        for layer, dilation in enumerate(dilations_of(self.layers)):
            residual = graph.Conv(hidden, *_after_norm(weights, layer, f"blocks.{layer}"), dilations=[dilation])
            hidden = graph.Add(graph.Slice(hidden, [dilation], [-dilation], [2]), graph.Relu(residual))
        return graph.Conv(hidden, *_after_norm(weights, self.layers, "exit"))

    def write(self, path: Path) -> None:
        """Write plain arrays, so that reading a model unpickles nothing."""
        header = {"layers": self.layers, "tokens": self.tokens, "stride": self.stride, "networks": len(self.networks)}
        arrays = {
            _prefix(number) + name: array
            for number, network in enumerate(self.networks)
            for name, array in network.items()
        }
        arrays |= {"mean": self.mean, "deviation": self.deviation, "log_priors": self.log_priors}
        write_array_file(path, NETWORK_FORMAT, NETWORK_VERSION, header, arrays)

    @classmethod
    def read(cls, path: Path) -> AcousticModel:
        """The sizes of the layers follow from those of the arrays."""
        header, arrays = read_array_file(path, NETWORK_FORMAT, NETWORK_VERSION)
        try:
            mean, deviation, log_priors = map(arrays.pop, ("mean", "deviation", "log_priors"))
            layers, stride = int(header["layers"]), int(header.get("stride", USUAL_STRIDE))
            shapes = _shapes(len(mean), len(arrays["entry.bias"]), min(layers, len(arrays)), len(log_priors), stride)
            networks = tuple(
                {name: arrays.pop(prefix + name).reshape(shape) for name, shape in shapes.items()}
                for prefix in map(_prefix, range(max(header.get("networks", 1), 1)))
            )
            if any(not name.endswith("num_batches_tracked") for name in arrays):
                raise ValueError("arrays of no network")
            tokens = tuple(map(str, header["tokens"]))
            if tokens and len(tokens) + 1 != len(log_priors):
                raise ValueError("not one output for each token")
            return cls(networks, layers, stride, mean, deviation.reshape(mean.shape), log_priors, tokens)
        except (KeyError, TypeError, ValueError):
            raise TrisynthError(f"{path}: damaged. Train the network again.") from None


def _shapes(input_dim: int, hidden_dim: int, layers: int, outputs: int, stride: int) -> dict[str, tuple[int, ...]]:
    affine = {"entry": (hidden_dim, (stride + 2 * ENTRY_REACH) * input_dim), "exit": (outputs, hidden_dim)}
    affine |= {f"blocks.{layer}": (hidden_dim, BLOCK_TAPS * hidden_dim) for layer in range(layers)}
    shapes: dict[str, tuple[int, ...]] = {f"{name}.weight": shape for name, shape in affine.items()}
    shapes |= {f"{name}.bias": shape[:1] for name, shape in affine.items()}
    return shapes | {f"norms.{layer}.{name}": (hidden_dim,) for layer in range(layers + 1) for name in _NORM_ARRAYS}


def _kernel(weight: np.ndarray, input_dim: int) -> np.ndarray:
    """From (outputs, taps * input_dim) to (outputs, input_dim, taps)."""
    return weight.reshape(len(weight), -1, input_dim).transpose(0, 2, 1)


def _after_norm(weights: Weights, norm: int, layer: str) -> tuple[np.ndarray, np.ndarray]:
    """The kernel and the bias of a layer, with the batch normalisation before it folded in."""
    gain, shift, mean, variance = (weights[f"norms.{norm}.{name}"] for name in _NORM_ARRAYS)
    scale = gain / np.sqrt(variance + NORM_EPSILON)  # (hidden_dim,)
    kernel = _kernel(weights[f"{layer}.weight"], len(scale))
    return kernel * scale[:, None], weights[f"{layer}.bias"] + kernel.sum(axis=2) @ (shift - mean * scale)


def _prefix(number: int) -> str:
    """What starts the names of a network's arrays in the model file. The networks count from 0."""
    return f"network{number}." if number else ""
