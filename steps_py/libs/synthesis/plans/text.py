"""The plan that says sentences: those of a target text, and new ones recombined from known words."""

from __future__ import annotations

import heapq
import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from steps_py.libs.context.diphones import max_half_frames
from steps_py.libs.context.target import TargetText
from steps_py.libs.context.triphones import Inventory, sentence_phones, triphones_of
from steps_py.libs.synthesis.plans.phone_walk import PAUSE, PhoneWalk
from steps_py.libs.synthesis.plans.speakers import speaker_weights
from steps_py.libs.synthesis.protocol import UtteranceSpec
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang, Pronunciation
from utils_py.runtime.jobs import Jobs, seeded

# A target sentence is cut once it has this many phones.
_MAX_SENTENCE_PHONES = 250
# A network would learn a short text by heart, so recombined sentences take over after this many readings.
_MAX_READINGS = 4
# The share of target sentences in an endless stream.
_TARGET_SHARE = 0.5
# The range of the length of a recombined sentence.
_RECOMBINED_PHONES = (20, 70)
# A recombined sentence is made of runs of words, each with up to this many phones or else one word.
_MAX_RUN_PHONES = 10
# Probabilities of a pause after a word.
_PAUSE_AT_PUNCTUATION = 0.7
_MAX_PAUSE_BETWEEN_WORDS = 0.3
# Planning gives up after this many sentences in a row that no one speaker can say, beyond the target's readings.
_MAX_FAILURES = 1000
# Jobs recombine sentences for this many frames at a time.
_PART_FRAMES = 200_000


@dataclass(frozen=True)
class _Sentence:
    words: tuple[str, ...]
    # The positions of the words that punctuation follows.
    breaks: frozenset[int] = frozenset()
    # Whether there are pauses at those, and nowhere else between the words.
    pauses_are_known: bool = False


@dataclass(frozen=True)
class _PauseModel:
    """The probability of a pause before, between and after the words of an utterance."""

    before: float
    between: float
    after: float

    @classmethod
    def of(cls, corpus: AlignedCorpus, transcripts: list[list[str]]) -> _PauseModel:
        leading, inner, trailing = corpus.stats.pauses
        word_boundaries = sum(len(words[1:]) for words in transcripts)
        between = min(inner / max(1, word_boundaries), _MAX_PAUSE_BETWEEN_WORDS)
        return cls(leading / len(transcripts), between, trailing / len(transcripts))

    def after_word(self, sentence: _Sentence, position: int) -> float:
        if position == len(sentence.words) - 1:
            return self.after
        if sentence.pauses_are_known:
            return 1.0 if position in sentence.breaks else 0.0
        return _PAUSE_AT_PUNCTUATION if position in sentence.breaks else self.between


class TextPlanner:
    """Supplies utterances to say, each with its words, pronunciations, pauses and speaker.

    `repertoire` has the phones that each speaker can say. A corpus whose words are single phones
    is recombined by a `PhoneWalk`.
    """

    def __init__(
        self, corpus: AlignedCorpus, repertoire: Mapping[str, frozenset[str]], target: TargetText | None
    ) -> None:
        self._lang = corpus.lang
        self._text_path = corpus.data.path / "text"
        self._repertoire = repertoire
        self._speakers = sorted(repertoire)
        self._weights = speaker_weights(corpus)
        self._covered_phones = frozenset().union(*set(repertoire.values()))
        self._pronunciation_cache: dict[str, list[Pronunciation]] = {}

        self._targets: list[_Sentence] = []
        if target:
            for words, breaks in zip(target.sentences, target.breaks, strict=True):
                self._targets += self._split(words, breaks)

        # Interned, so that a large corpus holds each word once.
        transcripts = [list(map(sys.intern, corpus.data.words(utterance))) for utterance in corpus.segmentations]
        # All the text that can be said, in order: what recombined sentences are cut from.
        self._running_text = [word for words in transcripts for word in words if self._pronunciations(word)]
        self._running_text += [word for sentence in self._targets for word in sentence.words]
        if not self._running_text:
            raise TrisynthError(
                f"{self._text_path}: has no word that is in the lexicon and made of aligned speech phones. "
                "Pass the lang dir and the alignments that belong to this data."
            )
        self._pauses = _PauseModel.of(corpus, transcripts)
        word_of_phone = self._single_phone_words()
        self._walk = PhoneWalk.of(corpus, word_of_phone) if word_of_phone else None

    def most_needed_first(self, inventory: Inventory, rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """The target sentences, those with the rarest triphones first, until each has been read often enough."""
        return self._specs(self._targets_by_need(inventory), rng)

    def recombined(self, rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """Without end: sentences made of short runs of words from the transcripts and the target text."""
        return self._specs((self._recombine(rng) for _ in count()), rng)

    def at_random(self, rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """Without end: target sentences and recombined ones, half of each."""
        return self._specs((self._draw_sentence(rng) for _ in count()), rng)

    def _pronunciations(self, word: str) -> list[Pronunciation]:
        """The word's pronunciations that are made of speech phones which somebody can say."""
        if word not in self._pronunciation_cache:
            lang = self._lang
            in_lexicon = lang.lexicon.get(word, []) if word != lang.oov else []
            self._pronunciation_cache[word] = [
                ids
                for ids in in_lexicon
                if lang.silences.isdisjoint(ids) and self._covered_phones >= set(lang.spell(ids))
            ]
        return self._pronunciation_cache[word]

    def _num_phones(self, word: str) -> int:
        return len(self._pronunciations(word)[0])

    def _single_phone_words(self) -> dict[str, str] | None:
        """The word for each phone, if every word of the text is one phone."""
        word_of_phone = {}
        for word in dict.fromkeys(self._running_text):
            if any(len(ids) > 1 for ids in self._pronunciations(word)):
                return None
            (phone,) = self._lang.spell(self._pronunciations(word)[0])
            word_of_phone[phone] = word
        return word_of_phone

    def _split(self, words: list[str], breaks: frozenset[int]) -> Iterator[_Sentence]:
        """The stretches between words that cannot be said, cut again where they grow long."""
        spans = []
        start = 0
        num_phones = 0
        for position, word in enumerate(words):
            if not self._pronunciations(word):
                spans.append((start, position))
                start = position + 1
                num_phones = 0
                continue
            if num_phones >= _MAX_SENTENCE_PHONES:
                spans.append((start, position))
                start = position
                num_phones = 0
            num_phones += self._num_phones(word)
        spans.append((start, len(words)))

        for start, end in spans:
            if start < end:
                inner_breaks = frozenset(position - start for position in range(start, end) if position in breaks)
                yield _Sentence(tuple(words[start:end]), inner_breaks)

    def _targets_by_need(self, inventory: Inventory) -> Iterator[_Sentence]:
        """Greedily, the sentence with the highest score for its length. A triphone with n examples scores 1/(1+n)^2."""
        lang = self._lang
        counts = Counter(inventory.triphones)
        triphones = [list(triphones_of(sentence_phones(target.words, lang), lang)) for target in self._targets]

        def priority(index: int) -> float:
            """Negated, since a heap gives its lowest entry first."""
            score = sum(1 / (1 + counts[triphone]) ** 2 for triphone in dict.fromkeys(triphones[index]))
            return -(score / (len(triphones[index]) + 2))

        # A sentence's score only falls, so it is enough to bring the one at the head of the queue up to date.
        queue = sorted((priority(index), index, 1) for index in range(len(triphones)))
        while queue:
            queued_priority, index, reading = heapq.heappop(queue)
            current_priority = priority(index)
            if current_priority > queued_priority:
                heapq.heappush(queue, (current_priority, index, reading))
                continue
            yield self._targets[index]
            counts.update(triphones[index])
            if reading < _MAX_READINGS:
                heapq.heappush(queue, (queued_priority, index, reading + 1))

    def _recombine(self, rng: np.random.Generator) -> _Sentence:
        words: list[str] = []
        phones_left = int(rng.integers(*_RECOMBINED_PHONES))
        if self._walk:
            return _with_known_pauses(self._walk.sentence(phones_left, rng))
        while phones_left > 0:
            start = int(rng.integers(len(self._running_text)))
            left_after_run = phones_left - rng.integers(1, _MAX_RUN_PHONES + 1)
            for word in self._running_text[start : start + _MAX_RUN_PHONES]:
                words.append(word)
                phones_left -= self._num_phones(word)
                if phones_left <= left_after_run:
                    break
        return _Sentence(tuple(words))

    def _draw_sentence(self, rng: np.random.Generator) -> _Sentence:
        if self._targets and rng.random() < _TARGET_SHARE:
            return self._targets[rng.integers(len(self._targets))]
        return self._recombine(rng)

    def _specs(self, sentences: Iterator[_Sentence], rng: np.random.Generator) -> Iterator[UtteranceSpec]:
        """Give each sentence phones and a speaker. One that no speaker can say, or of a single phone, is skipped."""
        failures = 0
        for sentence in sentences:
            phones = self._draw_phones(sentence, rng)
            speaker = self._draw_speaker(phones, rng)
            if speaker and len(phones) > 1:
                failures = 0
                yield UtteranceSpec(speaker, sentence.words, tuple(phones))
                continue
            failures += 1
            if failures > _MAX_FAILURES + _MAX_READINGS * len(self._targets):
                raise TrisynthError(
                    f"{self._text_path}: no one speaker said all the phones of any sentence. Use --generator splice."
                )

    def _draw_phones(self, sentence: _Sentence, rng: np.random.Generator) -> list[int]:
        """The phone ids of a random pronunciation of each word, with random pauses."""
        pause = [self._lang.optional_silence] if self._lang.pause in self._covered_phones else []
        phones: list[int] = []
        if rng.random() < self._pauses.before:
            phones += pause
        for position, word in enumerate(sentence.words):
            pronunciations = self._pronunciations(word)
            phones += pronunciations[int(rng.random() * len(pronunciations))]
            if rng.random() < self._pauses.after_word(sentence, position):
                phones += pause
        return phones

    def _draw_speaker(self, phones: list[int], rng: np.random.Generator) -> str | None:
        """A random one of those who can say all these phones, each as likely as their weight makes them."""
        needed = set(self._lang.spell(phones))
        while True:
            shuffled = (self._speakers[index] for index in rng.permutation(len(self._speakers)))
            speaker = next((speaker for speaker in shuffled if needed <= self._repertoire[speaker]), None)
            if speaker is None or self._weights[speaker] == 1 or rng.random() < self._weights[speaker]:
                return speaker


def _with_known_pauses(words_and_pauses: list[str]) -> _Sentence:
    words: list[str] = []
    breaks = set()
    for word in words_and_pauses:
        if word == PAUSE:
            breaks.add(len(words) - 1)
        else:
            words.append(word)
    return _Sentence(tuple(words), frozenset(breaks), pauses_are_known=True)


class _Portion(NamedTuple):
    specs: list[UtteranceSpec]
    # Of those that were asked for. Negative if the last utterance ran over.
    frames_left: float


def plan_dose(
    planner: TextPlanner, corpus: AlignedCorpus, inventory: Inventory, frames: float, seed: int, jobs: Jobs
) -> Mapping[int, UtteranceSpec]:
    """Plan target sentences and then recombined ones, until they are expected to have this many frames.

    Returns the utterances by number. The number of jobs does not change them.
    """
    lang = corpus.lang
    mean_lengths = _mean_phone_lengths(corpus)
    targets = _take(planner.most_needed_first(inventory, seeded(seed, "plan")), frames, mean_lengths, lang)

    def recombine_part(first_frame: int) -> _Portion:
        rng = seeded(seed, "plan", str(first_frame))
        part_frames = min(_PART_FRAMES, targets.frames_left - first_frame)
        return _take(planner.recombined(rng), part_frames, mean_lengths, lang)

    specs = DiskBackedDict(enumerate(targets.specs))
    part_starts = range(0, math.ceil(targets.frames_left), _PART_FRAMES)
    for part in jobs.local().map(recombine_part, part_starts, "planning"):
        for spec in part.specs:
            specs[len(specs)] = spec
    return specs


def _mean_phone_lengths(corpus: AlignedCorpus) -> dict[str, float]:
    """Each phone's mean length in frames, with long examples cut as the generators cut them."""
    histograms = corpus.stats.counts
    limits = 2 * max_half_frames(list(histograms), corpus.lang.speech_phones, corpus.config.seconds_per_frame)
    means = {}
    for (phone, histogram), limit in zip(histograms.items(), limits.tolist(), strict=True):
        total_frames = sum(min(length, limit) * examples for length, examples in histogram.items())
        means[phone] = total_frames / histogram.total()
    return means


def _take(specs: Iterator[UtteranceSpec], frames: float, mean_lengths: dict[str, float], lang: Lang) -> _Portion:
    """The first utterances, until they are expected to have this many frames or there are no more."""
    taken = []
    while frames > 0 and (spec := next(specs, None)):
        phones = lang.spell(spec.phones)
        taken.append(spec)
        frames -= sum(map(mean_lengths.__getitem__, phones))
    return _Portion(taken, frames)
