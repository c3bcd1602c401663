"""Linear feature transforms: LDA, MLLT (a global semitied transform) and fMLLR."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from steps_py.libs.numeric.moments import group_sums
from utils_py.feat.pipeline import transform
from utils_py.model.gmm import DiagGmm, GmmSet

_SWEEPS = 20
# Below this many frames a speaker keeps the identity transform, as in Kaldi.
_MIN_FMLLR_FRAMES = 500


def _ridged(matrix: np.ndarray) -> np.ndarray:
    """A scatter matrix that can be inverted even if a column of the features is constant."""
    size = matrix.shape[-1]
    return matrix + np.eye(size) * 1e-9 * (1 + np.trace(matrix, axis1=-2, axis2=-1) / size)[..., None, None]


@dataclass(frozen=True)
class LdaStats:
    # By class, and of all the frames.
    counts: np.ndarray
    sums: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, labels: np.ndarray, classes: int) -> LdaStats:
        frames = features.astype(np.float64)
        return cls(np.bincount(labels, minlength=classes), group_sums(frames, labels, classes), frames.T @ frames)

    @classmethod
    def added(cls, parts: Iterable[LdaStats]) -> LdaStats:
        return reduce(lambda a, b: cls(a.counts + b.counts, a.sums + b.sums, a.scatter + b.scatter), parts)

    def solve(self, dim: int) -> np.ndarray:
        """The `dim` directions that best separate the classes, scaled to unit variance within them."""
        from scipy.linalg import eigh

        frames = self.counts.sum()
        explained = (self.sums / np.maximum(self.counts, 1)[:, None]).T @ self.sums / frames
        mean = self.sums.sum(axis=0) / frames
        _, directions = eigh(explained - np.outer(mean, mean), _ridged(self.scatter / frames - explained))
        return directions[:, ::-1][:, :dim].T.astype(np.float32)


def _by_pdf(gmms: GmmSet, pdfs: np.ndarray) -> Iterator[tuple[DiagGmm, np.ndarray]]:
    order = np.argsort(pdfs, kind="stable")
    used, starts = np.unique(pdfs[order], return_index=True)
    return zip((gmms.pdfs[pdf] for pdf in used), np.split(order, starts[1:]), strict=False)


def mllt_scatters(gmms: GmmSet, features: np.ndarray, pdfs: np.ndarray) -> np.ndarray:
    """For each dimension, the scatter of the frames about their Gaussians, weighted by the precisions in it."""
    scatters = np.zeros((gmms.dim,) * 3)
    for gmm, rows in _by_pdf(gmms, pdfs):
        centred = features[rows][None] - gmm.means[:, None]
        weighted = centred * gmm.posteriors(features[rows]).T[:, :, None]
        scatters += np.tensordot(1 / gmm.variances.T, weighted.transpose(0, 2, 1) @ centred, 1)
    return scatters


def estimate_mllt(scatters: np.ndarray, frames: int) -> np.ndarray:
    """The square transform under which diagonal Gaussians fit the frames best."""
    dim = len(scatters)
    inverses, matrix = np.linalg.inv(_ridged(scatters)), np.eye(dim)
    for _ in range(_SWEEPS):
        for row in range(dim):
            cofactors = np.linalg.inv(matrix)[:, row]
            direction = inverses[row] @ cofactors
            matrix[row] = direction * np.sqrt(frames / (cofactors @ direction))
    return matrix


def estimate_fmllr(gmms: GmmSet, features: np.ndarray, pdfs: np.ndarray, rounds: int = 3) -> np.ndarray:
    """The affine transform that makes one speaker's frames most likely under their pdfs."""
    dim, frames = gmms.dim, len(features)
    matrix = np.eye(dim, dim + 1)
    extended = np.hstack([features, np.ones((frames, 1))])
    for _ in range(rounds if frames >= _MIN_FMLLR_FRAMES else 0):
        adapted = transform(features, matrix)
        precisions, pulls = np.zeros((2, frames, dim))
        for gmm, rows in _by_pdf(gmms, pdfs):
            posteriors = gmm.posteriors(adapted[rows])
            precisions[rows], pulls[rows] = (
                posteriors @ (1 / gmm.variances),
                posteriors @ (gmm.means / gmm.variances),
            )
        linear = pulls.T @ extended
        inverses = np.linalg.inv(_ridged(np.array([(extended.T * column) @ extended for column in precisions.T])))
        for _ in range(_SWEEPS):
            for row in range(dim):
                cofactors = np.append(np.linalg.inv(matrix[:, :dim])[:, row], 0.0)
                direction = inverses[row] @ cofactors
                # The best row is a step along `direction` that solves a quadratic.
                a, b = direction @ cofactors, direction @ linear[row]
                step = (np.copysign(np.sqrt(b * b + 4 * a * frames), b) - b) / (2 * a)
                matrix[row] = step * direction + inverses[row] @ linear[row]
    return matrix.astype(np.float32)
