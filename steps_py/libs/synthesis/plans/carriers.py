"""Finding words of the lexicon that carry a triphone, within one word or across two or three."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Literal

from steps_py.libs.context.triphones import Diphone, Triphone, triphones_of
from utils_py.lang.langdir import Lang, Pronunciation

# Only this many of the shortest words are considered for each slot.
_SHORTLIST = 40

# A place in a phrase: how its word must hold some phones, and those phones.
_Slot = tuple[Literal["contains", "starts", "ends", "is"], tuple[str, ...]]


@dataclass(frozen=True)
class Word:
    """One pronunciation of a word; or the pause, which has no text."""

    text: str
    # The pronunciation as phone ids of the lang dir, and as names without word-position marks.
    ids: Pronunciation
    phones: tuple[str, ...]
    # Those that lie wholly inside it.
    triphones: tuple[Triphone, ...] = ()
    # Kaldi may realign a word that has other pronunciations to one of those.
    is_ambiguous: bool = False


class Carriers:
    """The lexicon, indexed by the phones that each word starts with, ends with or contains."""

    def __init__(self, lang: Lang) -> None:
        self.pause = Word("", (lang.optional_silence,), (lang.pause,))
        self._words_by_slot: defaultdict[_Slot, list[Word]] = defaultdict(list)
        # By speaker and slot.
        self._shortlists: dict[tuple[str, _Slot], list[Word]] = {}

        words = sorted(_speech_words(lang), key=lambda word: (word.is_ambiguous, len(word.ids), word.text, word.ids))
        for word in (self.pause, *words):
            for slot in _slots_of(word):
                self._words_by_slot[slot].append(word)

    def phrases(self, triphone: Triphone, speaker: str, diphones: Collection[Diphone]) -> list[list[list[Word]]]:
        """The ways in which a speaker who has these `diphones` can say the triphone.

        Each is a phrase of one to three slots, and each slot is a list of the words that may fill it.
        """
        left, centre, right = triphone
        patterns: list[list[_Slot]] = [
            [("contains", triphone)],
            [("ends", (left, centre)), ("starts", (right,))],
            [("ends", (left,)), ("starts", (centre, right))],
            [("ends", (left,)), ("is", (centre,)), ("starts", (right,))],
        ]
        phrases = []
        for pattern in patterns:
            shortlists = [self._shortlist(slot, speaker, diphones) for slot in pattern]
            if all(shortlists):
                phrases.append(shortlists)
        return phrases

    def _shortlist(self, slot: _Slot, speaker: str, diphones: Collection[Diphone]) -> list[Word]:
        """The shortest words for a slot that the speaker can say. Ambiguous ones come only if there is no other."""

        def can_say(word: Word) -> bool:
            return all(diphone in diphones for diphone in pairwise(word.phones))

        if (speaker, slot) not in self._shortlists:
            words = list(islice(filter(can_say, self._words_by_slot.get(slot, ())), _SHORTLIST))
            unambiguous = [word for word in words if not word.is_ambiguous]
            self._shortlists[speaker, slot] = unambiguous or words
        return self._shortlists[speaker, slot]


def _speech_words(lang: Lang) -> Iterator[Word]:
    """Every pronunciation without silence or noise, but for those of the out-of-vocabulary word."""
    for text, pronunciations in lang.lexicon.items():
        is_ambiguous = len(set(pronunciations)) > 1
        for ids in pronunciations:
            if text != lang.oov and lang.silences.isdisjoint(ids):
                phones = lang.spell(ids)
                yield Word(text, ids, phones, tuple(triphones_of(phones, lang)), is_ambiguous)


def _slots_of(word: Word) -> set[_Slot]:
    phones = word.phones
    slots: set[_Slot] = {("starts", phones[:1]), ("ends", phones[-1:])}
    if len(phones) > 1:
        slots.add(("starts", phones[:2]))
        slots.add(("ends", phones[-2:]))
    else:
        slots.add(("is", phones))
    for triphone in word.triphones:
        slots.add(("contains", triphone))
    return slots
