"""The triphone paper's front end: ARMA smoothing, and trajectories over whole utterances.

Giving a phone one stable value costs accuracy, since real phones keep moving. Against ARMA smoothing alone, a Russian
GMM lost 3.7 points with joint fits, 5.5 with averaged ones, and 1.2 with separate ones.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steps_py.libs.context.diphones import Segments
from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.trajectory.fit import Pieces, fit_pieces

JOINS = ("joint", "averaged", "separate")
_JOINT_ITERATIONS = 3


@compiled()
def arma(frames: np.ndarray, order: int) -> np.ndarray:
    """Smooth (frames, channels) with Chen and Bilmes's filter, as Badenhorst and Davel do in section III-D.

    A frame becomes the mean of the last `order` results, itself and the next `order` frames. That many frames at
    each end stay as they are.
    """
    result = frames.copy()
    for frame in range(order, len(frames) - order):
        for channel in range(frames.shape[1]):
            result[frame, channel] = result[frame - order : frame + order + 1, channel].sum() / (2 * order + 1)
    return result


def trajectories(frames: np.ndarray, segments: Segments, joins: str) -> tuple[np.ndarray, np.ndarray]:
    """Fit the diphone segments of one utterance, (frames, channels).

    In the middle of a phone two segments meet. By `joins`, their stable values stay `separate`, are `averaged`, or
    are one value in a `joint` least-squares fit of the utterance.

    Returns the numbers of the frames that the segments cover, (covered,), and their values, (covered, channels).
    """
    starts = segments.starts.astype(np.int64)
    lengths = segments.lengths.astype(np.int64)
    # (segments - 1,). Segments do not meet in a phone so long that its halves were cut short.
    meets_next = (starts + lengths)[:-1] >= starts[1:]

    pieces = fit_pieces(frames, starts, lengths)
    if joins == "averaged":
        pieces = _average_joins(pieces, meets_next)
    elif joins == "joint":
        pieces = _fit_jointly(frames, starts, lengths, pieces, meets_next)
    covered = np.repeat(starts, lengths) + frame_offsets(lengths)
    return covered, pieces.render(lengths)


def _average_joins(pieces: Pieces, meets_next: np.ndarray) -> Pieces:
    shared = (pieces.s2[:-1] + pieces.s1[1:])[meets_next] / 2
    s1, s2 = pieces.s1.copy(), pieces.s2.copy()
    s1[1:][meets_next] = shared
    s2[:-1][meets_next] = shared
    return replace(pieces, s1=s1, s2=s2)


def _fit_jointly(
    frames: np.ndarray, starts: np.ndarray, lengths: np.ndarray, initial: Pieces, meets_next: np.ndarray
) -> Pieces:
    # The utterance has one row of stable values. Each segment goes from one of them to the next, and shares that
    # with the following segment if the two meet.
    s1_indices = np.cumsum([0, *np.where(meets_next, 1, 2)])
    channels = np.ascontiguousarray(frames.T, np.float64)
    t1 = np.ascontiguousarray(initial.t1.T, np.int64)
    t2 = np.ascontiguousarray(initial.t2.T, np.int64)
    stable = _alternate(channels, starts, lengths, s1_indices, t1, t2).T
    return Pieces(stable[s1_indices], stable[s1_indices + 1], t1.T, t2.T)


@compiled()
def _alternate(
    channels: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    s1_indices: np.ndarray,
    t1: np.ndarray,
    t2: np.ndarray,
) -> np.ndarray:
    """By turns, find the best stable values for the timings and the best timings for those. Neither raises the error.

    channels:                    (channels, frames).
    starts, lengths, s1_indices: (segments,).
    t1, t2:                      (channels, segments), updated in place.

    Returns (channels, stable values).
    """
    stable = np.empty((len(channels), s1_indices[-1] + 2))
    for channel, values in enumerate(channels):
        for iteration in range(_JOINT_ITERATIONS):
            if iteration > 0:
                for segment, index in enumerate(s1_indices):
                    segment_values = values[starts[segment] : starts[segment] + lengths[segment]]
                    s1, s2 = stable[channel, index], stable[channel, index + 1]
                    t1[channel, segment], t2[channel, segment] = _best_timing(segment_values, s1, s2)
            stable[channel] = _best_stable_values(values, starts, lengths, s1_indices, t1[channel], t2[channel])
    return stable


@compiled(error_model="numpy")
def _best_stable_values(
    values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, s1_indices: np.ndarray, t1: np.ndarray, t2: np.ndarray
) -> np.ndarray:
    """Least squares for one channel. A frame mixes two neighbouring values, so the normal equations are tridiagonal."""
    diagonal, off_diagonal, right_side = np.zeros((3, s1_indices[-1] + 2))
    for segment, index in enumerate(s1_indices):
        for time in range(lengths[segment]):
            ramp = min(max((time - t1[segment]) / (t2[segment] - t1[segment]), 0.0), 1.0)
            value = values[starts[segment] + time]
            diagonal[index] += (1 - ramp) ** 2
            diagonal[index + 1] += ramp**2
            off_diagonal[index] += ramp * (1 - ramp)
            right_side[index] += (1 - ramp) * value
            right_side[index + 1] += ramp * value
    return _solve_tridiagonal(diagonal, off_diagonal, right_side)


@compiled(error_model="numpy")
def _solve_tridiagonal(diagonal: np.ndarray, off_diagonal: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    """The Thomas algorithm for a symmetric matrix, in place. The last entry of `off_diagonal` is zero."""
    for row in range(1, len(right_side)):
        factor = off_diagonal[row - 1] / diagonal[row - 1]
        diagonal[row] -= factor * off_diagonal[row - 1]
        right_side[row] -= factor * right_side[row - 1]

    unknown = 0.0
    for row in range(len(right_side) - 1, -1, -1):
        unknown = (right_side[row] - off_diagonal[row] * unknown) / diagonal[row]
        right_side[row] = unknown
    return right_side


@compiled(error_model="numpy")
def _best_timing(values: np.ndarray, s1: float, s2: float) -> tuple[int, int]:
    """The t1 and t2 that fit one channel of a segment best, given its stable values.

    With a ramp w, the squared error is rise^2 * sum(w^2) - 2 * rise * sum(w * (values - s1)), plus a constant.
    The second sum comes from hinge sums, as in fit.py.
    """
    length = len(values)
    rise = s2 - s1
    hinge = np.zeros(length)
    tail_sum = 0.0
    for time in range(length - 1, 0, -1):
        tail_sum += values[time] - s1
        hinge[time - 1] = hinge[time] + tail_sum

    best_timing = (0, 1)
    best_error = np.inf
    for duration in range(1, length):
        # sum(w^2) if t1 is 0. Each frame of delay takes 1 from it.
        ramp_squares = (duration - 1) * (2 * duration - 1) / (6 * duration) + length - duration
        gap_weight = 2 * rise / duration
        for t1 in range(length - duration):
            error = rise * rise * (ramp_squares - t1) - gap_weight * (hinge[t1] - hinge[t1 + duration])
            if error < best_error:
                best_timing = (t1, t1 + duration)
                best_error = error
    return best_timing
