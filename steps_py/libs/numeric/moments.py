"""Counts, means and scatters of groups of rows, in a form that jobs can gather apart and then merge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def group_sums(values: np.ndarray, labels: np.ndarray, groups: int) -> np.ndarray:
    """The sum of the rows of each label."""
    sums = np.zeros((groups, values.shape[1]))
    for row in range(len(values)):
        own, added = sums[labels[row]], values[row]
        for column in range(len(own)):
            own[column] += added[column]
    return sums


def group_means(values: np.ndarray, labels: np.ndarray, groups: int) -> np.ndarray:
    """The mean row of each label; zeros for a label that has none."""
    return group_sums(values, labels, groups) / np.maximum(np.bincount(labels, minlength=groups), 1)[:, None]


@dataclass(frozen=True)
class Moments:
    """The scatter of a group about its mean is F.T @ F, F being the rows of `factors` that it owns.

    A group has no more such rows than there are columns, however many examples it had. `owners` is sorted.
    """

    counts: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    owners: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, labels: np.ndarray, groups: int) -> Moments:
        values = np.ascontiguousarray(values, np.float32)
        means = group_means(values, labels, groups).astype(np.float32)
        return cls(np.bincount(labels, minlength=groups), means, *_fewest_rows(values - means[labels], labels, groups))

    @classmethod
    def merged(cls, parts: Sequence[Moments], labels: Sequence[np.ndarray], groups: int) -> Moments:
        """Group g of parts[p] goes into group labels[p][g]."""
        into, old = np.concatenate(labels), np.concatenate([part.means for part in parts])
        sizes = np.concatenate([part.counts for part in parts])[:, None]
        counts = np.bincount(into, sizes[:, 0], groups).astype(np.int64)
        means = group_sums(old * sizes, into, groups) / np.maximum(counts, 1)[:, None]
        between = (np.sqrt(sizes) * (old - means[into])).astype(np.float32)
        moved = between.any(axis=1)
        rows = np.concatenate([between[moved], *(part.factors for part in parts)])
        owners = np.concatenate([into[moved], *(own[part.owners] for part, own in zip(parts, labels, strict=True))])
        return cls(counts, means.astype(np.float32), *_fewest_rows(rows, owners, groups))

    def squares(self) -> np.ndarray:
        """The diagonal of each scatter."""
        return group_sums(self.factors**2, self.owners, len(self.counts))


def _fewest_rows(rows: np.ndarray, owners: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    sizes, dim = np.bincount(owners, minlength=groups), rows.shape[1]
    rows, kept = rows[np.argsort(owners, kind="stable")], np.minimum(sizes, dim)
    starts, places = np.cumsum(sizes) - sizes, np.cumsum(kept) - kept
    factors = rows[np.repeat(starts - places, kept) + np.arange(kept.sum())]
    for group in np.flatnonzero(sizes > dim).tolist():
        own = rows[starts[group] : starts[group] + sizes[group]].astype(np.float64)
        factors[places[group] : places[group] + dim] = _square_root(own.T @ own)
    return factors, np.repeat(np.arange(groups), kept)


@njit(cache=True)
def _square_root(scatter: np.ndarray) -> np.ndarray:
    """Cholesky's factor, with a row of zeros for each column that the earlier ones explain. Overwrites `scatter`."""
    root, negligible = np.zeros_like(scatter), 1e-10 * np.diag(scatter)
    for row in range(len(root)):
        if scatter[row, row] > negligible[row]:
            scale = 1 / np.sqrt(scatter[row, row])
            for column in range(row, len(root)):
                root[row, column] = scatter[row, column] * scale
            for later in range(row + 1, len(root)):
                for column in range(later, len(root)):
                    scatter[later, column] -= root[row, later] * root[row, column]
    return root
