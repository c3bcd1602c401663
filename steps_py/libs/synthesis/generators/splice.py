"""The splice generator: real diphones, varied along the differences between examples, and joined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.splice.collection import collect
from steps_py.libs.splice.database import EDGE, UnitDatabase
from steps_py.libs.splice.kernels import choose, render
from steps_py.libs.splice.voices import VoiceChanger, VoiceMap, subphone_ids
from steps_py.libs.synthesis.protocol import Speech
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import option

_WARP_OF_SEVERAL = 0.1


@dataclass(frozen=True)
class SpliceOptions:
    candidates: int = option(24, "real examples tried for each diphone", minimum=1, maximum=1000)
    blend: float = option(0.6, "largest share of a second example in a diphone", minimum=0, maximum=1)
    shift: float = option(0.3, "how far a diphone moves along the difference of two others", minimum=0, maximum=2)
    stretch: float = option(0.15, "spread of the logarithm of a diphone's duration", minimum=0, maximum=1)
    warp: float | None = option(
        None,
        f"largest vocal-tract warp; else {_WARP_OF_SEVERAL}, or 0 for a corpus of one speaker",
        minimum=0,
        maximum=1,
    )
    colour: float = option(0.1, "spread of each utterance's spectral balance and contrast", minimum=0, maximum=1)


@dataclass(frozen=True)
class SpliceGenerator:
    # The bank holds its frames in the average voice.
    database: UnitDatabase
    phones: dict[str, int]
    speakers: dict[str, int]
    voices: VoiceMap
    changer: VoiceChanger
    channels: ChannelMap
    options: SpliceOptions

    @classmethod
    def of(
        cls, corpus: AlignedCorpus, options: SpliceOptions, jobs: Jobs, categories: Categories | None = None
    ) -> SpliceGenerator:
        speakers = {name: number for number, name in enumerate(corpus.by_speaker())}
        numbers = {name: number for number, name in enumerate(sorted(corpus.stats.counts), EDGE + 1)}
        database, voices = collect(corpus, numbers, speakers, jobs)
        for half, lent in enumerate(
            categories.backoff_diphones(corpus.diphone_counts(), list(numbers)) if categories else ()
        ):
            for (left, right), (first, second) in lent.items():
                database.backoff_diphones[half, numbers[left], numbers[right]] = (
                    numbers[first] * len(database.distances) + numbers[second]
                )
        changer = VoiceChanger.fit(database.frames, corpus.config)
        return cls(database, numbers, speakers, voices, changer, ChannelMap(corpus.config), options)

    def repertoire(self) -> dict[str, frozenset[str]]:
        return dict.fromkeys(self.speakers, frozenset(self.phones))

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        database, options, voice = self.database, self.options, self.speakers[speaker]
        numbers = np.array([self.phones[phone] for phone in phones])
        choices = choose(database, numbers, voice, options.candidates, rng)
        joins = len(phones) + 1
        blend = _by_half(rng.uniform(0, options.blend, joins))
        shift = _by_half(rng.normal(0, options.shift, joins))
        stretch = _by_half(rng.normal(0, options.stretch, joins)) + rng.normal(0, options.stretch / 2)
        weights = np.array([1 - blend, blend, shift, -shift])
        real_halves = np.minimum(database.lengths[choices[:2]] / 2, database.longest_half[numbers, None])
        halves = np.exp(np.sum(weights[:2] * np.log(real_halves), axis=0) + stretch)
        lengths = np.maximum(np.rint(halves.sum(axis=1)), shortest).astype(np.int64)
        frames = render(database, choices, weights, lengths * halves[:, 0] / halves.sum(axis=1), lengths)
        frames += self.voices.speaker_offset(voice, subphone_ids(numbers, lengths))
        warp = _WARP_OF_SEVERAL * (len(self.speakers) > 1) if options.warp is None else options.warp
        frames = self.changer.change(frames, warp, options.colour, rng) + self.voices.means[voice]
        return Speech(self.channels.to_features(frames), lengths)


def _by_half(values: np.ndarray) -> np.ndarray:
    """From a value for each phone boundary, the two ends included, to one for each half of each phone."""
    return np.column_stack([values[:-1], values[1:]])
