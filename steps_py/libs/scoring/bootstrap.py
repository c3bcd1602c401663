"""The paired bootstrap, over utterances and over the seeds of each system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.scoring.errors import Errors
from utils_py.runtime.jobs import seeded

_BLOCKS, _BLOCK = 20, 500


def mean_rate(runs: Sequence[Errors]) -> float:
    return float(np.mean([run.rate for run in runs]))


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, resampled: np.ndarray) -> Estimate:
        return cls(float(value), float(np.percentile(resampled, 2.5)), float(np.percentile(resampled, 97.5)))


def _resampled_rates(ours: Sequence[Errors], theirs: Sequence[Errors]) -> np.ndarray:
    """Two rows of error rates. Both sides get the same utterances, and each its own draw of its runs."""
    utterances, rng = sorted(theirs[0].by_utterance), seeded(0, "bootstrap")
    sides = [np.array([[run.by_utterance[u] for u in utterances] for run in runs]) for runs in (ours, theirs)]

    def shares(count: int) -> np.ndarray:
        return rng.multinomial(count, np.full(count, 1 / count), _BLOCK) / count

    def block() -> list[np.ndarray]:
        drawn = shares(len(utterances))
        lengths = np.maximum(drawn @ sides[1][0, :, 0], 1 / len(utterances))
        return [100 * (drawn @ side[..., 1:].sum(axis=2).T * shares(len(side))).sum(axis=1) / lengths for side in sides]

    rates = np.hstack([block() for _ in range(_BLOCKS)])
    return rates[[1, 1]] if ours == theirs else rates


def paired_difference(ours: Sequence[Errors], theirs: Sequence[Errors]) -> Estimate:
    """Our error rate less theirs, in points."""
    rates = _resampled_rates(ours, theirs)
    return Estimate.of(mean_rate(ours) - mean_rate(theirs), rates[0] - rates[1])


def relative_gain(ours: Sequence[Errors], theirs: Sequence[Errors]) -> Estimate:
    """The share of their errors that we do not make, in percent."""
    rates = np.column_stack([[mean_rate(ours), mean_rate(theirs)], _resampled_rates(ours, theirs)])
    gains = 100 * (rates[1] - rates[0]) / np.where(rates[1] > 0, rates[1], np.maximum(rates[0], 1e-9))
    return Estimate.of(gains[0], gains[1:])
