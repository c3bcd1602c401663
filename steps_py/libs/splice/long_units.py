"""Choosing units for a whole sentence at once, so that they run on as far as the corpus said the same phones.

This is the Viterbi search of Hunt and Black 1996, "Unit selection in a concatenative speech synthesis system using a
large speech database", over diphones. Two diphones that followed each other in a recording join at no cost. So a word
that the corpus has is mostly taken whole, with its own tones, and a new one in a few pieces.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.moments import group_means
from steps_py.libs.splice.database import EDGE, UnitDatabase
from steps_py.libs.splice.selection import FIRST_HALF, SECOND_HALF

# The costs of a cut in the middle of a phone, beside the jump in its spectrum, and of one at a phone boundary.
_JOIN_COST = 2.0
_BOUNDARY_JOIN_COST = 5.0
# A cut within a pause costs this share of one within speech.
_PAUSE_JOIN_SHARE = 0.2
# The target costs of a half phone: another speaker's, and the weights of how unlike the wanted ones its neighbours are.
_OTHER_SPEAKER_COST = 0.6
_OUTER_NEIGHBOUR_WEIGHT = 0.3
_INNER_NEIGHBOUR_WEIGHT = 2.0
# A phone is probably misaligned if its log duration lies more than this many standard deviations above the usual.
_USUAL_DEVIATIONS = 1.5
_OVERLONG_WEIGHT = 0.5
_DEVIATION_FLOOR = 0.1
# The scale of the Gumbel noise on each candidate's cost, under which a sentence sounds different each time.
_NOISE = 0.6
# A diphone with fewer examples may be made of two half phones instead.
_ENOUGH_EXAMPLES = 8
# A cut may follow this many of the best paths so far.
_BEAM = 24
_VARIANCE_FLOOR = 1e-9


class _Candidates(NamedTuple):
    """The ways to say one diphone. All are (candidates,)."""

    # The tokens that give the second half of its first phone, and the first half of its second.
    left: np.ndarray
    right: np.ndarray
    costs: np.ndarray


@dataclass(frozen=True)
class LongUnitSearch:
    """Finds the cheapest way through the tokens of a database."""

    database: UnitDatabase
    # (tokens, channels): the middle of each token as it was recorded, at a distance of about 1 from its phone's mean.
    spectra: np.ndarray
    # (tokens,)
    duration_costs: np.ndarray
    # (phones,)
    is_speech: np.ndarray

    @classmethod
    def of(cls, database: UnitDatabase, speaker_means: np.ndarray, is_speech: np.ndarray) -> LongUnitSearch:
        """speaker_means: (speakers, channels), which the database's frames lack. is_speech: (phones,)."""
        phones = database.phones

        def less_phone_mean(values: np.ndarray) -> np.ndarray:
            return values - group_means(values, phones, len(is_speech))[phones]

        middles = database.smooth[database.starts + database.lengths // 2]
        spectra = less_phone_mean(middles + speaker_means[database.speakers])
        spectra /= np.sqrt(max(np.sum(spectra**2, axis=1).mean(), _VARIANCE_FLOOR))

        excess = less_phone_mean(np.log(database.lengths)[:, None])  # (tokens, 1)
        deviations = np.sqrt(group_means(excess**2, phones, len(is_speech)))[phones] + _DEVIATION_FLOOR
        overlong = np.maximum(excess / deviations - _USUAL_DEVIATIONS, 0)[:, 0] * is_speech[phones]
        return cls(database, spectra.astype(np.float32), _OVERLONG_WEIGHT * overlong**2, is_speech)

    def choose(self, phones: np.ndarray, speaker: int, rng: np.random.Generator) -> np.ndarray:
        """The token for each half of each phone, (phones, 2), given the numbers of two or more phones."""
        padded = [EDGE, *phones.tolist(), EDGE]
        columns = [self._candidates(padded[start : start + 4], speaker, rng) for start in range(len(phones) - 1)]

        costs = columns[0].costs  # Of the best path to each candidate.
        sources = []
        for earlier, later, phone in zip(columns, columns[1:], phones[1:], strict=False):
            costs, source = self._best_arrivals(earlier.right, costs, later.left, phone)
            costs += later.costs
            sources.append(source)

        path = [int(costs.argmin())]
        for source in reversed(sources):
            path.append(source[path[-1]])
        tokens = np.empty((len(phones), 2), np.int64)
        for position, (column, chosen) in enumerate(zip(columns, reversed(path), strict=True)):
            tokens[position, SECOND_HALF] = column.left[chosen]
            tokens[position + 1, FIRST_HALF] = column.right[chosen]
        # The outer halves of the utterance belong to no diphone.
        tokens[0, FIRST_HALF] = tokens[0, SECOND_HALF]
        tokens[-1, SECOND_HALF] = tokens[-1, FIRST_HALF]
        return tokens

    def _candidates(self, window: list[int], speaker: int, rng: np.random.Generator) -> _Candidates:
        """For the diphone in the middle of four phones: its real examples and, if those are few, two half phones."""
        database = self.database
        distances = database.phone_distances
        before, first, second, after = window

        def left_costs(tokens: np.ndarray) -> np.ndarray:
            outer, inner = distances[database.before[tokens], before], distances[database.after[tokens], second]
            return self._target_costs(tokens, speaker, outer, inner)

        def right_costs(tokens: np.ndarray) -> np.ndarray:
            outer, inner = distances[database.after[tokens], after], distances[database.before[tokens], first]
            return self._target_costs(tokens, speaker, outer, inner)

        left = self._examples(database.by_diphone, database.diphone_keys, first * len(distances) + second)
        right = left + 1
        costs = -_NOISE * rng.gumbel(size=len(left))
        if len(left) < _ENOUGH_EXAMPLES:
            halves = []
            for phone, costs_of in ((first, left_costs), (second, right_costs)):
                tokens = self._examples(database.by_phone, database.phone_keys, phone)
                halves.append(tokens[np.argmin(costs_of(tokens) - _NOISE * rng.gumbel(size=len(tokens)))])
            left, right = np.append(left, halves[0]), np.append(right, halves[1])
            costs = np.append(costs, _BOUNDARY_JOIN_COST)
        return _Candidates(left, right, costs + left_costs(left) + right_costs(right))

    def _examples(self, index: np.ndarray, keys: np.ndarray, unit: int) -> np.ndarray:
        """Every speaker's tokens of a phone or a diphone."""
        start, end = np.searchsorted(keys, np.array([unit, unit + 1]) * self.database.num_speakers)
        return index[start:end]

    def _target_costs(self, tokens: np.ndarray, speaker: int, outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """For half phones. `outer` and `inner` are how far their neighbours lie from the wanted ones, (tokens,)."""
        neighbours = _OUTER_NEIGHBOUR_WEIGHT * outer + _INNER_NEIGHBOUR_WEIGHT * inner
        is_other_speaker = self.database.speakers[tokens] != speaker
        return neighbours + _OTHER_SPEAKER_COST * is_other_speaker + self.duration_costs[tokens]

    def _best_arrivals(
        self, first_halves: np.ndarray, costs: np.ndarray, second_halves: np.ndarray, phone: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cross the middle of a phone: the cost of reaching each token of `second_halves`, and the path that does so.

        costs: of the paths that end in each token of `first_halves`.
        """
        beam = np.argsort(costs)[:_BEAM]
        ends, starts = self.spectra[first_halves[beam]], self.spectra[second_halves]
        jumps = np.sum(ends**2, axis=1)[:, None] + np.sum(starts**2, axis=1) - 2 * ends @ starts.T  # (beam, later)
        share = 1 if self.is_speech[phone] else _PAUSE_JOIN_SHARE
        after_cut = costs[beam, None] + share * (_JOIN_COST + jumps)
        arrivals, sources = after_cut.min(axis=0), beam[after_cut.argmin(axis=0)]

        # A path that stays within its token needs no cut.
        _, earlier, later = np.intersect1d(first_halves, second_halves, return_indices=True)
        is_better = costs[earlier] < arrivals[later]
        arrivals[later[is_better]] = costs[earlier[is_better]]
        sources[later[is_better]] = earlier[is_better]
        return arrivals, sources
