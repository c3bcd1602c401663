"""Finding words of the lexicon that carry a triphone, within one word or across two or three."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice, pairwise

from steps_py.libs.context.triphones import Diphone, Triphone, triphones_of
from utils_py.lang.langdir import Lang, Pronunciation

# Only this many of the shortest words are considered for each place in a phrase.
_SHORTLIST = 40

# How a word must contain some phones ("in", "starts", "ends" or "is"), and those phones.
_Slot = tuple[str, tuple[str, ...]]


@dataclass(frozen=True)
class Word:
    """One pronunciation of a word; or the pause, which has no text."""

    text: str
    ids: Pronunciation
    phones: tuple[str, ...]
    triphones: tuple[Triphone, ...] = ()
    # Kaldi may realign a word that has other pronunciations to one of those.
    is_ambiguous: bool = False


class Carriers:
    def __init__(self, lang: Lang) -> None:
        self.pause = Word("", (lang.optional_silence,), (lang.pause,))
        self._words: defaultdict[_Slot, list[Word]] = defaultdict(list)
        self._shortlists: dict[tuple[str, _Slot], list[Word]] = {}
        words = [
            Word(text, ids, lang.spell(ids), tuple(triphones_of(lang.spell(ids), lang)), len(set(own)) > 1)
            for text, own in lang.lexicon.items()
            for ids in own
            if text != lang.oov and lang.silences.isdisjoint(ids)
        ]
        words.sort(key=lambda word: (word.is_ambiguous, len(word.ids), word.text, word.ids))
        for word in (self.pause, *words):
            phones = word.phones
            slots = {("in", triphone) for triphone in word.triphones} | {
                ("starts", phones[:1]),
                ("ends", phones[-1:]),
            }
            more: set[_Slot] = {("starts", phones[:2]), ("ends", phones[-2:])} if len(phones) > 1 else {("is", phones)}
            for slot in (*slots, *more):
                self._words[slot].append(word)

    def phrases(self, triphone: Triphone, speaker: str, heard: Collection[Diphone]) -> list[list[list[Word]]]:
        """Each way for the speaker to say the triphone, as the choice of words for each place in a phrase."""
        left, centre, right = triphone
        ways: list[list[_Slot]] = [
            [("in", triphone)],
            [("ends", (left, centre)), ("starts", (right,))],
            [("ends", (left,)), ("starts", (centre, right))],
            [("ends", (left,)), ("is", (centre,)), ("starts", (right,))],
        ]
        choices = ([self._shortlist(slot, speaker, heard) for slot in way] for way in ways)
        return [choice for choice in choices if all(choice)]

    def _shortlist(self, slot: _Slot, speaker: str, heard: Collection[Diphone]) -> list[Word]:
        if (speaker, slot) not in self._shortlists:
            covered_phones = (w for w in self._words.get(slot, ()) if all(pair in heard for pair in pairwise(w.phones)))
            found = list(islice(covered_phones, _SHORTLIST))
            self._shortlists[speaker, slot] = [word for word in found if not word.is_ambiguous] or found
        return self._shortlists[speaker, slot]
