"""From a unit's track to a sequence of spectral states, by dynamic programming (Blomberg, "Triphone training")."""

from __future__ import annotations

import numpy as np

from steps_py.libs.formant.library import Unit
from steps_py.libs.formant.techniques import Prediction, Predictor
from steps_py.libs.numeric.compiled import compiled

_STATES = 4
# A unit with fewer frames than this is short, and has fewer states.
_LONG_UNIT_FRAMES = 6
_SHORT_UNIT_STATES = 2


@compiled()
def best_states(frames: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut frames, (frames, columns), into the `count` runs that leave the least squared error about their means.

    Returns the means, (count, columns), and the lengths, (count,).
    """
    length, columns = frames.shape
    sums = np.zeros((length + 1, columns))
    for frame in range(length):
        sums[frame + 1] = sums[frame] + frames[frame]

    # A run lowers the error by its squared sum over its length. gains[n, end] is the most that n runs gain on
    # frames[:end], and starts[n, end] is where the last of them starts.
    gains = np.full((count + 1, length + 1), -np.inf)
    starts = np.zeros((count + 1, length + 1), np.int64)
    gains[0, 0] = 0
    for end in range(1, length + 1):
        for start in range(end):
            run_gain = 0.0
            for column in range(columns):
                run_gain += (sums[end, column] - sums[start, column]) ** 2 / (end - start)
            for state in range(count):
                if gains[state, start] + run_gain > gains[state + 1, end]:
                    gains[state + 1, end] = gains[state, start] + run_gain
                    starts[state + 1, end] = start

    means = np.empty((count, columns), np.float32)
    lengths = np.empty(count, np.int64)
    end = length
    for state in range(count - 1, -1, -1):
        start = starts[state + 1, end]
        means[state] = (sums[end] - sums[start]) / (end - start)
        lengths[state] = end - start
        end = start
    return means, lengths


def spectral_states(
    predictor: Predictor, prediction: Prediction, projection: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The means, (states, columns), and the lengths in frames, (states,), of a predicted phone's states.

    Of two units, the first gives its first states and the second its last.

    projection: (channels, columns), into the space in which frames are matched.
    """
    states = [_unit_states(predictor, unit, projection) for unit in prediction]
    first_means, first_lengths = states[0]
    last_means, last_lengths = states[-1]
    return _join_halves(first_means, last_means), _join_halves(first_lengths, last_lengths)


def _unit_states(predictor: Predictor, unit: Unit, projection: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    params, residuals = predictor.render((unit,), max(unit.length, _SHORT_UNIT_STATES))
    frames = (predictor.library.cascade.channels(params) + residuals) @ projection
    return best_states(frames, _STATES if unit.length >= _LONG_UNIT_FRAMES else _SHORT_UNIT_STATES)


def _join_halves(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    return np.concatenate([first[: len(first) // 2], last[len(last) // 2 :]])
