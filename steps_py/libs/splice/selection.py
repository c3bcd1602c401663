"""Unit selection: choosing real examples for the phones to be said. `concatenation` then joins them.

The unit is the diphone, from the middle of one phone to the middle of the next. Where a diphone is rare or missing,
two half phones stand in for it.

The phones are chosen for four times over, and each choice is a layer of the mix:

    (1 - blend) * MAIN + blend * BLENDED + shift * (ADDED - SUBTRACTED)

The last term moves a diphone in a direction in which real examples of it differ.

A token is one real example of a phone: see `UnitDatabase`. The inner functions are inlined, because a compiled call
updates the reference count of every array that it is given.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.splice.database import EDGE, NO_DIPHONE, UnitDatabase

NUM_LAYERS = 4
MAIN, BLENDED, ADDED, SUBTRACTED = range(NUM_LAYERS)
FIRST_HALF, SECOND_HALF = 0, 1

_NO_TOKEN = -1
# The main layer is chosen with care. The others only have to be alike, so they try few examples and back off sooner.
_VARIATION_CANDIDATES = 6
_MAIN_BACKOFF_COUNT = 0.5
_VARIATION_BACKOFF_COUNT = 2.0
# The target cost of another speaker's example, and the weights of its neighbouring phones. The inner neighbour of a
# half phone is the other phone of the diphone that it stands in for.
_OTHER_SPEAKER_COST = 1.0
_OUTER_NEIGHBOUR_WEIGHT = 1.0
_INNER_NEIGHBOUR_WEIGHT = 6.0
# Infinity is not allowed under fastmath.
_HUGE_COST = 1e30


class Examples(NamedTuple):
    """Where the examples of one unit lie in a sorted index, and where the target speaker's lie among them."""

    start: int
    end: int
    speaker_start: int
    speaker_end: int


class Context(NamedTuple):
    """The phones that should come before and after a unit, and the weight of each in the target cost."""

    left: int
    left_weight: float
    right: int
    right_weight: float


@compiled()
def choose_units(
    database: UnitDatabase, phones: np.ndarray, speaker: int, candidates: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose a real example for each half of each phone, in each layer.

    phones:     (phones,), the numbers of the two or more phones to be said.
    speaker:    the number of the speaker whose examples are preferred.
    candidates: how many examples of each unit the main layer tries.

    Returns (layers, phones, 2) tokens.
    """
    tokens = np.empty((NUM_LAYERS, len(phones), 2), np.int64)
    for layer in range(NUM_LAYERS):
        is_main = layer == MAIN
        tries = candidates if is_main else _VARIATION_CANDIDATES
        backoff_count = _MAIN_BACKOFF_COUNT if is_main else _VARIATION_BACKOFF_COUNT
        _choose_layer(database, phones, speaker, tries, backoff_count, is_main, rng, tokens[layer])
    return tokens


@compiled(fastmath=True, error_model="numpy")
def _choose_layer(
    database: UnitDatabase,
    phones: np.ndarray,
    speaker: int,
    candidates: int,
    backoff_count: float,
    use_join_cost: bool,
    rng: np.random.Generator,
    tokens: np.ndarray,
) -> None:
    """Fill `tokens`, (phones, 2), from left to right, with a diphone or two half phones at each phone boundary.

    A diphone with n examples is used with probability n / (n + backoff_count), so that a rare one does not always
    sound the same.
    """
    num_phones = len(database.phone_distances)
    padded = np.full(len(phones) + 2, EDGE)
    padded[1:-1] = phones
    previous = _NO_TOKEN
    for position in range(len(phones) - 1):
        before, left, right, after = padded[position], padded[position + 1], padded[position + 2], padded[position + 3]
        examples = _find_examples(database.diphone_keys, left * num_phones + right, database.num_speakers, speaker)
        count = examples.end - examples.start

        if rng.random() * (count + backoff_count) < count:
            context = Context(before, _OUTER_NEIGHBOUR_WEIGHT, after, _OUTER_NEIGHBOUR_WEIGHT)
            token = select_unit(database, database.by_diphone, examples, 2, context, previous, speaker, candidates, rng)
            tokens[position, SECOND_HALF] = token
            tokens[position + 1, FIRST_HALF] = token + 1
        else:
            window = (before, left, right, after)
            for side in range(2):
                token = _select_half_phone(database, window, side, count == 0, previous, speaker, candidates, rng)
                tokens[position + side, SECOND_HALF - side] = token

        if use_join_cost:
            previous = tokens[position + 1, FIRST_HALF]

    # The outer halves of the utterance belong to no diphone. Each continues the token of its phone's other half.
    tokens[0, FIRST_HALF] = tokens[0, SECOND_HALF]
    tokens[-1, SECOND_HALF] = tokens[-1, FIRST_HALF]


@njit(fastmath=True, inline="always")
def _select_half_phone(
    database: UnitDatabase,
    window: tuple[int, int, int, int],
    side: int,
    is_unseen: bool,
    previous: int,
    speaker: int,
    candidates: int,
    rng: np.random.Generator,
) -> int:
    """Choose a token for the left (0) or the right (1) `side` of the diphone in the middle of `window`.

    An unseen diphone takes it from its backoff diphone, if it has one. Otherwise any example of the phone will do,
    and one whose neighbour sounds like the diphone's other phone is strongly preferred.
    """
    before, left, right, after = window
    backoff = database.backoff_diphones[side, left, right] if is_unseen else NO_DIPHONE
    if backoff == NO_DIPHONE:
        index = database.by_phone
        examples = _find_examples(database.phone_keys, window[1 + side], database.num_speakers, speaker)
        inner_weight = _INNER_NEIGHBOUR_WEIGHT
        offset = 0
    else:
        index = database.by_diphone
        examples = _find_examples(database.diphone_keys, backoff, database.num_speakers, speaker)
        inner_weight = 0.0
        # The index lists diphones by their left tokens.
        offset = side

    if side == 0:
        context = Context(before, _OUTER_NEIGHBOUR_WEIGHT, right, inner_weight)
        joined = previous
    else:
        context = Context(left, inner_weight, after, _OUTER_NEIGHBOUR_WEIGHT)
        joined = _NO_TOKEN
    return offset + select_unit(database, index, examples, 1 + offset, context, joined, speaker, candidates, rng)


@njit(fastmath=True, inline="always")
def select_unit(
    database: UnitDatabase,
    index: np.ndarray,
    examples: Examples,
    num_tokens: int,
    context: Context,
    previous: int,
    speaker: int,
    candidates: int,
    rng: np.random.Generator,
) -> int:
    """Choose the example with the lowest sum of a target cost and a join cost (Hunt and Black 1996).

    They search a whole sentence for its best sequence of units. Training data should vary, so this choice is greedy,
    among a few random examples, and with Gumbel noise, under which an example wins in proportion to exp(-cost).

    index:      (tokens,), `database.by_diphone` or `database.by_phone`, in which `examples` lie.
    num_tokens: the length of the unit: 2 for a diphone, 1 for a phone.
    previous:   the token that the unit must join in the middle of its first phone, or -1 for no join cost.

    Returns the first token of the example.
    """
    # Read once, since each use of an array field in the loop would update its reference count.
    phone_distances = database.phone_distances
    stable_values = database.stable_values
    before, after = database.before, database.after
    speakers = database.speakers

    best_token = _NO_TOKEN
    best_cost = _HUGE_COST
    for attempt in range(min(candidates, examples.end - examples.start)):
        token = index[_draw_candidate(examples, attempt, candidates, rng)]
        cost = np.log(1e-12 - np.log(1 - rng.random()))

        # The target cost: is it the right speaker, between phones that sound like the right ones?
        cost += _OTHER_SPEAKER_COST if speakers[token] != speaker else 0.0
        left_cost = context.left_weight * phone_distances[before[token], context.left]
        right_cost = context.right_weight * phone_distances[after[token + num_tokens - 1], context.right]
        cost += left_cost + right_cost

        # The join cost: how far would the spectrum jump in the middle of the phone?
        if previous != _NO_TOKEN:
            for channel in range(stable_values.shape[1]):
                cost += (stable_values[token, channel] - stable_values[previous, channel]) ** 2

        if cost < best_cost:
            best_token = token
            best_cost = cost
    return best_token


@compiled()
def _find_examples(keys: np.ndarray, unit: int, num_speakers: int, speaker: int) -> Examples:
    """Look a unit up in `keys`, (tokens,), the sorted values of unit * num_speakers + speaker."""
    first_key = unit * num_speakers
    return Examples(
        int(np.searchsorted(keys, first_key)),
        int(np.searchsorted(keys, first_key + num_speakers)),
        int(np.searchsorted(keys, first_key + speaker)),
        int(np.searchsorted(keys, first_key + speaker + 1)),
    )


@njit(fastmath=True, inline="always")
def _draw_candidate(examples: Examples, attempt: int, candidates: int, rng: np.random.Generator) -> int:
    """The next place in the index to try. Of few examples all are tried; of many, every other is the speaker's."""
    count = examples.end - examples.start
    speaker_count = examples.speaker_end - examples.speaker_start
    if count <= candidates:
        return examples.start + attempt
    if attempt % 2 == 1 and attempt // 2 < speaker_count:
        return examples.speaker_start + int(rng.random() * speaker_count)
    return examples.start + int(rng.random() * count)
