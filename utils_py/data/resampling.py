"""Changing the rate of audio with a polyphase filter.

This gives what scipy.signal.resample_poly does. SciPy would add 140 MB to the light install, and other libraries have
other filters, under which stored models would hear other features.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The usual filter is a sinc up to this zero on each side, under a Kaiser window with this parameter.
_ZEROS = 10
_KAISER_BETA = 5.0
# One product of matrices makes this many successive outputs, in each of so many periods of the two rates.
_COLUMNS = 64
_ROWS = 4096


def resample(samples: np.ndarray, rate: int, new_rate: int, taps: np.ndarray | None = None) -> np.ndarray:
    """From (samples,) at `rate` Hz to `new_rate`, in float32.

    taps: a low-pass filter of odd length and unit gain, at the least common multiple of the rates.
    """
    up, down = new_rate // math.gcd(rate, new_rate), rate // math.gcd(rate, new_rate)
    taps = up * (_usual_taps(max(up, down)) if taps is None else taps)
    reach = len(taps) // 2
    length = -(-len(samples) * up // down)
    # A period has a whole number of inputs and of outputs, so the weights are the same in each.
    repeats = -(-_COLUMNS // up)
    outputs = np.empty((-(-length // (repeats * up)), repeats * up), np.float32)  # (periods, outputs of a period)
    hop, margin = repeats * down, reach // up + 1
    padded = np.pad(samples, (margin, hop + margin))
    for first in range(0, outputs.shape[1], _COLUMNS):
        # Both are within a period. The times count samples at the common rate.
        times = down * np.arange(first, min(first + _COLUMNS, outputs.shape[1]))
        inputs = np.arange(-((reach - times[0]) // up), (times[-1] + reach) // up + 1)
        distances = times - up * inputs[:, None]  # (inputs, columns)
        weights = np.where(abs(distances) <= reach, taps.take(reach + distances, mode="clip"), 0)
        windows = sliding_window_view(padded[margin + inputs[0] :], len(inputs))[::hop][: len(outputs)]
        for row in range(0, len(outputs), _ROWS):
            outputs[row : row + _ROWS, first : first + _COLUMNS] = windows[row : row + _ROWS].astype(float) @ weights
    return outputs.reshape(-1)[:length]


def _usual_taps(spacing: int) -> np.ndarray:
    """`spacing` is the samples from one zero of the sinc to the next."""
    times = np.arange(-_ZEROS * spacing, _ZEROS * spacing + 1) / spacing
    taps = np.sinc(times) * np.kaiser(len(times), _KAISER_BETA)
    return taps / taps.sum()
