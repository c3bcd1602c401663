"""The encoders of an option file, with their projection, as one ONNX graph that needs neither torch nor their files."""

from __future__ import annotations

import logging
import warnings

import numpy as np
import onnx
import torch
from torch import nn

from utils_py.data.audiofile import FULL_SCALE
from utils_py.errors import TrisynthError, excerpt
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.joining import JoinedEncoder, Part
from utils_py.feat.encoder.pretrained import ENCODERS, MIN_SAMPLES, SpeechEncoder
from utils_py.feat.encoder.quantised import ExportedLinear
from utils_py.io.onnx_graph import OPSET, Graph


def export_encoders(parts: list[Part], precision: str, projection: np.ndarray) -> onnx.ModelProto:
    """The graph that an ExportedEncoder runs. projection: (sum of the encoders' widths, dim)."""
    graph = Graph("encoder")
    waveform = graph.lengthened(graph.Div(graph.input("samples", ["samples"]), FULL_SCALE), MIN_SAMPLES)

    encoders = [_load(part, precision) for part in parts]
    joined = JoinedEncoder(encoders, parts[0].name)
    outputs = []  # each (its steps, its width)
    for part, encoder in zip(parts, encoders, strict=True):
        outputs += graph.include(_exported_layers(encoder, part.name), encoder.input_graph(graph, waveform))
    steps = graph.Range(0, graph.size(outputs[0], 0), 1)
    columns = [
        graph.Gather(own, graph.Clip(graph.Add(steps, lead), 0, graph.Sub(graph.size(own, 0), 1)))
        for own, lead in zip(outputs, joined.leads, strict=True)
    ]
    graph.output("steps", graph.MatMul(graph.Concat(*columns, axis=1), projection), ["steps", projection.shape[1]])
    graph.describe({"rate": joined.rate, "stride": joined.stride, "first_centre": joined.first_centre})
    return graph.model


def _load(part: Part, precision: str) -> SpeechEncoder:
    checkpoint = Checkpoint.open(part.name, part.revision)
    encoder = ENCODERS[checkpoint.family](checkpoint, part.layers, "cpu")
    if precision == "int8":
        encoder.quantise(ExportedLinear)
    return encoder


class _Layers(nn.Module):
    """What the exporter follows: from an encoder's inputs to its chosen layers."""

    def __init__(self, encoder: SpeechEncoder) -> None:
        super().__init__()
        self.model = encoder.model
        self._chosen_layers = encoder.chosen_layers

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return self._chosen_layers(inputs)


def _exported_layers(encoder: SpeechEncoder, name: str) -> onnx.ModelProto:
    # The exporter cannot follow torch's fused attention with a bias.
    encoder.model.set_attn_implementation("eager")
    example = encoder.inputs(np.zeros(3 * encoder.rate, np.float32))
    # The exporter remarks on its own insides.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program = torch.onnx.export(
                _Layers(encoder).eval(),
                (example,),
                dynamic_shapes=({1: torch.export.Dim.DYNAMIC},),
                opset_version=OPSET,
                verbose=False,
            )
        except torch.onnx.OnnxExporterError as error:
            raise TrisynthError(
                f"{name}: torch {torch.__version__} cannot write it as ONNX ({excerpt(str(error.__cause__), 200)}). "
                "Upgrade torch, transformers and onnxscript, and run again."
            ) from None
    assert program is not None
    return program.model_proto
