"""Listing the likeliest words that a model's subwords can spell, for a decoder that cannot join subwords."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.arpa import compile_arpa
from steps_py.libs.decoding.lm import LanguageModel, describe
from steps_py.libs.decoding.subwords import PAUSE_COST
from steps_py.libs.decoding.user_arpa import ArpaEntry, respelt_lines
from utils_py.io.fst import read_fst, write_fst
from utils_py.io.fst_arrays import FstArrays
from utils_py.io.textfile import write_lines
from utils_py.lang.lexicon import Entry
from utils_py.lang.prepare import write_lang_with_entries

# So many new words keep the graph of a small language model within what a phone loads.
WORDS_FOR_VOSK = 100_000
# The cost of a subword, its name, and the state of the grammar that it leads to.
_Step = tuple[float, str, int]


def write_with_listed_words(lm: LanguageModel, count: int, path: Path) -> None:
    """Write the model with `count` further unigrams in place of its subwords."""
    lang = lm.lang
    entries = [
        Entry(word, tuple(lang.phone_names[phone] for phone in phones))
        for word, pronunciations in lang.lexicon.items()
        for phones in pronunciations
        if word not in lm.subwords
    ]
    kept = {entry.word: entry.word for entry in entries if entry.word != lang.oov}
    unigrams = []
    for word, subwords, cost in islice(_new_words(lm), count):
        entries.append(
            Entry(word, tuple(lang.phone_names[phone] for name in subwords for phone in lang.lexicon[name][0]))
        )
        unigrams.append(ArpaEntry((word,), -cost / math.log(10)))
    write_lang_with_entries(lang, entries, lang.oov, path)
    write_lines(path / "lm.arpa", respelt_lines(lm.path / "lm.arpa", kept, unigrams))
    write_fst(path / "G.fst", compile_arpa(path / "lm.arpa", path / "words.txt"))
    describe(path, "word", {}, lm.is_unspaced)


def _new_words(lm: LanguageModel) -> Iterator[tuple[str, tuple[str, ...], float]]:
    """Each word that the lexicon lacks, with its subwords and its cost as a unigram. The cheapest comes first."""
    if not lm.subwords:
        return
    grammar = FstArrays.of(read_fst(lm.path / "G.fst"))
    names = {label: name for name, label in lm.lang.words.items() if name in lm.subwords}
    unigram_state = int(grammar.sources[np.isin(grammar.arcs["ilabel"], list(names))].min())

    @cache
    def steps_from(state: int) -> list[_Step]:
        """The best way to each subword, by an arc or by backing off. The cheapest comes first."""
        first, end = np.searchsorted(grammar.sources, [state, state + 1])
        steps = []
        for label, _, cost, target in grammar.arcs[first:end].tolist():
            if label in names:
                # The grammar gives back what the lexicon charges for a pause inside a word.
                steps.append((cost + PAUSE_COST * (target != unigram_state), names[label], target))
            elif state != unigram_state:
                steps += [(cost + further, name, after) for further, name, after in steps_from(target)]
        return sorted({step[1]: step for step in sorted(steps, reverse=True)}.values())

    # A path waits with one of its state's steps, by its rank. The next in rank is queued when that one is taken.
    queue: list[tuple[float, float, tuple[str, ...], int, int]] = []

    def add(cost: float, subwords: tuple[str, ...], state: int, rank: int) -> None:
        if rank < len(steps_from(state)):
            heapq.heappush(queue, (cost + steps_from(state)[rank][0], cost, subwords, state, rank))

    seen = set(lm.lang.words)
    add(0.0, (), unigram_state, 0)
    while queue:
        cost, cost_before, subwords, state, rank = heapq.heappop(queue)
        add(cost_before, subwords, state, rank + 1)
        _, name, target = steps_from(state)[rank]
        subwords = (*subwords, name)
        if target != unigram_state:
            add(cost, subwords, target, 0)
        elif (word := lm.words_of(subwords)[0]) not in seen:
            seen.add(word)
            yield word, subwords, cost
