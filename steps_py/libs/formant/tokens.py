"""The real phone tokens that the library is trained on: each one's context, four points, and spectrum in six parts.

A parameter's track through a phone is a broken line through four points (Blomberg, figure 1). The first two are the
ends of the transition into the phone, and the last two those of the transition out of it. So the outer points lie
in the neighbours.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from steps_py.libs.context.diphones import Segments, cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.cascade import Cascade
from steps_py.libs.hmm.context_hmms import phone_windows
from steps_py.libs.numeric.moments import group_means
from steps_py.libs.trajectory.fit import fit_pieces
from utils_py.ali.aligned import AlignedCorpus
from utils_py.feat.stored import load_features, num_frames

# A phone's spectrum is kept as its mean in this many parts of equal length.
PARTS = 6

POINTS = 4
INNER_POINTS = slice(1, 3)
OUTER_POINTS = [0, 3]

# A context is a phone with two neighbours on each side. Phone number 0 lies beyond the ends of an utterance.
CONTEXT_WIDTH = 5
CENTRE = 2
TRIPHONE = slice(CENTRE - 1, CENTRE + 2)

# An hour, at 10 ms a frame.
_MAX_FRAMES = 360_000
_BLOCK_FRAMES = 4096


@lru_cache(1024)
def part_weights(length: int) -> np.ndarray:
    """(PARTS, length): this times the frames of a phone is their mean in each of its parts."""
    edges = np.linspace(0, length, PARTS + 1)[:, None]
    share_before_edge = np.clip(edges - np.arange(length), 0, 1)
    return (np.diff(share_before_edge, axis=0) * PARTS / length).astype(np.float32)


@lru_cache(1024)
def frame_weights(length: int) -> np.ndarray:
    """(length, PARTS): this times the parts of a phone is the line through their middles, at each frame."""
    positions = np.clip((np.arange(length) + 0.5) * PARTS / length - 0.5, 0, PARTS - 1)
    return np.maximum(1 - np.abs(positions[:, None] - np.arange(PARTS)), 0).astype(np.float32)


def library_utterances(corpus: AlignedCorpus) -> list[str]:
    """An hour of utterances, by turns from each speaker, and any further one that has a new speaker or phone."""
    chosen = []
    seen_phones: set[str] = set()
    frames = 0
    for turn, one_per_speaker in enumerate(zip_longest(*corpus.by_speaker().values())):
        for utterance in filter(None, one_per_speaker):
            phones = corpus.segmentations[utterance].phones
            if frames < _MAX_FRAMES or turn == 0 or not seen_phones.issuperset(phones):
                chosen.append(utterance)
                seen_phones.update(phones)
                frames += num_frames(corpus.data, utterance)
    return sorted(chosen)


class SpeakerOffsets(NamedTuple):
    """How far a speaker lies from the average voice."""

    params: np.ndarray  # (cascade.size,)
    channels: np.ndarray  # (channels,), what is left once the parameters have been moved


@dataclass(frozen=True)
class Tokens:
    """Every phone of some utterances, in the order in which they were said, moved to the average voice."""

    utterances: list[str]
    # The number of each phone, from 1.
    numbers: dict[str, int]
    # The phones that are not silence.
    speech: frozenset[str]
    contexts: np.ndarray  # (tokens, CONTEXT_WIDTH), phone numbers
    starts: np.ndarray  # (tokens,), rows of `frames`
    lengths: np.ndarray  # (tokens,), in frames
    values: np.ndarray  # (tokens, POINTS, cascade.size)
    # As `values`, in frames. The first two points count from the phone's start, and the last two from its end.
    times: np.ndarray
    parts: np.ndarray  # (tokens, PARTS, channels)
    frames: np.ndarray  # (frames, channels)
    mean_residual: np.ndarray  # (channels,), what the cascade leaves unexplained
    speaker_offsets: dict[str, SpeakerOffsets]

    @classmethod
    def of(cls, corpus: AlignedCorpus, tracks: Mapping[str, np.ndarray]) -> Tokens:
        """Cut the tracks, (frames, cascade.size) for each utterance, at the corpus's phone boundaries."""
        speech = corpus.lang.speech_phones
        normalised = _normalise_speakers(corpus, tracks)

        segmentations = [corpus.segmentations[utterance] for utterance in tracks]
        sentences = [segmentation.phones for segmentation in segmentations]
        numbers = {phone: number for number, phone in enumerate(sorted(set().union(*sentences)), 1)}
        contexts = np.concatenate([contexts_of(phones, numbers) for phones in sentences])
        lengths = np.concatenate([segmentation.lengths for segmentation in segmentations])
        starts = np.cumsum(lengths) - lengths

        diphones = cut_diphones(segmentations, speech, corpus.config.seconds_per_frame)
        values, times = _fit_points(normalised.params, starts + lengths // 2, contexts, diphones)
        parts = [
            part_weights(length) @ normalised.frames[start : start + length]
            for start, length in zip(starts, lengths.tolist(), strict=True)
        ]
        return cls(
            utterances=list(tracks),
            numbers=numbers,
            speech=speech,
            contexts=contexts,
            starts=starts,
            lengths=lengths,
            values=values,
            times=times,
            parts=np.array(parts),
            frames=normalised.frames,
            mean_residual=normalised.mean_residual,
            speaker_offsets=normalised.speaker_offsets,
        )

    @property
    def phones(self) -> list[str]:
        """The name of each phone number, with "" for number 0."""
        return ["", *self.numbers]


def contexts_of(phones: Sequence[str], numbers: Mapping[str, int]) -> np.ndarray:
    """The context of each phone of an utterance, as (phones, CONTEXT_WIDTH) phone numbers."""
    return phone_windows([numbers[phone] for phone in phones], CONTEXT_WIDTH, CENTRE)


class _NormalisedSpeech(NamedTuple):
    """Utterances end to end, in the average voice."""

    params: np.ndarray  # (frames, cascade.size)
    frames: np.ndarray  # (frames, channels)
    mean_residual: np.ndarray  # (channels,)
    speaker_offsets: dict[str, SpeakerOffsets]


def _normalise_speakers(corpus: AlignedCorpus, tracks: Mapping[str, np.ndarray]) -> _NormalisedSpeech:
    """Give every speaker the same mean parameters and the same mean residual."""
    cascade = Cascade(corpus.config)
    channels = ChannelMap(corpus.config)
    speakers, utterance_speakers = np.unique([corpus.data.utt2spk[name] for name in tracks], return_inverse=True)
    frame_speakers = np.repeat(utterance_speakers, [len(track) for track in tracks.values()])

    frames = np.concatenate([channels.to_channels(load_features(corpus.data, name)) for name in tracks])
    params = np.concatenate(list(tracks.values()))
    residuals = frames - _synthesise_in_blocks(cascade, params)
    param_offsets = _subtract_speaker_offsets(params, frame_speakers, len(speakers))
    channel_offsets = _subtract_speaker_offsets(residuals, frame_speakers, len(speakers))
    if len(speakers) > 1:
        frames = _synthesise_in_blocks(cascade, params) + residuals

    mean_residual = residuals.mean(axis=0, dtype=float).astype(np.float32)
    offsets = {
        speaker: SpeakerOffsets(param_offsets[row], channel_offsets[row])
        for row, speaker in enumerate(speakers.tolist())
    }
    return _NormalisedSpeech(params, frames, mean_residual, offsets)


def _synthesise_in_blocks(cascade: Cascade, params: np.ndarray) -> np.ndarray:
    """As cascade.channels(), without holding the full spectra of all frames at once."""
    blocks = np.split(params, range(_BLOCK_FRAMES, len(params), _BLOCK_FRAMES))
    return np.concatenate([cascade.channels(block) for block in blocks])


def _subtract_speaker_offsets(values: np.ndarray, frame_speakers: np.ndarray, speakers: int) -> np.ndarray:
    """Move each speaker's rows of `values` to the overall mean, in place. Return the offsets, (speakers, columns)."""
    speaker_means = group_means(values, frame_speakers, speakers)
    offsets = (speaker_means - values.mean(axis=0, dtype=float)).astype(np.float32)
    values -= offsets[frame_speakers]
    return offsets


def _fit_points(
    params: np.ndarray, middles: np.ndarray, contexts: np.ndarray, diphones: Segments
) -> tuple[np.ndarray, np.ndarray]:
    """The `values` and `times` of Tokens, from a three-piece fit across each phone boundary.

    middles: (tokens,), the row of `params` in the middle of each phone.
    """
    # At the ends of an utterance there is no transition, so the value of the phone's middle holds.
    values = np.repeat(params[middles][:, None], POINTS, axis=1)
    times = np.zeros_like(values) + np.array([-1, 1, -1, 1], np.float32)[:, None]

    pieces = fit_pieces(params, diphones.starts, diphones.lengths)
    transition_values = np.stack([pieces.s1, pieces.s2], axis=1)  # (boundaries, 2, parameters)
    frames_before_boundary = diphones.halves[:, :1, None]
    transition_times = np.stack([pieces.t1, pieces.t2], axis=1) + 0.5 - frames_before_boundary

    # A transition gives one token its last two points, and the next token its first two.
    left = np.flatnonzero(contexts[:, CENTRE + 1])
    values[left, 2:] = values[left + 1, :2] = transition_values
    times[left, 2:] = times[left + 1, :2] = transition_times
    return values, times
