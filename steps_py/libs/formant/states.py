"""From a unit's track to a sequence of spectral states, by dynamic programming."""

from __future__ import annotations

import numpy as np
from numba import njit

from steps_py.libs.formant.techniques import Prediction, Predictor

# A unit has four states, or two if it lasts fewer frames than this.
_FRAMES_FOR_FOUR = 6


@njit(cache=True)
def best_states(frames: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The means and the lengths of the `count` runs of frames that leave the least squared error."""
    size, sums = len(frames), np.zeros((len(frames) + 1, frames.shape[1]))
    for frame in range(size):
        sums[frame + 1] = sums[frame] + frames[frame]
    # The error falls by each run's squared sum over its length.
    gains, starts = np.full((count + 1, size + 1), -np.inf), np.zeros((count + 1, size + 1), np.int64)
    gains[0, 0] = 0
    for end in range(1, size + 1):
        for start in range(end):
            own = 0.0
            for column in range(frames.shape[1]):
                own += (sums[end, column] - sums[start, column]) ** 2 / (end - start)
            for state in range(count):
                if gains[state, start] + own > gains[state + 1, end]:
                    gains[state + 1, end], starts[state + 1, end] = gains[state, start] + own, start
    means, lengths, end = np.empty((count, frames.shape[1]), np.float32), np.empty(count, np.int64), size
    for state in range(count, 0, -1):
        start = starts[state, end]
        means[state - 1], lengths[state - 1], end = (sums[end] - sums[start]) / (end - start), end - start, start
    return means, lengths


def spectral_states(predictor: Predictor, prediction: Prediction, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of channels times `view`. Of two units, the first gives its first states and the second its last."""
    found = []
    for unit in prediction:
        params, residuals = predictor.course((unit,), max(unit.length, 2))
        frames = (predictor.library.cascade.channels(params) + residuals) @ view
        found.append(best_states(frames, 4 if unit.length >= _FRAMES_FOR_FOUR else 2))
    means, lengths = (
        np.concatenate([first[: len(first) // 2], last[len(last) // 2 :]])
        for first, last in zip(found[0], found[-1], strict=True)
    )
    return means, lengths
