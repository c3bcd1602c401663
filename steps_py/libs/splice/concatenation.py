"""Concatenation: stretching the chosen examples to their new durations, mixing them, and smoothing the joins.

The inner functions are inlined, for the reason given in `selection`.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.splice.database import UnitDatabase
from steps_py.libs.splice.selection import BLENDED, FIRST_HALF, MAIN, NUM_LAYERS, SECOND_HALF


def lengths_and_joins(half_lengths: np.ndarray, shortest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `concatenate_units` takes them, from (phones, 2) exact lengths and each phone's fewest frames, (phones,)."""
    exact_lengths = half_lengths.sum(axis=1)
    lengths = np.maximum(np.rint(exact_lengths), shortest).astype(np.int64)
    return lengths, lengths * half_lengths[:, 0] / exact_lengths


@compiled(fastmath=True, error_model="numpy")
def concatenate_units(
    database: UnitDatabase, tokens: np.ndarray, weights: np.ndarray, joins: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Stretch each chosen half phone to its place, add up the layers, and bend the halves of each phone to meet.

    Only the main and the blended layer bring their frame-to-frame detail. The other two are taken smoothed.

    tokens:  (layers, phones, 2), from `choose_units`.
    weights: (layers, phones, 2), the share of each of those tokens in the mix.
    joins:   (phones,), the time at which each phone's halves meet, in frames from its start.
    lengths: (phones,), in frames.

    Returns (frames, channels), in the average voice.
    """
    frames, smooth = database.frames, database.smooth
    token_starts, token_lengths = database.starts, database.lengths
    num_channels = frames.shape[1]
    output = np.zeros((lengths.sum(), num_channels), np.float32)
    # What each half of the current phone has reached where it meets the other.
    join_values = np.empty((2, num_channels), np.float32)

    phone_start = 0
    for position in range(len(lengths)):
        join = joins[position]
        length = lengths[position]
        join_values[:] = 0
        for half in range(2):
            for layer in range(NUM_LAYERS):
                token = tokens[layer, position, half]
                weight = weights[layer, position, half]
                start, size = token_starts[token], token_lengths[token]
                # How many of the token's frames this half uses, counted from the phone boundary.
                span = min(size / 2, database.longest_half[database.phones[token]])
                _add_interpolated(smooth, start, size, _token_time(span, size, half), weight, join_values[half])

                for frame in range(length):
                    if _half_of(frame, join) != half:
                        continue
                    time = _token_time(_depth(frame, half, join, length) * span, size, half)
                    row = output[phone_start + frame]
                    _add_interpolated(frames if layer == BLENDED else smooth, start, size, time, weight, row)
                    if layer == MAIN:
                        # Interpolating would blur the detail, so it comes from the nearest frame.
                        nearest = start + min(int(time), size - 1)
                        for channel in range(num_channels):
                            row[channel] += weight * (frames[nearest, channel] - smooth[nearest, channel])

        _close_join(output, phone_start, length, join, join_values)
        phone_start += length
    return output


@compiled(error_model="numpy")
def source_times(database: UnitDatabase, tokens: np.ndarray, joins: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Where in the database the middle of each frame comes from, (frames,), in frames.

    tokens: (phones, 2), of one layer. `joins` and `lengths` are as for `concatenate_units`.
    """
    times = np.empty(lengths.sum())
    phone_start = 0
    for position in range(len(lengths)):
        for frame in range(lengths[position]):
            half = _half_of(frame, joins[position])
            token = tokens[position, half]
            size = database.lengths[token]
            span = min(size / 2, database.longest_half[database.phones[token]])
            depth = _depth(frame, half, joins[position], lengths[position])
            times[phone_start + frame] = database.starts[token] + _token_time(depth * span, size, half)
        phone_start += lengths[position]
    return times


@njit(fastmath=True, inline="always")
def _half_of(frame: int, join: float) -> int:
    """The half of its phone in which the centre of a frame lies."""
    return SECOND_HALF if frame + 0.5 > join else FIRST_HALF


@njit(fastmath=True, inline="always")
def _depth(frame: int, half: int, join: float, length: int) -> float:
    """How far into its half phone a frame lies: 0 at the phone boundary, and 1 at the join."""
    if half == FIRST_HALF:
        return (frame + 0.5) / join
    return (length - frame - 0.5) / (length - join)


@njit(fastmath=True, inline="always")
def _token_time(from_boundary: float, size: int, half: int) -> float:
    """Frames from the start of a token, given those from the phone boundary that `half` touches."""
    return from_boundary if half == FIRST_HALF else size - from_boundary


@njit(fastmath=True, inline="always")
def _add_interpolated(source: np.ndarray, start: int, size: int, time: float, weight: float, row: np.ndarray) -> None:
    """Add to `row`, (channels,), a token's weighted value at a time that may lie between two of its frames."""
    place = min(max(time - 0.5, 0.0), size - 1.0)
    low = int(place)
    high = min(low + 1, size - 1)
    high_weight = np.float32(weight * (place - low))
    low_weight = np.float32(weight) - high_weight
    for channel in range(len(row)):
        row[channel] += low_weight * source[start + low, channel] + high_weight * source[start + high, channel]


@njit(fastmath=True, inline="always")
def _close_join(output: np.ndarray, start: int, length: int, join: float, join_values: np.ndarray) -> None:
    """Move each half of a phone halfway to the other at the join, and less and less towards the phone boundaries."""
    for frame in range(length):
        half = _half_of(frame, join)
        depth = _depth(frame, half, join, length)
        pull = depth if half == FIRST_HALF else -depth
        for channel in range(output.shape[1]):
            gap = join_values[SECOND_HALF, channel] - join_values[FIRST_HALF, channel]
            output[start + frame, channel] += pull / 2 * gap
