"""The compiled inner loops: GMM likelihoods, statistics, and the Viterbi search for alignment.

A Gaussian is a row of coefficients, and its log density is that row times a frame's quadratic terms.
The rows of pdf `p` run from offsets[p] to offsets[p + 1].
"""

from __future__ import annotations

import numpy as np
from numba import njit

# A Gaussian this far below the best of its mixture adds less than a millionth to it.
_NEGLIGIBLE = 14.0
_FAST = {"reassoc", "contract"}


@njit(cache=True, fastmath=_FAST, inline="always")
def _log_sum(scores: np.ndarray, start: int, stop: int) -> float:
    best = scores[start]
    for index in range(start + 1, stop):
        best = max(best, scores[index])
    total = np.float32(0.0)
    for index in range(start, stop):
        if scores[index] - best > -_NEGLIGIBLE:
            total += np.exp(scores[index] - best)
    return best + np.log(total)


@njit(cache=True, fastmath=_FAST)
def _score_pdf(terms: np.ndarray, coefficients: np.ndarray, start: int, stop: int, scores: np.ndarray) -> float:
    for row in range(start, stop):
        total = np.float32(0.0)
        for column in range(len(terms)):
            total += coefficients[row, column] * terms[column]
        scores[row] = total
    return _log_sum(scores, start, stop)


@njit(cache=True, fastmath=_FAST)
def sum_mixtures(scores: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """From the log density of every Gaussian in every frame to that of every pdf."""
    result = np.empty((len(scores), len(offsets) - 1), np.float32)
    for frame in range(len(scores)):
        row = scores[frame]
        for pdf in range(len(offsets) - 1):
            result[frame, pdf] = _log_sum(row, offsets[pdf], offsets[pdf + 1])
    return result


@njit(cache=True, fastmath=_FAST)
def accumulate(
    terms: np.ndarray, pdfs: np.ndarray, coefficients: np.ndarray, offsets: np.ndarray, stats: np.ndarray
) -> float:
    """Add each frame's terms to the Gaussians of its pdf, by their posteriors. Returns the log likelihood."""
    scores = np.empty(len(coefficients), np.float32)
    total = 0.0
    for frame in range(len(terms)):
        start, stop = offsets[pdfs[frame]], offsets[pdfs[frame] + 1]
        whole = _score_pdf(terms[frame], coefficients, start, stop, scores)
        total += whole
        for row in range(start, stop):
            if scores[row] - whole > -_NEGLIGIBLE:
                share = np.float64(np.exp(scores[row] - whole))
                for column in range(terms.shape[1]):
                    stats[row, column] += share * terms[frame, column]
    return total


@njit(cache=True, fastmath=_FAST)
def viterbi(
    terms: np.ndarray,
    coefficients: np.ndarray,
    offsets: np.ndarray,
    acoustic_scale: float,
    beam: float,
    entry_costs: np.ndarray,
    first_arc: np.ndarray,
    arc_targets: np.ndarray,
    arc_pdfs: np.ndarray,
    arc_costs: np.ndarray,
    spans: np.ndarray,
) -> np.ndarray:
    """The arc taken at each frame on the best path that ends in node 0; empty if the beam holds none.

    Every arc consumes a frame. Node n may only consume the frames from spans[n, 0] up to spans[n, 1].
    """
    frames, nodes = len(terms), len(entry_costs)
    scores = np.empty(len(coefficients), np.float32)
    pdf_cost, pdf_frame = np.empty(len(offsets)), np.full(len(offsets), -1)
    # Tokens are the rows (arc, previous token); `active` lists the nodes that hold one.
    tokens = np.empty((64 * frames + nodes, 2), np.int32)
    used = 0
    active = np.flatnonzero(entry_costs < np.inf)
    costs, holders = entry_costs[active], np.full(len(active), -1)
    best_cost, best_arc, best_from = (
        np.full(nodes, np.inf),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
    )
    reached = np.empty(nodes, np.int64)
    for frame in range(frames):
        count, lowest = 0, np.inf
        for slot in range(len(active)):
            for arc in range(first_arc[active[slot]], first_arc[active[slot] + 1]):
                target, pdf = arc_targets[arc], arc_pdfs[arc]
                if (target == 0) != (frame == frames - 1):
                    continue
                if target != 0 and not spans[target, 0] <= frame + 1 < spans[target, 1]:
                    continue
                if pdf_frame[pdf] != frame:
                    pdf_frame[pdf] = frame
                    score = _score_pdf(terms[frame], coefficients, offsets[pdf], offsets[pdf + 1], scores)
                    pdf_cost[pdf] = -acoustic_scale * score
                cost = costs[slot] + arc_costs[arc] + pdf_cost[pdf]
                if cost < best_cost[target]:
                    if best_cost[target] == np.inf:
                        reached[count] = target
                        count += 1
                    best_cost[target], best_arc[target], best_from[target] = cost, arc, holders[slot]
                    lowest = min(lowest, cost)
        if count == 0:
            return np.empty(0, np.int32)
        if used + count > len(tokens):
            tokens = np.concatenate((tokens, np.empty_like(tokens)))
        active, costs, holders = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
        kept = 0
        for target in reached[:count]:
            if best_cost[target] <= lowest + beam:
                tokens[used, 0], tokens[used, 1] = best_arc[target], best_from[target]
                active[kept], costs[kept], holders[kept] = target, best_cost[target], used
                kept += 1
                used += 1
            best_cost[target] = np.inf
        active = active[:kept]
    path = np.empty(frames, np.int32)
    token = used - 1
    for frame in range(frames - 1, -1, -1):
        path[frame], token = tokens[token, 0], tokens[token, 1]
    return path
