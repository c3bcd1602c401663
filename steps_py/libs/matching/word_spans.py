"""Finding the words of a transcript among the phones of its alignment, which have no word-position marks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from utils_py.lang.langdir import Lang


@dataclass(frozen=True)
class WordFinder:
    """Matches transcripts with phones through a lexicon."""

    lang: Lang
    _spellings: dict[str, list[tuple[str, ...]]] = field(default_factory=dict, init=False)

    def spans(self, words: Sequence[str], phones: tuple[str, ...]) -> list[tuple[int, int]]:
        """The first phone of each word, and the one after its last. Empty if the lexicon cannot give these phones."""
        # After each word: for each phone at which the next may start, this word's span.
        steps: list[dict[int, tuple[int, int]]] = []
        starts = self._past_pauses(phones, 0)
        for word in words:
            step: dict[int, tuple[int, int]] = {}
            for start in starts:
                for spelling in self._spellings_of(word):
                    end = start + len(spelling)
                    if phones[start:end] == spelling:
                        step |= dict.fromkeys(self._past_pauses(phones, end), (start, end))
            steps.append(step)
            starts = sorted(step)

        position = len(phones)
        if position not in starts:
            return []
        spans = []
        for step in reversed(steps):
            spans.append(step[position])
            position, _ = step[position]
        return spans[::-1]

    def _past_pauses(self, phones: tuple[str, ...], position: int) -> list[int]:
        """This position, and the one after each silence or noise that follows it."""
        positions = [position]
        while position < len(phones) and phones[position] not in self.lang.speech_phones:
            position += 1
            positions.append(position)
        return positions

    def _spellings_of(self, word: str) -> list[tuple[str, ...]]:
        if word not in self._spellings:
            lexicon = self.lang.lexicon
            self._spellings[word] = list(map(self.lang.spell, lexicon.get(word) or lexicon[self.lang.oov]))
        return self._spellings[word]
