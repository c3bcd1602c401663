"""Making a graph quick to search: the counterparts of fstdeterminizestar and fstminimizeencoded, on arrays.

A search needs only an equivalent graph with few arcs to try, so both stop short of the textbook where that would be
slow. Both tell sets and states apart by a hash of 64 bits: among ten million, two collide once in 400,000 graphs.
"""

from __future__ import annotations

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.io.fst_arrays import FstArrays, new_arcs

_EPSILON = 0
# The input label of the arcs that stand for final costs.
_END = -1
# Costs are rounded to whole steps of OpenFst's usual delta, so that equal ones compare equal.
_STEPS_A_NAT = 1024
_MAX_COST = 1e6
# Minimising ends with the pass that merges less than this share of the states.
_FEW_MERGES = 0.1

# A state of the input, the word that its path has yet to output, and the cost that it has yet to pay.
_Member = tuple[np.int64, np.int64, np.int64]
# A member's step over an arc: the input label, the first word to output, the target, any second word, and the cost.
_Move = tuple[np.int64, np.int64, np.int64, np.int64, np.int64]


def determinised(graph: FstArrays) -> FstArrays:
    """Merge the arcs with one input label, and pass over epsilons (Mohri 1997).

    A merged arc has the least of the costs, and the word if all agree on it. A path holds back one word at most: where
    it would need two, the arcs stay apart. Of a run of epsilons, every second one stays.
    """
    end = len(graph.finals)
    ending = np.flatnonzero(graph.finals < np.inf)
    ends = new_arcs(_END, _EPSILON, graph.finals[ending], np.full(len(ending), end))
    firsts, arcs = _by_source(np.append(graph.sources, ending), np.append(graph.arcs, ends), end + 1)
    arcs["cost"] = np.rint(np.minimum(arcs["cost"], _MAX_COST) * _STEPS_A_NAT)
    counts, arcs = _subset_construction(graph.start, firsts, arcs)
    sources = np.repeat(np.arange(len(counts), dtype=np.int32), counts)

    finals = np.full(len(counts), np.inf, np.float32)
    is_end = arcs["ilabel"] == _END
    is_final = is_end & (arcs["olabel"] == _EPSILON)
    finals[arcs["target"][is_end]] = 0
    finals[sources[is_final]] = arcs["cost"][is_final]
    arcs["ilabel"][is_end] = _EPSILON
    return FstArrays(0, sources[~is_final], arcs[~is_final], finals)


def minimised(graph: FstArrays) -> FstArrays:
    """Merge the states whose arcs are the same, from the leaves back (Revuz 1992). Copies of a cycle stay apart."""
    while True:
        firsts, arcs = _by_source(graph.sources, graph.arcs, len(graph.finals))
        twins = _twins(firsts, arcs, graph.finals.astype(np.float32))  # (states,)
        is_kept = twins == np.arange(len(twins))
        numbers = (np.cumsum(is_kept, dtype=np.int32) - 1)[twins]  # (states,)
        counts = np.diff(firsts)
        arcs = arcs[np.repeat(is_kept, counts)]
        arcs["target"] = numbers[arcs["target"]]
        sources = np.repeat(numbers[is_kept], counts[is_kept])
        graph = FstArrays(int(numbers[graph.start]), sources, arcs, graph.finals[is_kept])
        if is_kept.mean() > 1 - _FEW_MERGES:
            return graph


def _by_source(sources: np.ndarray, arcs: np.ndarray, states: int) -> tuple[np.ndarray, np.ndarray]:
    """The place of each state's first arc, (states + 1,), and the arcs in that order."""
    firsts = np.append(0, np.cumsum(np.bincount(sources, minlength=states)))
    return firsts, arcs.take(np.argsort(sources, kind="stable"))


@compiled()
def _subset_construction(start: int, firsts: np.ndarray, arcs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each new state's count of arcs, and those arcs. Their costs are in nats, and those of `arcs` in steps."""
    # New state s stands for members[bounds[s] : bounds[s + 1]].
    members = [(np.int64(start), np.int64(_EPSILON), np.int64(0))]
    bounds = [0, 1]
    state_of = {_hash_of(members, 0): 0}
    counts = [0][:0]
    made = np.empty(len(arcs), arcs.dtype)
    total = 0
    moves = [(0, 0, 0, 0, 0)]
    while len(counts) < len(bounds) - 1:
        moves.clear()
        for place in range(bounds[len(counts)], bounds[len(counts) + 1]):
            _add_moves(members[place], firsts, arcs, moves)
        _sort(moves)
        if total + len(moves) > len(made):
            made = np.concatenate((made, np.empty(total + len(moves), arcs.dtype)))
        count = first = 0
        while first < len(moves):
            stop, word, cost = _add_members(moves, first, members)
            key = _hash_of(members, bounds[-1])
            target = state_of.setdefault(key, len(bounds) - 1)
            if target == len(bounds) - 1:
                bounds.append(len(members))
            while len(members) > bounds[-1]:
                members.pop()
            arc = made[total + count]
            arc.ilabel, arc.olabel, arc.cost, arc.target = moves[first][0], word, cost / _STEPS_A_NAT, target
            count += 1
            first = stop
        counts.append(count)
        total += count
    return np.array(counts), made[:total]


@compiled()
def _add_moves(member: _Member, firsts: np.ndarray, arcs: np.ndarray, moves: list[_Move]) -> None:
    state, held, owed = member
    for index in range(firsts[state], firsts[state + 1]):
        arc = arcs[index]
        word, cost, first, stop = held, owed, index, index + 1
        if arc.ilabel == _EPSILON and not (held and arc.olabel):
            word, cost = held + arc.olabel, owed + np.int64(arc.cost)
            first, stop = firsts[arc.target], firsts[arc.target + 1]
        for taken in range(first, stop):
            arc = arcs[taken]
            olabel = np.int64(arc.olabel)
            words = (word, olabel) if word else (olabel, word)
            moves.append((np.int64(arc.ilabel), words[0], np.int64(arc.target), words[1], cost + np.int64(arc.cost)))


@compiled()
def _sort(moves: list[_Move]) -> None:
    """Shell's sort. Most lists are of one or two moves, for which list.sort() is slow."""
    gap = 1
    while 3 * gap < len(moves):
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, len(moves)):
            move = moves[index]
            while index >= gap and move < moves[index - gap]:
                moves[index] = moves[index - gap]
                index -= gap
            moves[index] = move
        gap //= 3


@compiled()
def _add_members(moves: list[_Move], first: int, members: list[_Member]) -> tuple[int, np.int64, np.int64]:
    """Make one arc of the sorted moves from `first` on. Returns where its moves stop, its word and its cost."""
    label, word, _, _, least = moves[first]
    stop = stop_of_word = first
    can_hold = label != _END
    while stop < len(moves) and moves[stop][0] == label:
        can_hold &= moves[stop][3] == _EPSILON
        stop_of_word += moves[stop][1] == word
        stop += 1
    is_held = can_hold and stop_of_word < stop
    if not is_held:
        stop = stop_of_word
    for index in range(first, stop):
        least = min(least, moves[index][4])
    for index in range(first, stop):
        _, first_word, target, second_word, cost = moves[index]
        # Of moves that differ only in their cost, the cheapest comes first.
        if index == first or moves[index][:4] != moves[index - 1][:4]:
            members.append((target, first_word if is_held else second_word, cost - least))
    return stop, np.int64(_EPSILON) if is_held else word, least


@compiled()
def _hash_of(members: list[_Member], first: int) -> np.uint64:
    key = np.uint64(0)
    for index in range(first, len(members)):
        state, word, cost = members[index]
        key = _mixed(_mixed(key, state << 32 | word), cost)
    return key


@compiled()
def _twins(firsts: np.ndarray, arcs: np.ndarray, finals: np.ndarray) -> np.ndarray:
    """(states,): the state that stands in for each, which may be itself. A search in depth settles targets first."""
    twins = np.arange(len(finals))
    next_arcs = np.full(len(finals), -1)
    state_of = {np.uint64(0): np.int64(0)}
    final_bits = finals.view(np.int32)
    for root in range(len(finals)):
        if next_arcs[root] >= 0:
            continue
        next_arcs[root] = firsts[root]
        path = [np.int64(root)]
        while path:
            state = path[-1]
            if next_arcs[state] < firsts[state + 1]:
                target = np.int64(arcs[next_arcs[state]].target)
                next_arcs[state] += 1
                if next_arcs[target] < 0:
                    next_arcs[target] = firsts[target]
                    path.append(target)
                continue
            key = _mixed(np.uint64(0), final_bits[state])
            for index in range(firsts[state], firsts[state + 1]):
                arc = arcs[index]
                key = _mixed(key, np.int64(arc.ilabel) << 32 | arc.olabel)
                key = _mixed(key, np.int64(arc.cost * _STEPS_A_NAT) << 32 | twins[arc.target])
            twins[state] = state_of.setdefault(key, state)
            path.pop()
    return twins


@compiled()
def _mixed(key: np.uint64, value: np.int64) -> np.uint64:
    """A hash with one more value in it, by the mixing function of SplitMix64 (Steele, Lea and Flood 2014)."""
    key = (key ^ np.uint64(value)) + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ key >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ key >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return key ^ key >> np.uint64(31)
