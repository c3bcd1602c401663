"""A set of Gaussians, one for each context, that can be estimated from a handful of examples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.moments import Moments

# With fewer examples than this, a context backs off to a diagonal variance.
MIN_EXAMPLES = 3
# Added to the diagonal of the pooled scatter, so that it has a Cholesky factor.
_RELATIVE_RIDGE = 1e-6
_ABSOLUTE_RIDGE = 1e-12


@dataclass(frozen=True)
class Gaussians:
    """The covariance of context i is F.T @ F + diag(variances[i]), F being its rows of `factors`.

    A context with its own full covariance has zero `variances`, and a row of `factors` for each dimension that its
    examples span. So a singular covariance needs no repair. A context that backs off has no rows.
    """

    # (contexts, dim)
    means: np.ndarray
    variances: np.ndarray
    # (rows, dim), and (contexts + 1,): where each context's rows start.
    factors: np.ndarray
    offsets: np.ndarray
    # (dim, dim): turns independent noise into noise that is correlated as the examples of all contexts are.
    mixing: np.ndarray

    @classmethod
    def estimate(cls, examples: Moments, backoff_means: np.ndarray, backoff_variances: np.ndarray) -> Gaussians:
        """The backoff values, both (contexts, dim), replace the mean of no example and the covariance of too few."""
        counts = examples.counts[:, None]
        means = np.where(counts > 0, examples.means, backoff_means).astype(np.float32)
        variances = np.where(counts >= MIN_EXAMPLES, 0, backoff_variances).astype(np.float32)

        kept_rows = examples.counts[examples.owners] >= MIN_EXAMPLES
        row_contexts = examples.owners[kept_rows]
        factors = examples.factors[kept_rows] / np.sqrt(counts[row_contexts] - 1, dtype=np.float32)
        offsets = np.searchsorted(row_contexts, np.arange(len(counts) + 1))
        return cls(means, variances, factors, offsets, _mixing_matrix(examples.factors))

    def is_valid(self, num_contexts: int, dim: int) -> bool:
        """Whether arrays from a file fit together, which the compiled sampler takes on trust."""
        has_shapes = (
            self.means.shape == (num_contexts, dim)
            and self.variances.shape == (num_contexts, dim)
            and self.factors.shape[1:] == (dim,)
            and self.offsets.shape == (num_contexts + 1,)
            and self.mixing.shape == (dim, dim)
        )
        if not has_shapes or self.offsets.dtype.kind != "i":
            return False

        num_rows = np.diff(self.offsets)
        spans_factors = self.offsets[0] == 0 and self.offsets[-1] == len(self.factors)
        rows_in_range = ((num_rows >= 0) & (num_rows <= dim)).all()
        is_finite = all(np.isfinite(array).all() for array in (self.means, self.variances, self.factors, self.mixing))
        return bool(spans_factors and rows_in_range and is_finite and (self.variances >= 0).all())

    def sample(self, contexts: np.ndarray, rng: np.random.Generator, correlate: bool = False) -> np.ndarray:
        """Draw (draws, dim) for `contexts`, (draws,). With `correlate`, backoff variances get average correlations."""
        noise = rng.standard_normal((len(contexts), self.means.shape[1]), dtype=np.float32)
        backoff_noise = noise @ self.mixing if correlate else noise
        return _draw(contexts, noise, backoff_noise, self.means, self.variances, self.factors, self.offsets)


def _mixing_matrix(factors: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the correlation matrix within contexts, from the (rows, dim) factors of their scatters."""
    deviations = factors.astype(np.float64)
    scatter = deviations.T @ deviations
    scatter += np.diag(_RELATIVE_RIDGE * np.diag(scatter) + _ABSOLUTE_RIDGE)
    mixing = np.linalg.cholesky(scatter).T / np.sqrt(np.diag(scatter))
    return mixing.astype(np.float32)


@compiled(fastmath={"contract"})
def _draw(
    contexts: np.ndarray,
    noise: np.ndarray,
    backoff_noise: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    factors: np.ndarray,
    offsets: np.ndarray,
) -> np.ndarray:
    """The two noises may be the same: a context has either variances or factors, so it uses only one of them."""
    draws = np.empty_like(noise)
    dim = noise.shape[1]
    for draw, context in enumerate(contexts):
        for column in range(dim):
            deviation = np.sqrt(variances[context, column])
            draws[draw, column] = means[context, column] + deviation * backoff_noise[draw, column]
        for row in range(offsets[context], offsets[context + 1]):
            weight = noise[draw, row - offsets[context]]
            for column in range(dim):
                draws[draw, column] += weight * factors[row, column]
    return draws
