"""The cost of a hypothesis under the library: a Viterbi search over Bark spectra, with source adaptation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numba import njit

from steps_py.libs.formant.cascade import source_shapes
from steps_py.libs.formant.states import spectral_states
from steps_py.libs.formant.techniques import LibraryOptions, Prediction, Predictor
from steps_py.libs.formant.tokens import CENTRE
from steps_py.libs.hmm.graphs import phone_net
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import channel_frequencies
from utils_py.lang.langdir import Lang, Pronunciation
from utils_py.runtime.options import group, option

# Neighbouring frames say much the same, so each counts for less than a duration does.
_ACOUSTIC_SCALE = 0.3
_BEAMS = (60.0, np.inf)
# The cost of a hypothesis that has more states than its utterance has frames.
IMPOSSIBLE = 1e9
# Directions with less than this share of the largest variance hold nothing that the features kept.
_RANK_FLOOR = 1e-4


@dataclass(frozen=True)
class RescoringOptions:
    library: LibraryOptions = group(LibraryOptions)
    duration: str = option("log-gaussian", "model of a phone's duration", choices=("log-gaussian", "exponential"))
    adaptation: float = option(
        0.03, "how fast the source's level and tilt follow the speech; 0 is never", minimum=0, maximum=1
    )


def bark_matrix(config: FeatureConfig) -> np.ndarray:
    """From mel channels (rows) to bands that lie one Bark apart, by Traunmüller's formula."""
    hertz = channel_frequencies(config)
    barks = 26.81 * hertz / (1960 + hertz) - 0.53
    weights = np.maximum(1 - np.abs(barks[:, None] - np.arange(barks[0], barks[-1] + 0.5)), 0)
    return weights[:, weights.any(axis=0)] / weights.sum(axis=0)[weights.any(axis=0)]


@njit(cache=True, fastmath={"contract", "reassoc"})
def _search(
    frames: np.ndarray,
    means: np.ndarray,
    steps: np.ndarray,
    firsts: np.ndarray,
    durations: np.ndarray,
    links: np.ndarray,
    rate: float,
    beam: float,
) -> float:
    """Unit u, from 1, has the states firsts[u] up to firsts[u + 1]. `steps` has each state's costs to stay and leave.

    `durations` has the mean and the spread of each unit's log length, or a spread of 0. A token is its cost, its frames
    in the unit, and its estimate of the source, which lies in the first two columns of a spectrum.
    """
    unit_of = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))
    first_link = np.searchsorted(links[:, 0], np.arange(len(firsts)))
    old, new = np.full((len(means), 4), np.inf), np.full((len(means), 4), np.inf)
    active, reached, count, best = np.empty(len(means), np.int64), np.empty(len(means), np.int64), 0, np.inf
    for link in range(first_link[1]):
        if links[link, 1] and new[firsts[int(links[link, 1])], 0] == np.inf:
            reached[count] = firsts[int(links[link, 1])]
            new[reached[count]] = links[link, 2], 0.0, 0.0, 0.0
            count += 1
    for frame in range(len(frames)):
        lowest, old, new, active, reached = np.inf, new, old, reached, active
        for state in active[:count]:
            token, squares = old[state], 0.0
            for column in range(frames.shape[1]):
                error = frames[frame, column] - means[state, column]
                if column < 2:
                    error -= token[2 + column]
                    token[2 + column] += rate * error
                squares += error * error
            token[0], token[1] = token[0] + _ACOUSTIC_SCALE * squares / 2, token[1] + 1
            lowest = min(lowest, token[0])
        held, count = count, 0
        for state in active[:held]:
            (cost, age, level, tilt), unit = old[state], unit_of[state]
            old[state, 0], is_last = np.inf, state + 1 == firsts[unit + 1]
            if cost > lowest + beam:
                continue
            leaving, (mean, spread) = cost + steps[state, 1], durations[unit]
            if is_last and spread:
                leaving += ((np.log(age) - mean) / spread) ** 2 / 2 + np.log(age * spread * np.sqrt(2 * np.pi))
            for move in range(1 + (first_link[unit + 1] - first_link[unit] if is_last else 1)):
                target, total, frames_in = state + move, leaving if move else cost + steps[state, 0], age
                if move and is_last:
                    _, follower, extra = links[first_link[unit] + move - 1]
                    target, total, frames_in = firsts[int(follower)], total + extra, 0.0
                    if not follower:
                        best = min(best, total) if frame + 1 == len(frames) else best
                        continue
                if new[target, 0] == np.inf:
                    reached[count] = target
                    count += 1
                if total < new[target, 0]:
                    new[target] = total, frames_in, level, tilt
    return best


@dataclass(frozen=True)
class Rescorer:
    predictor: Predictor
    lang: Lang
    options: RescoringOptions
    _models: dict[Prediction, tuple[np.ndarray, np.ndarray, tuple[float, float]]] = field(default_factory=dict)

    @cached_property
    def view(self) -> np.ndarray:
        """From channels to Bark spectra, whitened within units and turned so that level and tilt come first."""
        library, config = self.predictor.library, self.predictor.library.cascade.config
        bark = bark_matrix(config)
        variances, axes = np.linalg.eigh(np.cov(library.deviations()[:, : len(bark)] @ bark, rowvar=False))
        kept = variances >= min(_RANK_FLOOR * variances[-1], variances[-2])
        white = bark @ axes[:, kept] / np.sqrt(np.maximum(variances[kept], 1e-9))
        source = np.array([np.ones(len(bark)), source_shapes(channel_frequencies(config))[1]]) @ white
        turned = white @ np.linalg.qr(source.T, "complete")[0]
        return np.pad(turned, ((0, len(library.tokens.residual) - len(bark)), (0, 0))).astype(np.float32)

    @cached_property
    def _mean(self) -> np.ndarray:
        return self.predictor.library.tokens.frames.mean(axis=0, dtype=float)

    @cached_property
    def _numbers(self) -> np.ndarray:
        """The library's number of each phone of the lang dir. One that nobody said is taken for the pause."""
        numbers, found = self.predictor.library.tokens.numbers, np.zeros(max(self.lang.base) + 1, int)
        found[list(self.lang.base)] = [
            numbers.get(name, numbers.get(self.lang.pause, 1)) for name in self.lang.base.values()
        ]
        return found

    @cached_property
    def _spreads(self) -> list[float]:
        """Of each phone's log length, drawn towards a usual one. A pause's length stays exponential."""
        library, tokens = self.predictor.library, self.predictor.library.tokens
        wanted = tokens.speech if self.options.duration == "log-gaussian" else ()
        logs = [np.log(tokens.lengths[rows]) for rows in library.by_phone]
        return [
            float(np.sqrt((own.var() * len(own) + 0.5) / (len(own) + 3))) if name in wanted else 0.0
            for name, own in zip(["", *tokens.numbers], logs, strict=True)
        ]

    def _model(self, context: list[int]) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        if (prediction := self.predictor.predict(tuple(context))) not in self._models:
            means, lengths = spectral_states(self.predictor, prediction, self.view)
            spread, leaving = self._spreads[context[CENTRE]], 1 / np.maximum(lengths, 1.25)
            steps = -np.log(np.column_stack([1 - leaving, leaving])) * (not spread)
            log_length = (prediction[0].log_length + prediction[-1].log_length) / 2
            self._models[prediction] = means, steps, (log_length, spread)
        return self._models[prediction]

    def costs(self, channels: np.ndarray, hypotheses: Sequence[Sequence[Sequence[Pronunciation]]]) -> list[float]:
        """`channels` are less their speaker's mean. A hypothesis has the pronunciations of each of its words."""
        frames, found = ((channels + self._mean) @ self.view).astype(np.float32), []
        reach = CENTRE if self.options.library.technique == "pentaphone" else 1
        for words in hypotheses:
            windows, links = phone_net(words, self.lang.optional_silence, 2 * reach + 1, reach)
            contexts = np.pad(self._numbers[windows], ((0, 0), (CENTRE - reach,) * 2))
            means, steps, durations = zip(*map(self._model, contexts.tolist()), strict=True)
            net = (
                np.concatenate(means),
                np.concatenate(steps),
                np.cumsum([0, 0, *map(len, means)]),
                np.array([(0, 0), *durations]),
                links,
            )
            totals = (_search(frames, *net, self.options.adaptation, beam) for beam in _BEAMS)
            found.append(next(filter(np.isfinite, totals), IMPOSSIBLE))
        return found
