"""The triphone paper's own plan: bare triphones in a row, with garbage wherever one does not lead into the next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from steps_py.libs.context.triphones import Inventory, Obstacle, Triphone
from steps_py.libs.synthesis.plans.speakers import SpeakerQueue
from steps_py.libs.synthesis.plans.triphones import UTTERANCE_PHONES, shortfalls
from steps_py.libs.synthesis.protocol import Plan, UtteranceSpec
from steps_py.libs.trajectory.garbage import phone_word
from utils_py.lang.langdir import Lang


def plan_with_garbage(
    lang: Lang,
    inventory: Inventory,
    wanted: Iterable[Triphone],
    unseen: int,
    rare: int,
    weights: Mapping[str, float],
    rng: np.random.Generator,
) -> Plan:
    """Give each triphone exactly the examples that it lacks, and no other any (Badenhorst and Davel, section III-C).

    `lang` comes from add-garbage. The counts and the weights are those of `plan_triphones`.
    """
    asked = shortfalls(inventory.triphones, wanted, unseen, rare)
    examples_by_speaker, obstacles = _assign_speakers(asked, inventory, weights, lang.pause)
    specs = []
    for speaker, examples in sorted(examples_by_speaker.items()):
        shuffled = [examples[index] for index in rng.permutation(len(examples))]
        for phones in _chain(_PendingExamples(shuffled), lang):
            words = tuple(phone_word(lang.phone_names[phone]) for phone in phones if phone not in lang.silences)
            specs.append(UtteranceSpec(speaker, words, tuple(phones)))
    return Plan(dict(enumerate(specs)), asked, obstacles)


def _assign_speakers(
    asked: dict[Triphone, int], inventory: Inventory, weights: Mapping[str, float], pause: str
) -> tuple[dict[str, list[Triphone]], dict[Triphone, Obstacle]]:
    """Give each example to whichever of the speakers who can say it has the fewest so far, for their weight."""
    can_pause = {name for diphone, names in inventory.speakers.items() if pause in diphone for name in names}
    examples_by_speaker: defaultdict[str, list[Triphone]] = defaultdict(list)
    queues = {name: SpeakerQueue(inventory.speakers_behind(name)) for name in can_pause}
    obstacles = {}
    for triphone, count in asked.items():
        able_queues = [queues[name] for name in inventory.able_speakers(triphone) & can_pause]
        obstacle = inventory.obstacle(triphone)
        if not obstacle and not able_queues:
            obstacle = ("none of its speakers ever paused", "")
        if obstacle:
            obstacles[triphone] = obstacle
            continue

        for _ in range(count):
            queue = min(able_queues, key=SpeakerQueue.front)
            _, speaker = queue.front()
            examples_by_speaker[speaker].append(triphone)
            queue.requeue(len(examples_by_speaker[speaker]) / weights[speaker])
    return examples_by_speaker, obstacles


class _PendingExamples:
    """The examples that one speaker is still to say, indexed by their first zero, one and two phones."""

    def __init__(self, examples: list[Triphone]) -> None:
        self._examples = examples
        self._taken: set[int] = set()
        self._by_prefix: defaultdict[tuple[str, ...], list[int]] = defaultdict(list)
        for index, triphone in enumerate(examples):
            for prefix_length in range(3):
                self._by_prefix[triphone[:prefix_length]].append(index)

    def __bool__(self) -> bool:
        return len(self._taken) < len(self._examples)

    def take(self, *prefix: str) -> Triphone | None:
        """Remove and return an example that starts with these phones, if there is one."""
        indices = self._by_prefix[prefix]
        while indices:
            index = indices.pop()
            if index not in self._taken:
                self._taken.add(index)
                return self._examples[index]
        return None


def _chain(pending: _PendingExamples, lang: Lang) -> Iterator[list[int]]:
    """The phone ids of utterances that use up the examples. Only the centre of a triphone is a real phone."""
    pause = lang.optional_silence
    # What stands for each phone where it is only a context: its garbage twin, or the pause itself.
    stand_in = {lang.phone_names[phone]: twin for phone, twin in lang.garbage.items()}
    stand_in[lang.pause] = pause

    while pending:
        phones = [pause]
        while len(phones) < UTTERANCE_PHONES:
            # Best is a triphone whose left context is already there.
            triphone = pending.take(lang.base[phones[-1]]) or pending.take()
            if triphone is None:
                break
            left_context = stand_in[triphone[0]]
            if phones[-1] != left_context:
                phones.append(left_context)

            # Triphones that overlap by two phones follow each other without garbage.
            while triphone:
                _, centre, right = triphone
                phones.append(lang.phones[centre])
                triphone = pending.take(centre, right) if len(phones) < UTTERANCE_PHONES else None
            phones.append(stand_in[right])

        if phones[-1] != pause:
            phones.append(pause)
        yield phones
