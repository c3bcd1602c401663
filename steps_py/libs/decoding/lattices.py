"""The best different word sequences in a lattice."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from graphlib import TopologicalSorter
from typing import Any


def best_sequences(lattice: Any, count: int) -> list[tuple[tuple[int, ...], float]]:
    """With their costs. An A* search whose estimates are exact follows only the paths that it returns, or near ones."""
    arcs: defaultdict[int, list[tuple[int, int, float]]] = defaultdict(list)
    end = lattice.num_states
    for line in lattice.to_str().splitlines():
        fields = line.split()
        cost = sum(map(float, fields[-1].split(","))) if "," in fields[-1] else 0.0
        arcs[int(fields[0])].append((int(fields[1]), int(fields[3]), cost) if len(fields) > 2 else (end, 0, cost))
    to_end = {end: 0.0}
    for state in TopologicalSorter({at: [arc[0] for arc in own] for at, own in arcs.items()}).static_order():
        if state != end:
            to_end[state] = min((cost + to_end[target] for target, _, cost in arcs[state]), default=math.inf)
    queue: list[tuple[float, float, int, tuple[int, ...]]] = [(0.0, 0.0, lattice.start, ())]
    seen, found = set(), list[tuple[tuple[int, ...], float]]()
    while queue and len(found) < count:
        _, paid, state, words = heapq.heappop(queue)
        if (state, words) not in seen:
            seen.add((state, words))
            found += [(words, paid)] * (state == end)
            for target, word, cost in arcs[state]:
                heapq.heappush(
                    queue, (paid + cost + to_end[target], paid + cost, target, (*words, word) if word else words)
                )
    return found
