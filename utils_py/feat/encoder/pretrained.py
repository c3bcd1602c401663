"""Running the first layers of an encoder, with transformers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import transformers
from torch import nn

from utils_py.data.audiofile import FULL_SCALE
from utils_py.errors import TrisynthError, examples, excerpt
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.quantised import EightBitLayer, quantise_linear_layers
from utils_py.feat.mel import KALDI_FLOOR, MelAnalysis
from utils_py.io.onnx_graph import Graph, Value
from utils_py.runtime.process import release_freed_memory

# Audio is lengthened to this many samples, so that even the shortest gives a step.
MIN_SAMPLES = 800
# The frames of w2v-BERT's log mel channels, in samples. Its feature extractor has no options for them.
_MEL_SHIFT, _MEL_WINDOW = 160, 400
_PREEMPHASIS = 0.97


class SpeechEncoder(ABC):
    """A frozen encoder, cut off after the last of `layers`, which count from 1."""

    # These are as in an AudioEncoder.
    rate: int
    stride: int
    first_centre: float
    widths: tuple[int, ...]
    model: Any
    # The modules that only call their linear layers, and never read the weights.
    _quantisable_modules: list[nn.Module]

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int], device: str) -> None:
        self._checkpoint = checkpoint
        self._layers = layers
        self._device = device

    def quantise(self, kind: type[EightBitLayer]) -> None:
        """Multiply in 8-bit integers from now on."""
        for module in self._quantisable_modules:
            quantise_linear_layers(module, kind)
            release_freed_memory()
        # The few weights that are left would keep the whole file mapped.
        for parameter in self.model.parameters():
            parameter.data = parameter.data.clone()

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """The outputs of the layers, each normalised, side by side: (steps, layers * width).

        samples: (samples,), at `rate`, on the scale of 16-bit integers. They last 30 seconds at most.
        """
        padded = np.pad(samples / FULL_SCALE, (0, max(0, MIN_SAMPLES - len(samples))))
        with torch.inference_mode():
            return self.chosen_layers(self.inputs(padded.astype(np.float32))).cpu().numpy()

    def chosen_layers(self, inputs: torch.Tensor) -> torch.Tensor:
        """What encode() gives, from the inputs()."""
        outputs = self._layer_outputs(inputs.to(self._device))
        chosen = [outputs[layer - 1][0] for layer in self._layers]  # each (steps, width)
        return torch.cat([nn.functional.layer_norm(output, output.shape[1:]) for output in chosen], dim=1)

    @abstractmethod
    def inputs(self, waveform: np.ndarray) -> torch.Tensor:
        """What the feature extractor makes of a waveform, (samples,), between -1 and 1: (1, time, ...)."""

    @abstractmethod
    def input_graph(self, graph: Graph, waveform: Value) -> Value:
        """The same as inputs(), in ONNX."""

    @abstractmethod
    def _layer_outputs(self, inputs: torch.Tensor) -> list[torch.Tensor]:
        """The output of every transformer layer, (1, steps, width)."""

    def _load(self, extractor_class: Any, **config_changes: int) -> tuple[Any, Any]:
        """The model and its feature extractor.

        transformers never sees the dir, whose files could name code or pickles to load. It gets the weights, and
        those options that its own class has.
        """
        # It would list the layers that are left out on purpose.
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        options, extractor_options = self._checkpoint.configs()
        tensors = self._checkpoint.tensors()
        config_class = transformers.CONFIG_MAPPING[options["model_type"]]
        model_class: Any = transformers.MODEL_MAPPING[config_class]
        known = {name: options[name] for name in options.keys() & config_class().to_diff_dict().keys()}
        try:
            extractor = extractor_class.from_dict(extractor_options)
            model, loading = model_class.from_pretrained(
                None,
                config=config_class.from_dict(known | config_changes),
                state_dict=tensors,
                dtype=torch.float32,
                output_loading_info=True,
            )
        except Exception as error:  # Damaged files raise errors of every kind.
            raise TrisynthError(
                f"{self._checkpoint.name}: cannot be loaded ({excerpt(repr(error), 200)}). Download or save it again."
            ) from None
        # The embedding of masked steps is for training alone.
        missing = sorted(key for key in loading["missing_keys"] if not key.startswith(("decoder.", "masked_spec")))
        if missing:
            raise TrisynthError(f"{self._checkpoint.name}: its weights lack {examples(missing)}. Download it again.")
        self.widths = (len(self._layers) * model.config.hidden_size,)
        return model.eval(), extractor


class Whisper(SpeechEncoder):
    """Radford et al. 2023, "Robust speech recognition via large-scale weak supervision".

    The model's own forward pass pads all audio to 30 seconds. Here its position embeddings are cut short instead.
    """

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int], device: str) -> None:
        super().__init__(checkpoint, layers, device)
        model, self._extractor = self._load(
            transformers.WhisperFeatureExtractor, encoder_layers=max(layers), decoder_layers=0
        )
        self.model = model.encoder.to(self._device)
        self._quantisable_modules = list(self.model.layers)
        self.rate = self._extractor.sampling_rate
        self.stride = self._extractor.hop_length * self.model.conv2.stride[0]
        self.first_centre = 0.0

    def inputs(self, waveform: np.ndarray) -> torch.Tensor:
        inputs = self._extractor(waveform, sampling_rate=self.rate, padding="longest", return_tensors="pt")
        return inputs.input_features.mT  # (1, frames, mel channels)

    def input_graph(self, graph: Graph, waveform: Value) -> Value:
        size = self._extractor.n_fft
        analysis = MelAnalysis(np.hanning(size + 1)[:-1], self._extractor.hop_length, self._extractor.mel_filters.T)
        energies = analysis.energies(graph, graph.Pad(waveform, [size // 2, size // 2], mode="reflect"))
        # In bels, without the last frame, and no more than 8 below the loudest.
        bels = graph.Div(graph.Log(graph.Max(graph.Slice(energies, [0], [-1]), 1e-10)), np.log(10))
        bels = graph.Max(bels, graph.Sub(graph.ReduceMax(bels), 8.0))
        return graph.Unsqueeze(graph.Add(graph.Div(bels, 4.0), 1.0), [0])

    def _layer_outputs(self, inputs: torch.Tensor) -> list[torch.Tensor]:
        encoder = self.model
        hidden = nn.functional.gelu(encoder.conv1(inputs.mT))  # (1, width, frames)
        hidden = nn.functional.gelu(encoder.conv2(hidden))  # (1, width, steps)
        hidden = hidden.transpose(1, 2).contiguous()  # (1, steps, width)
        hidden = hidden + encoder.embed_positions(torch.arange(hidden.shape[1], device=self._device))
        outputs = []
        for layer in encoder.layers:
            hidden = layer(hidden, None)
            outputs.append(hidden)
        return outputs


class Wav2Vec2(SpeechEncoder):
    """Baevski et al. 2020, "wav2vec 2.0", and the models that share its form: XLS-R, MMS, HuBERT and WavLM."""

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int], device: str) -> None:
        super().__init__(checkpoint, layers, device)
        model, self._extractor = self._load(transformers.Wav2Vec2FeatureExtractor, num_hidden_layers=max(layers))
        self.model = model.to(self._device)
        self._quantisable_modules = [layer.feed_forward for layer in model.encoder.layers]
        self.rate = self._extractor.sampling_rate
        self.stride = 1
        receptive_field = 1
        for kernel, stride in zip(model.config.conv_kernel, model.config.conv_stride, strict=True):
            receptive_field += (kernel - 1) * self.stride
            self.stride *= stride
        self.first_centre = receptive_field / 2
        # Hooks, since the hidden states that some models return have a last normalisation that depends on the depth.
        self._outputs: list[torch.Tensor] = []
        for layer in model.encoder.layers:
            layer.register_forward_hook(self._keep_output)

    def _keep_output(self, layer: nn.Module, inputs: object, output: Any) -> None:
        self._outputs.append(output[0] if isinstance(output, tuple) else output)

    def inputs(self, waveform: np.ndarray) -> torch.Tensor:
        return self._extractor(waveform, sampling_rate=self.rate, return_tensors="pt").input_values  # (1, samples)

    def input_graph(self, graph: Graph, waveform: Value) -> Value:
        return graph.Unsqueeze(_standardised(graph, waveform, 0) if self._extractor.do_normalize else waveform, [0])

    def _layer_outputs(self, inputs: torch.Tensor) -> list[torch.Tensor]:
        self._outputs = []
        self.model(inputs)
        return self._outputs


class W2vBert(SpeechEncoder):
    """w2v-BERT 2.0, a conformer from Barrault et al. 2023, "Seamless". A step stacks two frames of log mel channels."""

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int], device: str) -> None:
        super().__init__(checkpoint, layers, device)
        model, self._extractor = self._load(transformers.SeamlessM4TFeatureExtractor, num_hidden_layers=max(layers))
        self.model = model.to(self._device)
        self._quantisable_modules = list(model.encoder.layers)
        self.rate = self._extractor.sampling_rate
        self.stride = self._extractor.stride * _MEL_SHIFT
        self.first_centre = (_MEL_WINDOW + self.stride - _MEL_SHIFT) / 2

    def inputs(self, waveform: np.ndarray) -> torch.Tensor:
        inputs = self._extractor(waveform, sampling_rate=self.rate, pad_to_multiple_of=None, return_tensors="pt")
        return inputs.input_features  # (1, steps, 2 * mel channels)

    def input_graph(self, graph: Graph, waveform: Value) -> Value:
        filters, stacked = self._extractor.mel_filters.T, self._extractor.stride
        analysis = MelAnalysis(self._extractor.window, _MEL_SHIFT, filters, _PREEMPHASIS, removes_dc_offset=True)
        energies = analysis.energies(graph, graph.Mul(waveform, FULL_SCALE))
        frames = _standardised(graph, graph.Log(graph.Max(energies, KALDI_FLOOR)), 1)  # (frames, mel channels)
        whole_steps = graph.Mul(graph.Div(graph.Shape(frames, end=1), stacked), stacked)
        return graph.Reshape(graph.Slice(frames, [0], whole_steps), [1, -1, stacked * len(filters)])

    def _layer_outputs(self, inputs: torch.Tensor) -> list[torch.Tensor]:
        return list(self.model(inputs, output_hidden_states=True).hidden_states[1:])


def _standardised(graph: Graph, values: Value, degrees_lost: int) -> Value:
    """With a mean of 0 and a variance of 1 over the first axis. The variance is of its length less `degrees_lost`."""
    centred = graph.Sub(values, graph.ReduceMean(values, [0]))
    count = graph.CastLike(graph.Sub(graph.size(values, 0), degrees_lost), values)
    return graph.Div(centred, graph.Sqrt(graph.Add(graph.Div(graph.ReduceSumSquare(centred, [0]), count), 1e-7)))


# By Checkpoint.family.
ENCODERS: dict[str, type[Whisper | Wav2Vec2 | W2vBert]] = {
    "whisper": Whisper,
    "wav2vec2": Wav2Vec2,
    "w2v-bert": W2vBert,
}
