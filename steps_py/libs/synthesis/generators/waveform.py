"""The waveform generator: long stretches of the recordings' own audio, joined into new sentences.

Nothing is blended, and no voice is changed. An encoder hears such marks of synthesis, and its features then teach less.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from steps_py.libs.splice.collection import Collection, collect
from steps_py.libs.splice.concatenation import lengths_and_joins, source_times
from steps_py.libs.splice.database import half_frames
from steps_py.libs.splice.long_units import LongUnitSearch
from steps_py.libs.synthesis.protocol import GeneratorSources, GeneratorType, NoOptions, Speech
from steps_py.libs.synthesis.provenance import LeftOut
from steps_py.libs.synthesis.unit_sources import UnitSources
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.feat.frontend import compute_features


@dataclass(frozen=True)
class WaveformGenerator:
    """Says any phones of the corpus, mostly in the voice that is asked for. See `splice.long_units`."""

    collection: Collection
    sources: UnitSources
    search: LongUnitSearch

    @classmethod
    def of(cls, sources: GeneratorSources, options: NoOptions) -> WaveformGenerator:
        corpus = sources.corpus
        if "wav.scp" not in corpus.data.tables or corpus.config.extra_columns or sources.categories:
            raise TrisynthError(
                f"{corpus.data.path}: the waveform generator needs a wav.scp and features without pitch, and takes "
                "no --categories. Use --generator splice."
            )
        collection = collect(corpus, sources.jobs, with_audio=True)
        is_speech = np.array([False, *(phone in corpus.lang.speech_phones for phone in collection.phones)])
        search = LongUnitSearch.of(collection.database, collection.voices.means, is_speech)
        return cls(collection, UnitSources.of(corpus, collection), search)

    def repertoire(self) -> dict[str, frozenset[str]]:
        return dict.fromkeys(self.collection.speakers, frozenset(self.collection.phones))

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        """Each half phone keeps its length, unless its phone would have fewer frames than `shortest`, (phones,)."""
        database, audio = self.collection.database, self.collection.audio
        assert audio is not None
        phone_numbers = np.array([self.collection.phones[phone] for phone in phones])
        tokens = self.search.choose(phone_numbers, self.collection.speakers[speaker], rng)  # (phones, 2)

        lengths, joins = lengths_and_joins(half_frames(database, tokens), shortest)
        samples = audio.samples_at(source_times(database, tokens, joins, lengths))
        features = compute_features(samples.astype(np.float32), audio.config, rng)
        return Speech(features, lengths, units=partial(self.sources.units, phones, tokens, joins), audio=samples)

    def left_out(self, corpus: AlignedCorpus) -> Iterator[LeftOut]:
        return self.sources.left_out(corpus)


WAVEFORM = GeneratorType(WaveformGenerator.of, takes_real_audio=True, left_out=WaveformGenerator.left_out)
