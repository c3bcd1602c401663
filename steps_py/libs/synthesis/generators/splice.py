"""The splice generator: real diphones, varied along the differences between examples, and joined."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.splice.collection import collect
from steps_py.libs.splice.concatenation import concatenate_units, lengths_and_joins, source_times
from steps_py.libs.splice.database import UnitDatabase, half_frames
from steps_py.libs.splice.selection import (
    ADDED,
    BLENDED,
    MAIN,
    NUM_LAYERS,
    SUBTRACTED,
    choose_units,
)
from steps_py.libs.splice.voices import VoiceChanger, VoiceMap, subphone_ids
from steps_py.libs.splice.waveform import UnitAudio
from steps_py.libs.synthesis.protocol import GeneratorSources, GeneratorType, Speech
from steps_py.libs.synthesis.provenance import LeftOut, Units
from steps_py.libs.synthesis.unit_sources import UnitSources
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import option

_MULTI_SPEAKER_WARP = 0.1


@dataclass(frozen=True)
class SpliceOptions:
    """How far spliced speech strays from the real examples that it is cut from."""

    candidates: int = option(24, "real examples tried for each diphone", minimum=1, maximum=1000)
    blend: float = option(0.6, "largest share of a second example in a diphone", minimum=0, maximum=1)
    shift: float = option(0.3, "how far a diphone moves along the difference of two others", minimum=0, maximum=2)
    stretch: float = option(0.15, "spread of the logarithm of a diphone's duration", minimum=0, maximum=1)
    warp: float | None = option(
        None,
        f"largest vocal-tract warp; else {_MULTI_SPEAKER_WARP}, or 0 for a corpus of one speaker",
        minimum=0,
        maximum=1,
    )
    colour: float = option(0.1, "spread of each utterance's spectral balance and contrast", minimum=0, maximum=1)


@dataclass(frozen=True)
class SpliceGenerator:
    """Says any phones of the corpus in any of its voices, from everybody's examples. See `splice.selection`."""

    database: UnitDatabase
    sources: UnitSources
    # The database's number for each name.
    phones: dict[str, int]
    speakers: dict[str, int]
    voices: VoiceMap
    changer: VoiceChanger
    channels: ChannelMap
    options: SpliceOptions
    # If it is kept, rendering starts from the real audio of the units, and not from a buzz.
    audio: UnitAudio | None = None

    @classmethod
    def of(
        cls,
        corpus: AlignedCorpus,
        options: SpliceOptions,
        jobs: Jobs,
        categories: Categories | None = None,
        real_audio: bool = False,
    ) -> SpliceGenerator:
        """Read the corpus into memory. With `categories`, unseen diphones back off to those of similar contexts."""
        if not corpus.config.type.has_spectrum:
            if options.warp or options.colour not in (0, SpliceOptions().colour):
                raise TrisynthError(
                    f"{corpus.data.path}: --warp and --colour work along the mel axis, and no option file says where "
                    "that lies in these features. Pass theirs as --feat-config, or leave those options out."
                )
            corpus = replace(corpus, config=corpus.config.as_channels())
            options = replace(options, warp=0.0, colour=0.0)
        collection = collect(corpus, jobs, real_audio)
        phones, speakers, database, voices, audio, _ = collection
        if categories:
            _set_backoff_diphones(database, phones, categories.backoff_diphones(corpus.diphone_counts(), list(phones)))
        changer = VoiceChanger.fit(database.frames, corpus.config)
        sources = UnitSources.of(corpus, collection)
        return cls(database, sources, phones, speakers, voices, changer, ChannelMap(corpus.config), options, audio)

    def repertoire(self) -> dict[str, frozenset[str]]:
        """Every speaker can say every phone that anybody said."""
        return dict.fromkeys(self.speakers, frozenset(self.phones))

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        """Choose real examples, vary and join them, and move the result into a voice like the speaker's.

        shortest: (phones,), the fewest frames that each phone may have.
        """
        speaker_number = self.speakers[speaker]
        phone_numbers = np.array([self.phones[phone] for phone in phones])

        tokens = choose_units(self.database, phone_numbers, speaker_number, self.options.candidates, rng)
        weights = self._draw_weights(len(phones), rng)  # (layers, phones, 2), like the tokens
        half_lengths = self._draw_half_lengths(phone_numbers, tokens, weights, rng)  # (phones, 2)

        lengths, joins = lengths_and_joins(half_lengths, shortest)
        frames = concatenate_units(self.database, tokens, weights, joins, lengths)  # (frames, channels)

        frames += self.voices.speaker_offset(speaker_number, subphone_ids(phone_numbers, lengths))
        frames = self.changer.change(frames, self._warp, self.options.colour, rng)
        frames += self.voices.means[speaker_number]
        sound = None
        if self.audio:
            sound = partial(self.audio.join, source_times(self.database, tokens[MAIN], joins, lengths))
        units = partial(self._units, phones, tokens, weights[BLENDED], joins)
        return Speech(self.channels.to_features(frames), lengths, sound, units)

    def left_out(self, corpus: AlignedCorpus) -> Iterator[LeftOut]:
        return self.sources.left_out(corpus)

    def _units(self, phones: Sequence[str], tokens: np.ndarray, blend: np.ndarray, joins: np.ndarray) -> Units:
        blended = (self.sources.spans(tokens[BLENDED]), blend.ravel()) if self.options.blend else None
        return self.sources.units(phones, tokens[MAIN], joins)._replace(blended=blended)

    def _draw_weights(self, num_phones: int, rng: np.random.Generator) -> np.ndarray:
        """The share of each layer in each half phone. The two halves of a diphone have the same."""
        blend = _by_half_phone(rng.uniform(0, self.options.blend, num_phones + 1))
        shift = _by_half_phone(rng.normal(0, self.options.shift, num_phones + 1))
        weights = np.empty((NUM_LAYERS, num_phones, 2))
        weights[MAIN] = 1 - blend
        weights[BLENDED] = blend
        weights[ADDED] = shift
        weights[SUBTRACTED] = -shift
        return weights

    def _draw_half_lengths(
        self, phones: np.ndarray, tokens: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Blend the examples' log durations as their frames are blended, and stretch each diphone and the whole."""
        diphone_stretch = _by_half_phone(rng.normal(0, self.options.stretch, len(phones) + 1))
        utterance_stretch = rng.normal(0, self.options.stretch / 2)
        layers = slice(MAIN, BLENDED + 1)
        real_lengths = half_frames(self.database, tokens[layers])
        log_lengths = np.sum(weights[layers] * np.log(real_lengths), axis=0)
        return np.exp(log_lengths + (diphone_stretch + utterance_stretch))

    @property
    def _warp(self) -> float:
        if self.options.warp is not None:
            return self.options.warp
        return _MULTI_SPEAKER_WARP if len(self.speakers) > 1 else 0.0


def _set_backoff_diphones(
    database: UnitDatabase, phones: dict[str, int], backoff_diphones: Sequence[Mapping[Diphone, Diphone]]
) -> None:
    num_phones = len(database.phone_distances)
    for side, backoffs in enumerate(backoff_diphones):
        for (left, right), (backoff_left, backoff_right) in backoffs.items():
            backoff = phones[backoff_left] * num_phones + phones[backoff_right]
            database.backoff_diphones[side, phones[left], phones[right]] = backoff


def _by_half_phone(values: np.ndarray) -> np.ndarray:
    """From (phones + 1,), a value for each boundary and both ends, to (phones, 2): that of the half's boundary."""
    return np.column_stack([values[:-1], values[1:]])


def _build(sources: GeneratorSources, options: SpliceOptions) -> SpliceGenerator:
    return SpliceGenerator.of(sources.corpus, options, sources.jobs, sources.categories, sources.real_audio)


SPLICE = GeneratorType(
    _build, SpliceOptions, takes_any_features=True, takes_real_audio=True, left_out=SpliceGenerator.left_out
)
