"""How much one system gains on another, from a dev set that may have only a few utterances.

A bootstrap of a few utterances is too sure, since they may agree by chance. Here their variance is drawn towards that
of a usual pair of systems, and the interval is Student's: the moderated t of Smyth (2004).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.scoring.bootstrap import Estimate
from steps_py.libs.scoring.errors import Errors, error_counts

# On our corpora, the difference between two systems' errors has about this variance for each error that either makes.
_USUAL_VARIANCE = 0.25
# That counts as much as this many utterances.
_PRIOR_UTTERANCES = 10


@dataclass(frozen=True)
class DevGain:
    """The logarithm of their errors over ours, with its standard error."""

    log_ratio: float
    deviation: float
    degrees_of_freedom: int

    @classmethod
    def of(cls, ours: Sequence[Errors], theirs: Sequence[Errors]) -> DevGain:
        """The gain of our system on theirs. Each is given as its runs, one for each seed."""
        utterances = sorted(theirs[0].by_utterance)
        # Both (runs, utterances), averaged over the speed copies.
        our_errors, their_errors = (
            error_counts(runs, utterances) / [[run.speed_copies] for run in runs] for runs in (ours, theirs)
        )
        our_means, their_means = our_errors.mean(axis=0), their_errors.mean(axis=0)
        # Half an error keeps the ratio finite.
        our_total, their_total = our_means.sum() + 0.5, their_means.sum() + 0.5

        observed = np.square(our_means / our_total - their_means / their_total).sum()
        usual = _USUAL_VARIANCE * (1 / our_total + 1 / their_total)
        degrees = _PRIOR_UTTERANCES + len(utterances) - 1
        variance = (len(utterances) * observed + _PRIOR_UTTERANCES * usual) / degrees
        for errors in (our_errors, their_errors):
            if len(errors) > 1:
                variance += np.log(errors.sum(axis=1) + 0.5).var(ddof=1) / len(errors)
        return cls(float(np.log(their_total / our_total)), float(np.sqrt(variance)), degrees)

    def quantile(self, probability: float) -> float:
        """The gain, in percent of their errors, that the true one lies below with this probability."""
        from scipy.special import stdtrit

        log_ratio = self.log_ratio + stdtrit(self.degrees_of_freedom, probability) * self.deviation
        return float(100 * -np.expm1(-log_ratio))

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.quantile(0.5), self.quantile(0.025), self.quantile(0.975))
