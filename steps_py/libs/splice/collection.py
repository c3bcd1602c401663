"""Filling the splice generator's bank from a corpus. A large corpus gives a sample, which still has every diphone."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from steps_py.libs.context.diphones import longest_halves
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.numeric.moments import group_sums
from steps_py.libs.splice.database import UnitDatabase, build_bank
from steps_py.libs.splice.voices import PARTS, VoiceMap, subphone_ids
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import load_features, num_frames
from utils_py.runtime.jobs import Jobs

# Whole utterances are taken up to this many frames, by turns from each speaker.
_WHOLE_FRAMES = 500_000
# From the others come diphones that have fewer examples than this, each with its two neighbours.
_ENOUGH = 8

# The first phone of a stretch of an utterance, and the one after its last.
_Stretch = tuple[int, int]


def _choose_stretches(corpus: AlignedCorpus) -> dict[str, list[_Stretch]]:
    room, chosen, have = _WHOLE_FRAMES, {}, Counter[tuple[str, str]]()
    is_small, plenty = corpus.stats.frames <= room, set[tuple[str, str]]()
    for utterance in (name for turn in zip_longest(*corpus.by_speaker().values()) for name in turn if name):
        phones = corpus.segmentations[utterance].phones
        pairs = [] if is_small else list(pairwise((*phones, "")))
        if room > 0:
            room -= num_frames(corpus.data, utterance)
            chosen[utterance] = [(0, len(phones))]
            have.update(pairs)
        elif not plenty.issuperset(pairs):
            for at, pair in enumerate(pairs):
                if have[pair] < _ENOUGH:
                    chosen.setdefault(utterance, []).append((max(at - 1, 0), min(at + 3, len(phones))))
                    have[pair] += 1
                else:
                    plenty.add(pair)
    return chosen


@dataclass(frozen=True)
class _Gathered:
    # Of all the frames, by sound.
    counts: np.ndarray
    sums: np.ndarray
    squares: float
    # Of the chosen stretches.
    phones: list[np.ndarray]
    lengths: list[np.ndarray]
    frames: list[np.ndarray]


@dataclass(frozen=True)
class _Gatherer:
    data: DataDir
    channels: ChannelMap
    numbers: dict[str, int]

    def __call__(self, batch: list[tuple[str, Segmentation, list[_Stretch]]]) -> _Gathered:
        frames = np.concatenate([self.channels.to_channels(load_features(self.data, name)) for name, _, _ in batch])
        phones = np.array([self.numbers[phone] for _, own, _ in batch for phone in own.phones])
        lengths = np.concatenate([own.lengths for _, own, _ in batch]).astype(np.int64)
        sounds, total, edges = subphone_ids(phones, lengths), (len(self.numbers) + 1) * PARTS, np.cumsum([0, *lengths])
        firsts = np.cumsum([0, *(len(own.phones) for _, own, _ in batch)])
        spans = [(at + a, at + b) for at, (_, _, own) in zip(firsts, batch, strict=False) for a, b in own]
        return _Gathered(
            np.bincount(sounds, minlength=total),
            group_sums(frames, sounds, total),
            float(np.einsum("ij,ij->", frames, frames, dtype=np.float64)),
            [phones[a:b].copy() for a, b in spans],
            [lengths[a:b].copy() for a, b in spans],
            [frames[edges[a] : edges[b]].copy() for a, b in spans],
        )


def collect(
    corpus: AlignedCorpus, numbers: dict[str, int], speakers: dict[str, int], jobs: Jobs
) -> tuple[UnitDatabase, VoiceMap]:
    """The voice map is fitted to all the speech, and the bank's frames are moved into the average voice."""
    chosen, batches, channels = _choose_stretches(corpus), corpus.speaker_batches(), ChannelMap(corpus.config)
    counts = np.zeros((len(speakers), (len(numbers) + 1) * PARTS))
    sums, squares = np.zeros((*counts.shape, channels.num_channels)), 0.0
    phones, lengths, frames, owners = [], [], [], []

    def load(batch: list[str]) -> list[tuple[str, Segmentation, list[_Stretch]]]:
        return [(name, corpus.segmentations[name], chosen.get(name, [])) for name in batch]

    gathered = jobs.map(_Gatherer(corpus.data, channels, numbers), batches, "collecting", load)
    for found, batch in zip(gathered, batches, strict=True):
        speaker = speakers[corpus.data.utt2spk[batch[0]]]
        counts[speaker] += found.counts
        sums[speaker] += found.sums
        squares += found.squares
        phones += found.phones
        lengths += found.lengths
        frames += found.frames
        owners += [speaker] * len(found.phones)
    voices = VoiceMap.fit(counts, sums, squares)
    for speaker, spoken, sizes, own in zip(owners, phones, lengths, frames, strict=True):
        own -= voices.means[speaker] + voices.speaker_offset(speaker, subphone_ids(spoken, sizes))
    whole = np.concatenate(frames)
    frames.clear()
    longest = longest_halves(["", *numbers], corpus.lang.speech_phones, corpus.config.seconds_per_frame)
    said_by, pause = np.repeat(owners, list(map(len, phones))), numbers.get(corpus.lang.pause, 0)
    return build_bank(whole, phones, np.concatenate(lengths), said_by, longest, pause, len(speakers)), voices
