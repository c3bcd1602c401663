"""Linear feature transforms: LDA, MLLT (a global semitied transform) and fMLLR."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.moments import group_sums
from utils_py.feat.pipeline import transform
from utils_py.model.gmm import DiagGmm, GmmSet

# MLLT and fMLLR optimise one row of their matrix at a time, and go through all the rows this many times.
_SWEEPS = 20
# Below this many frames a speaker keeps the identity transform, as in Kaldi.
_MIN_FMLLR_FRAMES = 500
# What is added to the diagonal of a scatter matrix, relative to its size.
_RIDGE = 1e-9


class LdaStats(NamedTuple):
    """What linear discriminant analysis needs to know of some frames.

    counts:  (classes,), in frames.
    sums:    (classes, dim)
    scatter: (dim, dim), the sum of the outer products of all the frames.
    """

    counts: np.ndarray
    sums: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, labels: np.ndarray, classes: int) -> LdaStats:
        """From `features`, (frames, dim), and the class of each frame."""
        frames = features.astype(np.float64)
        return cls(np.bincount(labels, minlength=classes), group_sums(frames, labels, classes), frames.T @ frames)

    def solve(self, dim: int) -> np.ndarray:
        """(dim, input dim): the directions that best separate the classes, scaled to unit variance within them."""
        from scipy.linalg import eigh

        frames = self.counts.sum()
        mean = self.sums.sum(axis=0) / frames  # (input dim,)
        class_means = self.sums / np.maximum(self.counts, 1)[:, None]  # (classes, input dim)
        class_moment = class_means.T @ self.sums / frames  # (input dim, input dim)
        between = class_moment - np.outer(mean, mean)
        within = self.scatter / frames - class_moment
        _, directions = eigh(between, _with_ridge(within))  # In columns, the weakest first.
        return directions[:, ::-1][:, :dim].T.astype(np.float32)


def mllt_scatters(gmms: GmmSet, features: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """(dim, dim, dim): for each dimension, the scatter of the frames about their Gaussians, by the precisions in it.

    features: (frames, dim)
    pdfs:     (frames,)
    """
    scatters = np.zeros((gmms.dim, gmms.dim, gmms.dim))
    for gmm, rows in _frames_by_pdf(gmms, pdfs):
        frames = features[rows]  # (rows, dim)
        centred = frames[None] - gmm.means[:, None]  # (gaussians, rows, dim)
        weighted = centred * gmm.posteriors(frames).T[:, :, None]  # (gaussians, rows, dim)
        by_gaussian = weighted.transpose(0, 2, 1) @ centred  # (gaussians, dim, dim)
        scatters += np.tensordot(1 / gmm.variances.T, by_gaussian, 1)  # (dim, dim, dim)
    return scatters


def estimate_mllt(scatters: np.ndarray, frames: int) -> np.ndarray:
    """(dim, dim): the transform under which diagonal Gaussians fit the frames best (Gales 1999).

    scatters: from `mllt_scatters`, summed over `frames` frames.
    """
    dim = len(scatters)
    inverses = np.linalg.inv(_with_ridge(scatters))  # (dim, dim, dim)
    matrix = np.eye(dim)
    for _ in range(_SWEEPS):
        for row in range(dim):
            # The row's cofactors but for a common factor, whose size cancels.
            cofactors = np.linalg.inv(matrix)[:, row]  # (dim,)
            direction = inverses[row] @ cofactors  # (dim,)
            matrix[row] = direction * np.sqrt(frames / (cofactors @ direction))
    return matrix


def estimate_fmllr(gmms: GmmSet, features: np.ndarray, pdfs: np.ndarray, rounds: int = 3) -> np.ndarray:
    """(dim, dim + 1): the affine transform that makes a speaker's frames most likely under their pdfs (Gales 1998).

    features: (frames, dim), not adapted.
    pdfs:     (frames,)
    rounds:   how often the posteriors of the Gaussians are computed, each time under the transform so far.
    """
    matrix = np.eye(gmms.dim, gmms.dim + 1)
    if len(features) >= _MIN_FMLLR_FRAMES:
        for _ in range(rounds):
            linear, quadratic = _fmllr_stats(gmms, features, pdfs, matrix)
            _update_fmllr_rows(matrix, linear, quadratic, len(features))
    return matrix.astype(np.float32)


def _fmllr_stats(
    gmms: GmmSet, features: np.ndarray, pdfs: np.ndarray, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the transform, the terms of the log likelihood that are linear and quadratic in it."""
    adapted = transform(features, matrix)
    # Each is averaged over the Gaussians of the frame's pdf, by their posteriors.
    precisions = np.zeros(features.shape)  # (frames, dim)
    scaled_means = np.zeros(features.shape)  # (frames, dim)
    for gmm, rows in _frames_by_pdf(gmms, pdfs):
        posteriors = gmm.posteriors(adapted[rows])  # (rows, gaussians)
        precisions[rows] = posteriors @ (1 / gmm.variances)
        scaled_means[rows] = posteriors @ (gmm.means / gmm.variances)
    extended = np.hstack([features, np.ones((len(features), 1))])  # (frames, dim + 1)
    linear = scaled_means.T @ extended  # (dim, dim + 1)
    quadratic = np.array([(extended.T * weights) @ extended for weights in precisions.T])  # (dim, dim + 1, dim + 1)
    return linear, quadratic


def _update_fmllr_rows(matrix: np.ndarray, linear: np.ndarray, quadratic: np.ndarray, frames: int) -> None:
    dim = len(matrix)
    inverses = np.linalg.inv(_with_ridge(quadratic))  # (dim, dim + 1, dim + 1)
    for _ in range(_SWEEPS):
        for row in range(dim):
            cofactors = np.append(np.linalg.inv(matrix[:, :dim])[:, row], 0.0)  # (dim + 1,)
            direction = inverses[row] @ cofactors  # (dim + 1,)
            # The best row lies a step along `direction`, where a * step**2 + b * step = frames.
            a = direction @ cofactors
            b = direction @ linear[row]
            step = (np.copysign(np.sqrt(b * b + 4 * a * frames), b) - b) / (2 * a)
            matrix[row] = step * direction + inverses[row] @ linear[row]


def _frames_by_pdf(gmms: GmmSet, pdfs: np.ndarray) -> Iterator[tuple[DiagGmm, np.ndarray]]:
    """Each mixture that `pdfs` names, with the indices of its frames."""
    order = np.argsort(pdfs, kind="stable")
    used, starts = np.unique(pdfs[order], return_index=True)
    # With no frames there is still one group, and no pdf for it.
    for pdf, rows in zip(used, np.split(order, starts[1:]), strict=False):
        yield gmms.pdfs[pdf], rows


def _with_ridge(scatters: np.ndarray) -> np.ndarray:
    """Scatter matrices, (..., dim, dim), that can be inverted even if a column of the features is constant."""
    dim = scatters.shape[-1]
    mean_diagonal = np.trace(scatters, axis1=-2, axis2=-1) / dim  # (...,)
    return scatters + np.eye(dim) * _RIDGE * (1 + mean_diagonal)[..., None, None]
