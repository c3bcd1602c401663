"""The compiled loops of the splice generator: choosing real segments, and laying their frames end to end.

A choice is an array of tokens with a row for each phone to be said, and a column for each half of it.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from steps_py.libs.splice.database import EDGE, UnitDatabase

# How much more a half phone's neighbour counts where it stands in for a missing diphone.
_MISSING_DIPHONE = 6.0
# The main example of each diphone is chosen with care. The three that vary it only have to be alike.
_OTHER_CANDIDATES = 6
_MAIN_DOUBT, _OTHER_DOUBT = 0.5, 2.0
_OTHER_VOICE_COST = 1.0


@njit(cache=True)
def _examples(keys: np.ndarray, unit: int, speakers: int, speaker: int) -> tuple[int, int, int, int]:
    """The range of a unit's examples, and of those among them that the speaker said."""
    first = unit * speakers
    return (
        int(np.searchsorted(keys, first)),
        int(np.searchsorted(keys, first + speakers)),
        int(np.searchsorted(keys, first + speaker)),
        int(np.searchsorted(keys, first + speaker + 1)),
    )


@njit(fastmath=True, inline="always")
def select_unit(
    database: UnitDatabase,
    pool: np.ndarray,
    ranges: tuple[int, int, int, int],
    tokens: int,
    context: tuple[int, float, int, float],
    joining: int,
    speaker: int,
    candidates: int,
    rng: np.random.Generator,
) -> int:
    """The best of a few random examples, each `tokens` long. Half of those tried are the speaker's own."""
    first, end, own_first, own_end = ranges
    left, left_weight, right, right_weight = context
    middles, distances, before, after, speakers = (
        database.middles,
        database.distances,
        database.before,
        database.after,
        database.speakers,
    )
    best, lowest = -1, 1e30
    for attempt in range(min(candidates, end - first)):
        if end - first <= candidates:
            token = pool[first + attempt]
        elif attempt % 2 and attempt // 2 < own_end - own_first:
            token = pool[own_first + int(rng.random() * (own_end - own_first))]
        else:
            token = pool[first + int(rng.random() * (end - first))]
        # With Gumbel noise, an example wins in proportion to exp(-cost).
        cost = np.log(1e-12 - np.log(1 - rng.random())) + _OTHER_VOICE_COST * (speakers[token] != speaker)
        cost += (
            left_weight * distances[before[token], left] + right_weight * distances[after[token + tokens - 1], right]
        )
        if joining >= 0:
            for channel in range(middles.shape[1]):
                cost += (middles[token, channel] - middles[joining, channel]) ** 2
        if cost < lowest:
            best, lowest = token, cost
    return best


@njit(cache=True, fastmath=True, error_model="numpy")
def _choice(
    database: UnitDatabase,
    phones: np.ndarray,
    speaker: int,
    candidates: int,
    by_join: bool,
    backoff_count: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """A real diphone for each pair of neighbouring phones, or else two half phones.

    A diphone with n examples gives way to half phones in `doubt` out of n + `doubt` cases.
    """
    padded = np.full(len(phones) + 2, EDGE)
    padded[1:-1] = phones
    chosen = np.empty((len(phones), 2), np.int64)
    joining, speakers = -1, database.num_speakers
    for at in range(len(phones) - 1):
        outer_left, left, right, outer_right = padded[at], padded[at + 1], padded[at + 2], padded[at + 3]
        ranges = _examples(database.diphone_keys, left * len(database.distances) + right, speakers, speaker)
        count = ranges[1] - ranges[0]
        if rng.random() * (count + backoff_count) < count:
            context = (outer_left, 1.0, outer_right, 1.0)
            first = select_unit(database, database.by_diphone, ranges, 2, context, joining, speaker, candidates, rng)
            second = first + 1
        else:
            first = second = 0
            for half in range(2):
                lender = -1 if count else database.backoff_diphones[half, left, right]
                if lender < 0:
                    pool, ranges = (
                        database.by_phone,
                        _examples(database.phone_keys, right if half else left, speakers, speaker),
                    )
                else:
                    pool, ranges = database.by_diphone, _examples(database.diphone_keys, lender, speakers, speaker)
                # The second phone of a lent diphone is the token after the one in the pool.
                skip, near = int(half and lender >= 0), _MISSING_DIPHONE * (lender < 0)
                context = (left, near, outer_right, 1.0) if half else (outer_left, 1.0, right, near)
                found = select_unit(
                    database, pool, ranges, 1 + skip, context, -1 if half else joining, speaker, candidates, rng
                )
                first, second = second, found + skip
        chosen[at, 1], chosen[at + 1, 0] = first, second
        joining = second if by_join else -1
    chosen[0, 0], chosen[-1, 1] = chosen[0, 1], chosen[-1, 0]
    return chosen


@njit(cache=True)
def choose(
    database: UnitDatabase, phones: np.ndarray, speaker: int, candidates: int, rng: np.random.Generator
) -> np.ndarray:
    """The main choice, and three that vary it."""
    choices = np.empty((4, len(phones), 2), np.int64)
    for layer in range(4):
        tried, backoff_count = (_OTHER_CANDIDATES, _OTHER_DOUBT) if layer else (candidates, _MAIN_DOUBT)
        chosen = _choice(database, phones, speaker, tried, layer == 0, backoff_count, rng)
        for at in range(len(phones)):
            choices[layer, at, 0], choices[layer, at, 1] = chosen[at, 0], chosen[at, 1]
    return choices


@njit(cache=True, fastmath=True, inline="always")
def _add_between(source: np.ndarray, start: int, length: int, time: float, weight: float, out: np.ndarray) -> None:
    """Add a token's value at a time that may lie between two of its frames."""
    time = min(max(time - 0.5, 0.0), length - 1.0)
    low = int(time)
    high, part = min(low + 1, length - 1), np.float32(weight * (time - low))
    rest = np.float32(weight) - part
    for channel in range(len(out)):
        out[channel] += rest * source[start + low, channel] + part * source[start + high, channel]


@njit(cache=True, fastmath=True, error_model="numpy")
def render(
    database: UnitDatabase, choices: np.ndarray, weights: np.ndarray, middles: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """A weighted sum of four choices, each half phone stretched to its place, and bent to meet the other half.

    The first two choices are taken with their frame-to-frame detail, and the others without. `weights` has the
    shape of `choices`. `middles` is the time within each phone at which its halves meet.
    """
    frames, smooth, starts, sizes = database.frames, database.smooth, database.starts, database.lengths
    channels = frames.shape[1]
    out = np.zeros((lengths.sum(), channels), np.float32)
    stable = np.empty((2, channels), np.float32)
    first = 0
    for at in range(len(lengths)):
        stable[:] = 0
        middle, length = middles[at], lengths[at]
        for half in range(2):
            for layer in range(4):
                token, weight = choices[layer, at, half], weights[layer, at, half]
                start, size = starts[token], sizes[token]
                span = min(size / 2, database.longest_half[database.phones[token]])
                _add_between(smooth, start, size, size - span if half else span, weight, stable[half])
                for frame in range(length):
                    if (frame + 0.5 > middle) != half:
                        continue
                    depth = (length - frame - 0.5) / (length - middle) if half else (frame + 0.5) / middle
                    time, row = size - depth * span if half else depth * span, out[first + frame]
                    _add_between(frames if layer == 1 else smooth, start, size, time, weight, row)
                    if layer == 0:
                        # Interpolating would blur the detail, so it comes from the nearest frame.
                        nearest = start + min(int(time), size - 1)
                        for channel in range(channels):
                            row[channel] += weight * (frames[nearest, channel] - smooth[nearest, channel])
        for frame in range(length):
            late = frame + 0.5 > middle
            pull = (frame + 0.5 - length) / (length - middle) if late else (frame + 0.5) / middle
            for channel in range(channels):
                out[first + frame, channel] += pull / 2 * (stable[1, channel] - stable[0, channel])
        first += length
    return out
