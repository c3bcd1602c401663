"""The generator of the triphone paper: sample three pieces for each diphone, and join them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.synthesis.protocol import Speech
from steps_py.libs.trajectory.fit import Pieces
from steps_py.libs.trajectory.model import TrajectoryModel
from steps_py.libs.trajectory.voice import Voice
from utils_py.runtime.options import option

_TIMING_DRAWS = 6
# A half phone stays within this factor of its diphone's typical length.
_LENGTH_RANGE = 2.0


@dataclass(frozen=True)
class TrajectoryOptions:
    correlate: bool = option(False, "give borrowed monophone variances the speaker's correlations between channels")
    residual: float = option(
        1.0, "scale of the frame-to-frame noise; 0 gives the paper's smooth frames", minimum=0, maximum=10
    )


@dataclass(frozen=True)
class TrajectoryGenerator:
    model: TrajectoryModel
    options: TrajectoryOptions
    categories: Categories | None = None
    _backoff_diphones: dict[str, tuple[dict[Diphone, Diphone], ...]] = field(default_factory=dict, init=False)

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self.model.config)

    def repertoire(self) -> dict[str, frozenset[str]]:
        return self.model.covered_phones

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        voice = self.model.voice(speaker)
        if self.categories and speaker not in self._backoff_diphones:
            self._backoff_diphones.clear()
            self._backoff_diphones[speaker] = self.categories.backoff_diphones(
                dict(zip(voice.diphones, voice.counts, strict=True)), voice.phones
            )
        diphones = np.array(
            [voice.sources(pair, self._backoff_diphones.get(speaker, ({}, {}))) for pair in pairwise(phones)]
        )
        halves = sample_halves(voice, diphones, shortest, rng)
        pieces = sample_pieces(voice, diphones, halves[1:-1].reshape(-1, 2), self.options.correlate, rng)
        # The outer halves of the first and last phones belong to no diphone, and hold their stable values.
        head, tail = (
            np.repeat(pieces.s1[:1], halves[0], axis=0),
            np.repeat(pieces.s2[-1:], halves[-1], axis=0),
        )
        frames = np.concatenate([head, pieces.render(halves[1:-1].reshape(-1, 2).sum(axis=1)), tail])
        lengths = halves.reshape(-1, 2).sum(axis=1)
        frame_phones = np.repeat([voice.phones.index(phone) for phone in phones], lengths)
        noise = voice.residual.sample(frame_phones, rng)
        return Speech(self._channels.to_features(frames + self.options.residual * noise), lengths)


def sample_halves(voice: Voice, diphones: np.ndarray, shortest: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The frames of every half phone in order, two for each phone. `diphones` has the two sources of each."""
    typical, reach = voice.halves.means[diphones, [0, 1]], np.log(_LENGTH_RANGE)
    deviations = voice.halves.sample(diphones[:, 0], rng) - voice.halves.means[diphones[:, 0]]
    inner = np.exp(typical + np.clip(deviations, -reach, reach)).ravel()
    halves = np.maximum(np.rint([inner[0], *inner, inner[-1]]), 1).astype(int).reshape(-1, 2)
    lack = np.maximum(shortest - halves.sum(axis=1), 0)
    return (halves + np.column_stack([lack // 2, lack - lack // 2])).ravel()


def sample_pieces(
    voice: Voice, diphones: np.ndarray, halves: np.ndarray, correlate: bool, rng: np.random.Generator
) -> Pieces:
    """Pieces whose transitions lie inside their segments, and whose stable values meet at each join."""
    left, right = diphones.T
    boundary, last = halves[:, :1] - 0.5, halves.sum(axis=1, keepdims=True) - 1
    start = end = np.zeros(voice.tmid.means[left].shape)
    invalid = np.ones(start.shape, bool)
    for _ in range(_TIMING_DRAWS):
        middle, duration = (
            boundary + voice.tmid.sample(left, rng, correlate),
            voice.tdur.sample(left, rng, correlate),
        )
        start, end = (
            np.where(invalid, middle - duration / 2, start),
            np.where(invalid, middle + duration / 2, end),
        )
        invalid = (start < 0) | (end > last) | (end - start < 1)
    # What no draw could fit, in a segment much shorter than its examples, is squeezed in.
    start = np.clip(start, 0, last - 1)
    end = np.clip(end, start + 1, last)
    s1, s2 = voice.s1.sample(left, rng, correlate), voice.s2.sample(right, rng, correlate)
    s1[1:] = s2[:-1] = (s2[:-1] + s1[1:]) / 2
    return Pieces(s1, s2, start, end)
