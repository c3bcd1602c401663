"""The compiled inner loops: GMM likelihoods, statistics, and the Viterbi search for alignment.

A Gaussian is a row of coefficients, and its log density is that row times a frame's quadratic terms.
The rows of pdf `p` run from offsets[p] to offsets[p + 1].
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from steps_py.libs.numeric.simd import LANES, exp, if_above, lane_rows, load, log_of_sum, splat, store, total

# A Gaussian with less of a frame than this gets none of it.
_NEGLIGIBLE = 1e-6
# Sums are taken in single precision over this many frames at most.
_SUMMED_FRAMES = 1 << 15


class Graph(NamedTuple):
    """HMM states and the arcs between them. Node 0 is the end, and every arc consumes a frame."""

    # By node. Its arcs end at `last_arc`, and it may only consume the frames from spans[n, 0] up to spans[n, 1].
    entry_costs: np.ndarray
    last_arc: np.ndarray
    spans: np.ndarray
    # By arc.
    targets: np.ndarray
    ids: np.ndarray
    costs: np.ndarray


class Scorer(NamedTuple):
    """A model as the search needs it. `pdfs` and `costs` are by transition id."""

    coefficients: np.ndarray
    offsets: np.ndarray
    pdfs: np.ndarray
    costs: np.ndarray
    acoustic_scale: float


@njit(cache=True)
def _fill_tile(frames: np.ndarray, start: int, tile: np.ndarray) -> None:
    """A row for each feature, and a lane for each of the next frames."""
    for lane in range(min(LANES, len(frames) - start)):
        for column in range(frames.shape[1]):
            tile[column, lane] = frames[start + lane, column]


@njit(inline="always")
def _score_tile(tile: np.ndarray, rows: np.ndarray, start: int, stop: int, scores: np.ndarray) -> Any:
    """The log likelihood of one pdf in each frame of a tile. Four Gaussians at a time keep the processor busy."""
    dim, last = np.uint64(len(tile)), stop - 1
    for first in range(start, stop, 4):
        a, b = np.uint64(first), np.uint64(min(first + 1, last))
        c, d = np.uint64(min(first + 2, last)), np.uint64(min(first + 3, last))
        a1, b1 = splat(rows[a, dim + dim]), splat(rows[b, dim + dim])
        c1, d1 = splat(rows[c, dim + dim]), splat(rows[d, dim + dim])
        a2 = b2 = c2 = d2 = splat(0)
        for column in range(dim):
            values = load(tile, np.intp(column) * LANES)
            a1, b1 = a1 + values * splat(rows[a, column]), b1 + values * splat(rows[b, column])
            c1, d1 = c1 + values * splat(rows[c, column]), d1 + values * splat(rows[d, column])
            values, later = values * values, dim + column
            a2, b2 = a2 + values * splat(rows[a, later]), b2 + values * splat(rows[b, later])
            c2, d2 = c2 + values * splat(rows[c, later]), d2 + values * splat(rows[d, later])
        at = (first - start) * LANES
        store(scores, at, a1 + a2)
        store(scores, at + LANES, b1 + b2)
        store(scores, at + 2 * LANES, c1 + c2)
        store(scores, at + 3 * LANES, d1 + d2)
    best, sums = load(scores, 0), splat(0)
    for row in range(1, stop - start):
        own = load(scores, row * LANES)
        best = if_above(own, best, own, best)
    for row in range(stop - start):
        sums += exp(load(scores, row * LANES) - best)
    return best + log_of_sum(sums)


@njit(cache=True)
def _room_for_scores(offsets: np.ndarray) -> np.ndarray:
    most = 0
    for pdf in range(len(offsets) - 1):
        most = max(most, offsets[pdf + 1] - offsets[pdf])
    return lane_rows(most + 3, LANES)


@njit(cache=True, nogil=True)
def log_likes(frames: np.ndarray, coefficients: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """That of every pdf (columns) in every frame (rows)."""
    result = np.empty((len(frames), len(offsets) - 1), np.float32)
    tile, scores, found = lane_rows(frames.shape[1], LANES), _room_for_scores(offsets), lane_rows(len(offsets), LANES)
    for start in range(0, len(frames), LANES):
        _fill_tile(frames, start, tile)
        for pdf in range(len(offsets) - 1):
            store(found, pdf * LANES, _score_tile(tile, coefficients, offsets[pdf], offsets[pdf + 1], scores))
        for lane in range(min(LANES, len(frames) - start)):
            for pdf in range(len(offsets) - 1):
                result[start + lane, pdf] = found[pdf, lane]
    return result


@njit(cache=True, nogil=True, error_model="numpy")
def accumulate(
    frames: np.ndarray, pdfs: np.ndarray, coefficients: np.ndarray, offsets: np.ndarray, stats: np.ndarray
) -> float:
    """Add each frame's terms to the Gaussians of its pdf, by their posteriors, and return the log likelihood.

    A frame whose pdf is negative is passed over. `coefficients` has its columns padded to whole lanes.
    """
    dim, width, likelihood = frames.shape[1], coefficients.shape[1], 0.0
    terms, shares, sums = lane_rows(1, width)[0], _room_for_scores(offsets).ravel(), lane_rows(len(stats), width)
    terms[2 * dim] = 1
    for frame in range(len(frames)):
        if pdfs[frame] >= 0:
            for column in range(dim):
                terms[column] = frames[frame, column]
            for column in range(dim):
                terms[dim + column] = frames[frame, column] * frames[frame, column]
            start, best, whole = offsets[pdfs[frame]], np.float32(-np.inf), np.float32(0)
            count = offsets[pdfs[frame] + 1] - start
            for row in range(count):
                products = splat(0)
                for low in range(0, width, LANES):
                    products += load(coefficients, (start + row) * width + low) * load(terms, low)
                shares[row] = total(products)
                best = max(best, shares[row])
            for low in range(0, count, LANES):
                store(shares, low, exp(load(shares, low) - splat(best)))
            for row in range(count):
                whole += shares[row]
            likelihood += best + np.log(whole)
            for row in range(count):
                if shares[row] > _NEGLIGIBLE:
                    share, at = splat(shares[row] / whole), (start + row) * width
                    for low in range(0, width, LANES):
                        store(sums, at + low, load(sums, at + low) + share * load(terms, low))
        if (frame + 1) % _SUMMED_FRAMES == 0 or frame + 1 == len(frames):
            for row in range(len(stats)):
                for column in range(stats.shape[1]):
                    stats[row, column] += sums[row, column]
                    sums[row, column] = 0
    return likelihood


@njit(cache=True)
def _viterbi(frames: np.ndarray, graph: Graph, model: Scorer, beam: float, path: np.ndarray) -> bool:
    """Put the transition ids of the best path that ends in node 0 into `path`, if the beam holds one."""
    entry_costs, last_arc, spans, targets, ids, arc_costs = graph
    coefficients, offsets, pdf_of, id_costs, scale = model
    nodes, tile, scores = len(entry_costs), lane_rows(frames.shape[1], LANES), _room_for_scores(offsets)
    # A pdf is scored for a whole tile when it is first needed, since it is likely to be needed again.
    pdf_costs, scored_in = np.empty((len(offsets), LANES), np.float32), np.full(len(offsets), -1)
    # Tokens are the rows (transition id, previous token); `active` lists the nodes that hold one.
    tokens, used, kept = np.empty((16 * len(frames) + nodes, 2), np.int32), 0, 0
    active, reached = np.empty(nodes, np.uint32), np.empty(nodes, np.uint32)
    costs, best_cost, best = np.empty(nodes), np.full(nodes, np.inf), np.empty((nodes, 2), np.int32)
    for node in range(nodes):
        if entry_costs[node] < np.inf:
            active[kept], costs[kept], tokens[kept, 0] = node, entry_costs[node], 0
            kept = used = kept + 1
    for frame in range(len(frames)):
        lane, count, lowest, is_last = frame % LANES, 0, np.inf, frame + 1 == len(frames)
        if lane == 0:
            _fill_tile(frames, frame, tile)
        for slot in range(kept):
            for arc in range(last_arc[active[slot] - 1], last_arc[active[slot]]):
                target, number = targets[arc], ids[arc]
                if target != 0 if is_last else not spans[target, 0] <= frame + 1 < spans[target, 1]:
                    continue
                pdf = np.uint32(pdf_of[number])
                if scored_in[pdf] != frame - lane:
                    scored_in[pdf] = frame - lane
                    found = _score_tile(tile, coefficients, offsets[pdf], offsets[pdf + 1], scores)
                    store(pdf_costs, pdf * LANES, splat(-scale) * found)
                cost = costs[slot] + arc_costs[arc] + id_costs[number] + pdf_costs[pdf, lane]
                if cost < best_cost[target]:
                    if best_cost[target] == np.inf:
                        reached[count] = target
                        count += 1
                    best_cost[target], best[target, 0], best[target, 1] = cost, number, used - kept + slot
                    lowest = min(lowest, cost)
        if count == 0:
            return False
        if used + count > len(tokens):
            tokens = np.concatenate((tokens, np.empty_like(tokens)))
        kept = 0
        for slot in range(count):
            target = reached[slot]
            tokens[used + kept, 0], tokens[used + kept, 1] = best[target, 0], best[target, 1]
            active[kept], costs[kept] = target, best_cost[target]
            kept += best_cost[target] <= lowest + beam
            best_cost[target] = np.inf
        used += kept
    token = used - 1
    for frame in range(len(frames) - 1, -1, -1):
        path[frame], token = tokens[token, 0], tokens[token, 1]
    return True


@njit(cache=True, nogil=True)
def best_paths(frames: np.ndarray, graphs: Graph, edges: np.ndarray, model: Scorer, beams: np.ndarray) -> np.ndarray:
    """The transition ids of utterances that lie end to end, and zeros for one that has no path in any beam.

    Row u of `edges` has the first frame, node and arc of utterance u, and a last row has the ends.
    """
    paths = np.zeros(len(frames), np.int32)
    for utterance in range(len(edges) - 1):
        (frame, node, arc), (frames_end, nodes_end, arcs_end) = edges[utterance], edges[utterance + 1]
        graph = Graph(
            graphs.entry_costs[node:nodes_end],
            graphs.last_arc[node:nodes_end],
            graphs.spans[node:nodes_end],
            graphs.targets[arc:arcs_end],
            graphs.ids[arc:arcs_end],
            graphs.costs[arc:arcs_end],
        )
        for beam in beams:
            if _viterbi(frames[frame:frames_end], graph, model, beam, paths[frame:frames_end]):
                break
    return paths
