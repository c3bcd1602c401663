"""A bank of Gaussians, one for each context, that can be estimated from a handful of examples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from steps_py.libs.numeric.moments import Moments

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
    def estimate(cls, examples: Moments, spare_means: np.ndarray, spare_variances: np.ndarray) -> Gaussians:
        """The spare values stand in for the mean of no example, and for the covariance of too few."""
        counts = examples.counts[:, None]
        means = np.where(counts > 0, examples.means, spare_means).astype(np.float32)
        variances = np.where(counts >= MIN_EXAMPLES, 0, spare_variances).astype(np.float32)
        kept = examples.counts[examples.owners] >= MIN_EXAMPLES
        factors = examples.factors[kept] / np.sqrt(counts[examples.owners[kept]] - 1, dtype=np.float32)
        offsets = np.searchsorted(examples.owners[kept], np.arange(len(counts) + 1))
        deviations = examples.factors.astype(np.float64)
        scatter = deviations.T @ deviations
        scatter += np.diag(1e-6 * np.diag(scatter) + 1e-12)
        mixing = np.linalg.cholesky(scatter).T / np.sqrt(np.diag(scatter))
        return cls(means, variances, factors, offsets, mixing.astype(np.float32))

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
        mixed = noise @ self.mixing if correlate else noise
        return _draw(contexts, noise, mixed, self.means, self.variances, self.factors, self.offsets)


@njit(cache=True, fastmath={"contract"})
def _draw(
    contexts: np.ndarray,
    noise: np.ndarray,
    mixed: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    factors: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    draws, dim = np.empty_like(noise), noise.shape[1]
    for draw, context in enumerate(contexts):
        for column in range(dim):
            draws[draw, column] = means[context, column] + np.sqrt(variances[context, column]) * mixed[draw, column]
        for row in range(offsets[context], offsets[context + 1]):
            weight = noise[draw, row - offsets[context]]
            for column in range(dim):
                draws[draw, column] += weight * factors[row, column]
    return draws
