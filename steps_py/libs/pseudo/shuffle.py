"""Frame-Shuffling: reordering frames until neighbours lie as far apart as they do in real speech."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.simd import LANES, aligned_zeros, if_above, load, splat, square_root, store

# The search ends once it has a frame within this share of the target distance, as in the paper.
_TOLERANCE = 0.05
# The default threshold is this percentile of real distances: their minimum, short of outliers.
_THRESHOLD_PERCENTILE = 0.5
# Samples are sparser than speech, so short steps often cannot be found. This share of each step's excess
# is taken off later targets, which holds the mean distance as near the real one as the frames allow.
_FEEDBACK = 0.01
# Frames that lie near each other are kept in blocks, and a step looks at the most promising blocks only.
_BLOCK_SIZE = 8 * LANES
_SEARCHED_BLOCKS = 16
# A node of the k-d tree chooses its axis from about this many of its frames.
_FRAMES_FOR_AXIS = 64
# The search takes infinity for a used frame, so no square may overflow.
_MAX_VALUE = 1e15


@dataclass(frozen=True)
class Distances:
    """A Gaussian over the Euclidean distances between neighbouring frames, cut off below a threshold."""

    mean: float
    deviation: float
    threshold: float

    @classmethod
    def measure(cls, utterances: Iterable[np.ndarray]) -> Distances:
        """Fit it to utterances of (frames, dim). The step from one utterance to the next does not count."""
        steps = np.concatenate([np.linalg.norm(np.diff(frames, axis=0), axis=1) for frames in utterances])
        steps = steps.astype(np.float64) if len(steps) else np.zeros(1)
        return cls(float(steps.mean()), float(steps.std()), float(np.percentile(steps, _THRESHOLD_PERCENTILE)))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count,) draws, none below the threshold, by the inverse of the distribution function."""
        from scipy.special import ndtr, ndtri

        mass_above_threshold = ndtr((self.mean - self.threshold) / max(self.deviation, 1e-12))
        upper_tails = np.maximum(rng.random(count) * mass_above_threshold, 1e-300)
        return np.maximum(self.mean - self.deviation * ndtri(upper_tails), self.threshold)


def shuffle_order(frames: np.ndarray, distances: Distances, rng: np.random.Generator) -> np.ndarray:
    """A permutation of the frames whose steps follow `distances` (Ghaffarzadegan, Bořil and Hansen, section 2.2.2).

    It starts with the first frame. Each step draws a distance, and goes to an unused frame about that far away.

    frames: (frames, dim), with the columns that `distances` was measured on.
    """
    frames = np.ascontiguousarray(frames, np.float32)
    frames = np.clip(np.nan_to_num(frames), -_MAX_VALUE, _MAX_VALUE)
    step_lengths = distances.sample(len(frames), rng)
    order = np.zeros(len(frames), np.int64)
    unused = np.arange(1, len(frames))
    start = 1
    excess = 0.0
    while len(unused):
        # The blocks thin out as frames are used, so they are made again when a third is left.
        all_blocks_are_searched = len(unused) <= _BLOCK_SIZE * _SEARCHED_BLOCKS
        stop = start + (len(unused) if all_blocks_are_searched else len(unused) * 2 // 3)
        blocks = _kd_tree_leaves(frames, unused)
        excess = _extend_order(frames, blocks, step_lengths, distances.threshold, excess, order, start, stop)
        unused = np.setdiff1d(unused, order[start:stop], assume_unique=True)
        start = stop
    return order


def _kd_tree_leaves(frames: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Group the `indices` of frames that lie together, as (blocks, _BLOCK_SIZE). The last is filled up with -1."""
    pending = [indices]
    leaves = []
    while pending:
        node = pending.pop()
        if len(node) <= _BLOCK_SIZE:
            leaves.append(node)
            continue
        sample = frames[node[:: len(node) // _FRAMES_FOR_AXIS]]
        widest_axis = sample.var(axis=0).argmax()
        node = node[np.argsort(frames[node, widest_axis], kind="stable")]
        # The lower half gets whole blocks, so that only the very last leaf is short.
        middle = math.ceil(len(node) / _BLOCK_SIZE) // 2 * _BLOCK_SIZE
        pending += [node[middle:], node[:middle]]
    padding = np.full(-len(indices) % _BLOCK_SIZE, -1)
    return np.concatenate([*leaves, padding]).reshape(-1, _BLOCK_SIZE)


@njit(inline="always")
def _distance_errors(
    points: np.ndarray, first_row: int, penalties: np.ndarray, anchor: np.ndarray, target: float, errors: np.ndarray
) -> None:
    """Fill `errors` with how far each point's distance from `anchor`, (dim,), is from `target`.

    points:    (rows, points). A point is a column of the `dim` rows from `first_row` on.
    penalties: (points,), added to the squared distances.
    """
    width = points.shape[1]
    for column in range(0, width, LANES):
        squares = load(penalties, column)
        for row in range(len(anchor)):
            differences = load(points, (first_row + row) * width + column) - splat(anchor[row])
            squares += differences * differences
        error = square_root(squares) - splat(target)
        store(errors, column, if_above(error, splat(0), error, splat(0) - error))


@njit(inline="always")
def _argmin(values: np.ndarray, scratch: np.ndarray) -> int:
    """The index of the smallest of `values`, which fill whole lanes. `scratch` has room for 2 * LANES floats."""
    minima = load(values, 0)
    offsets = splat(0)
    for offset in range(LANES, len(values), LANES):
        candidates = load(values, offset)
        offsets = if_above(minima, candidates, splat(offset), offsets)
        minima = if_above(minima, candidates, candidates, minima)
    store(scratch, 0, minima)
    store(scratch, LANES, offsets)
    best_lane = 0
    for lane in range(1, LANES):
        best_lane = lane if scratch[lane] < scratch[best_lane] else best_lane
    return int(scratch[LANES + best_lane]) + best_lane


@compiled()
def _lay_out_blocks(
    frames: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The blocks as _distance_errors() takes them. Padding gets an infinite penalty, so it lies far from everything.

    points:    (blocks * dim, _BLOCK_SIZE), the frames of each block as columns.
    penalties: (blocks, _BLOCK_SIZE), 0 for a frame.
    centroids: (dim, blocks and padding).
    variances: (blocks and padding,). A block's mean squared distance from anywhere is its centroid's plus this.
    sizes:     (blocks,), the number of frames.
    """
    dim = frames.shape[1]
    points = aligned_zeros(len(blocks) * dim, _BLOCK_SIZE)
    penalties = aligned_zeros(len(blocks), _BLOCK_SIZE)
    centroids = aligned_zeros(dim, len(blocks))
    variances = aligned_zeros(1, len(blocks))[0]
    sizes = np.zeros(len(blocks), np.int64)
    penalties[:] = np.inf
    variances[len(blocks) :] = np.inf
    for block in range(len(blocks)):
        size = np.count_nonzero(blocks[block] >= 0)
        sizes[block] = size
        penalties[block, :size] = 0
        for row in range(dim):
            values = points[block * dim + row, :size]
            for slot in range(size):
                values[slot] = frames[blocks[block, slot], row]
            centroids[row, block] = values.mean()
            variances[block] += values.var()
    return points, penalties, centroids, variances, sizes


@compiled(error_model="numpy")
def _extend_order(
    frames: np.ndarray,
    blocks: np.ndarray,
    step_lengths: np.ndarray,
    threshold: float,
    excess: float,
    order: np.ndarray,
    start: int,
    stop: int,
) -> float:
    """Fill order[start:stop] with frames of `blocks`, and return the new `excess`.

    step_lengths: (frames,), the distance drawn for the step to each place of the order.
    excess:       what is taken off each of those, to make up for earlier steps that came out too long.
    """
    dim = frames.shape[1]
    max_excess = step_lengths.max()
    points, penalties, centroids, variances, sizes = _lay_out_blocks(frames, blocks)
    block_errors = aligned_zeros(1, len(blocks))[0]
    frame_errors = aligned_zeros(1, _BLOCK_SIZE)[0]
    scratch = aligned_zeros(1, 2 * LANES)[0]
    for step in range(start, stop):
        anchor = frames[order[step - 1]]
        target = max(step_lengths[step] - excess, threshold)

        # Blocks are searched in the order of how near their RMS distance is to the target.
        _distance_errors(centroids, 0, variances, anchor, target, block_errors)
        best_error = np.inf
        best_block = 0
        best_slot = 0
        for _ in range(min(_SEARCHED_BLOCKS, len(blocks))):
            block = _argmin(block_errors, scratch)
            if block_errors[block] == np.inf:
                break
            block_errors[block] = np.inf
            _distance_errors(points, block * dim, penalties[block], anchor, target, frame_errors)
            slot = _argmin(frame_errors, scratch)
            if frame_errors[slot] < best_error:
                best_error = frame_errors[slot]
                best_block = block
                best_slot = slot
            if best_error <= _TOLERANCE * target:
                break

        # A used frame, and a used-up block, is moved out of reach.
        order[step] = blocks[best_block, best_slot]
        penalties[best_block, best_slot] = np.inf
        sizes[best_block] -= 1
        if sizes[best_block] == 0:
            variances[best_block] = np.inf

        squared_distance = 0.0
        for row in range(dim):
            squared_distance += (frames[order[step], row] - anchor[row]) ** 2
        overshoot = np.sqrt(squared_distance) - step_lengths[step]
        excess = min(max(excess + _FEEDBACK * overshoot, 0.0), max_excess)
    return excess
