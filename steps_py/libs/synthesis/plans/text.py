"""The plan that says sentences: those of a target text, and new ones recombined from known words."""

from __future__ import annotations

import heapq
import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from steps_py.libs.context.diphones import longest_halves
from steps_py.libs.context.target import TargetText
from steps_py.libs.context.triphones import Inventory, Triphone, sentence_phones, triphones_of
from steps_py.libs.synthesis.protocol import UtteranceSpec
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.io.lazy import Spool
from utils_py.lang.langdir import Pronunciation
from utils_py.runtime.jobs import Jobs, seeded

_LONGEST_SENTENCE_PHONES = 250
_RECOMBINED_PHONES = (20, 70)
# A recombined sentence is made of runs of words, each with up to this many phones or else one word.
_RUN_PHONES = 10
# A network would learn a short text by heart, so recombined sentences take over after this many readings.
_MOST_READINGS = 4
_PAUSE_AT_PUNCTUATION, _MOST_PAUSES = 0.7, 0.3
_ATTEMPTS = 1000
# Jobs recombine sentences for this many frames at a time.
_PART_FRAMES = 200_000


@dataclass(frozen=True)
class _Sentence:
    words: tuple[str, ...]
    # The positions of the words that punctuation follows.
    breaks: frozenset[int] = frozenset()


class TextPlanner:
    def __init__(
        self, corpus: AlignedCorpus, repertoire: Mapping[str, frozenset[str]], target: TargetText | None
    ) -> None:
        self.lang, self._repertoire, self._place = corpus.lang, repertoire, corpus.data.path / "text"
        self._speakers = sorted(repertoire)
        self._sayable = frozenset().union(*set(repertoire.values()))
        self._ways: dict[str, list[Pronunciation]] = {}
        spoken = [list(map(sys.intern, corpus.data.words(utterance))) for utterance in corpus.segmentations]
        wanted = zip(target.sentences, target.breaks, strict=True) if target else ()
        self._targets = [part for words, breaks in wanted for part in self._split(words, breaks)]
        self._pool = [word for words in spoken for word in words if self.pronunciations(word)]
        self._pool += [word for sentence in self._targets for word in sentence.words]
        if not self._pool:
            raise TrisynthError(
                f"{self._place}: has no word that is in the lexicon and made of aligned speech phones. "
                "Pass the lang dir and the alignments that belong to this data."
            )
        # How often the real speech pauses before, between and after its words.
        first, inside, last = corpus.stats.pauses
        between = inside / max(1, sum(len(words[1:]) for words in spoken))
        self._pauses = (first / len(spoken), min(between, _MOST_PAUSES), last / len(spoken))

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """Those that can be said."""
        if word not in self._ways:
            lang = self.lang
            own = lang.lexicon.get(word, []) if word != lang.oov else []
            self._ways[word] = [p for p in own if lang.silences.isdisjoint(p) and self._sayable >= set(lang.spell(p))]
        return self._ways[word]

    def _size(self, word: str) -> int:
        return len(self.pronunciations(word)[0])

    def _split(self, words: list[str], breaks: frozenset[int]) -> Iterator[_Sentence]:
        """The stretches between words that cannot be said, cut again where they grow long."""
        start = phones = 0
        for at, word in enumerate([*words, ""]):
            covered_phones = bool(self.pronunciations(word))
            if not covered_phones or phones >= _LONGEST_SENTENCE_PHONES:
                if at > start:
                    yield _Sentence(tuple(words[start:at]), frozenset(n - start for n in breaks if start <= n < at))
                start, phones = at + (not covered_phones), 0
            phones += self._size(word) if covered_phones else 0

    def _by_lack(self, inventory: Inventory) -> Iterator[_Sentence]:
        """The target sentences, each time the one whose triphones have the fewest examples so far."""
        lang, have = self.lang, Counter(inventory.triphones)
        contexts = [list(triphones_of(sentence_phones(own.words, lang), lang)) for own in self._targets]

        def worth(index: int) -> float:
            return sum(1 / (1 + have[t]) ** 2 for t in dict.fromkeys(contexts[index])) / (len(contexts[index]) + 2)

        # A sentence's worth only falls, so a stale figure is an upper bound.
        queue = sorted((-worth(index), index, 1) for index in range(len(contexts)))
        while queue:
            stale, index, reading = heapq.heappop(queue)
            if (fresh := -worth(index)) > stale:
                heapq.heappush(queue, (fresh, index, reading))
                continue
            yield self._targets[index]
            have.update(contexts[index])
            if reading < _MOST_READINGS:
                heapq.heappush(queue, (stale, index, reading + 1))

    def _recombined(self, rng: np.random.Generator) -> _Sentence:
        words: list[str] = []
        lacking = int(rng.integers(*_RECOMBINED_PHONES))
        while lacking > 0:
            start, goal = int(rng.integers(len(self._pool))), lacking - rng.integers(1, _RUN_PHONES + 1)
            for word in self._pool[start : start + _RUN_PHONES]:
                words.append(word)
                lacking -= self._size(word)
                if lacking <= goal:
                    break
        return _Sentence(tuple(words))

    def _script(self, sentence: _Sentence, rng: np.random.Generator) -> UtteranceSpec | None:
        """None if no one speaker has all its phones."""
        before, between, after = self._pauses
        pause, last = [self.lang.optional_silence] * (self.lang.pause in self._sayable), len(sentence.words) - 1
        phones = pause * bool(rng.random() < before)
        for at, word in enumerate(sentence.words):
            ways = self.pronunciations(word)
            phones += ways[int(rng.random() * len(ways))]
            if rng.random() < (after if at == last else _PAUSE_AT_PUNCTUATION if at in sentence.breaks else between):
                phones += pause
        needed, speakers = set(self.lang.spell(phones)), self._speakers
        order = (speakers[index] for index in rng.permutation(len(speakers)))
        speaker = next((name for name in order if needed <= self._repertoire[name]), None)
        return UtteranceSpec(speaker, sentence.words, tuple(phones)) if speaker and len(phones) > 1 else None

    def _scripts(self, sentences: Iterator[_Sentence], rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        failures = 0
        for sentence in sentences:
            spec = self._script(sentence, rng)
            failures = 0 if spec else failures + 1
            if spec:
                yield spec
            elif failures > _ATTEMPTS + _MOST_READINGS * len(self._targets):
                raise TrisynthError(
                    f"{self._place}: no one speaker said all the phones of any sentence. Use --generator splice."
                )

    def most_needed_first(self, inventory: Inventory, rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """The target sentences, until each has been read often enough."""
        return self._scripts(self._by_lack(inventory), rng)

    def recombined(self, rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """Without end."""
        return self._scripts((self._recombined(rng) for _ in count()), rng)

    def at_random(self, rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """Without end: target sentences and recombined ones, half of each."""
        targets = self._targets
        turns = (bool(targets) and rng.random() < 0.5 for _ in count())
        return self._scripts((targets[rng.integers(len(targets))] if t else self._recombined(rng) for t in turns), rng)


def fill_dose(
    planner: TextPlanner, corpus: AlignedCorpus, inventory: Inventory, frames: float, seed: int, jobs: Jobs
) -> tuple[Mapping[int, UtteranceSpec], Counter[Triphone]]:
    """Target sentences and then recombined ones, until they are expected to last this long; and their triphones."""
    lang, counts = corpus.lang, corpus.stats.counts
    longest = 2 * longest_halves(list(counts), lang.speech_phones, corpus.config.seconds_per_frame)
    typical = {
        phone: sum(min(length, most) * count for length, count in own.items()) / own.total()
        for (phone, own), most in zip(counts.items(), longest.tolist(), strict=True)
    }

    def take(specs: Iterator[UtteranceSpec], room: float) -> tuple[list[UtteranceSpec], Counter[Triphone], float]:
        taken, made = [], Counter[Triphone]()
        while room > 0 and (spec := next(specs, None)):
            taken.append(spec)
            made.update(triphones_of(spelled := lang.spell(spec.phones), lang))
            room -= sum(map(typical.__getitem__, spelled))
        return taken, made, room

    def part(start: int) -> tuple[list[UtteranceSpec], Counter[Triphone], float]:
        return take(planner.recombined(seeded(seed, "plan", str(start))), min(_PART_FRAMES, left - start))

    targets, made, left = take(planner.most_needed_first(inventory, seeded(seed, "plan")), frames)
    specs = Spool(enumerate(targets))
    for taken, triphones, _ in jobs.local().map(part, range(0, math.ceil(left), _PART_FRAMES), "planning"):
        made.update(triphones)
        for spec in taken:
            specs[len(specs)] = spec
    return specs, made
