"""The compiled search of a decoding graph: Viterbi by token passing, with a beam and bounds on the active states.

Of paths with exactly the same cost, as homophones can have, the first to arrive is kept. Tokens are visited in the
order in which they were made, so the graph and the scores alone decide.

Whether a token survives is too random for the processor to predict, and a wrong guess costs more than passing it.
So each frame is a few flat loops without branches: they write every item, and count only those that they keep.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steps_py.libs.decoding.recognition import MIN_ACTIVE
from steps_py.libs.numeric.compiled import compiled
from utils_py.io.fst_arrays import FstArrays

# Where a bound on the active states sets the beam, the next frame's is this much wider.
_BEAM_SLACK = 0.5
_NONE = -1
# The history is cleared of dead paths when it has this many words, and then whenever it has doubled.
_FIRST_CLEARING = 1 << 17

# Few states have more arcs than this.
_USUAL_ARCS = 4

# The best path so far into one state. `history` is the place of its last word in the history. `ahead` is what its
# last column adds to its cost for pruning. `round` is the last round over epsilon arcs that it was queued for.
_TOKEN = np.dtype([("cost", "f8"), ("state", "u4"), ("history", "i4"), ("ahead", "f4"), ("round", "i4")])
# An arc to try, and the slot of the token at its source.
_TRIAL = np.dtype([("arc", "u4"), ("slot", "u4")])
# A path that has taken an arc.
_ARRIVAL = np.dtype([("cost", "f8"), ("state", "u4"), ("history", "i4"), ("ahead", "f4"), ("word", "i4")])
# The words of all paths form a tree: each word has the place of the one before it.
_WORD = np.dtype([("word", "i4"), ("before", "i4")])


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
        arcs = graph.arcs.take(np.argsort(groups, kind="stable"))
        return cls(graph.start, arcs, bounds, graph.finals.astype(np.float32))

    def as_arrays(self) -> FstArrays:
        sources = np.repeat(np.arange(len(self.finals)), np.diff(self.bounds[::2]))
        return FstArrays(self.start, sources, self.arcs, self.finals)

    def with_insertion_penalty(self, penalty: float) -> SearchGraph:
        """A copy in which each output label costs `penalty` more, as after Kaldi's lattice-add-penalty."""
        arcs = self.arcs.copy()
        arcs["cost"] += np.float32(penalty) * (arcs["olabel"] != 0)
        return self._replace(arcs=arcs)


@compiled(nogil=True)
def best_path(
    graph: SearchGraph, scores: np.ndarray, ahead: np.ndarray, beam: float, max_active: int
) -> tuple[list[np.int64], float]:
    """The output labels and the cost of the best path (Young, Russell and Thornton 1989).

    The path ends in a final state if any can. Where none lasts through the frames, the cost is infinite.
    scores: (frames, columns), scaled log likelihoods in float32.
    ahead:  (frames, columns), a guess at the cost of the later frames after each column. Only pruning heeds it.
    """
    arcs, bounds, states = graph.arcs, graph.bounds, len(graph.finals)
    # A frame has the first `count` of these tokens. _recombine() explains `slots`.
    tokens = np.empty(states + 1, _TOKEN)
    slots = np.empty(states, np.uint32)
    ranks = np.empty(states + 1)
    # The slots of the tokens that are to be passed next.
    queue = np.empty(states + 1, np.uint32)
    trials = np.empty(len(arcs) + _USUAL_ARCS, _TRIAL)
    arrivals = np.empty(len(arcs) + 1, _ARRIVAL)
    history = np.zeros(1 << 12, _WORD)
    history[0].before = _NONE
    words, next_clearing = 1, _FIRST_CLEARING

    start = arrivals[0]
    start.cost, start.state, start.history, start.ahead, start.word = 0, graph.start, 0, 0, 0
    arrived, cutoff = 1, np.inf
    for frame in range(len(scores) + 1):
        count = rounds = 0
        while arrived:
            if words + arrived >= len(history):
                history = np.concatenate((history, np.empty(words + arrived, _WORD)))
            rounds += 1
            count, words, queued = _recombine(arrivals[:arrived], tokens, count, slots, history, words, queue, rounds)
            tried = _list_trials(bounds, 1, tokens, queue[:queued], trials)
            arrived = _take_epsilons(arcs, tokens, trials[:tried], cutoff, arrivals)
        if frame == len(scores) or not count:
            break
        if words > next_clearing:
            words = _clear_dead_paths(history[:words], tokens[:count])
            next_clearing = max(next_clearing, 2 * words)
        best, queued, next_beam = _prune(tokens[:count], beam, max_active, ranks, queue)
        # The best token's arcs give a first cutoff, so that few hopeless tokens are made.
        cutoff = np.inf
        for chosen in (queue[best : best + 1], queue[:queued]):
            tried = _list_trials(bounds, 0, tokens, chosen, trials)
            arrived, cutoff = _take_frame(
                arcs, tokens, trials[:tried], scores[frame], ahead[frame], next_beam, cutoff, arrivals
            )
    return _trace_back(tokens[:count], graph.finals, history)


@compiled()
def _list_trials(bounds: np.ndarray, kind: int, tokens: np.ndarray, queue: np.ndarray, trials: np.ndarray) -> np.int64:
    """List the arcs of the queued tokens: those that consume a frame if `kind` is 0, and the epsilons if it is 1."""
    # Indices are unsigned where it counts, so that Numba does not test for negative ones.
    tried = np.uint64(0)
    for slot in queue:
        place = np.uint64(2 * tokens[slot].state + kind)
        first = bounds[place]
        count = np.uint64(bounds[place + np.uint64(1)] - first)
        for index in range(_USUAL_ARCS):
            trial = trials[tried + np.uint64(index)]
            trial.arc, trial.slot = first + index, slot
        if count > _USUAL_ARCS:
            for index in range(_USUAL_ARCS, np.int64(count)):
                trial = trials[tried + np.uint64(index)]
                trial.arc, trial.slot = first + index, slot
        tried += count
    return np.int64(tried)


@compiled()
def _take_frame(
    arcs: np.ndarray,
    tokens: np.ndarray,
    trials: np.ndarray,
    scores: np.ndarray,
    ahead: np.ndarray,
    beam: float,
    cutoff: float,
    arrivals: np.ndarray,
) -> tuple[np.int64, float]:
    """Take arcs that consume a frame. Returns the count of `arrivals`, and the cutoff, which the best of them lower."""
    arrived = np.uint64(0)
    for trial in trials:
        arc, token, arrival = arcs[trial.arc], tokens[trial.slot], arrivals[arrived]
        column = np.uint32(arc.ilabel - 1)
        cost = token.cost + arc.cost - scores[column]
        rank = cost + ahead[column]
        arrival.cost, arrival.state, arrival.history = cost, arc.target, token.history
        arrival.ahead, arrival.word = ahead[column], arc.olabel
        arrived += np.uint64(rank < cutoff)
        cutoff = rank + beam if rank + beam < cutoff else cutoff
    return np.int64(arrived), cutoff


@compiled()
def _take_epsilons(
    arcs: np.ndarray, tokens: np.ndarray, trials: np.ndarray, cutoff: float, arrivals: np.ndarray
) -> np.int64:
    """Returns the count of `arrivals`."""
    arrived = np.uint64(0)
    for trial in trials:
        arc, token, arrival = arcs[trial.arc], tokens[trial.slot], arrivals[arrived]
        cost = token.cost + arc.cost
        arrival.cost, arrival.state, arrival.history = cost, arc.target, token.history
        arrival.ahead, arrival.word = token.ahead, arc.olabel
        arrived += np.uint64(max(cost, token.cost) + token.ahead <= cutoff)
    return np.int64(arrived)


@compiled()
def _recombine(
    arrivals: np.ndarray,
    tokens: np.ndarray,
    count: int,
    slots: np.ndarray,
    history: np.ndarray,
    words: int,
    queue: np.ndarray,
    next_round: int,
) -> tuple[np.int64, np.int64, np.int64]:
    """Give each state's token its best arrival, and queue it. Returns the counts of tokens, words and queued slots.

    slots: (states,). An entry counts only if the token that it points to has that state, so the array is never
    cleared: the sparse set of Briggs and Torczon (1993).
    """
    queued, made, said = np.uint64(0), np.uint64(count), np.uint64(words)
    for arrival in arrivals:
        # A state without a token gets the spare one past the last. So does an arrival that loses, and is forgotten.
        spare = tokens[made]
        spare.cost, spare.state, spare.round = np.inf, arrival.state, 0
        slot = min(np.uint64(slots[arrival.state]), made)
        slot += (made - slot) * np.uint64(tokens[slot].state != arrival.state)
        slots[arrival.state] = slot
        made += np.uint64(slot == made)
        wins = arrival.cost < tokens[slot].cost
        token = tokens[slot + (made - slot) * np.uint64(not wins)]
        has_word = arrival.word != 0
        history[said].word, history[said].before = arrival.word, arrival.history
        token.cost, token.ahead = arrival.cost, arrival.ahead
        token.history = arrival.history + (np.int64(said) - arrival.history) * has_word
        said += np.uint64(wins & has_word)
        queue[queued] = slot
        queued += np.uint64(wins & (token.round != next_round))
        token.round = next_round
    return np.int64(made), np.int64(said), np.int64(queued)


@compiled()
def _prune(
    alive: np.ndarray, beam: float, max_active: int, ranks: np.ndarray, queue: np.ndarray
) -> tuple[np.int64, np.int64, float]:
    """Queue the tokens to keep. Returns the place of the best in the queue, their count, and the next frame's beam."""
    best = np.inf
    for slot in range(len(alive)):
        rank = ranks[slot] = alive[slot].cost + alive[slot].ahead
        best = rank if rank < best else best
    cutoff = best + beam
    in_beam = 0
    for slot in range(len(alive)):
        in_beam += ranks[slot] < cutoff
    if not MIN_ACTIVE < in_beam <= max_active:
        bound = max_active if in_beam > max_active else MIN_ACTIVE
        cutoff = _select(ranks[: len(alive)], bound) if len(alive) > bound else np.inf
        beam = cutoff - best + _BEAM_SLACK
    queued, place = np.uint64(0), np.int64(0)
    for slot in range(len(alive)):
        rank = alive[slot].cost + alive[slot].ahead
        if rank == best:
            place = np.int64(queued)
        queue[queued] = slot
        queued += np.uint64((rank < cutoff) | (rank == best))
    return place, np.int64(queued), beam


@compiled()
def _select(values: np.ndarray, rank: int) -> float:
    """sorted(values)[rank], by quickselect, which overwrites them. np.partition takes seconds to compile."""
    while True:
        pivot = values[rank]
        below = above = 0
        for value in values:
            below += value < pivot
            above += value > pivot
        if below <= rank < len(values) - above:
            return pivot
        sign = 1.0 if rank < below else -1.0
        rank -= 0 if rank < below else len(values) - above
        kept = np.uint64(0)
        for value in values:
            values[kept] = value
            kept += np.uint64(sign * value < sign * pivot)
        values = values[:kept]


@compiled()
def _clear_dead_paths(history: np.ndarray, alive: np.ndarray) -> int:
    """Move the words that some living token has said to the front, and count them. The tokens get their new places."""
    new_place = np.full(len(history), _NONE)
    for token in alive:
        place = token.history
        while place != _NONE and new_place[place] == _NONE:
            new_place[place] = 0
            place = history[place].before
    kept = 1
    for place in range(1, len(history)):
        if new_place[place] != _NONE:
            new_place[place] = kept
            history[kept].word, history[kept].before = history[place].word, new_place[history[place].before]
            kept += 1
    for token in alive:
        token.history = new_place[token.history]
    return kept


@compiled()
def _trace_back(alive: np.ndarray, finals: np.ndarray, history: np.ndarray) -> tuple[list[np.int64], float]:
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
        words.append(np.int64(history[place].word))
        place = history[place].before
    words.reverse()
    return words, best_cost
