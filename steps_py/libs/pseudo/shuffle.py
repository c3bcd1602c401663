"""Frame-Shuffling: reordering frames until neighbours lie as far apart as they do in real speech."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

from steps_py.libs.numeric.simd import LANES, if_above, lane_rows, load, splat, square_root, store

# The search ends once it has a frame within this share of the wanted distance.
_TOLERANCE = 0.05
# The default threshold is this percentile of real distances: their minimum, short of outliers.
_THRESHOLD_PERCENTILE = 0.5
# Samples are sparser than speech, so short steps often cannot be found. This share of each step's excess
# is taken off later targets, which holds the mean distance as near the real one as the frames allow.
_FEEDBACK = 0.01
# Frames that lie near each other are kept in blocks, and a step looks at the most promising blocks only.
_BLOCK, _SEARCHED_BLOCKS = 8 * LANES, 16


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
    frames, wanted = np.ascontiguousarray(frames, np.float32), distances.sample(len(frames), rng)
    # The search takes infinity for a used frame, so no square may overflow.
    frames = np.clip(np.nan_to_num(frames), -1e15, 1e15)
    order, left, done, excess = np.zeros(len(frames), np.int64), np.arange(1, len(frames)), 1, 0.0
    while len(left):
        # The blocks thin out as frames are used, so they are made again.
        stop = done + (len(left) if len(left) <= _BLOCK * _SEARCHED_BLOCKS else len(left) * 2 // 3)
        excess = _walk(frames, _blocks(frames, left), wanted, distances.threshold, excess, order, done, stop)
        left, done = np.setdiff1d(left, order[done:stop], assume_unique=True), stop
    return order


def _blocks(frames: np.ndarray, names: np.ndarray) -> np.ndarray:
    """The leaves of a k-d tree, as rows of frame numbers. The last is filled up with -1."""
    pending, leaves = [names], []
    while pending:
        if len(own := pending.pop()) <= _BLOCK:
            leaves.append(own)
        else:
            widest, half = frames[own[:: len(own) // 64]].var(axis=0).argmax(), -(-len(own) // _BLOCK) // 2 * _BLOCK
            own = own[np.argsort(frames[own, widest], kind="stable")]
            pending += [own[half:], own[:half]]
    return np.concatenate([*leaves, np.full(-len(names) % _BLOCK, -1)]).reshape(-1, _BLOCK)


@njit(inline="always")
def _misses(
    columns: np.ndarray, first: int, extra: np.ndarray, anchor: np.ndarray, target: float, out: np.ndarray
) -> None:
    """How far the distance from `anchor` to each column, its square raised by `extra`, is from `target`."""
    width = columns.shape[1]
    for low in range(0, width, LANES):
        squares = load(extra, low)
        for row in range(len(anchor)):
            gaps = load(columns, (first + row) * width + low) - splat(anchor[row])
            squares += gaps * gaps
        miss = square_root(squares) - splat(target)
        store(out, low, if_above(miss, splat(0), miss, splat(0) - miss))


@njit(inline="always")
def _least(values: np.ndarray, spare: np.ndarray) -> int:
    best, rows = load(values, 0), splat(0)
    for low in range(LANES, len(values), LANES):
        own = load(values, low)
        best, rows = if_above(best, own, own, best), if_above(best, own, splat(low), rows)
    store(spare, 0, best)
    store(spare, LANES, rows)
    lane = 0
    for other in range(1, LANES):
        lane = other if spare[other] < spare[lane] else lane
    return int(spare[LANES + lane]) + lane


@njit(cache=True, error_model="numpy")
def _walk(
    frames: np.ndarray,
    names: np.ndarray,
    wanted: np.ndarray,
    threshold: float,
    excess: float,
    order: np.ndarray,
    start: int,
    stop: int,
) -> float:
    """Fill order[start:stop] from the blocks `names`, and return the excess that is still to be made up."""
    dim, blocks, most_excess = frames.shape[1], len(names), wanted.max()
    columns, centres, spreads = lane_rows(blocks * dim, _BLOCK), lane_rows(dim, blocks), lane_rows(1, blocks)[0]
    # Used frames, and used-up blocks, lie far from everything.
    used, sizes = lane_rows(blocks, _BLOCK), np.zeros(blocks, np.int64)
    used[:], spreads[blocks:] = np.inf, np.inf
    for block in range(blocks):
        sizes[block] = size = np.count_nonzero(names[block] >= 0)
        used[block, :size] = 0
        for row in range(dim):
            own = columns[block * dim + row, :size]
            for index in range(size):
                own[index] = frames[names[block, index], row]
            centres[row, block] = own.mean()
            spreads[block] += own.var()
    promise, misses, spare = lane_rows(1, blocks)[0], lane_rows(1, _BLOCK)[0], lane_rows(1, 2 * LANES)[0]
    for step in range(start, stop):
        anchor, target = frames[order[step - 1]], max(wanted[step] - excess, threshold)
        _misses(centres, 0, spreads, anchor, target, promise)
        miss, chosen, place = np.inf, 0, 0
        for _ in range(min(_SEARCHED_BLOCKS, blocks)):
            block = _least(promise, spare)
            if promise[block] == np.inf:
                break
            promise[block] = np.inf
            _misses(columns, block * dim, used[block], anchor, target, misses)
            index = _least(misses, spare)
            if misses[index] < miss:
                miss, chosen, place = misses[index], block, index
            if miss <= _TOLERANCE * target:
                break
        order[step], used[chosen, place] = names[chosen, place], np.inf
        sizes[chosen] -= 1
        if not sizes[chosen]:
            spreads[chosen] = np.inf
        square = 0.0
        for row in range(dim):
            square += (frames[order[step], row] - anchor[row]) ** 2
        excess = min(max(excess + _FEEDBACK * (np.sqrt(square) - wanted[step]), 0.0), most_excess)
    return excess
