"""The compiled search of forced alignment: Viterbi by token passing, with a beam."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steps_py.libs.hmm.gmm_kernels import fill_tile, score_buffer, score_tile
from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.simd import LANES, aligned_zeros, splat, store

# The node in which every path ends. No arc leaves it.
END = 0
# The columns of a token: the transition id that led to it, and the index of the token of the frame before.
_TRANSITION = 0
_PREVIOUS = 1
# The table of tokens starts with room for this many a frame.
_TOKENS_PER_FRAME = 16
# When it is full, it doubles. From this size, it is first cleared of dead paths.
_FIRST_CLEARING = 1 << 21
# Past the first number of live tokens, they are cut to the second. A minute of speech has about 3,000 nodes in all.
_MAX_ACTIVE = 4000
_ACTIVE_AFTER_CUT = 3000


class Graph(NamedTuple):
    """HMM states as nodes, and the arcs between them. Every arc consumes a frame. Costs are negative log probabilities.

    entry_costs:    (nodes,), infinite where no path starts.
    arc_ends:       (nodes,); the arcs that leave node n run from arc_ends[n - 1] to arc_ends[n].
    spans:          (nodes, 2), the first frame that the node may consume, and the one after the last.
    targets:        (arcs,), the node that each arc leads to.
    transition_ids: (arcs,)
    costs:          (arcs,), of the lexicon only, so that a graph stays valid while the transitions are trained.
    """

    entry_costs: np.ndarray
    arc_ends: np.ndarray
    spans: np.ndarray
    targets: np.ndarray
    transition_ids: np.ndarray
    costs: np.ndarray


class Scorer(NamedTuple):
    """A model as the search needs it.

    coefficients, offsets: the GMMs, as `gmm_kernels` describes them.
    pdfs, costs:           (transition ids + 1,), the pdf and the cost of each transition.
    """

    coefficients: np.ndarray
    offsets: np.ndarray
    pdfs: np.ndarray
    costs: np.ndarray
    acoustic_scale: float


@compiled(nogil=True)
def best_paths(frames: np.ndarray, graphs: Graph, starts: np.ndarray, model: Scorer, beams: np.ndarray) -> np.ndarray:
    """Align utterances that lie end to end, by token passing (Young, Russell and Thornton 1989).

    frames: (frames, dim)
    graphs: those of the utterances, end to end. Each numbers its nodes and arcs from 0.
    starts: (utterances + 1, 3), the first frame, node and arc of each utterance, and then the totals.
    beams:  tried in turn, until one holds a path.

    Returns (frames,) transition ids, with zeros for an utterance that has no path in any beam.
    """
    paths = np.zeros(len(frames), np.int32)
    for utterance in range(len(starts) - 1):
        first_frame, first_node, first_arc = starts[utterance]
        frames_end, nodes_end, arcs_end = starts[utterance + 1]
        graph = Graph(
            graphs.entry_costs[first_node:nodes_end],
            graphs.arc_ends[first_node:nodes_end],
            graphs.spans[first_node:nodes_end],
            graphs.targets[first_arc:arcs_end],
            graphs.transition_ids[first_arc:arcs_end],
            graphs.costs[first_arc:arcs_end],
        )
        for beam in beams:
            if _search(frames[first_frame:frames_end], graph, model, beam, paths[first_frame:frames_end]):
                break
    return paths


@compiled()
def _search(frames: np.ndarray, graph: Graph, model: Scorer, beam: float, path: np.ndarray) -> bool:
    """Put the transition ids of the best path into `path`, (frames,), and return whether the beam held one.

    The steps of a frame share a dozen arrays in the hottest loop of training, so they stay in one function.
    """
    entry_costs, arc_ends, spans, targets, transition_ids, arc_costs = graph
    coefficients, offsets, pdf_of, transition_costs, acoustic_scale = model
    nodes = len(entry_costs)
    pdfs = len(offsets) - 1

    # A pdf is scored for a whole tile of frames when it is first needed, since it is likely to be needed again.
    tile = aligned_zeros(frames.shape[1], LANES)  # (dim, LANES)
    scores = score_buffer(offsets)
    acoustic_costs = np.empty((pdfs, LANES), np.float32)
    scored_for_tile = np.full(pdfs, -1)  # The first frame of the tile that each row of acoustic_costs is for.

    # The tokens of all frames so far. The last `num_active` are alive, and these are their nodes and costs.
    tokens = np.empty((_TOKENS_PER_FRAME * len(frames) + nodes, 2), np.int32)
    active_nodes = np.empty(nodes, np.uint32)
    active_costs = np.empty(nodes)
    num_active = 0
    for node in range(nodes):
        if entry_costs[node] < np.inf:
            active_nodes[num_active] = node
            active_costs[num_active] = entry_costs[node]
            tokens[num_active, _PREVIOUS] = num_active
            num_active += 1
    num_tokens = num_active

    # The nodes that the current frame reaches; and by node, the best token to arrive and its cost.
    reached_nodes = np.empty(nodes, np.uint32)
    arrivals = np.empty((nodes, 2), np.int32)
    arrival_costs = np.full(nodes, np.inf)

    for frame in range(len(frames)):
        lane = frame % LANES
        tile_start = frame - lane
        if lane == 0:
            fill_tile(frames, tile_start, tile)
        is_last_frame = frame + 1 == len(frames)
        if num_tokens + nodes > len(tokens):
            if num_tokens > _FIRST_CLEARING:
                num_tokens = _drop_dead_paths(tokens[:num_tokens], num_active)
            if 2 * num_tokens + nodes > len(tokens):
                tokens = np.concatenate((tokens, np.empty_like(tokens)))

        # Pass every live token along the arcs of its node.
        num_reached = 0
        best_cost = np.inf
        for slot in range(num_active):
            source = active_nodes[slot]
            for arc in range(arc_ends[source - 1], arc_ends[source]):
                target = targets[arc]
                if is_last_frame:
                    if target != END:
                        continue
                elif not spans[target, 0] <= frame + 1 < spans[target, 1]:
                    continue
                transition = transition_ids[arc]
                pdf = np.uint32(pdf_of[transition])
                if scored_for_tile[pdf] != tile_start:
                    scored_for_tile[pdf] = tile_start
                    log_likes = score_tile(tile, coefficients, offsets[pdf], offsets[pdf + 1], scores)
                    store(acoustic_costs, pdf * LANES, splat(-acoustic_scale) * log_likes)
                cost = active_costs[slot] + arc_costs[arc] + transition_costs[transition] + acoustic_costs[pdf, lane]
                if cost < arrival_costs[target]:
                    if arrival_costs[target] == np.inf:
                        reached_nodes[num_reached] = target
                        num_reached += 1
                    arrival_costs[target] = cost
                    arrivals[target, _TRANSITION] = transition
                    arrivals[target, _PREVIOUS] = num_tokens - num_active + slot
                    best_cost = min(best_cost, cost)
        if num_reached == 0:
            return False

        # Keep the arrivals that are within the beam.
        num_active = 0
        for slot in range(num_reached):
            target = reached_nodes[slot]
            if arrival_costs[target] <= best_cost + beam:
                tokens[num_tokens + num_active, _TRANSITION] = arrivals[target, _TRANSITION]
                tokens[num_tokens + num_active, _PREVIOUS] = arrivals[target, _PREVIOUS]
                active_nodes[num_active] = target
                active_costs[num_active] = arrival_costs[target]
                num_active += 1
            arrival_costs[target] = np.inf
        if num_active > _MAX_ACTIVE:
            pace = nodes * frame // len(frames)
            num_active = _keep_near(pace, active_nodes[:num_active], active_costs, tokens[num_tokens:], nodes)
        num_tokens += num_active

    # The last frame reaches only END, so it leaves one token.
    token = num_tokens - 1
    for frame in range(len(path) - 1, -1, -1):
        path[frame] = tokens[token, _TRANSITION]
        token = tokens[token, _PREVIOUS]
    return True


@compiled()
def _keep_near(pace: int, active_nodes: np.ndarray, active_costs: np.ndarray, tokens: np.ndarray, nodes: int) -> int:
    """Move the tokens that are nearest to the node `pace` to the front of all three arrays. Returns their number.

    A beam that holds thousands of tokens means a model that cannot yet tell where it is, as after a flat start. The
    cheapest tokens then merely hurry or linger, and the best guess is an even pace through the transcript.
    """
    at_distance = np.zeros(nodes, np.int64)
    for node in active_nodes:
        at_distance[abs(node - pace)] += 1
    reach = within_reach = 0
    while within_reach < _ACTIVE_AFTER_CUT:
        within_reach += at_distance[reach]
        reach += 1

    kept = 0
    for slot, node in enumerate(active_nodes):
        if abs(node - pace) < reach:
            active_nodes[kept] = node
            active_costs[kept] = active_costs[slot]
            tokens[kept, _TRANSITION] = tokens[slot, _TRANSITION]
            tokens[kept, _PREVIOUS] = tokens[slot, _PREVIOUS]
            kept += 1
    return kept


@compiled()
def _drop_dead_paths(tokens: np.ndarray, num_active: int) -> int:
    """Move the tokens that lead to the last `num_active` to the front, in order. Returns their number."""
    is_kept = np.zeros(len(tokens), np.bool_)
    for token in range(len(tokens) - 1, -1, -1):
        if is_kept[token] or token >= len(tokens) - num_active:
            is_kept[token] = is_kept[tokens[token, _PREVIOUS]] = True

    new_place = np.empty(len(tokens), np.int32)
    kept = 0
    for token in range(len(tokens)):
        if is_kept[token]:
            new_place[token] = kept
            tokens[kept, _TRANSITION] = tokens[token, _TRANSITION]
            tokens[kept, _PREVIOUS] = new_place[tokens[token, _PREVIOUS]]
            kept += 1
    return kept
