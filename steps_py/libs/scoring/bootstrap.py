"""The paired bootstrap, over utterances and over the seeds of each system.

A system is given as its runs: the errors of each of its seeds, all on the same utterances.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.scoring.errors import Errors, error_counts
from utils_py.runtime.jobs import seeded

# The 10,000 resamples are drawn in batches, to bound the memory that a large test set takes.
_BATCHES = 20
_BATCH_SIZE = 500


def mean_rate(runs: Sequence[Errors]) -> float:
    """A system's error rate in percent, averaged over its runs."""
    return float(np.mean([run.rate for run in runs]))


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, resampled: np.ndarray) -> Estimate:
        """An estimate with the percentile interval of `resampled`, (resamples,), the figure of each resample."""
        return cls(float(value), float(np.percentile(resampled, 2.5)), float(np.percentile(resampled, 97.5)))


def resampling_weights(items: int, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """(resamples, items): each item's share of each resample. This times the items' values is each resample's mean."""
    return rng.multinomial(items, np.full(items, 1 / items), resamples) / items


def rate_of(errors: Errors) -> Estimate:
    """One run's error rate, in percent."""
    return Estimate.of(errors.rate, _resampled_rates([errors], [errors])[0])


def paired_difference(ours: Sequence[Errors], theirs: Sequence[Errors]) -> Estimate:
    """Our error rate less theirs, in points. Utterances are resampled as by Bisani and Ney (2004)."""
    our_rates, their_rates = _resampled_rates(ours, theirs)
    return Estimate.of(mean_rate(ours) - mean_rate(theirs), our_rates - their_rates)


def relative_gain(ours: Sequence[Errors], theirs: Sequence[Errors]) -> Estimate:
    """The share of their errors that we do not make, in percent."""
    gain = _gain(mean_rate(ours), mean_rate(theirs))
    return Estimate.of(float(gain), _gain(*_resampled_rates(ours, theirs)))


def _gain(our_rates: np.ndarray | float, their_rates: np.ndarray | float) -> np.ndarray:
    """Where they make no errors, the change is measured against our rate."""
    baseline = np.where(their_rates > 0, their_rates, np.maximum(our_rates, 1e-9))
    return 100 * (their_rates - our_rates) / baseline


def _resampled_rates(ours: Sequence[Errors], theirs: Sequence[Errors]) -> tuple[np.ndarray, np.ndarray]:
    """Our and their error rates, each (resamples,). Both get the same utterances, but separate draws of their runs."""
    utterances = sorted(theirs[0].by_utterance)
    our_counts = error_counts(ours, utterances)
    their_counts = error_counts(theirs, utterances)
    reference_lengths = np.array([theirs[0].by_utterance[utterance][0] for utterance in utterances])
    rng = seeded(0, "bootstrap")

    our_rates = []
    their_rates = []
    for _ in range(_BATCHES):
        weights = resampling_weights(len(utterances), _BATCH_SIZE, rng)
        mean_lengths = np.maximum(weights @ reference_lengths, 1 / len(utterances))
        our_rates.append(100 * _mean_errors(our_counts, weights, rng) / mean_lengths)
        their_rates.append(100 * _mean_errors(their_counts, weights, rng) / mean_lengths)
    if ours == theirs:
        # A system does not differ from itself, whichever of its runs are drawn.
        our_rates = their_rates
    return np.concatenate(our_rates), np.concatenate(their_rates)


def _mean_errors(counts: np.ndarray, utterance_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(resamples,): the errors per utterance, with the runs of `counts`, (runs, utterances), resampled too."""
    by_run = utterance_weights @ counts.T  # (resamples, runs)
    run_weights = resampling_weights(len(counts), len(utterance_weights), rng)
    return (by_run * run_weights).sum(axis=1)
