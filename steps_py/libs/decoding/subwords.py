"""Spelling out the words that a lexicon lacks, in a hybrid model of words and subwords (Bisani and Ney 2005).

Each graphone becomes up to four entries of the lexicon, one for each place in a word. Their names have a plus where
the word goes on, as in k+ +a+ +t. Wherever the grammar has backed off to its unigrams, a run of them may be a word.
"""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, count
from typing import TYPE_CHECKING, NamedTuple

import kaldifst
import numpy as np

from steps_py.libs.text.characters import HYPHENS
from steps_py.libs.text.ngrams import SENTENCE_END, SENTENCE_START, Ngram
from utils_py.io.fst import Fst
from utils_py.io.fst_arrays import FstArrays, new_arcs
from utils_py.lang.lexicon import Entry

if TYPE_CHECKING:
    from steps_py.libs.text.graphones import Graphone, GraphoneModel

_EPSILON = 0
# The lexicon charges each of its words for the choice of a pause, and the inside of a spelt word has no such choice.
PAUSE_COST = math.log(2)
# By whether a subword starts its word, and whether it ends it.
_NAME_FORMS = {(True, False): "{}+", (False, False): "+{}+", (False, True): "+{}", (True, True): "[{}]"}


class Subword(NamedTuple):
    letters: str
    starts_word: bool
    ends_word: bool


def grouped(tokens: Iterable[str], subwords: Mapping[str, Subword]) -> Iterator[tuple[str, list[str]]]:
    """The words in a decoder's output, each with the tokens that it is made of."""
    spelt: list[str] = []
    for token in tokens:
        if token not in subwords:
            yield token, [token]
            continue
        spelt.append(token)
        if subwords[token].ends_word:
            yield _joined(spelt, subwords), spelt
            spelt = []
    # The search may end inside a word.
    if spelt:
        yield _joined(spelt, subwords), spelt


def _joined(parts: Iterable[str], subwords: Mapping[str, Subword]) -> str:
    """Korean letters become syllables again."""
    return unicodedata.normalize("NFC", "".join(subwords[part].letters for part in parts))


@dataclass(frozen=True)
class Speller:
    """A graphone model, and the name of each graphone by its key and whether it starts and ends its word."""

    model: GraphoneModel
    names: dict[tuple[str, bool, bool], str]

    @classmethod
    def of(cls, model: GraphoneModel, words: Container[str]) -> Speller:
        """Name the graphones. A name that is taken, by another sound of its letters or by `words`, gets a number."""
        names = {}
        taken = set()
        for key, graphone in model.graphones.items():
            for place, form in _NAME_FORMS.items():
                plain = form.format(graphone.letters)
                candidates = chain([plain], (f"{plain}({number})" for number in count(2)))
                names[(key, *place)] = next(name for name in candidates if name not in taken and name not in words)
                taken.add(names[(key, *place)])
        return cls(model, names)

    @property
    def subwords(self) -> dict[str, Subword]:
        graphones = self.model.graphones
        return {name: Subword(graphones[key].letters, starts, ends) for (key, starts, ends), name in self.names.items()}

    def entries(self, position_dependent: bool) -> list[Entry]:
        """The lexicon's entries for the subwords."""
        entries = []
        for (key, starts, ends), name in self.names.items():
            graphone = self.model.graphones[key]
            entries.append(Entry(name, _marked(graphone, starts, ends) if position_dependent else graphone.phones))
        return entries

    def opened(self, grammar: Fst, word_ids: Mapping[str, int], unknown: str) -> Fst:
        """The grammar with spelt words in place of the word `unknown`, which it has as a unigram alone."""
        arrays = FstArrays.of(grammar)
        is_unknown = arrays.arcs["ilabel"] == word_ids[unknown]
        (unigram_state,) = arrays.sources[is_unknown].tolist()
        (entry_cost,) = arrays.arcs["cost"][is_unknown].tolist()

        histories = [history for history in [(), *self.model.ngrams.backoffs] if history != (SENTENCE_START,)]
        states: dict[Ngram | None, int] = {history: len(arrays.finals) + n for n, history in enumerate(histories)}
        states[None] = unigram_state
        rows = [
            (states[source], states[target], word_ids[token], cost + (entry_cost if source is None else 0))
            for source, target, token, cost in self._arcs()
        ]
        sources, targets, ilabels, costs = map(np.array, zip(*rows, strict=True))
        olabels = np.where(ilabels == word_ids["#0"], _EPSILON, ilabels)
        opened = FstArrays(
            arrays.start,
            sources=np.append(arrays.sources[~is_unknown], sources),
            arcs=np.append(arrays.arcs[~is_unknown], new_arcs(ilabels, olabels, costs, targets)),
            finals=np.append(arrays.finals, np.full(len(histories), np.inf)),
        ).to_fst()
        kaldifst.connect(opened)
        kaldifst.arcsort(opened, sort_type="ilabel")
        return opened

    def _arcs(self) -> Iterator[tuple[Ngram | None, Ngram | None, str, float]]:
        """The source, the target, the word and the cost of each arc. A state is a history, or None between words."""
        ngrams = self.model.ngrams
        first = [(SENTENCE_START, key) for key in self.model.graphones]
        later = [ngram for ngram in ngrams.probabilities if ngram[:-1] != (SENTENCE_START,)]
        # A hyphen goes with the letter before it, and ends a word only if it is known to.
        may_end = {key for key, graphone in self.model.graphones.items() if graphone.letters[-1] not in HYPHENS}
        may_end |= {ngram[0] for ngram in later if ngram[1:] == (SENTENCE_END,)}
        for ngram in first + later:
            history, key = ngram[:-1], ngram[-1]
            if key == SENTENCE_END:
                continue
            starts = history == (SENTENCE_START,)
            source = None if starts else history
            target = ngrams.state(ngram)
            cost = -math.log(ngrams.probability(history, key))
            end_cost = -math.log(ngrams.probability(target, SENTENCE_END))
            yield source, target, self.names[key, starts, False], cost - PAUSE_COST
            if key in may_end:
                yield source, None, self.names[key, starts, True], cost + end_cost
        for history, weight in ngrams.backoffs.items():
            if history != (SENTENCE_START,):
                yield history, ngrams.state(history[1:]), "#0", -math.log(weight)


def _marked(graphone: Graphone, starts: bool, ends: bool) -> tuple[str, ...]:
    """A graphone's phones, with the marks of their places in the word."""
    marks = ["_I"] * len(graphone.phones)
    if starts:
        marks[0] = "_B"
    if ends:
        marks[-1] = "_S" if marks[-1] == "_B" else "_E"
    return tuple(phone + mark for phone, mark in zip(graphone.phones, marks, strict=True))
