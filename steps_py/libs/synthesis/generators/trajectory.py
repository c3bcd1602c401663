"""The generator of the triphone paper: sample three pieces for each diphone, and join them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.synthesis.protocol import GeneratorSources, GeneratorType, Speech
from steps_py.libs.synthesis.provenance import NO_EXAMPLE, Units
from steps_py.libs.trajectory.fit import Pieces
from steps_py.libs.trajectory.model import TrajectoryModel
from steps_py.libs.trajectory.voice import Voice
from utils_py.runtime.options import option

# A transition that leaves its segment is drawn again, up to this many times in all.
_TIMING_DRAWS = 6
# A half phone stays within this factor of its diphone's typical length.
_LENGTH_RANGE = 2.0


@dataclass(frozen=True)
class TrajectoryOptions:
    """Two ways to bring the paper's frames closer to real ones.

    A diagonal variance makes the high cepstra of thinly seen diphones vary more than real ones do. Frames without
    noise have smaller deltas than real ones.
    """

    correlate: bool = option(False, "give borrowed monophone variances the speaker's correlations between channels")
    residual: float = option(
        1.0, "scale of the frame-to-frame noise; 0 gives the paper's smooth frames", minimum=0, maximum=10
    )


@dataclass(frozen=True)
class TrajectoryGenerator:
    """Builds speech from each speaker's diphone distributions (Badenhorst and Davel, section III-B.2)."""

    model: TrajectoryModel
    options: TrajectoryOptions
    # If given, a diphone that a speaker lacks backs off to those of similar contexts.
    categories: Categories | None = None
    # Of the last speaker only, since utterances come speaker by speaker.
    _backoff_cache: dict[str, tuple[dict[Diphone, Diphone], ...]] = field(default_factory=dict, init=False)

    def repertoire(self) -> dict[str, frozenset[str]]:
        """A speaker can say the phones that they have said both before and after some phone."""
        return self.model.covered_phones

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        """Sample durations, then three pieces for each diphone, then frame-to-frame noise.

        shortest: (phones,), the fewest frames that each phone may have.
        """
        voice = self.model.voice(speaker)
        backoff_diphones = self._backoff_diphones(speaker, voice)
        sources = np.array([voice.sources(diphone, backoff_diphones) for diphone in pairwise(phones)])

        halves = sample_halves(voice, sources, shortest, rng)
        phone_lengths = halves.reshape(-1, 2).sum(axis=1)
        diphone_halves = halves[1:-1].reshape(-1, 2)
        pieces = sample_pieces(voice, sources, diphone_halves, self.options.correlate, rng)

        # The outer halves of the first and last phones belong to no diphone, and hold their stable values.
        head = np.repeat(pieces.s1[:1], halves[0], axis=0)
        tail = np.repeat(pieces.s2[-1:], halves[-1], axis=0)
        frames = np.concatenate([head, pieces.render(diphone_halves.sum(axis=1)), tail])  # (frames, channels)

        frame_phones = np.repeat([voice.phones.index(phone) for phone in phones], phone_lengths)
        noise = voice.residual.sample(frame_phones, rng)
        features = self._channels.to_features(frames + self.options.residual * noise)
        return Speech(features, phone_lengths, units=partial(_units, voice, phones, sources, halves[::2]))

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self.model.config)

    def _backoff_diphones(self, speaker: str, voice: Voice) -> tuple[dict[Diphone, Diphone], ...]:
        if not self.categories:
            return {}, {}
        if speaker not in self._backoff_cache:
            counts = dict(zip(voice.diphones, voice.counts, strict=True))
            self._backoff_cache.clear()
            self._backoff_cache[speaker] = self.categories.backoff_diphones(counts, voice.phones)
        return self._backoff_cache[speaker]


def _units(voice: Voice, phones: Sequence[str], sources: np.ndarray, first_halves: np.ndarray) -> Units:
    """A join is makeshift if the speaker never said its diphone. `sources` are as for `sample_halves`."""
    examples = []
    stand_ins: dict[int, tuple[str, ...]] = {}
    for join, (diphone, sides) in enumerate(zip(pairwise(phones), sources.tolist(), strict=True)):
        examples.append(voice.counts[sides[0]] if voice.diphones[sides[0]] == diphone else 0)
        if not examples[-1]:
            for side, source in enumerate(sides):
                # A diphone with no examples is made of its phones' averages.
                stand_ins[2 * join + 1 + side] = voice.diphones[source] if voice.counts[source] else (diphone[side],)
    return Units(first_halves, examples, ["" if count else NO_EXAMPLE for count in examples], stand_ins)


def sample_halves(voice: Voice, sources: np.ndarray, shortest: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the number of frames of every half phone, (2 * phones,), in spoken order.

    sources:  (phones - 1, 2), the voice's diphones that supply the left and the right side of each diphone.
    shortest: (phones,), the fewest frames that each phone may have.
    """
    left = sources[:, 0]
    log_means = voice.halves.means[sources, [0, 1]]
    deviations = voice.halves.sample(left, rng) - voice.halves.means[left]
    limit = np.log(_LENGTH_RANGE)
    inner_halves = np.exp(log_means + np.clip(deviations, -limit, limit)).ravel()

    # The first and the last phone have only one half in a diphone, and the other is as long.
    all_halves = [inner_halves[0], *inner_halves, inner_halves[-1]]
    halves = np.maximum(np.rint(all_halves), 1).astype(int).reshape(-1, 2)  # (phones, 2)
    shortfall = np.maximum(shortest - halves.sum(axis=1), 0)
    padding = np.column_stack([shortfall // 2, shortfall - shortfall // 2])
    return (halves + padding).ravel()


def sample_pieces(
    voice: Voice, sources: np.ndarray, halves: np.ndarray, correlate: bool, rng: np.random.Generator
) -> Pieces:
    """Draw pieces whose transitions lie inside their segments, and whose stable values meet at each join.

    sources: (diphones, 2), as for `sample_halves`.
    halves:  (diphones, 2), the frames before and after the phone boundary.
    """
    left, right = sources.T
    t1, t2 = _sample_transitions(voice, left, halves, correlate, rng)
    s1 = voice.s1.sample(left, rng, correlate)
    s2 = voice.s2.sample(right, rng, correlate)
    shared = (s2[:-1] + s1[1:]) / 2
    s1[1:] = shared
    s2[:-1] = shared
    return Pieces(s1, s2, t1, t2)


def _sample_transitions(
    voice: Voice, diphones: np.ndarray, halves: np.ndarray, correlate: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The start and the end of each transition, both (diphones, channels), in frames from its segment's start."""
    boundary = halves[:, :1] - 0.5
    last_frame = halves.sum(axis=1, keepdims=True) - 1
    start = end = np.zeros(voice.tmid.means[diphones].shape)
    invalid = np.ones(start.shape, bool)
    for _ in range(_TIMING_DRAWS):
        middle = boundary + voice.tmid.sample(diphones, rng, correlate)
        duration = voice.tdur.sample(diphones, rng, correlate)
        start = np.where(invalid, middle - duration / 2, start)
        end = np.where(invalid, middle + duration / 2, end)
        invalid = (start < 0) | (end > last_frame) | (end - start < 1)

    # What no draw could fit, in a segment much shorter than its examples, is squeezed in.
    start = np.clip(start, 0, last_frame - 1)
    end = np.clip(end, start + 1, last_frame)
    return start, end


def _build(sources: GeneratorSources, options: TrajectoryOptions) -> TrajectoryGenerator:
    assert sources.trajectories is not None
    return TrajectoryGenerator(sources.trajectories, options, sources.categories)


TRAJECTORY = GeneratorType(
    _build, TrajectoryOptions, default_plan="triphones", shares_diphones=False, needs_trajectories=True
)
