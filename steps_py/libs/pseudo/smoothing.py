"""Giving sampled frames a course in time by changing their values."""

from __future__ import annotations

import operator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from utils_py.feat.pipeline import Pipeline

# The low-pass filter of Boril and Hansen, as the pseudo-utterance paper gives it for frames of 10 ms.
_RASTALP = ([0.10408, 0.20816, 0.10408], [1.0, -0.90342, 0.31973])


def rastalp(frames: np.ndarray) -> np.ndarray:
    """Filter each column, starting as if the first frame had always been there."""
    from scipy.signal import lfilter, lfilter_zi

    return lfilter(*_RASTALP, frames, axis=0, zi=np.outer(lfilter_zi(*_RASTALP), frames[0]))[0].astype(np.float32)


class StaticSolver:
    """Finds the statics that, with Kaldi's deltas of them, come closest to sampled statics and deltas."""

    def __init__(self, frames: int, variances: np.ndarray, pipeline: Pipeline) -> None:
        """`variances` are those of the sampled columns, and weight their errors."""
        orders = pipeline.delta_order + 1
        # The deltas of the identity matrix are the matrices that compute deltas.
        operators = np.split(pipeline.deltas(np.eye(frames, dtype=np.float32)), orders, axis=1)
        self._operators = [sparse.csc_array(matrix, dtype=np.float64) for matrix in operators]
        self._weights = 1 / variances.reshape(orders, -1)
        grams = [matrix.T @ matrix for matrix in self._operators]
        self._factors = [splu(sparse.csc_array(sum(map(operator.mul, own, grams)))) for own in self._weights.T.tolist()]

    def solve(self, sampled: np.ndarray) -> np.ndarray:
        blocks = np.split(sampled * self._weights.ravel(), len(self._operators), axis=1)
        pulls = np.sum([matrix.T @ block for matrix, block in zip(self._operators, blocks, strict=True)], axis=0)
        columns = [factor.solve(pull) for factor, pull in zip(self._factors, pulls.T, strict=True)]
        return np.column_stack(columns).astype(np.float32)
