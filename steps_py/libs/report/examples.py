"""Choosing the examples of words and triphones that a report can play, within a bound on their length.

A term is what the reader looks up: a word, or a triphone as its phones with spaces between them.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from steps_py.libs.matching.word_spans import WordFinder
from utils_py.ali.aligned import Segmentation
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.lang.langdir import Lang

EXAMPLES_SHOWN = 4
# Of one kind of speech: how many utterances are searched unless a term is asked for, and how many are opened.
_SEARCHED_UTTERANCES = 10_000
_OPENED_UTTERANCES = 2000
# Twenty-five minutes at 16 kHz; and the five minutes up to which terms get a second example.
_MAX_SAMPLES = 24_000_000
_SPARE_SAMPLES = 4_800_000
# An example has this much of each neighbouring phone at most, and this much in all.
_NEIGHBOUR_SECONDS = 0.15
_LONGEST_SECONDS = 2.0


class Place(NamedTuple):
    """One example of a term, in frames of its utterance."""

    utterance: str
    start: int
    end: int


def folded(term: str) -> str:
    """The form in which a typed term is compared: a-b+c is a triphone, and case and word positions do not count."""
    parts = re.sub(r"^(\S+?)-(\S+?)\+(\S+)$", r"\1 \2 \3", term.strip()).split()
    if len(parts) > 1:
        parts = [re.sub(r"_[BEIS]$", "", phone) for phone in parts]
    return unicodedata.normalize("NFC", " ".join(parts)).lower()


class Found(NamedTuple):
    """What a search of one kind of speech gave."""

    counts: Counter[str]
    # The first few examples of each term.
    places: dict[str, list[Place]]
    # False if only a sample was searched.
    is_complete: bool


@dataclass(frozen=True)
class Speech:
    """The real speech, or that of one generator."""

    title: str
    data: DataDir
    config: FeatureConfig
    lang: Lang
    segmentations: Mapping[str, Segmentation]

    def terms(self, utterance: str) -> Iterator[tuple[str, int, int]]:
        """Each word and triphone of an utterance, with the frames of its example."""
        segmentation = self.segmentations[utterance]
        phones = segmentation.phones
        times = list(accumulate(segmentation.lengths.tolist(), initial=0))
        reach = round(_NEIGHBOUR_SECONDS / self.config.seconds_per_frame)
        longest = round(_LONGEST_SECONDS / self.config.seconds_per_frame)

        words = self.data.words(utterance)
        for word, (first, end) in zip(words, self._word_finder.spans(words, phones), strict=False):
            yield word, times[first], min(times[end], times[first] + longest)

        speech = self.lang.speech_phones
        neighbours = speech | {self.lang.pause}
        for first, (left, centre, right) in enumerate(zip(phones, phones[1:], phones[2:], strict=False)):
            if centre in speech and left in neighbours and right in neighbours:
                start = max(times[first], times[first + 1] - reach)
                yield (
                    f"{left} {centre} {right}",
                    start,
                    min(times[first + 3], times[first + 2] + reach, start + longest),
                )

    def search(self, whole: bool) -> Found:
        """Count the terms: in a sample of a large corpus, unless the `whole` is to be searched."""
        stride = 1 if whole else max(math.ceil(len(self.segmentations) / _SEARCHED_UTTERANCES), 1)
        counts = Counter[str]()
        places: dict[str, list[Place]] = {}
        for utterance in list(self.segmentations)[::stride]:
            for term, start, end in self.terms(utterance):
                counts[term] += 1
                if counts[term] <= EXAMPLES_SHOWN:
                    places.setdefault(term, []).append(Place(utterance, start, end))
        return Found(counts, places, stride == 1)

    def frames_to_keep(self, found: Found, asked: Sequence[str], terms: Sequence[str]) -> dict[str, bytearray]:
        """By utterance, 1 for each frame of the chosen examples.

        They are taken while there is room: all those of the asked terms, then one of each term, then a second.
        """
        places = found.places
        rounds = [
            ((place for term in asked for place in places.get(term, [])), _MAX_SAMPLES),
            ((place for term in terms for place in places.get(term, [])[:1]), _MAX_SAMPLES),
            ((place for term in terms for place in places.get(term, [])[1:2]), _SPARE_SAMPLES),
        ]
        kept: dict[str, bytearray] = {}
        frames = 0
        for candidates, max_samples in rounds:
            for utterance, start, end in candidates:
                is_open = utterance in kept
                cost = kept[utterance].count(0, start, end) if is_open else end - start
                fits = (frames + cost) * self.config.shift <= max_samples and (
                    is_open or len(kept) < _OPENED_UTTERANCES
                )
                if cost and fits:
                    if not is_open:
                        kept[utterance] = bytearray(int(self.segmentations[utterance].lengths.sum()))
                    kept[utterance][start:end] = b"\1" * (end - start)
                    frames += cost
        return kept

    def examples_within(self, kept: Mapping[str, bytearray]) -> dict[str, list[Place]]:
        """The first few examples of each term that lie wholly in the kept frames."""
        places: dict[str, list[Place]] = {}
        for utterance in sorted(kept):
            for term, start, end in self.terms(utterance):
                if end > start and kept[utterance].find(0, start, end) < 0:
                    own = places.setdefault(term, [])
                    if len(own) < EXAMPLES_SHOWN:
                        own.append(Place(utterance, start, end))
        return places

    @cached_property
    def _word_finder(self) -> WordFinder:
        return WordFinder(self.lang)
