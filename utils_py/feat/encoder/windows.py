"""Encoding audio of any length, in overlapping windows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from utils_py.data.audiofile import Audio
from utils_py.errors import TrisynthError
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.joining import AudioEncoder, JoinedEncoder, parts_of

if TYPE_CHECKING:
    from utils_py.feat.encoder.pretrained import SpeechEncoder

# Longer audio is encoded in windows of this length. The steps within the margin of a cut come from the next window.
WINDOW_SECONDS = 20
MARGIN_SECONDS = 2


@lru_cache(maxsize=1)
def load_encoders(names: str, revisions: str, layers: str, precision: str) -> AudioEncoder:
    """Load the encoder of an option file, or its several side by side. Each process does so once."""
    encoders = [load_encoder(*part, precision) for part in parts_of(names, revisions, layers)]
    return JoinedEncoder(encoders, names) if len(encoders) > 1 else encoders[0]


def load_encoder(name: str, revision: str, layers: tuple[int, ...], precision: str = "float32") -> SpeechEncoder:
    """Load the encoder up to the last of `layers`."""
    checkpoint = Checkpoint.open(name, revision)
    require_layers(checkpoint, layers)
    import torch

    from utils_py.feat.encoder.pretrained import ENCODERS
    from utils_py.feat.encoder.quantised import QuantisedLinear

    device = "cuda" if torch.cuda.is_available() else "cpu"
    encoder = ENCODERS[checkpoint.family](checkpoint, layers, device)
    # A GPU is fast enough in float32.
    if precision == "int8" and device == "cpu":
        encoder.quantise(QuantisedLinear)
    return encoder


def require_layers(checkpoint: Checkpoint, layers: tuple[int, ...]) -> None:
    if not layers or not all(1 <= layer <= checkpoint.num_layers for layer in layers):
        raise TrisynthError(
            f"{checkpoint.name}: has the layers 1 to {checkpoint.num_layers}. Choose some of those as --encoder-layers."
        )


def encode_in_windows(encoder: AudioEncoder, samples: np.ndarray, rate: int) -> Iterator[np.ndarray]:
    """The encoder's outputs for mono audio at `rate` Hz, in consecutive pieces of (steps, layers * width)."""
    samples = Audio(samples[:, None], rate).mono(encoder.rate)
    window_steps = WINDOW_SECONDS * encoder.rate // encoder.stride
    margin_steps = MARGIN_SECONDS * encoder.rate // encoder.stride
    first_step = 0
    while True:
        start = first_step * encoder.stride
        end = start + window_steps * encoder.stride
        outputs = encoder.encode(samples[start:end])
        skipped = margin_steps if first_step else 0
        if end >= len(samples):
            yield outputs[skipped:]
            return
        yield outputs[skipped : window_steps - margin_steps]
        first_step += window_steps - 2 * margin_steps
