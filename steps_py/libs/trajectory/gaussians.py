"""A bank of Gaussians, one for each context, that can be estimated from a handful of examples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

# With fewer examples than this, a context borrows a diagonal variance.
MIN_EXAMPLES = 3


@dataclass(frozen=True)
class Gaussians:
    """The covariance of context i is F.T @ F + diag(variances[i]), F being its rows of `factors`.

    A context with its own full covariance has zero `variances`, and a row of `factors` for each
    dimension that its examples span. One that borrows has no rows. `mixing` turns independent noise
    into noise that is correlated between dimensions as the examples of all contexts are, on average.
    """

    means: np.ndarray
    variances: np.ndarray
    factors: np.ndarray
    offsets: np.ndarray
    mixing: np.ndarray

    @classmethod
    def estimate(
        cls, examples: Sequence[np.ndarray], spare_means: np.ndarray, spare_variances: np.ndarray
    ) -> Gaussians:
        """The spare values stand in for the mean of no example, and for the covariance of too few."""
        means, variances = spare_means.astype(np.float32), spare_variances.astype(np.float32)
        factors: list[np.ndarray] = [np.zeros((0, means.shape[1]))] * len(examples)
        for index, own in enumerate(examples):
            if len(own):
                means[index] = own.mean(axis=0, dtype=np.float64)
            if len(own) >= MIN_EXAMPLES:
                centred = (own.astype(np.float64) - means[index]) / np.sqrt(len(own) - 1)
                factors[index] = centred if len(own) <= own.shape[1] else np.linalg.qr(centred).R
                variances[index] = 0
        offsets = np.cumsum([0, *map(len, factors)])
        deviations = np.concatenate([own - mean for own, mean in zip(examples, means, strict=True)]).astype(np.float64)
        scatter = deviations.T @ deviations
        scatter += np.diag(1e-6 * np.diag(scatter) + 1e-12)
        mixing = np.linalg.cholesky(scatter).T / np.sqrt(np.diag(scatter))
        return cls(means, variances, np.concatenate(factors).astype(np.float32), offsets, mixing.astype(np.float32))

    def covariance(self, index: int) -> np.ndarray:
        rows = self.factors[self.offsets[index] : self.offsets[index + 1]]
        return rows.T @ rows + np.diag(self.variances[index])

    def is_sound(self, contexts: int, dim: int) -> bool:
        """Whether arrays from a file fit together, which the compiled sampler takes on trust."""
        shaped = self.means.shape == self.variances.shape == (contexts, dim) and self.factors.shape[1:] == (dim,)
        shaped &= self.mixing.shape == (dim, dim)
        if not shaped or self.offsets.shape != (contexts + 1,) or self.offsets.dtype.kind != "i":
            return False
        rows = np.diff(self.offsets)
        indexed = self.offsets[0] == 0 and self.offsets[-1] == len(self.factors) and ((rows >= 0) & (rows <= dim)).all()
        finite = all(np.isfinite(array).all() for array in (self.means, self.variances, self.factors, self.mixing))
        return bool(indexed and finite and (self.variances >= 0).all())

    def sample(self, contexts: np.ndarray, rng: np.random.Generator, correlate: bool = False) -> np.ndarray:
        """One draw for each of `contexts`. With `correlate`, borrowed variances get the average correlations."""
        noise = rng.standard_normal((len(contexts), self.means.shape[1]), dtype=np.float32)
        draws = self.means[contexts] + np.sqrt(self.variances[contexts]) * (noise @ self.mixing if correlate else noise)
        _add_factors(draws, noise, self.factors, self.offsets[contexts], self.offsets[contexts + 1])
        return draws


@njit(cache=True)
def _add_factors(
    draws: np.ndarray, noise: np.ndarray, factors: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> None:
    for draw in range(len(draws)):
        for row in range(starts[draw], stops[draw]):
            weight = noise[draw, row - starts[draw]]
            for column in range(draws.shape[1]):
                draws[draw, column] += weight * factors[row, column]
