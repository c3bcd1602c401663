"""Giving sampled frames a course in time by changing their values."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from utils_py.feat.pipeline import Pipeline

_RASTALP_NUMERATOR = [0.10408, 0.20816, 0.10408]
_RASTALP_DENOMINATOR = [1.0, -0.90342, 0.31973]


def rastalp(frames: np.ndarray) -> np.ndarray:
    """Low-pass filter each column in time (Ghaffarzadegan, Bořil and Hansen, section 2.2.1).

    The filter starts as if the first frame had always been there.

    frames: (frames, dim). The coefficients are meant for frames 10 ms apart.
    """
    from scipy.signal import lfilter, lfilter_zi

    initial_state = np.outer(lfilter_zi(_RASTALP_NUMERATOR, _RASTALP_DENOMINATOR), frames[0])
    filtered, _ = lfilter(_RASTALP_NUMERATOR, _RASTALP_DENOMINATOR, frames, axis=0, zi=initial_state)
    return filtered.astype(np.float32)


class StaticSolver:
    """Finds the statics that, with Kaldi's deltas of them, come closest to sampled statics and deltas.

    This is weighted least squares, for each static column alone. The normal equations are factorised once.
    """

    def __init__(self, frames: int, variances: np.ndarray, pipeline: Pipeline) -> None:
        """Prepare for utterances of so many frames.

        variances: (orders * static dim,), of the sampled columns. A column's errors are weighted by the inverse.
        """
        orders = pipeline.delta_order + 1
        # The deltas of the identity matrix are the matrices, (frames, frames), that compute deltas.
        dense = np.split(pipeline.deltas(np.eye(frames, dtype=np.float32)), orders, axis=1)
        self._delta_matrices = [sparse.csc_array(matrix, dtype=np.float64) for matrix in dense]
        self._precisions = 1 / variances.reshape(orders, -1)
        grams = [matrix.T @ matrix for matrix in self._delta_matrices]
        self._factorisations = []
        for precisions in self._precisions.T.tolist():
            normal_matrix = sum(precision * gram for precision, gram in zip(precisions, grams, strict=True))
            self._factorisations.append(splu(sparse.csc_array(normal_matrix)))

    def solve(self, sampled: np.ndarray) -> np.ndarray:
        """The statics, (frames, static dim), for sampled frames of (frames, orders * static dim)."""
        by_order = np.split(sampled * self._precisions.ravel(), len(self._delta_matrices), axis=1)
        terms = [matrix.T @ weighted for matrix, weighted in zip(self._delta_matrices, by_order, strict=True)]
        right_sides = np.sum(terms, axis=0).T  # (static dim, frames)
        columns = [lu.solve(right_side) for lu, right_side in zip(self._factorisations, right_sides, strict=True)]
        return np.column_stack(columns).astype(np.float32)
