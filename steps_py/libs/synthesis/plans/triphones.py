"""The plan that gives rare and unseen triphones more examples.

Kaldi reads contexts from the words of a transcript, so each triphone is carried by real words of the
lexicon. Phrases are chained through diphones that the speaker has said, or else through a pause.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from steps_py.libs.context.triphones import Diphone, Inventory, Triphone, triphones_of
from steps_py.libs.synthesis.plans.carriers import Carriers, Word
from steps_py.libs.synthesis.protocol import Outcome, Plan, UtteranceSpec
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import progress

T = TypeVar("T", bound=tuple[str, ...])

UTTERANCE_PHONES = 40
# The more utterances are open at once, the likelier a phrase is to join one without a pause.
_OPEN_UTTERANCES = 12
_CANDIDATES = 16
# What a word is worth is the needed triphones in it, less these.
_PHONE_COST, _AMBIGUITY_COST = 0.35, 100.0
_NO_WORDS = "no words that its speakers can say contain it"


@dataclass
class _Speaker:
    name: str
    heard: set[Diphone] = field(default_factory=set)
    can_pause: bool = False
    planned_phones: int = 0
    open: list[list[Word]] = field(default_factory=list)

    @property
    def load(self) -> tuple[float, str]:
        return self.planned_phones / len(self.heard), self.name


class _Planner:
    def __init__(self, lang: Lang, inventory: Inventory, asked: dict[Triphone, int], rng: np.random.Generator) -> None:
        self.lang, self.inventory, self.asked, self.rng = lang, inventory, asked, rng
        self.carriers = Carriers(lang)
        self.made: Counter[Triphone] = Counter()
        self.specs: list[UtteranceSpec] = []
        self.speakers: dict[str, _Speaker] = {}
        for diphone, names in inventory.speakers.items():
            for name in names:
                speaker = self.speakers.setdefault(name, _Speaker(name))
                speaker.heard.add(diphone)
                speaker.can_pause |= lang.pause in diphone

    def needs(self, triphone: Triphone) -> bool:
        return self.made[triphone] < self.asked.get(triphone, 0)

    def add_example(self, triphone: Triphone) -> bool:
        """Have the least busy speaker who can say the triphone say it. False if nobody can."""
        for speaker in sorted(
            (self.speakers[name] for name in self.inventory.able_speakers(triphone)), key=lambda s: s.load
        ):
            if ways := self.carriers.phrases(triphone, speaker.name, speaker.heard):
                phrases = ([self._pick(words) for words in way] for way in ways)
                self._append(speaker, max(phrases, key=lambda phrase: sum(map(self._worth, phrase))))
                return True
        return False

    def _worth(self, word: Word) -> float:
        needed = sum(map(self.needs, word.triphones))
        return needed - _PHONE_COST * len(word.phones) - _AMBIGUITY_COST * word.is_ambiguous

    def _pick(self, words: list[Word]) -> Word:
        return max((words[index] for index in self.rng.permutation(len(words))[:_CANDIDATES]), key=self._worth)

    def _append(self, speaker: _Speaker, phrase: list[Word]) -> None:
        pause, first = self.carriers.pause, phrase[0].phones[0]
        joinable = [own for own in speaker.open if own[-1] is pause or (own[-1].phones[-1], first) in speaker.heard]
        if joinable:
            utterance = max(joinable, key=lambda own: sum(map(self.needs, self._new_triphones(speaker, own, phrase))))
        elif speaker.can_pause and len(speaker.open) >= _OPEN_UTTERANCES:
            utterance = max(speaker.open, key=len)
            self._extend(speaker, utterance, [pause])
        else:
            utterance = [pause] if speaker.can_pause else []
            speaker.open.append(utterance)
        self._extend(speaker, utterance, phrase)
        if sum(len(word.phones) for word in utterance) >= UTTERANCE_PHONES:
            self.close(speaker, utterance)

    def _new_triphones(self, speaker: _Speaker, utterance: list[Word], words: list[Word]) -> list[Triphone]:
        """Those that `words` would add, as far as they are made of the speaker's own diphones."""
        before = [phone for word in utterance[-2:] for phone in word.phones][-2:]
        found = triphones_of([*before, *(phone for word in words for phone in word.phones)], self.lang)
        return [t for t in found if t[:2] in speaker.heard and t[1:] in speaker.heard]

    def _extend(self, speaker: _Speaker, utterance: list[Word], words: list[Word]) -> None:
        if utterance and utterance[-1] is words[0] is self.carriers.pause:
            words = words[1:]
        self.made.update(self._new_triphones(speaker, utterance, words))
        speaker.planned_phones += sum(len(word.phones) for word in words)
        utterance += words

    def close(self, speaker: _Speaker, utterance: list[Word]) -> None:
        speaker.open = [own for own in speaker.open if own is not utterance]
        if speaker.can_pause:
            self._extend(speaker, utterance, [self.carriers.pause])
        words = tuple(word.text for word in utterance if word.text)
        self.specs.append(UtteranceSpec(speaker.name, words, tuple(phone for word in utterance for phone in word.ids)))


def shortfalls(real: Counter[T], wanted: Iterable[T], unseen: int, rare: int) -> dict[T, int]:
    """The examples to make of each wanted context that needs any."""
    asked = {context: rare - real[context] if real[context] else unseen for context in sorted(wanted)}
    return {context: count for context, count in asked.items() if count > 0}


def plan_triphones(
    lang: Lang,
    inventory: Inventory,
    wanted: Iterable[Triphone],
    unseen: int,
    rare: int,
    rng: np.random.Generator,
) -> Plan:
    real = inventory.triphones
    asked = shortfalls(real, wanted, unseen, rare)
    obstacles = {triphone: found for triphone in asked if (found := inventory.obstacle(triphone))}
    planner = _Planner(lang, inventory, asked, rng)
    # One example of each in every round, so that the examples of a triphone get different neighbours.
    while waiting := [t for t in asked if t not in obstacles and planner.needs(t)]:
        for index in progress(rng.permutation(len(waiting)), "planning"):
            if planner.needs(waiting[index]) and not planner.add_example(waiting[index]):
                obstacles[waiting[index]] = (_NO_WORDS, "")
    for _, speaker in sorted(planner.speakers.items()):
        for utterance in speaker.open:
            planner.close(speaker, utterance)
    outcomes = [
        Outcome(t, real[t], count, planner.made[t], *(obstacles[t] if planner.needs(t) else ()))
        for t, count in asked.items()
    ]
    return Plan(dict(enumerate(planner.specs)), outcomes)
