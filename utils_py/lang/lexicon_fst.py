"""The lexicon transducers of a lang dir, L.fst and L_disambig.fst (Mohri, Pereira and Riley 2002)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import kaldifst

from utils_py.io.fst import Arc, Fst, build_fst
from utils_py.lang.dictdir import SentenceOdds
from utils_py.lang.lexicon import Entry

_EPSILON = 0
# Every word starts from the loop state, which is final. A pause leads from the silence state to it.
_START_STATE = 0
_LOOP_STATE = 1
_SILENCE_STATE = 2


def add_disambiguation(entries: Sequence[Entry]) -> tuple[list[Entry], int]:
    """End homophones and prefixes of other words in #1, #2...; also return the highest number used."""
    counts = Counter(entry.phones for entry in entries)
    prefixes = {phones[:end] for phones in counts for end in range(1, len(phones))}
    last_number: Counter[tuple[str, ...]] = Counter()
    disambiguated = []
    for entry in entries:
        if counts[entry.phones] > 1 or entry.phones in prefixes:
            last_number[entry.phones] += 1
            entry = replace(entry, phones=(*entry.phones, f"#{last_number[entry.phones]}"))
        disambiguated.append(entry)
    return disambiguated, max(last_number.values(), default=0)


def lexicon_fst(
    entries: Sequence[Entry], pause: Sequence[str], sil_prob: float, phones: dict[str, int], words: dict[str, int]
) -> Fst:
    """Phones to words, with a pause of probability `sil_prob` before the first word and after each one.

    pause: the optional silence; for L_disambig.fst, followed by its disambiguation symbol.
    """
    word_ends = [(_LOOP_STATE, -math.log(1 - sil_prob)), (_SILENCE_STATE, -math.log(sil_prob))]
    arcs: list[Arc] = [(_START_STATE, target, _EPSILON, _EPSILON, cost) for target, cost in word_ends]
    new_state = _SILENCE_STATE + 1

    def add_path(state: int, symbols: Sequence[str], word: int, cost: float, ends: list[tuple[int, float]]) -> None:
        """The first arc carries the word and the cost. The last is made once for each (state, cost) of `ends`."""
        nonlocal new_state
        for symbol in symbols[:-1]:
            arcs.append((state, new_state, phones[symbol], word, cost))
            state = new_state
            new_state += 1
            word = _EPSILON
            cost = 0.0
        for target, end_cost in ends:
            arcs.append((state, target, phones[symbols[-1]], word, cost + end_cost))

    add_path(_SILENCE_STATE, pause, _EPSILON, 0.0, [(_LOOP_STATE, 0.0)])
    for entry in entries:
        add_path(_LOOP_STATE, entry.phones, words[entry.word], -math.log(entry.probability), word_ends)
    if len(pause) > 1:
        # With disambiguation symbols, the language model's back-off symbol passes through too.
        arcs.append((_LOOP_STATE, _LOOP_STATE, phones["#0"], words["#0"], 0.0))
    fst = build_fst(arcs, finals={_LOOP_STATE: 0.0})
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst


def lexicon_fst_with_odds(
    entries: Sequence[Entry], pause: Sequence[str], odds: SentenceOdds, phones: dict[str, int], words: dict[str, int]
) -> Fst:
    """As lexicon_fst(), where each entry has its own odds of a pause before it and after it.

    A word starts from one state after a pause, and from another after a word. In L_disambig.fst, the
    disambiguation symbol of `pause` marks the way to the second.
    """
    after_word, after_pause = _LOOP_STATE, _SILENCE_STATE
    no_pause = phones[pause[1]] if len(pause) > 1 else _EPSILON
    arcs: list[Arc] = []

    def add_optional_pause(state: int, probability: float) -> None:
        arcs.append((state, after_word, no_pause, _EPSILON, -math.log(1 - probability)))
        arcs.append((state, after_pause, phones[pause[0]], _EPSILON, -math.log(probability)))

    add_optional_pause(_START_STATE, odds.start)
    state = after_pause
    for entry in entries:
        assert entry.silence is not None
        first, *others = (phones[phone] for phone in entry.phones)
        state += 1
        for source, factor in (
            (after_word, entry.silence.following_word),
            (after_pause, entry.silence.following_pause),
        ):
            arcs.append((source, state, first, words[entry.word], -math.log(entry.probability * factor)))
        for phone in others:
            arcs.append((state, state + 1, phone, _EPSILON, 0.0))
            state += 1
        add_optional_pause(state, entry.silence.after)
    finals = {after_word: -math.log(odds.end_following_word), after_pause: -math.log(odds.end_following_pause)}
    if len(pause) > 1:
        arcs += [(final, final, phones["#0"], words["#0"], 0.0) for final in finals]
    fst = build_fst(arcs, finals)
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst
