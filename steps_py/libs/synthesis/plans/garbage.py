"""The triphone paper's own plan: bare triphones in a row, with garbage wherever one does not lead into the next."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from steps_py.libs.context.triphones import Inventory, Triphone
from steps_py.libs.synthesis.plans.triphones import UTTERANCE_PHONES, shortfalls
from steps_py.libs.synthesis.protocol import Outcome, Plan, UtteranceSpec
from steps_py.libs.trajectory.garbage import phone_word
from utils_py.lang.langdir import Lang


class _Waiting:
    """The examples that one speaker is still to say, found by the phones that they start with."""

    def __init__(self, examples: list[Triphone]) -> None:
        self._examples, self._said = examples, set[int]()
        self._by_start: defaultdict[tuple[str, ...], list[int]] = defaultdict(list)
        for number, triphone in enumerate(examples):
            for size in range(3):
                self._by_start[triphone[:size]].append(number)

    def __bool__(self) -> bool:
        return len(self._said) < len(self._examples)

    def take(self, *start: str) -> Triphone | None:
        numbers = self._by_start[start]
        while numbers:
            if (number := numbers.pop()) not in self._said:
                self._said.add(number)
                return self._examples[number]
        return None


def _utterances(waiting: _Waiting, lang: Lang) -> Iterator[list[int]]:
    pause = lang.optional_silence
    filler = {lang.phone_names[phone]: twin for phone, twin in lang.garbage.items()} | {lang.pause: pause}
    while waiting:
        phones = [pause]
        while len(phones) < UTTERANCE_PHONES and (triphone := waiting.take(lang.base[phones[-1]]) or waiting.take()):
            phones += [filler[triphone[0]]] * (filler[triphone[0]] != phones[-1])
            while triphone:
                phones.append(lang.phones[triphone[1]])
                following = triphone[2]
                triphone = waiting.take(*triphone[1:]) if len(phones) < UTTERANCE_PHONES else None
            phones.append(filler[following])
        yield phones + [pause] * (phones[-1] != pause)


def plan_with_garbage(
    lang: Lang, inventory: Inventory, wanted: Iterable[Triphone], unseen: int, rare: int, rng: np.random.Generator
) -> Plan:
    """Each triphone gets exactly the examples that it lacks, and no other gets any."""
    outcomes, load = [], Counter[str]()
    by_speaker: defaultdict[str, list[Triphone]] = defaultdict(list)
    pausing = {name for diphone, names in inventory.speakers.items() if lang.pause in diphone for name in names}
    for triphone, count in shortfalls(inventory.triphones, wanted, unseen, rare).items():
        able = sorted(inventory.able_speakers(triphone) & pausing)
        obstacle = inventory.obstacle(triphone) or (() if able else ("none of its speakers ever paused", ""))
        outcomes.append(Outcome(triphone, inventory.triphones[triphone], count, 0 if obstacle else count, *obstacle))
        for _ in range(outcomes[-1].made):
            load[speaker := min(able, key=load.__getitem__)] += 1
            by_speaker[speaker].append(triphone)
    specs = [
        UtteranceSpec(
            speaker, tuple(phone_word(lang.phone_names[p]) for p in own if p not in lang.silences), tuple(own)
        )
        for speaker, examples in sorted(by_speaker.items())
        for own in _utterances(_Waiting([examples[index] for index in rng.permutation(len(examples))]), lang)
    ]
    return Plan(dict(enumerate(specs)), outcomes)
