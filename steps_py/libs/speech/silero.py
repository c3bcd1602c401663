"""Where a recording has speech, by Silero VAD (Silero Team 2024)."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import metadata
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from utils_py.data.audiofile import FULL_SCALE
from utils_py.errors import require_extra
from utils_py.io.onnx_session import Session

# The model takes audio at this rate. It gives one probability for a step of samples, and hears a few before those.
RATE = 16000
_STEP = 512
_CONTEXT = 64
_STATE_SHAPE = (1, 1, 128)
STEP_SECONDS = _STEP / RATE

# Speech ends where its probability is this far below that at which it starts.
_HYSTERESIS = 0.15
# The rest is in seconds. A segment keeps some of the pause on each side, since a student has to learn silence too.
_PADDING = 0.3
_MIN_PAUSE = 0.6
_MIN_SPEECH = 0.25
_MAX_SEGMENT = 20


def installed_model() -> Path:
    return _installed("silero_vad_16k_sequence.onnx")


def installed_licence() -> Path:
    return _installed("LICENSE")


def _installed(name: str) -> Path:
    """A file of the package silero-vad, which is not imported, since it would import torch."""
    require_extra("label", "silero_vad")
    (file,) = (file for file in metadata.files("silero-vad") or () if file.name == name)
    return Path(file.locate())


def speech_probabilities(model: Session, samples: np.ndarray) -> np.ndarray:
    """(steps,), for (samples,) at RATE on the scale of 16-bit integers."""
    padded = np.pad(samples.astype(np.float32) / FULL_SCALE, (_CONTEXT, -len(samples) % _STEP))
    steps = sliding_window_view(padded, _CONTEXT + _STEP)[::_STEP]
    state = np.zeros(_STATE_SHAPE, np.float32)
    probabilities, _, _ = model(input=np.ascontiguousarray(steps), h=state, c=state)
    return probabilities.reshape(-1)


def speech_segments(probabilities: np.ndarray, threshold: float) -> list[tuple[float, float]]:
    """The start and end of each, in seconds. Speech starts where its probability reaches `threshold`."""
    # A step between the two thresholds is what the last step beyond either was.
    is_clear = (probabilities >= threshold) | (probabilities < threshold - _HYSTERESIS)
    last_clear = np.maximum.accumulate(np.where(is_clear, np.arange(len(probabilities)), 0))
    is_speech = np.pad(probabilities[last_clear] >= threshold, 1)
    runs = STEP_SECONDS * np.flatnonzero(np.diff(is_speech)).reshape(-1, 2)  # (runs, 2), each a start and an end

    phrases = np.split(runs, 1 + np.flatnonzero(runs[1:, 0] - runs[:-1, 1] >= _MIN_PAUSE)) if len(runs) else []
    spans = [span for each in phrases if each[-1, 1] - each[0, 0] > _MIN_SPEECH for span in _short_enough(each)]
    bounds = [0, *((end + start) / 2 for (_, end), (start, _) in pairwise(spans)), STEP_SECONDS * len(probabilities)]
    return [
        (max(start - _PADDING, earliest), min(end + _PADDING, latest))
        for (start, end), (earliest, latest) in zip(spans, pairwise(bounds), strict=False)
    ]


def _short_enough(runs: np.ndarray) -> Iterator[tuple[float, float]]:
    """Speech that is too long for one segment is cut at the longest pause within the limit, or else at the limit."""
    start = runs[0, 0]
    while (limit := start + _MAX_SEGMENT - 2 * _PADDING) < runs[-1, 1]:
        pauses = [(end, after) for end, after in zip(runs[:-1, 1], runs[1:, 0], strict=True) if start < end <= limit]
        end, after = max(reversed(pauses), key=lambda pause: pause[1] - pause[0], default=(limit, limit))
        yield start, end
        start = after
    yield start, runs[-1, 1]
