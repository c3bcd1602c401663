"""The real examples behind the library: each phone's context, its four points, and its spectrum in six parts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

import numpy as np

from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.cascade import Cascade
from steps_py.libs.hmm.context_hmms import phone_windows
from steps_py.libs.numeric.moments import group_means
from steps_py.libs.trajectory.fit import fit_pieces
from utils_py.ali.aligned import AlignedCorpus
from utils_py.feat.stored import load_features, num_frames

PARTS = 6
# The place of a phone in its context of five. Number 0 lies beyond the ends of an utterance.
CENTRE = 2
_MOST_FRAMES, _BLOCK_FRAMES = 360_000, 4096


@lru_cache(1024)
def part_weights(length: int) -> np.ndarray:
    """This times the frames of a phone is their mean in each of its equal parts."""
    edges = np.linspace(0, length, PARTS + 1)[:, None]
    return (np.diff(np.clip(edges - np.arange(length), 0, 1), axis=0) * PARTS / length).astype(np.float32)


@lru_cache(1024)
def frame_weights(length: int) -> np.ndarray:
    """This times the parts of a phone is a line through their middles, at each frame."""
    places = np.clip((np.arange(length) + 0.5) * PARTS / length - 0.5, 0, PARTS - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(PARTS)), 0).astype(np.float32)


def sample_of(corpus: AlignedCorpus) -> list[str]:
    """An hour of utterances, by turns from each speaker, and any further one that has a new speaker or phone."""
    room, chosen, heard = _MOST_FRAMES, [], set[str]()
    for number, turn in enumerate(zip_longest(*corpus.by_speaker().values())):
        for name in filter(None, turn):
            phones = corpus.segmentations[name].phones
            if room > 0 or not number or not heard.issuperset(phones):
                room -= num_frames(corpus.data, name)
                heard.update(phones)
                chosen.append(name)
    return sorted(chosen)


@dataclass(frozen=True)
class Tokens:
    """Everything is in the average voice."""

    numbers: dict[str, int]
    speech: frozenset[str]
    # By token.
    contexts: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    # By token, point and parameter. The first two times count from the phone's start, and the others from its end.
    values: np.ndarray
    times: np.ndarray
    # By token, part and channel.
    parts: np.ndarray
    frames: np.ndarray
    # The mean of what the cascade leaves unexplained.
    residual: np.ndarray
    # For each speaker: how far the parameters lie from the average voice, and then how far the channels still do.
    voices: dict[str, tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, corpus: AlignedCorpus, tracks: Mapping[str, np.ndarray]) -> Tokens:
        names, cascade, speech = list(tracks), Cascade(corpus.config), corpus.lang.speech_phones
        spoken, channels = [corpus.segmentations[name] for name in names], ChannelMap(corpus.config)
        numbers = {phone: number for number, phone in enumerate(sorted({p for own in spoken for p in own.phones}), 1)}
        speakers, owners = np.unique([corpus.data.utt2spk[name] for name in names], return_inverse=True)
        owners = np.repeat(owners, [len(tracks[name]) for name in names])
        frames = np.concatenate([channels.to_channels(load_features(corpus.data, name)) for name in names])
        params, lengths = np.concatenate(list(tracks.values())), np.concatenate([own.lengths for own in spoken])

        def modelled() -> np.ndarray:
            blocks = np.split(params, range(_BLOCK_FRAMES, len(params), _BLOCK_FRAMES))
            return np.concatenate(list(map(cascade.channels, blocks)))

        def centre(values: np.ndarray) -> np.ndarray:
            shifts = (group_means(values, owners, len(speakers)) - values.mean(axis=0, dtype=float)).astype(np.float32)
            values -= shifts[owners]
            return shifts

        residuals, shifts = frames - modelled(), centre(params)
        offsets = centre(residuals)
        frames = modelled() + residuals if len(speakers) > 1 else frames

        starts = np.cumsum(lengths) - lengths
        contexts = np.concatenate([phone_windows([numbers[p] for p in own.phones], 5, CENTRE) for own in spoken])
        # At the ends of an utterance there is no transition, so the value of the phone's middle holds.
        values = np.repeat(params[starts + lengths // 2][:, None], 4, axis=1)
        times = np.zeros_like(values) + np.array([-1, 1, -1, 1], np.float32)[:, None]
        segments = cut_diphones(spoken, speech, corpus.config.seconds_per_frame)
        pieces, left = fit_pieces(params, segments.starts, segments.lengths), np.flatnonzero(contexts[:, CENTRE + 1])
        values[left, 2:] = values[left + 1, :2] = np.stack([pieces.s1, pieces.s2], axis=1)
        times[left, 2:] = times[left + 1, :2] = np.stack([pieces.t1, pieces.t2], 1) + 0.5 - segments.halves[:, :1, None]
        parts = np.array(
            [part_weights(n) @ frames[at : at + n] for at, n in zip(starts, lengths.tolist(), strict=True)]
        )
        voices = dict(zip(speakers.tolist(), zip(shifts, offsets, strict=True), strict=True))
        residual = residuals.mean(axis=0, dtype=float).astype(np.float32)
        return cls(numbers, speech, contexts, starts, lengths, values, times, parts, frames, residual, voices)
