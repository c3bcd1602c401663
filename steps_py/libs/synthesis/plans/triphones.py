"""The plan that gives rare and unseen triphones more examples.

Kaldi reads contexts from the words of a transcript, so each triphone is carried by real words of the
lexicon. Phrases are chained through diphones that the speaker has said, or else through a pause.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from steps_py.libs.context.triphones import Diphone, Inventory, Triphone, triphones_of
from steps_py.libs.synthesis.plans.carriers import Carriers, Word
from steps_py.libs.synthesis.plans.speakers import SpeakerQueue
from steps_py.libs.synthesis.protocol import Plan, UtteranceSpec
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import progress

# A triphone or a quinphone.
Context = TypeVar("Context", bound=tuple[str, ...])

# An utterance ends once it has this many phones.
UTTERANCE_PHONES = 40
# The more utterances are open at once, the likelier a phrase is to join one without a pause.
_OPEN_UTTERANCES = 12
# The words that are compared for each slot of a phrase.
_CANDIDATE_WORDS = 16
# A word's score is the number of needed triphones in it, less these.
_COST_PER_PHONE = 0.35
_AMBIGUITY_COST = 100.0
_NO_WORDS = "no words that its speakers can say contain it"


def plan_triphones(
    lang: Lang,
    inventory: Inventory,
    wanted: Iterable[Triphone],
    unseen: int,
    rare: int,
    weights: Mapping[str, float],
    rng: np.random.Generator,
) -> Plan:
    """Plan `unseen` examples of each wanted triphone that has none, and raise each of the others to `rare`.

    These are the two counts of Badenhorst and Davel, section V-F. The carrier words add other triphones too.
    `weights` are those of speaker_weights().
    """
    asked = shortfalls(inventory.triphones, wanted, unseen, rare)
    obstacles = {}
    for triphone in asked:
        if obstacle := inventory.obstacle(triphone):
            obstacles[triphone] = obstacle

    planner = _Planner(lang, inventory, asked, weights, rng)
    # One example of each in every round, so that the examples of a triphone get different neighbours.
    while pending := [triphone for triphone in asked if triphone not in obstacles and planner.needs(triphone)]:
        for index in progress(rng.permutation(len(pending)), "planning"):
            triphone = pending[index]
            if planner.needs(triphone) and not planner.add_example(triphone):
                obstacles[triphone] = (_NO_WORDS, "")
    return Plan(dict(enumerate(planner.finish())), asked, obstacles)


def shortfalls(real: Counter[Context], wanted: Iterable[Context], unseen: int, rare: int) -> dict[Context, int]:
    """The examples to make of each wanted context that needs any, in sorted order."""
    asked = {}
    for context in sorted(wanted):
        count = rare - real[context] if real[context] else unseen
        if count > 0:
            asked[context] = count
    return asked


@dataclass
class _Speaker:
    name: str
    weight: float
    diphones: set[Diphone]
    can_pause: bool
    planned_phones: int = 0
    open_utterances: list[list[Word]] = field(default_factory=list)

    def load(self) -> float:
        """Shares out the work in proportion to each speaker's weight and diphones."""
        return self.planned_phones / (self.weight * len(self.diphones))


def _speakers_of(
    inventory: Inventory, weights: Mapping[str, float], pause: str
) -> tuple[dict[str, _Speaker], dict[str, SpeakerQueue]]:
    """Every speaker, and the queue of those behind each name in the inventory. They share one set of diphones."""
    diphones_by_name: defaultdict[str, set[Diphone]] = defaultdict(set)
    for diphone, names in inventory.speakers.items():
        for name in names:
            diphones_by_name[name].add(diphone)
    speakers = {}
    for name, diphones in diphones_by_name.items():
        can_pause = any(pause in diphone for diphone in diphones)
        for speaker in inventory.speakers_behind(name):
            speakers[speaker] = _Speaker(speaker, weights[speaker], diphones, can_pause)
    return speakers, {name: SpeakerQueue(inventory.speakers_behind(name)) for name in diphones_by_name}


class _Planner:
    """Grows each speaker's utterances phrase by phrase, and counts the triphones that they gain."""

    def __init__(
        self,
        lang: Lang,
        inventory: Inventory,
        asked: dict[Triphone, int],
        weights: Mapping[str, float],
        rng: np.random.Generator,
    ) -> None:
        self._made: Counter[Triphone] = Counter()
        self._lang = lang
        self._inventory = inventory
        self._asked = asked
        self._rng = rng
        self._carriers = Carriers(lang)
        self._speakers, self._queues = _speakers_of(inventory, weights, lang.pause)
        self._specs: list[UtteranceSpec] = []

    def needs(self, triphone: Triphone) -> bool:
        return self._made[triphone] < self._asked.get(triphone, 0)

    def add_example(self, triphone: Triphone) -> bool:
        """Have the least busy speaker who can say the triphone say it. False if nobody can."""
        for name in sorted(self._inventory.able_speakers(triphone), key=lambda name: self._queues[name].front()):
            _, least_busy = self._queues[name].front()
            speaker = self._speakers[least_busy]
            patterns = self._carriers.phrases(triphone, name, speaker.diphones)
            if patterns:
                phrases = [self._fill_slots(shortlists) for shortlists in patterns]
                self._add_phrase(speaker, max(phrases, key=self._phrase_score))
                self._queues[name].requeue(speaker.load())
                return True
        return False

    def finish(self) -> list[UtteranceSpec]:
        """Close the utterances that are still open, and return all of them."""
        for _, speaker in sorted(self._speakers.items()):
            while speaker.open_utterances:
                self._close(speaker, speaker.open_utterances[0])
        return self._specs

    def _fill_slots(self, shortlists: list[list[Word]]) -> list[Word]:
        """For each slot, the best of a few random words."""
        phrase = []
        for words in shortlists:
            candidates = [words[index] for index in self._rng.permutation(len(words))[:_CANDIDATE_WORDS]]
            phrase.append(max(candidates, key=self._word_score))
        return phrase

    def _word_score(self, word: Word) -> float:
        score = sum(map(self.needs, word.triphones)) - _COST_PER_PHONE * len(word.phones)
        return score - _AMBIGUITY_COST if word.is_ambiguous else score

    def _phrase_score(self, phrase: list[Word]) -> float:
        return sum(map(self._word_score, phrase))

    def _add_phrase(self, speaker: _Speaker, phrase: list[Word]) -> None:
        """Join it to the open utterance that gains most by it; failing that, put it after a pause or in a new one."""
        pause = self._carriers.pause

        def can_join(utterance: list[Word]) -> bool:
            return utterance[-1] is pause or (utterance[-1].phones[-1], phrase[0].phones[0]) in speaker.diphones

        def gain(utterance: list[Word]) -> int:
            return sum(map(self.needs, self._new_triphones(speaker, utterance, phrase)))

        joinable = list(filter(can_join, speaker.open_utterances))
        if joinable:
            utterance = max(joinable, key=gain)
        elif speaker.can_pause and len(speaker.open_utterances) >= _OPEN_UTTERANCES:
            utterance = max(speaker.open_utterances, key=len)
            self._extend(speaker, utterance, [pause])
        else:
            utterance = [pause] if speaker.can_pause else []
            speaker.open_utterances.append(utterance)

        self._extend(speaker, utterance, phrase)
        if len(_phones_of(utterance)) >= UTTERANCE_PHONES:
            self._close(speaker, utterance)

    def _new_triphones(self, speaker: _Speaker, utterance: list[Word], words: list[Word]) -> list[Triphone]:
        """The triphones that `words` would add, as far as they are made of the speaker's own diphones."""
        phones = _phones_of(utterance[-2:])[-2:] + _phones_of(words)
        return [
            triphone
            for triphone in triphones_of(phones, self._lang)
            if triphone[:2] in speaker.diphones and triphone[1:] in speaker.diphones
        ]

    def _extend(self, speaker: _Speaker, utterance: list[Word], words: list[Word]) -> None:
        pause = self._carriers.pause
        if utterance and utterance[-1] is pause and words[0] is pause:
            words = words[1:]
        self._made.update(self._new_triphones(speaker, utterance, words))
        speaker.planned_phones += len(_phones_of(words))
        utterance.extend(words)

    def _close(self, speaker: _Speaker, utterance: list[Word]) -> None:
        speaker.open_utterances = [other for other in speaker.open_utterances if other is not utterance]
        if speaker.can_pause:
            self._extend(speaker, utterance, [self._carriers.pause])
        words = tuple(word.text for word in utterance if word.text)
        phone_ids = tuple(phone for word in utterance for phone in word.ids)
        self._specs.append(UtteranceSpec(speaker.name, words, phone_ids))


def _phones_of(words: list[Word]) -> list[str]:
    return [phone for word in words for phone in word.phones]
