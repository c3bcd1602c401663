"""The compiled inner loops of GMMs: likelihoods and statistics.

A Gaussian is a row of `coefficients`, (gaussians, 2 * dim + 1), and its weighted log density is that row times a
frame's quadratic terms, [x, x squared, 1]. The rows of pdf `p` run from offsets[p] to offsets[p + 1].

Likelihoods are computed for a tile at a time: LANES frames in a row, each in one lane of the processor's vectors.
`load` and `store` index an array as if it were flat.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.simd import LANES, aligned_zeros, exp, if_above, load, log_of_sum, splat, store, total

# The Gaussians that `score_tile` works on at once. Their sums do not wait for each other.
_UNROLL = 4
# A Gaussian gets none of a frame if its density there is below this share of the best one's.
_NEGLIGIBLE = 1e-6
# Sums are taken in single precision over this many frames at most.
_SUMMED_FRAMES = 1 << 15


@compiled()
def fill_tile(frames: np.ndarray, start: int, tile: np.ndarray) -> None:
    """Transpose the frames from `start` into `tile`, (dim, LANES). Lanes past the last frame keep their values."""
    for lane in range(min(LANES, len(frames) - start)):
        for column in range(frames.shape[1]):
            tile[column, lane] = frames[start + lane, column]


@compiled()
def score_buffer(offsets: np.ndarray) -> np.ndarray:
    """Working space for `score_tile`: a vector for each Gaussian of the largest mixture."""
    largest = 0
    for pdf in range(len(offsets) - 1):
        largest = max(largest, offsets[pdf + 1] - offsets[pdf])
    return aligned_zeros(largest + _UNROLL - 1, LANES)


@njit(inline="always")
def score_tile(tile: np.ndarray, coefficients: np.ndarray, start: int, stop: int, scores: np.ndarray) -> Any:
    """A vector of the log likelihood of each frame of a tile, under the mixture of the Gaussians `start` to `stop`.

    tile:   (dim, LANES), from `fill_tile`.
    scores: from `score_buffer`; it is overwritten.
    """
    # Unsigned indices spare Numba its check for negative ones.
    dim = np.uint64(len(tile))
    last = stop - 1
    for first in range(start, stop, _UNROLL):
        # Where fewer than four Gaussians are left, the last one is repeated, and its copies are never read.
        a = np.uint64(first)
        b = np.uint64(min(first + 1, last))
        c = np.uint64(min(first + 2, last))
        d = np.uint64(min(first + 3, last))
        # The sums of the linear terms start from the constants.
        linear_a = splat(coefficients[a, dim + dim])
        linear_b = splat(coefficients[b, dim + dim])
        linear_c = splat(coefficients[c, dim + dim])
        linear_d = splat(coefficients[d, dim + dim])
        quadratic_a = quadratic_b = quadratic_c = quadratic_d = splat(0)
        for column in range(dim):
            values = load(tile, np.intp(column) * LANES)
            linear_a += values * splat(coefficients[a, column])
            linear_b += values * splat(coefficients[b, column])
            linear_c += values * splat(coefficients[c, column])
            linear_d += values * splat(coefficients[d, column])
            squares = values * values
            quadratic_a += squares * splat(coefficients[a, dim + column])
            quadratic_b += squares * splat(coefficients[b, dim + column])
            quadratic_c += squares * splat(coefficients[c, dim + column])
            quadratic_d += squares * splat(coefficients[d, dim + column])
        row = first - start
        store(scores, row * LANES, linear_a + quadratic_a)
        store(scores, (row + 1) * LANES, linear_b + quadratic_b)
        store(scores, (row + 2) * LANES, linear_c + quadratic_c)
        store(scores, (row + 3) * LANES, linear_d + quadratic_d)
    return _log_sum_exp(scores, stop - start)


@njit(inline="always")
def _log_sum_exp(scores: np.ndarray, rows: int) -> Any:
    """Over the first `rows` vectors of `scores`, lane by lane."""
    best = load(scores, 0)
    for row in range(1, rows):
        score = load(scores, row * LANES)
        best = if_above(score, best, score, best)
    sums = splat(0)
    for row in range(rows):
        sums += exp(load(scores, row * LANES) - best)
    return best + log_of_sum(sums)


@compiled(nogil=True)
def log_likes(frames: np.ndarray, coefficients: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(frames, pdfs): the log likelihoods of `frames`, (frames, dim), in single precision."""
    pdfs = len(offsets) - 1
    result = np.empty((len(frames), pdfs), np.float32)
    tile = aligned_zeros(frames.shape[1], LANES)  # (dim, LANES)
    scores = score_buffer(offsets)
    tile_log_likes = aligned_zeros(pdfs, LANES)  # (pdfs, LANES)
    for start in range(0, len(frames), LANES):
        fill_tile(frames, start, tile)
        for pdf in range(pdfs):
            store(tile_log_likes, pdf * LANES, score_tile(tile, coefficients, offsets[pdf], offsets[pdf + 1], scores))
        for lane in range(min(LANES, len(frames) - start)):
            for pdf in range(pdfs):
                result[start + lane, pdf] = tile_log_likes[pdf, lane]
    return result


@compiled(nogil=True, error_model="numpy")
def accumulate(
    frames: np.ndarray, pdfs: np.ndarray, coefficients: np.ndarray, offsets: np.ndarray, stats: np.ndarray
) -> float:
    """Add each frame's terms to the Gaussians of its pdf, by their posteriors, and return the total log likelihood.

    A frame needs one pdf only, so here the lanes hold the terms of one frame, and there are no tiles.

    frames:       (frames, dim)
    pdfs:         (frames,); a frame whose pdf is negative is passed over.
    coefficients: (gaussians, width), with zeros after the 2 * dim + 1 columns up to a multiple of LANES.
    stats:        (gaussians, 2 * dim + 1), in double precision, which is added to.
    """
    dim = frames.shape[1]
    width = coefficients.shape[1]
    terms = aligned_zeros(1, width)[0]  # (width,)
    terms[2 * dim] = 1
    densities = score_buffer(offsets).ravel()
    partial_sums = aligned_zeros(len(stats), width)  # (gaussians, width)
    log_likelihood = 0.0
    for frame in range(len(frames)):
        pdf = pdfs[frame]
        if pdf >= 0:
            for column in range(dim):
                terms[column] = frames[frame, column]
            for column in range(dim):
                terms[dim + column] = frames[frame, column] * frames[frame, column]

            first = offsets[pdf]
            gaussians = offsets[pdf + 1] - first
            best_log_density = _relative_densities(terms, coefficients, first, gaussians, densities)
            density_sum = np.float32(0)
            for gaussian in range(gaussians):
                density_sum += densities[gaussian]
            log_likelihood += best_log_density + np.log(density_sum)

            for gaussian in range(gaussians):
                if densities[gaussian] > _NEGLIGIBLE:
                    posterior = splat(densities[gaussian] / density_sum)
                    row_start = (first + gaussian) * width
                    for column in range(0, width, LANES):
                        index = row_start + column
                        store(partial_sums, index, load(partial_sums, index) + posterior * load(terms, column))
        if (frame + 1) % _SUMMED_FRAMES == 0 or frame + 1 == len(frames):
            _carry_over(partial_sums, stats)
    return log_likelihood


@njit(inline="always")
def _relative_densities(
    terms: np.ndarray, coefficients: np.ndarray, first: int, gaussians: int, densities: np.ndarray
) -> np.float32:
    """Fill `densities` with a frame's under each Gaussian, divided by the best one, and return the log of that."""
    width = coefficients.shape[1]
    best = np.float32(-np.inf)
    for gaussian in range(gaussians):
        products = splat(0)
        for column in range(0, width, LANES):
            products += load(coefficients, (first + gaussian) * width + column) * load(terms, column)
        densities[gaussian] = total(products)
        best = max(best, densities[gaussian])
    for gaussian in range(0, gaussians, LANES):
        store(densities, gaussian, exp(load(densities, gaussian) - splat(best)))
    return best


@compiled()
def _carry_over(partial_sums: np.ndarray, stats: np.ndarray) -> None:
    for row in range(len(stats)):
        for column in range(stats.shape[1]):
            stats[row, column] += partial_sums[row, column]
            partial_sums[row, column] = 0
