"""The cost of a hypothesis under the library: a Viterbi search over Bark spectra, with source adaptation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steps_py.libs.formant.cascade import source_shapes
from steps_py.libs.formant.library import Context
from steps_py.libs.formant.rescoring_kernels import viterbi_cost
from steps_py.libs.formant.states import spectral_states
from steps_py.libs.formant.techniques import LibraryOptions, Prediction, Predictor, mean_log_length
from steps_py.libs.formant.tokens import CENTRE
from steps_py.libs.hmm.graphs import phone_net
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import channel_frequencies
from utils_py.lang.langdir import Lang, Pronunciation
from utils_py.runtime.options import group, option

# The cost of a hypothesis that has more states than its utterance has frames.
IMPOSSIBLE = 1e9
# The second is tried if no path survives the first.
_BEAMS = (60.0, np.inf)
# Directions with less than this share of the largest variance hold nothing that the features kept.
_RANK_FLOOR = 1e-4
# A state is expected to last this many frames at least, so that it can always be stayed in.
_MIN_STATE_FRAMES = 1.25
# The prior on the variance of a phone's log length: so many tokens, whose squared deviations add up to so much.
_PRIOR_TOKENS = 3
_PRIOR_SQUARES = 0.5


@dataclass(frozen=True)
class RescoringOptions:
    """How the library is built, and how it is matched against speech."""

    library: LibraryOptions = group(LibraryOptions)
    duration: str = option("log-gaussian", "model of a phone's duration", choices=("log-gaussian", "exponential"))
    adaptation: float = option(
        0.03, "how fast the source's level and tilt follow the speech; 0 is never", minimum=0, maximum=1
    )


def bark_matrix(config: FeatureConfig) -> np.ndarray:
    """(mel bands, Bark bands): averages the mel bands in triangles one Bark apart, by Traunmüller's (1990) formula."""
    hertz = channel_frequencies(config)
    barks = 26.81 * hertz / (1960 + hertz) - 0.53
    centres = np.arange(barks[0], barks[-1] + 0.5)
    weights = np.maximum(1 - np.abs(barks[:, None] - centres), 0)
    occupied = weights.any(axis=0)
    return weights[:, occupied] / weights.sum(axis=0)[occupied]


class _PhoneModel(NamedTuple):
    """One unit of the net that viterbi_cost() searches."""

    means: np.ndarray  # (states, columns)
    transition_costs: np.ndarray  # (states, 2), to stay and to leave
    # The mean and the standard deviation of the log of its length in frames.
    duration: tuple[float, float]


@dataclass(frozen=True)
class Rescorer:
    """Scores the hypotheses of an N-best list with the library's units (Blomberg, "Recogniser framework")."""

    predictor: Predictor
    lang: Lang
    options: RescoringOptions
    _models: dict[Prediction, _PhoneModel] = field(default_factory=dict)

    def costs(self, channels: np.ndarray, hypotheses: Sequence[Sequence[Sequence[Pronunciation]]]) -> list[float]:
        """The cost of each hypothesis of one utterance. Lower is better.

        channels:   (frames, channels), less their speaker's mean.
        hypotheses: for each word of each hypothesis, its pronunciations.
        """
        frames = ((channels + self._mean_frame) @ self._projection).astype(np.float32)
        return [self._cost(frames, words) for words in hypotheses]

    def _cost(self, frames: np.ndarray, words: Sequence[Sequence[Pronunciation]]) -> float:
        neighbours = CENTRE if self.options.library.technique == "pentaphone" else 1
        windows, links = phone_net(words, self.lang.optional_silence, 2 * neighbours + 1, neighbours)
        margin = CENTRE - neighbours
        contexts = np.pad(self._phone_numbers[windows], ((0, 0), (margin, margin)))
        models = [self._phone_model(tuple(context)) for context in contexts.tolist()]

        means, transition_costs, durations = zip(*models, strict=True)
        net = (
            np.concatenate(means),
            np.concatenate(transition_costs),
            np.cumsum([0, 0, *map(len, means)]),
            np.array([(0, 0), *durations]),
            links,
        )
        for beam in _BEAMS:
            cost = viterbi_cost(frames, *net, self.options.adaptation, beam)
            if np.isfinite(cost):
                return cost
        return IMPOSSIBLE

    def _phone_model(self, context: Context) -> _PhoneModel:
        prediction = self.predictor.predict(context)
        if prediction not in self._models:
            means, lengths = spectral_states(self.predictor, prediction, self._projection)
            deviation = self._log_length_deviations[context[CENTRE]]
            if deviation:
                # The log-Gaussian of the whole phone takes the place of the transition probabilities.
                transition_costs = np.zeros((len(means), 2))
            else:
                leaving = 1 / np.maximum(lengths, _MIN_STATE_FRAMES)
                transition_costs = -np.log(np.column_stack([1 - leaving, leaving]))
            self._models[prediction] = _PhoneModel(means, transition_costs, (mean_log_length(prediction), deviation))
        return self._models[prediction]

    @cached_property
    def _projection(self) -> np.ndarray:
        """(channels, columns): to Bark spectra, whitened within units and rotated so that level and tilt come first."""
        library = self.predictor.library
        config = library.cascade.config
        bark = bark_matrix(config)
        bands = len(bark)

        variances, axes = np.linalg.eigh(np.cov(library.deviations()[:, :bands] @ bark, rowvar=False))
        # Level and tilt need two directions, however small.
        kept = variances >= min(_RANK_FLOOR * variances[-1], variances[-2])
        whitening = bark @ axes[:, kept] / np.sqrt(np.maximum(variances[kept], 1e-9))

        _, tilt_shape, _ = source_shapes(channel_frequencies(config))
        source_directions = np.array([np.ones(bands), tilt_shape]) @ whitening
        rotation, _ = np.linalg.qr(source_directions.T, "complete")

        # The energy and the pitch columns play no part.
        other_channels = len(library.tokens.mean_residual) - bands
        return np.pad(whitening @ rotation, ((0, other_channels), (0, 0))).astype(np.float32)

    @cached_property
    def _mean_frame(self) -> np.ndarray:
        return self.predictor.library.tokens.frames.mean(axis=0, dtype=float)

    @cached_property
    def _phone_numbers(self) -> np.ndarray:
        """The library's number for each phone id of the lang dir. A phone that nobody said is taken for the pause."""
        numbers = self.predictor.library.tokens.numbers
        pause = numbers.get(self.lang.pause, 1)
        by_id = np.zeros(max(self.lang.base) + 1, int)
        for phone_id, phone in self.lang.base.items():
            by_id[phone_id] = numbers.get(phone, pause)
        return by_id

    @cached_property
    def _log_length_deviations(self) -> list[float]:
        """For each phone number. 0 marks a phone whose length is exponential, as that of a pause always is."""
        library = self.predictor.library
        tokens = library.tokens
        deviations = [0.0] * len(tokens.phones)
        if self.options.duration == "exponential":
            return deviations
        for phone, number in tokens.numbers.items():
            if phone in tokens.speech:
                log_lengths = np.log(tokens.lengths[library.tokens_by_phone[number]])
                count = len(log_lengths)
                variance = (log_lengths.var() * count + _PRIOR_SQUARES) / (count + _PRIOR_TOKENS)
                deviations[number] = float(np.sqrt(variance))
        return deviations
