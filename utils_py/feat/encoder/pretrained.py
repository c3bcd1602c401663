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
from utils_py.errors import TrisynthError, examples, excerpt, import_extra
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.runtime.process import release_freed_memory

# Audio is lengthened to this many samples, so that even the shortest gives a step.
_MIN_SAMPLES = 800
# The frames of w2v-BERT's log mel channels, in samples. Its feature extractor has no options for them.
_MEL_SHIFT, _MEL_WINDOW = 160, 400


class SpeechEncoder(ABC):
    """A frozen encoder, cut off after the last of `layers`, which count from 1. It runs on a GPU if there is one."""

    # These are as in an AudioEncoder.
    rate: int
    stride: int
    first_centre: float
    widths: tuple[int, ...]
    _model: Any
    # The modules that only call their linear layers, and never read the weights.
    _quantisable_modules: list[nn.Module]

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int]) -> None:
        self._checkpoint = checkpoint
        self._layers = layers
        self._device = "cuda" if torch.cuda.is_available() else "cpu"

    def quantise(self) -> None:
        """Multiply in 8-bit integers from now on. A GPU is fast enough without that, and keeps to float32."""
        if self._device == "cpu":
            for library in ("onnx", "onnxruntime"):
                import_extra(library, "encoder")
            from utils_py.feat.encoder.quantised import quantise_linear_layers

            for module in self._quantisable_modules:
                quantise_linear_layers(module)
                release_freed_memory()
            # The few weights that are left would keep the whole file mapped.
            for parameter in self._model.parameters():
                parameter.data = parameter.data.clone()

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """The outputs of the layers, each normalised, side by side: (steps, layers * width).

        samples: (samples,), at `rate`, on the scale of 16-bit integers. They last 30 seconds at most.
        """
        padded = np.pad(samples / FULL_SCALE, (0, max(0, _MIN_SAMPLES - len(samples))))
        with torch.inference_mode():
            outputs = self._layer_outputs(padded.astype(np.float32))
            chosen = [outputs[layer - 1][0] for layer in self._layers]  # each (steps, width)
            normalised = [nn.functional.layer_norm(output, output.shape[1:]) for output in chosen]
            return torch.cat(normalised, dim=1).cpu().numpy()

    @abstractmethod
    def _layer_outputs(self, waveform: np.ndarray) -> list[torch.Tensor]:
        """The output of every transformer layer, (1, steps, width), for a waveform, (samples,), between -1 and 1."""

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

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int]) -> None:
        super().__init__(checkpoint, layers)
        model, self._extractor = self._load(
            transformers.WhisperFeatureExtractor, encoder_layers=max(layers), decoder_layers=0
        )
        self._model = model.encoder.to(self._device)
        self._quantisable_modules = list(self._model.layers)
        self.rate = self._extractor.sampling_rate
        self.stride = self._extractor.hop_length * self._model.conv2.stride[0]
        self.first_centre = 0.0

    def _layer_outputs(self, waveform: np.ndarray) -> list[torch.Tensor]:
        encoder = self._model
        inputs = self._extractor(waveform, sampling_rate=self.rate, padding="longest", return_tensors="pt")
        log_mel = inputs.input_features.to(self._device)  # (1, mel channels, frames)
        hidden = nn.functional.gelu(encoder.conv1(log_mel))  # (1, width, frames)
        hidden = nn.functional.gelu(encoder.conv2(hidden))  # (1, width, steps)
        hidden = hidden.transpose(1, 2).contiguous()  # (1, steps, width)
        hidden = hidden + encoder.embed_positions.weight[: hidden.shape[1]]
        outputs = []
        for layer in encoder.layers:
            hidden = layer(hidden, None)
            outputs.append(hidden)
        return outputs


class Wav2Vec2(SpeechEncoder):
    """Baevski et al. 2020, "wav2vec 2.0", and the models that share its form: XLS-R, MMS, HuBERT and WavLM."""

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int]) -> None:
        super().__init__(checkpoint, layers)
        model, self._extractor = self._load(transformers.Wav2Vec2FeatureExtractor, num_hidden_layers=max(layers))
        self._model = model.to(self._device)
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

    def _layer_outputs(self, waveform: np.ndarray) -> list[torch.Tensor]:
        self._outputs = []
        inputs = self._extractor(waveform, sampling_rate=self.rate, return_tensors="pt")
        self._model(inputs.input_values.to(self._device))
        return self._outputs


class W2vBert(SpeechEncoder):
    """w2v-BERT 2.0, a conformer from Barrault et al. 2023, "Seamless". A step stacks two frames of log mel channels."""

    def __init__(self, checkpoint: Checkpoint, layers: Sequence[int]) -> None:
        super().__init__(checkpoint, layers)
        model, self._extractor = self._load(transformers.SeamlessM4TFeatureExtractor, num_hidden_layers=max(layers))
        self._model = model.to(self._device)
        self._quantisable_modules = list(model.encoder.layers)
        self.rate = self._extractor.sampling_rate
        self.stride = self._extractor.stride * _MEL_SHIFT
        self.first_centre = (_MEL_WINDOW + self.stride - _MEL_SHIFT) / 2

    def _layer_outputs(self, waveform: np.ndarray) -> list[torch.Tensor]:
        inputs = self._extractor(waveform, sampling_rate=self.rate, pad_to_multiple_of=None, return_tensors="pt")
        stacked = inputs.input_features.to(self._device)  # (1, steps, 2 * mel channels)
        return list(self._model(stacked, output_hidden_states=True).hidden_states[1:])


# By Checkpoint.family.
ENCODERS: dict[str, type[Whisper | Wav2Vec2 | W2vBert]] = {
    "whisper": Whisper,
    "wav2vec2": Wav2Vec2,
    "w2v-bert": W2vBert,
}
