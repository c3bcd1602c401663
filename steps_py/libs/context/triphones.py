"""Triphones, and where they come from: alignments, transcripts, a lexicon or a target text.

Phones are counted without their word-position marks, since the variants of a phone share a tree root.
A triphone has a speech phone in its middle, and speech or a pause on each side.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from utils_py.lang.langdir import Lang

Diphone = tuple[str, str]
Triphone = tuple[str, str, str]
# A seen triphone is rare if it has fewer examples than this.
RARE = 3


def triphones_of(phones: Sequence[str], lang: Lang) -> Iterator[Triphone]:
    speech, pause = lang.speech_phones, lang.pause
    for left, centre, right in zip(phones, phones[1:], phones[2:], strict=False):
        if centre in speech and (left in speech or left == pause) and (right in speech or right == pause):
            yield left, centre, right


def sentence_phones(words: Iterable[str], lang: Lang) -> list[str]:
    """First pronunciations between two pauses. An unknown word leaves a gap that no triphone spans."""
    spelled = (lang.spell(lang.lexicon[word][0]) if word in lang.lexicon else ("",) for word in words)
    return [lang.pause, *(phone for phones in spelled for phone in phones), lang.pause]


@dataclass(frozen=True)
class Inventory:
    """What a corpus has."""

    triphones: Counter[Triphone]
    # Who said each diphone.
    speakers: dict[Diphone, set[str]]
    phones: frozenset[str]

    @classmethod
    def of(cls, spoken: Iterable[tuple[str, Sequence[str]]], lang: Lang) -> Inventory:
        """From the speaker and the phones of each utterance."""
        triphones: Counter[Triphone] = Counter()
        speakers: dict[Diphone, set[str]] = {}
        heard: set[str] = set()
        for speaker, utterances in groupby(spoken, lambda pair: pair[0]):
            diphones: set[Diphone] = set()
            for _, phones in utterances:
                triphones.update(zip(phones, phones[1:], phones[2:], strict=False))
                heard.update(phones)
                diphones.update(pairwise(phones))
            for diphone in sorted(diphones):
                speakers.setdefault(diphone, set()).add(speaker)
        triphones = Counter({own: count for own, count in triphones.items() if any(triphones_of(own, lang))})
        return cls(triphones, speakers, frozenset(heard))

    def shared(self) -> Inventory:
        """As if every speaker had said every diphone."""
        return replace(self, speakers=dict.fromkeys(self.speakers, set().union(*self.speakers.values())))

    def borrowing(self, halves: Callable[[Diphone], tuple[Diphone, Diphone]]) -> Inventory:
        """As if speakers had also said each diphone whose two `halves` they said in other diphones."""
        said = defaultdict[tuple[int, Diphone], set[str]](set)
        for diphone, names in self.speakers.items():
            for half in enumerate(halves(diphone)):
                said[half] |= names
        pairs = {(a, b): halves((a, b)) for a in sorted(self.phones) for b in sorted(self.phones)}
        able = {pair: said[0, first] & said[1, second] for pair, (first, second) in pairs.items()}
        return replace(self, speakers={pair: names for pair, names in able.items() if names})

    def unheard(self, triphone: Triphone) -> tuple[str, str] | None:
        """The obstacle that no generator overcomes."""
        lacking = [phone for phone in triphone if phone not in self.phones]
        return ("a phone has no real example", " ".join(dict.fromkeys(lacking))) if lacking else None

    def able_speakers(self, triphone: Triphone) -> set[str]:
        """Those who said both of its diphones."""
        return self.speakers.get(triphone[:2], set()) & self.speakers.get(triphone[1:], set())

    def obstacle(self, triphone: Triphone) -> tuple[str, str] | None:
        """Why a triphone cannot be built from this corpus, and the phones at fault; None if it can."""
        if unheard := self.unheard(triphone):
            return unheard
        if lacking := ["-".join(pair) for pair in pairwise(triphone) if pair not in self.speakers]:
            return "a diphone has no real example", " ".join(lacking)
        return None if self.able_speakers(triphone) else ("no one speaker said both diphones", "")


def wanted_triphones(lang: Lang, inventory: Inventory, sentences: Iterable[Sequence[str]] | None) -> Counter[Triphone]:
    """Those of a target text; without one, those inside the lexicon's words and those of the corpus."""
    if sentences is not None:
        return Counter(t for words in sentences for t in triphones_of(sentence_phones(words, lang), lang))
    pronunciations = (lang.spell(phones) for word in lang.lexicon.values() for phones in word)
    return Counter(t for phones in pronunciations for t in triphones_of(phones, lang)) + inventory.triphones
