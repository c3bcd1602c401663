"""The compiled search of a decoding graph: Viterbi by token passing, with a beam and bounds on the active states.

Of paths with exactly the same cost, as homophones can have, the first to arrive is kept. Tokens are visited in the
order in which they were made, so the graph and the scores alone decide.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.io.fst_arrays import FstArrays

# The beam widens where it would hold fewer states than this.
MIN_ACTIVE = 40
# Where a bound on the active states sets the beam, the next frame's is this much wider.
_BEAM_SLACK = 0.5
_NONE = -1
# The history is cleared of dead paths when it has this many words, and then whenever it has doubled.
_FIRST_CLEARING = 1 << 20

# The best path so far into one state. `history` is the place of its last word in the history.
_TOKEN = np.dtype([("cost", "f8"), ("state", "i4"), ("history", "i4")])
# The words of all paths, as a tree: each word with the place of the one before it.
_History = list[tuple[np.int64, np.int64]]


class SearchGraph(NamedTuple):
    """A decoding graph whose arcs are sorted by their state, and then with those that consume a frame first.

    arcs:   (arcs,), as FstArrays has them. An input label is a column of the scores plus one.
    bounds: (2 * states + 1,). State s has such arcs from bounds[2s], and epsilon arcs from bounds[2s + 1].
    finals: (states,), the final costs.
    """

    start: int
    arcs: np.ndarray
    bounds: np.ndarray
    finals: np.ndarray

    @classmethod
    def of(cls, graph: FstArrays) -> SearchGraph:
        groups = 2 * graph.sources + (graph.arcs["ilabel"] == 0)  # (arcs,)
        bounds = np.zeros(2 * len(graph.finals) + 1, np.uint32)
        np.cumsum(np.bincount(groups, minlength=len(bounds) - 1), out=bounds[1:], dtype=np.uint32)
        arcs = graph.arcs[np.argsort(groups, kind="stable")]
        return cls(graph.start, arcs, bounds, graph.finals.astype(np.float32))

    def as_arrays(self) -> FstArrays:
        sources = np.repeat(np.arange(len(self.finals)), np.diff(self.bounds[::2]))
        return FstArrays(self.start, sources, self.arcs, self.finals)

    def with_insertion_penalty(self, penalty: float) -> SearchGraph:
        """A copy in which each output label costs `penalty` more, as after Kaldi's lattice-add-penalty."""
        arcs = self.arcs.copy()
        arcs["cost"][arcs["olabel"] != 0] += penalty
        return self._replace(arcs=arcs)


@compiled(nogil=True)
def best_path(graph: SearchGraph, scores: np.ndarray, beam: float, max_active: int) -> tuple[list[np.int64], float]:
    """The output labels and the cost of the best path (Young, Russell and Thornton 1989).

    The path ends in a final state if any can. Where none lasts through the frames, the cost is infinite.
    scores: (frames, columns), scaled log likelihoods in float32.
    """
    states = len(graph.finals)
    # A frame has the first `count` of these tokens. _find_token() explains `slots`.
    tokens = np.empty(states, _TOKEN)
    previous = np.empty(states, _TOKEN)
    slots = np.empty(states, np.uint32)
    history = [(np.int64(0), np.int64(_NONE))]
    next_clearing = _FIRST_CLEARING

    _, count = _find_token(tokens, 0, slots, graph.start)
    tokens[0].cost = 0
    tokens[0].history = 0
    count = _pass_epsilons(graph, tokens, count, slots, history, np.inf)
    for frame in range(len(scores)):
        previous, tokens = tokens, previous
        alive = previous[:count]
        if len(history) > next_clearing:
            history = _without_dead_paths(history, alive)
            next_clearing = max(next_clearing, 2 * len(history))
        count, cutoff = _pass_frame(graph, scores[frame], alive, beam, max_active, tokens, slots, history)
        count = _pass_epsilons(graph, tokens, count, slots, history, cutoff)
    return _trace_back(tokens[:count], graph.finals, history)


@compiled()
def _pass_frame(
    graph: SearchGraph,
    scores: np.ndarray,
    alive: np.ndarray,
    beam: float,
    max_active: int,
    tokens: np.ndarray,
    slots: np.ndarray,
    history: _History,
) -> tuple[int, float]:
    """Pass the best of `alive` over the arcs that consume a frame. Returns the count and the cutoff of `tokens`."""
    if not len(alive):
        return 0, np.inf
    arcs, bounds = graph.arcs, graph.bounds
    best = alive[0]
    for token in alive:
        if token.cost < best.cost:
            best = token
    cutoff, next_beam = _pruning(alive, best.cost, beam, max_active)

    # The best token's arcs give a first cutoff, so that few hopeless tokens are made.
    next_cutoff = np.inf
    for index in range(bounds[2 * best.state], bounds[2 * best.state + 1]):
        cost = best.cost + arcs[index].cost - scores[arcs[index].ilabel - 1]
        next_cutoff = min(next_cutoff, cost + next_beam)

    count = 0
    for source in alive:
        source_cost = source.cost
        if source_cost >= cutoff:
            continue
        for index in range(bounds[2 * source.state], bounds[2 * source.state + 1]):
            arc = arcs[index]
            # Unsigned, so that Numba does not test for a negative index.
            cost = source_cost + arc.cost - scores[np.uint32(arc.ilabel - 1)]
            if cost < next_cutoff:
                next_cutoff = min(next_cutoff, cost + next_beam)
                slot, count = _find_token(tokens, count, slots, arc.target)
                if cost < tokens[slot].cost:
                    tokens[slot].cost = cost
                    tokens[slot].history = source.history
                    if arc.olabel:
                        tokens[slot].history = len(history)
                        history.append((np.int64(arc.olabel), np.int64(source.history)))
    return count, next_cutoff


@compiled()
def _pass_epsilons(
    graph: SearchGraph, tokens: np.ndarray, count: int, slots: np.ndarray, history: _History, cutoff: float
) -> int:
    """Pass tokens over epsilon arcs until none improves. Returns their new count."""
    arcs, bounds = graph.arcs, graph.bounds
    pending = [slot for slot in range(count) if _has_epsilons(bounds, tokens[slot].state)]
    while pending:
        source = tokens[pending.pop()]
        source_cost, source_history = source.cost, source.history
        if source_cost > cutoff:
            continue
        for index in range(bounds[2 * source.state + 1], bounds[2 * source.state + 2]):
            arc = arcs[index]
            cost = source_cost + arc.cost
            if cost <= cutoff:
                slot, count = _find_token(tokens, count, slots, arc.target)
                if cost < tokens[slot].cost:
                    tokens[slot].cost = cost
                    tokens[slot].history = source_history
                    if arc.olabel:
                        tokens[slot].history = len(history)
                        history.append((np.int64(arc.olabel), np.int64(source_history)))
                    pending.append(slot)
    return count


@compiled()
def _has_epsilons(bounds: np.ndarray, state: int) -> bool:
    return bounds[2 * state + 1] < bounds[2 * state + 2]


@compiled()
def _pruning(alive: np.ndarray, best_cost: float, beam: float, max_active: int) -> tuple[float, float]:
    """The cost from which tokens are dropped, and the beam for the tokens that the others make."""
    costs = np.empty(len(alive))
    in_beam = 0
    for slot in range(len(alive)):
        costs[slot] = alive[slot].cost
        in_beam += costs[slot] < best_cost + beam
    if in_beam > max_active:
        cutoff = _select(costs, max_active)
    elif in_beam <= MIN_ACTIVE:
        cutoff = _select(costs, MIN_ACTIVE) if len(costs) > MIN_ACTIVE else np.inf
    else:
        return best_cost + beam, beam
    return cutoff, cutoff - best_cost + _BEAM_SLACK


@compiled()
def _select(values: np.ndarray, rank: int) -> float:
    """sorted(values)[rank], by quickselect, which reorders them. np.partition takes seconds to compile."""
    first, last = 0, len(values) - 1
    while first < last:
        pivot = values[rank]
        left, right = first, last
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            first = left
        if rank < left:
            last = right
    return values[rank]


@compiled()
def _find_token(tokens: np.ndarray, count: int, slots: np.ndarray, state: int) -> tuple[int, int]:
    """The slot of a state's token, and the count of tokens. A state that has none gets one of infinite cost.

    slots: (states,). An entry counts only if the token that it points to has that state, so the array is never
    cleared: the sparse set of Briggs and Torczon (1993).
    """
    slot = slots[state]
    if slot < count and tokens[slot].state == state:
        return slot, count
    slots[state] = count
    tokens[count].cost = np.inf
    tokens[count].state = state
    return count, count + 1


@compiled()
def _without_dead_paths(history: _History, alive: np.ndarray) -> _History:
    """The words that some living token has said. The tokens get their new places."""
    new_place = np.full(len(history), _NONE)
    for token in alive:
        place = token.history
        while place != _NONE and new_place[place] == _NONE:
            new_place[place] = 0
            place = history[place][1]
    kept = [history[0]]
    for place in range(1, len(history)):
        if new_place[place] != _NONE:
            word, before = history[place]
            new_place[place] = len(kept)
            kept.append((word, new_place[before]))
    for token in alive:
        token.history = new_place[token.history]
    return kept


@compiled()
def _trace_back(alive: np.ndarray, finals: np.ndarray, history: _History) -> tuple[list[np.int64], float]:
    can_end = False
    for token in alive:
        can_end |= finals[token.state] < np.inf
    best_cost = np.inf
    place = np.int64(0)
    for token in alive:
        cost = token.cost + finals[token.state] if can_end else token.cost
        if cost < best_cost:
            best_cost = cost
            place = token.history
    words = []
    while place:
        word, place = history[place]
        words.append(word)
    words.reverse()
    return words, best_cost
