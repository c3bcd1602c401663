"""Audio that a program hands over as an array."""

from __future__ import annotations

import io
from numbers import Real
from pathlib import Path

import numpy as np
import soundfile

from utils_py.errors import TrisynthError

_RATES = range(4000, 384_001)
_MAX_CHANNELS = 16
# Decoders and filters overshoot a little. Floats far beyond that are on the scale of integers.
_MAX_PEAK = 8


def write_samples(path: Path, samples: np.ndarray, rate: object) -> None:
    """Write a WAV file. samples: (samples,) or (samples, channels), as floats between -1 and 1 or 16-bit integers."""
    if not isinstance(rate, Real) or rate not in _RATES:
        raise TrisynthError(
            f"sample_rate is {rate!r}. Expected the rate of the samples in hertz, such as 16000: "
            f"a whole number from {_RATES[0]} to {_RATES[-1]}."
        )
    if not (samples.ndim == 1 or (samples.ndim == 2 and 1 <= samples.shape[1] <= _MAX_CHANNELS)):
        raise TrisynthError(
            f"the audio has the shape {samples.shape}. Expected (samples,) or (samples, channels): "
            "transpose it if the channels come first."
        )
    is_float = samples.dtype.kind == "f"
    if not (np.all(np.abs(samples) <= _MAX_PEAK) if is_float else samples.dtype == np.int16):
        found = "values that are not numbers, or far beyond 1" if is_float else f"the type {samples.dtype}"
        raise TrisynthError(f"the audio has {found}. Expected floats between -1 and 1, or int16: scale or convert it.")
    as_written = samples.astype(np.float32) if is_float else samples
    content = io.BytesIO()
    soundfile.write(content, as_written, round(float(rate)), "FLOAT" if is_float else "PCM_16", format="WAV")
    path.write_bytes(content.getbuffer())
