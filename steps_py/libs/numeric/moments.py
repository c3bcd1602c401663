"""Counts, means and scatters of groups of rows, in a form that jobs can gather apart and then merge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.numeric.compiled import compiled

# A column is explained by the earlier ones once no more than this share of its scatter is left.
_NEGLIGIBLE_SHARE = 1e-10


@compiled(nogil=True)
def group_sums(values: np.ndarray, labels: np.ndarray, groups: int) -> np.ndarray:
    """(groups, dim), the float64 sum of the rows of each label.

    values: (rows, dim).
    labels: (rows,), from 0 to groups - 1. They are not checked.
    """
    sums = np.zeros((groups, values.shape[1]))
    for row in range(len(values)):
        group_sum = sums[labels[row]]
        row_values = values[row]
        for column in range(len(group_sum)):
            group_sum[column] += row_values[column]
    return sums


def group_means(values: np.ndarray, labels: np.ndarray, groups: int) -> np.ndarray:
    """As group_sums, but the mean row of each label. A label that has no row gets zeros."""
    counts = np.bincount(labels, minlength=groups)
    return group_sums(values, labels, groups) / np.maximum(counts, 1)[:, None]


@dataclass(frozen=True)
class Moments:
    """The count, the mean and the full scatter of each of many groups, most of which have few examples.

    The scatter of a group about its mean is F.T @ F, where F is its rows of `factors`. A group has no more such rows
    than `dim`, however many examples it had, and a small group costs far less than a (dim, dim) matrix.
    """

    # (groups,)
    counts: np.ndarray
    # (groups, dim)
    means: np.ndarray
    # (rows, dim)
    factors: np.ndarray
    # (rows,), the group of each row of `factors`, in rising order.
    owners: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, labels: np.ndarray, groups: int) -> Moments:
        """From (examples, dim) values, and (examples,) labels from 0 to groups - 1."""
        values = np.ascontiguousarray(values, np.float32)
        counts = np.bincount(labels, minlength=groups)
        means = group_means(values, labels, groups).astype(np.float32)
        factors, owners = _compress_factors(values - means[labels], labels, groups)
        return cls(counts, means, factors, owners)

    @classmethod
    def merged(cls, parts: Sequence[Moments], labels: Sequence[np.ndarray], groups: int) -> Moments:
        """The moments of all the parts' examples. Group g of parts[p] goes into group labels[p][g]."""
        # These three have a row for each group of each part.
        targets = np.concatenate(labels)
        part_means = np.concatenate([part.means for part in parts])
        part_counts = np.concatenate([part.counts for part in parts])

        counts = np.bincount(targets, part_counts, groups).astype(np.int64)
        sums = group_sums(part_means * part_counts[:, None], targets, groups)
        means = sums / np.maximum(counts, 1)[:, None]

        # A group's scatter is that between the means of its parts, plus that within each part.
        between = (np.sqrt(part_counts[:, None]) * (part_means - means[targets])).astype(np.float32)
        is_nonzero = between.any(axis=1)
        within = [part.factors for part in parts]
        within_owners = [part_labels[part.owners] for part, part_labels in zip(parts, labels, strict=True)]
        factors, owners = _compress_factors(
            np.concatenate([between[is_nonzero], *within]),
            np.concatenate([targets[is_nonzero], *within_owners]),
            groups,
        )
        return cls(counts, means.astype(np.float32), factors, owners)

    def squares(self) -> np.ndarray:
        """(groups, dim), the diagonal of each scatter."""
        return group_sums(self.factors**2, self.owners, len(self.counts))


def _compress_factors(rows: np.ndarray, owners: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort rows by their groups, and replace those of a group that has over `dim` by `dim` with the same scatter.

    rows:   (rows, dim).
    owners: (rows,), the group of each. The new rows and their groups are returned.
    """
    dim = rows.shape[1]
    rows = rows[np.argsort(owners, kind="stable")]
    sizes = np.bincount(owners, minlength=groups)
    starts = np.cumsum(sizes) - sizes
    new_sizes = np.minimum(sizes, dim)
    new_starts = np.cumsum(new_sizes) - new_sizes

    # The first rows of every group, which are all the rows of a small one.
    factors = rows[np.repeat(starts - new_starts, new_sizes) + np.arange(new_sizes.sum())]
    for group in np.flatnonzero(sizes > dim).tolist():
        group_rows = rows[starts[group] : starts[group] + sizes[group]].astype(np.float64)
        factors[new_starts[group] : new_starts[group] + dim] = _cholesky(group_rows.T @ group_rows)
    return factors, np.repeat(np.arange(groups), new_sizes)


@compiled()
def _cholesky(scatter: np.ndarray) -> np.ndarray:
    """The upper Cholesky factor of a (dim, dim) matrix that may be singular. Overwrites `scatter`.

    The factor has a row of zeros for each column that the earlier ones explain.
    """
    factor = np.zeros_like(scatter)
    negligible = _NEGLIGIBLE_SHARE * np.diag(scatter)
    dim = len(factor)
    for row in range(dim):
        if scatter[row, row] > negligible[row]:
            scale = 1 / np.sqrt(scatter[row, row])
            for column in range(row, dim):
                factor[row, column] = scatter[row, column] * scale
            for later_row in range(row + 1, dim):
                for column in range(later_row, dim):
                    scatter[later_row, column] -= factor[row, later_row] * factor[row, column]
    return factor
