"""Filling the unit database from a corpus. A large corpus gives a sample, which still has every diphone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from steps_py.libs.context.diphones import max_half_frames
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.numeric.moments import group_sums
from steps_py.libs.splice.database import EDGE, UnitDatabase, build_database
from steps_py.libs.splice.pruning import Span, without_bad_alignments
from steps_py.libs.splice.voices import SUBPHONES_PER_PHONE, SpeakerStats, VoiceMap, subphone_ids
from steps_py.libs.splice.waveform import UnitAudio, samples_under_frames
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import for_each, load_features, num_frames
from utils_py.io.lazy import DiskBackedDict
from utils_py.runtime.jobs import Jobs

# Whole utterances are taken up to this many frames.
_WHOLE_FRAMES = 500_000
# From the others come diphones that have fewer examples than this, each with its two neighbours.
_ENOUGH_EXAMPLES = 8
_EDGE_NAME = ""


class _Utterance(NamedTuple):
    name: str
    segmentation: Segmentation
    # What the database keeps of it.
    spans: list[Span]


class _Stretch(NamedTuple):
    speaker: int
    # (tokens,): phone numbers, and their lengths in frames.
    phones: np.ndarray
    lengths: np.ndarray
    # (frames, channels)
    frames: np.ndarray
    # (frames * shift,), if the audio is kept.
    samples: np.ndarray | None


@dataclass(frozen=True)
class _Batch:
    """What some utterances of one speaker give: statistics of all their frames, and the stretches to keep."""

    speaker: int
    # (subphones,) and (subphones, channels).
    counts: np.ndarray
    sums: np.ndarray
    sum_of_squares: float
    stretches: list[_Stretch]


class Collection(NamedTuple):
    """What a generator keeps of a corpus, to cut units from."""

    # The database's number for each name.
    phones: dict[str, int]
    speakers: dict[str, int]
    database: UnitDatabase
    voices: VoiceMap
    audio: UnitAudio | None
    # The utterance and the span of each stretch of the database, in its order.
    stretches: list[tuple[str, Span]]


def collect(corpus: AlignedCorpus, jobs: Jobs, with_audio: bool) -> Collection:
    """Read the corpus once, fit the voice map to all of it, and store the chosen speech in the average voice.

    Badly aligned speech is left out of the database.
    """
    speaker_numbers = {name: number for number, name in enumerate(corpus.by_speaker())}
    phone_numbers = {name: number for number, name in enumerate(sorted(corpus.stats.counts), EDGE + 1)}
    spans = without_bad_alignments(_choose_spans(corpus), corpus)
    reader = _BatchReader(corpus.data, ChannelMap(corpus.config), phone_numbers, speaker_numbers, with_audio)
    stretches, voices = _read_corpus(corpus, reader, spans, jobs)
    for speaker, phones, lengths, frames, _ in stretches:
        frames -= voices.means[speaker] + voices.speaker_offset(speaker, subphone_ids(phones, lengths))

    audio = None
    if with_audio:
        pieces = [stretch.samples for stretch in stretches if stretch.samples is not None]
        audio = UnitAudio(np.concatenate(pieces), corpus.config)
    all_frames = np.concatenate([stretch.frames for stretch in stretches])
    all_phones = [stretch.phones for stretch in stretches]
    all_lengths = np.concatenate([stretch.lengths for stretch in stretches])
    speakers = np.repeat([stretch.speaker for stretch in stretches], [len(phones) for phones in all_phones])
    # Frees one copy of the frames before the database makes a smoothed one.
    stretches.clear()

    lang = corpus.lang
    longest_half = max_half_frames([_EDGE_NAME, *phone_numbers], lang.speech_phones, corpus.config.seconds_per_frame)
    pause = phone_numbers.get(lang.pause, EDGE)
    database = build_database(all_frames, all_phones, all_lengths, speakers, longest_half, pause, len(speaker_numbers))
    in_order = [(name, span) for batch in corpus.speaker_batches() for name in batch for span in spans.get(name, [])]
    return Collection(phone_numbers, speaker_numbers, database, voices, audio, in_order)


def _read_corpus(
    corpus: AlignedCorpus, reader: _BatchReader, spans: dict[str, list[Span]], jobs: Jobs
) -> tuple[list[_Stretch], VoiceMap]:
    def describe(names: list[str]) -> list[_Utterance]:
        return [_Utterance(name, corpus.segmentations[name], spans.get(name, [])) for name in names]

    speakers = DiskBackedDict[int, SpeakerStats]()
    sum_of_squares = 0.0
    stretches = []
    batches = jobs.map(reader, corpus.speaker_batches(), "collecting", describe)
    for speaker, own_batches in groupby(batches, lambda batch: batch.speaker):
        counts = np.zeros(reader.num_subphones)
        sums = np.zeros((reader.num_subphones, reader.channels.num_channels))
        for batch in own_batches:
            counts += batch.counts
            sums += batch.sums
            sum_of_squares += batch.sum_of_squares
            stretches += batch.stretches
        speakers[speaker] = SpeakerStats.of(counts, sums)
    return stretches, VoiceMap.fit(speakers.values(), reader.num_subphones, sum_of_squares)


def _choose_spans(corpus: AlignedCorpus) -> dict[str, list[Span]]:
    """What to keep of each utterance: all of it while there is room, and then only its rare diphones."""
    frames_left = _WHOLE_FRAMES
    spans: dict[str, list[Span]] = {}
    counts: Counter[Diphone] = Counter()
    for utterance in _speakers_in_turn(corpus):
        if frames_left <= 0:
            break
        frames_left -= num_frames(corpus.data, utterance)
        phones = corpus.segmentations[utterance].phones
        spans[utterance] = [(0, len(phones))]
        counts.update(pairwise((*phones, _EDGE_NAME)))

    frequent = {diphone for diphone, count in counts.items() if count >= _ENOUGH_EXAMPLES}

    def rare_diphones(utterance: str) -> list[tuple[Diphone, Span]]:
        """Each with the span that takes in its two neighbours."""
        phones = corpus.segmentations[utterance].phones
        return [
            (diphone, (max(position - 1, 0), min(position + 3, len(phones))))
            for position, diphone in enumerate(pairwise((*phones, _EDGE_NAME)))
            if diphone not in frequent
        ]

    others = [utterance for utterance in _speakers_in_turn(corpus) if utterance not in spans]
    for utterance, rare in for_each(rare_diphones, others, "finding rare diphones", corpus.jobs):
        for diphone, span in rare:
            if counts[diphone] < _ENOUGH_EXAMPLES:
                spans.setdefault(utterance, []).append(span)
                counts[diphone] += 1
    return spans


def _speakers_in_turn(corpus: AlignedCorpus) -> Iterator[str]:
    """Every speaker's first utterance, then every speaker's second, and so on."""
    for turn in zip_longest(*corpus.by_speaker().values()):
        yield from filter(None, turn)


@dataclass(frozen=True)
class _BatchReader:
    """The job that reads some utterances of one speaker."""

    data: DataDir
    channels: ChannelMap
    phone_numbers: dict[str, int]
    speaker_numbers: dict[str, int]
    with_audio: bool

    @property
    def num_subphones(self) -> int:
        """The number of subphones, with those of EDGE."""
        return (len(self.phone_numbers) + 1) * SUBPHONES_PER_PHONE

    def __call__(self, utterances: list[_Utterance]) -> _Batch:
        speaker = self.speaker_numbers[self.data.utt2spk[utterances[0].name]]
        frames = np.concatenate([self.channels.to_channels(load_features(self.data, utt.name)) for utt in utterances])
        phones = np.array([self.phone_numbers[phone] for utt in utterances for phone in utt.segmentation.phones])
        lengths = np.concatenate([utt.segmentation.lengths for utt in utterances]).astype(np.int64)

        boundaries = np.cumsum([0, *lengths])
        samples = self._samples(utterances) if self.with_audio else None  # (frames, shift)
        stretches = []
        for start, end in _spans_in_batch(utterances):
            # Copies, since a view would keep the whole batch in memory.
            kept = slice(boundaries[start], boundaries[end])
            kept_samples = None if samples is None else samples[kept].flatten()
            kept_phones = phones[start:end].copy()
            stretches.append(
                _Stretch(speaker, kept_phones, lengths[start:end].copy(), frames[kept].copy(), kept_samples)
            )

        subphones = subphone_ids(phones, lengths)
        return _Batch(
            speaker=speaker,
            counts=np.bincount(subphones, minlength=self.num_subphones),
            sums=group_sums(frames, subphones, self.num_subphones),
            sum_of_squares=float(np.einsum("ij,ij->", frames, frames, dtype=np.float64)),
            stretches=stretches,
        )

    def _samples(self, utterances: list[_Utterance]) -> np.ndarray:
        """The audio under the utterances' frames, (frames, shift)."""
        config = self.channels.config
        audios = utterance_audio(self.data, [utterance.name for utterance in utterances])
        pieces = []
        for utterance, audio in zip(utterances, audios, strict=True):
            samples = audio.mono(config.rate, audio.nearest_channel(config["channel"]))
            pieces.append(samples_under_frames(samples, int(utterance.segmentation.lengths.sum()), config))
        return np.concatenate(pieces).reshape(-1, config.shift)


def _spans_in_batch(utterances: list[_Utterance]) -> Iterator[Span]:
    """The utterances' spans, counted from the first phone of the first utterance."""
    offset = 0
    for utterance in utterances:
        for start, end in utterance.spans:
            yield offset + start, offset + end
        offset += len(utterance.segmentation.phones)
