"""New sentences for a corpus that has phones for words.

Real words may follow each other in any order, but phones may not. A network that is taught orders which the language
lacks, and pauses inside words, unlearns what the real speech told it about them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from utils_py.ali.aligned import AlignedCorpus, Segmentation

# The walk jumps only between places that follow this many equal phones. With two, it makes no new triphone.
# One was a little worse on dev.
_SHARED_PHONES = 2
_MAX_RUN_PHONES = 10
# Stands for a pause, and for whatever else is no word.
PAUSE = ""


@dataclass(frozen=True)
class PhoneWalk:
    """A random walk over the aligned phones and pauses of a corpus."""

    # All the utterances in a row, each phone as its word. They start and end with a pause.
    words: list[str]
    # For each run of _SHARED_PHONES words, the places that follow it.
    places_after: dict[tuple[str, ...], list[int]]
    # The places that follow a pause.
    starts: list[int]

    @classmethod
    def of(cls, corpus: AlignedCorpus, word_of_phone: dict[str, str]) -> PhoneWalk:
        def words_of(run: Mapping[str, Segmentation]) -> list[str]:
            """The words and pauses of some utterances, end to end. One pause lies between two utterances."""
            words = [PAUSE]
            for segmentation in run.values():
                for phone in (*segmentation.phones, corpus.lang.pause):
                    word = word_of_phone.get(phone, PAUSE)
                    if word != PAUSE or words[-1] != PAUSE:
                        words.append(word)
            return words[1:]

        words = [PAUSE] * _SHARED_PHONES
        for run_words in corpus.in_runs(words_of, "listing phones"):
            words += run_words
        places_after = defaultdict(list)
        histories = zip(*(words[offset:-1] for offset in range(_SHARED_PHONES)), strict=False)
        for place, history in enumerate(histories, _SHARED_PHONES):
            places_after[history].append(place)
        starts = sorted(place for history, places in places_after.items() if history[-1] == PAUSE for place in places)
        return cls(words, dict(places_after), starts)

    def sentence(self, min_phones: int, rng: np.random.Generator) -> list[str]:
        """Words and pauses, from one pause to the first that comes after `min_phones` phones, or to twice as many."""
        place = self.starts[rng.integers(len(self.starts))]
        sentence: list[str] = []
        while len(sentence) < 2 * min_phones:
            for word in self.words[place : place + rng.integers(1, _MAX_RUN_PHONES + 1)]:
                if word == PAUSE and len(sentence) >= min_phones:
                    return sentence
                sentence.append(word)
                place += 1
            places = self.places_after.get(tuple(self.words[place - _SHARED_PHONES : place]), self.starts)
            place = places[rng.integers(len(places))]
        return sentence
