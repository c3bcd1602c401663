"""The best different word sequences in a lattice."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from graphlib import TopologicalSorter
from typing import Any

WordIds = tuple[int, ...]
# By state, its arcs: (target, word or 0, cost).
_Arcs = defaultdict[int, list[tuple[int, int, float]]]


def best_sequences(lattice: Any, count: int) -> list[tuple[WordIds, float]]:
    """Up to `count` different word sequences of a kaldifst lattice, each with its lowest cost, the best first.

    It is an A* search whose estimates are exact, so it follows only the paths that it returns, or near ones.
    """
    end = lattice.num_states
    arcs = _read_arcs(lattice, end)
    cost_to_end = _costs_to_end(arcs, end)
    # Partial paths: (cost with the best way to the end, cost so far, state, words).
    queue: list[tuple[float, float, int, WordIds]] = [(0.0, 0.0, lattice.start, ())]
    expanded = set()
    sequences: list[tuple[WordIds, float]] = []
    while queue and len(sequences) < count:
        _, path_cost, state, words = heapq.heappop(queue)
        # The first path to bring these words to this state was the best one.
        if (state, words) in expanded:
            continue
        expanded.add((state, words))
        if state == end:
            sequences.append((words, path_cost))
        for target, word, arc_cost in arcs[state]:
            cost = path_cost + arc_cost
            next_words = (*words, word) if word else words
            heapq.heappush(queue, (cost + cost_to_end[target], cost, target, next_words))
    return sequences


def _read_arcs(lattice: Any, end: int) -> _Arcs:
    """Parse the lattice's text form. Each final state gets an arc to the new state `end`.

    A line is `source target input word [graph cost,acoustic cost]`, or `state [graph cost,acoustic cost]`.
    """
    arcs: _Arcs = defaultdict(list)
    for line in lattice.to_str().splitlines():
        fields = line.split()
        has_weight = "," in fields[-1]
        cost = sum(map(float, fields[-1].split(","))) if has_weight else 0.0
        source = int(fields[0])
        if len(fields) > 2:
            arcs[source].append((int(fields[1]), int(fields[3]), cost))
        else:
            arcs[source].append((end, 0, cost))
    return arcs


def _costs_to_end(arcs: _Arcs, end: int) -> dict[int, float]:
    """The cost of the best path from each state to `end`."""
    successors = {state: [target for target, _, _ in state_arcs] for state, state_arcs in arcs.items()}
    costs = {end: 0.0}
    # In this order, a state comes after all of its successors.
    for state in TopologicalSorter(successors).static_order():
        if state != end:
            costs[state] = min((cost + costs[target] for target, _, cost in arcs[state]), default=math.inf)
    return costs
