"""Frame-Shuffling: reordering frames until neighbours lie as far apart as they do in real speech."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

# The first frame found within this share of the wanted distance is taken.
_TOLERANCE = 0.05
# The default threshold is this percentile of real distances: their minimum, short of outliers.
_THRESHOLD_PERCENTILE = 0.5
# Samples are sparser than speech, so short steps often cannot be found. This share of each step's excess
# is taken off later targets, which holds the mean distance as near the real one as the frames allow.
_FEEDBACK = 0.01
_BLOCK = 256


@dataclass(frozen=True)
class Distances:
    """Euclidean distances between neighbouring frames."""

    mean: float
    deviation: float
    threshold: float

    @classmethod
    def measure(cls, utterances: Iterable[np.ndarray]) -> Distances:
        found = np.concatenate([np.linalg.norm(np.diff(frames, axis=0), axis=1) for frames in utterances])
        found = found.astype(np.float64) if len(found) else np.zeros(1)
        return cls(float(found.mean()), float(found.std()), float(np.percentile(found, _THRESHOLD_PERCENTILE)))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the Gaussian, none below the threshold."""
        from scipy.special import ndtr, ndtri

        above = ndtr((self.mean - self.threshold) / max(self.deviation, 1e-12))
        draws = self.mean - self.deviation * ndtri(np.maximum(rng.random(count) * above, 1e-300))
        return np.maximum(draws, self.threshold)


def shuffle_order(frames: np.ndarray, distances: Distances, rng: np.random.Generator) -> np.ndarray:
    """A permutation of the frames, starting with the first."""
    return _walk(np.array(frames.T, np.float32, order="C"), distances.sample(len(frames), rng), distances.threshold)


@njit(cache=True, fastmath={"contract"})
def _walk(columns: np.ndarray, wanted: np.ndarray, threshold: float) -> np.ndarray:
    # The unused frames are the first `left` of `columns`; the last of them fills the gap of one that is taken.
    dim, left = columns.shape
    order, names = np.empty(left, np.int64), np.arange(left)
    anchor, squares = np.empty(dim, np.float32), np.empty(_BLOCK, np.float32)
    chosen = block = 0
    excess, most_excess = 0.0, wanted.max()
    for step in range(len(order)):
        order[step] = names[chosen]
        left -= 1
        names[chosen] = names[left]
        for row in range(dim):
            anchor[row] = columns[row, chosen]
            columns[row, chosen] = columns[row, left]
        target, miss, distance = max(wanted[step] - excess, threshold), np.inf, 0.0
        low, high = np.float32(-1), np.float32(np.inf)
        blocks = (left + _BLOCK - 1) // _BLOCK
        # Each search goes on from where the last one stopped, so that no part of the pool is used up first.
        for _ in range(blocks):
            block = (block + 1) % blocks
            start = block * _BLOCK
            size = min(_BLOCK, left - start)
            squares[:] = 0
            for row in range(dim):
                values, centre = columns[row, start : start + size], anchor[row]
                for index in range(size):
                    gap = values[index] - centre
                    squares[index] += gap * gap
            closer = 0
            for index in range(size):
                closer += (low < squares[index]) & (squares[index] < high)
            for index in range(size if closer else 0):
                if low < squares[index] < high:
                    distance, chosen = np.sqrt(squares[index]), start + index
                    miss = abs(distance - target)
                    low, high = np.float32(max(target - miss, 0) ** 2), np.float32((target + miss) ** 2)
                    if miss <= _TOLERANCE * target:
                        break
            if miss <= _TOLERANCE * target:
                break
        excess = min(max(excess + _FEEDBACK * (distance - wanted[step]), 0.0), most_excess)
    return order
