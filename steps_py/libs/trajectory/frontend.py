"""The triphone paper's front end: ARMA smoothing, and trajectories over whole utterances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numba import njit

from steps_py.libs.context.diphones import Segments
from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.trajectory.fit import Pieces, fit_pieces

JOINS = ("joint", "averaged", "separate")
_JOINT_ROUNDS = 3


@njit(cache=True)
def arma(frames: np.ndarray, order: int) -> np.ndarray:
    """Chen and Bilmes's filter: the mean of the last `order` results, this frame and the next `order`.

    That many frames at each end stay as they are.
    """
    result = frames.copy()
    for frame in range(order, len(frames) - order):
        for channel in range(frames.shape[1]):
            result[frame, channel] = result[frame - order : frame + order + 1, channel].sum() / (2 * order + 1)
    return result


def trajectories(frames: np.ndarray, segments: Segments, joins: str) -> tuple[np.ndarray, np.ndarray]:
    """The frames that the segments cover, by number, and their fitted values.

    In the middle of a phone two segments meet. Their stable values stay `separate`, are `averaged`, or are one
    value in a `joint` least-squares fit of the utterance.
    """
    starts, lengths = segments.starts.astype(np.int64), segments.lengths.astype(np.int64)
    pieces, meet = fit_pieces(frames, starts, lengths), (starts + lengths)[:-1] >= starts[1:]
    if joins == "averaged":
        s1, s2 = pieces.s1.copy(), pieces.s2.copy()
        s1[1:][meet] = s2[:-1][meet] = (pieces.s2[:-1] + pieces.s1[1:])[meet] / 2
        pieces = replace(pieces, s1=s1, s2=s2)
    elif joins == "joint":
        firsts = np.cumsum([0, *np.where(meet, 1, 2)])
        t1, t2 = (np.ascontiguousarray(own.T, np.int64) for own in (pieces.t1, pieces.t2))
        stable = _joint(np.ascontiguousarray(frames.T, np.float64), starts, lengths, firsts, t1, t2).T
        pieces = Pieces(stable[firsts], stable[firsts + 1], t1.T, t2.T)
    return np.repeat(starts, lengths) + frame_offsets(lengths), pieces.render(lengths)


@njit(cache=True)
def _joint(
    channels: np.ndarray, starts: np.ndarray, lengths: np.ndarray, firsts: np.ndarray, t1: np.ndarray, t2: np.ndarray
) -> np.ndarray:
    """By turns, the best stable values for the timings and the best timings for those. Changes `t1` and `t2`.

    Segment i runs from stable value firsts[i] to the next one. Neither turn can raise the error.
    """
    stable = np.empty((len(channels), firsts[-1] + 2))
    for channel, values in enumerate(channels):
        for done in range(_JOINT_ROUNDS):
            for at in range(len(starts) * (done > 0)):
                own, first = values[starts[at] : starts[at] + lengths[at]], firsts[at]
                t1[channel, at], t2[channel, at] = _timing(own, stable[channel, first], stable[channel, first + 1])
            stable[channel] = _stable_values(values, starts, lengths, firsts, t1[channel], t2[channel])
    return stable


@njit(cache=True, error_model="numpy")
def _stable_values(
    values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, firsts: np.ndarray, t1: np.ndarray, t2: np.ndarray
) -> np.ndarray:
    """Each value meets only its two neighbours, so the normal equations are tridiagonal."""
    diagonal, beside, pulls = np.zeros((3, firsts[-1] + 2))
    for at, first in enumerate(firsts):
        for time in range(lengths[at]):
            ramp, value = min(max((time - t1[at]) / (t2[at] - t1[at]), 0.0), 1.0), values[starts[at] + time]
            diagonal[first] += (1 - ramp) ** 2
            diagonal[first + 1] += ramp**2
            beside[first] += ramp * (1 - ramp)
            pulls[first] += (1 - ramp) * value
            pulls[first + 1] += ramp * value
    for at in range(1, len(pulls)):
        share = beside[at - 1] / diagonal[at - 1]
        diagonal[at] -= share * beside[at - 1]
        pulls[at] -= share * pulls[at - 1]
    later = 0.0
    for at in range(len(pulls) - 1, -1, -1):
        later = pulls[at] = (pulls[at] - beside[at] * later) / diagonal[at]
    return pulls


@njit(cache=True, error_model="numpy")
def _timing(values: np.ndarray, s1: float, s2: float) -> tuple[int, int]:
    """The best start and end of a transition between given stable values, by the running sums of fit.py."""
    size, rise, hinge, tail = len(values), s2 - s1, np.zeros(len(values)), 0.0
    for time in range(size - 1, 0, -1):
        tail += values[time] - s1
        hinge[time - 1] = hinge[time] + tail
    best, lowest = (0, 1), np.inf
    for steps in range(1, size):
        squares, slope = (steps - 1) * (2 * steps - 1) / (6 * steps) + size - steps, 2 * rise / steps
        for first in range(size - steps):
            error = rise * rise * (squares - first) - slope * (hinge[first] - hinge[first + steps])
            if error < lowest:
                best, lowest = (first, first + steps), error
    return best
