"""The small graphs that an utterance is aligned through."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from steps_py.libs.engine.embedded.hmm import ContextHmms, Window
from steps_py.libs.engine.embedded.kernels import Graph
from utils_py.lang import Lang

_PAUSE_COST = math.log(2)
_ANY_FRAME = (0, 1 << 30)

# For each node, its arcs as (phone, target node, cost). Node 0 starts; the last node is the only end.
_PhoneGraph = list[list[tuple[int, int, float]]]


def _expand(hmms: ContextHmms, windows: list[Window], links: np.ndarray, spans: np.ndarray) -> Graph:
    """A unit is a phone in context. Units count from 1, and 0 is both the start and the end.

    `links` has the rows (unit, unit that may follow it, cost), in order of the first.
    """
    ids, sources, followers = hmms.transitions.ids, *links[:, :2].T.astype(np.int64, order="C")
    first_link = np.searchsorted(sources, np.arange(len(windows) + 2))
    arrays = (ids.state, ids.target, ids.is_exit)
    return _states(hmms.first_ids(windows), first_link, followers, links[:, 2].copy(), spans, *arrays)


@njit(cache=True)
def _states(
    first_ids: np.ndarray,
    first_link: np.ndarray,
    followers: np.ndarray,
    link_costs: np.ndarray,
    unit_spans: np.ndarray,
    state_of: np.ndarray,
    target_of: np.ndarray,
    is_exit: np.ndarray,
) -> Graph:
    starts = np.ones(len(first_ids) + 2, np.int64)
    starts[0] = 0
    for unit in range(1, len(first_ids) + 1):
        starts[unit + 1] = starts[unit] + np.count_nonzero(first_ids[unit - 1])
    entry_costs, last_arc = np.full(starts[-1], np.inf, np.float32), np.zeros(starts[-1], np.uint32)
    spans = np.zeros((starts[-1], 2), np.int32)
    for link in range(first_link[1]):
        if followers[link]:
            entry_costs[starts[followers[link]]] = link_costs[link]
    # The first round only counts the arcs.
    arcs = 0
    for _ in range(2):
        targets, ids, costs = np.empty(arcs, np.uint32), np.empty(arcs, np.uint32), np.empty(arcs, np.float32)
        arcs = 0
        for unit in range(1, len(first_ids) + 1):
            for node in range(starts[unit], starts[unit + 1]):
                number = first = first_ids[unit - 1, node - starts[unit]]
                while number < len(state_of) and state_of[number] == state_of[first]:
                    leaves = is_exit[number]
                    for link in range(first_link[unit], first_link[unit + 1] if leaves else first_link[unit] + 1):
                        if len(ids):
                            targets[arcs] = starts[followers[link]] if leaves else starts[unit] + target_of[number]
                            ids[arcs], costs[arcs] = number, link_costs[link] if leaves else 0
                        arcs += 1
                    number += 1
                last_arc[node], spans[node, 0], spans[node, 1] = arcs, unit_spans[unit - 1, 0], unit_spans[unit - 1, 1]
    return Graph(entry_costs, last_arc, spans, targets, ids, costs)


def _phone_graph(words: Sequence[str], lang: Lang, lookahead: int) -> _PhoneGraph:
    """Every pronunciation of each word, optional pauses around them, then `lookahead` arcs of phone 0."""
    graph: _PhoneGraph = [[]]

    def new_node() -> int:
        graph.append([])
        return len(graph) - 1

    def pause_after(node: int) -> list[tuple[int, float]]:
        graph[node].append((lang.optional_silence, new_node(), _PAUSE_COST))
        return [(node, _PAUSE_COST), (len(graph) - 1, 0.0)]

    ends = pause_after(0)
    for word in lang.known(words):
        after = new_node()
        for pronunciation in lang.lexicon[word]:
            sources = ends
            for position, phone in enumerate(pronunciation, 1):
                target = after if position == len(pronunciation) else new_node()
                for source, cost in sources:
                    graph[source].append((phone, target, cost))
                sources = [(target, 0.0)]
        ends = pause_after(after)
    for _ in range(lookahead + 1):
        target = new_node()
        for source, cost in ends:
            graph[source].append((0, target, cost))
        ends = [(target, 0.0)]
    return graph


def transcript_graph(hmms: ContextHmms, words: Sequence[str], lang: Lang) -> Graph:
    width, centre = hmms.tree.width, hmms.tree.centre
    graph = _phone_graph(words, lang, width - 1 - centre)
    numbers: dict[tuple[Window, int], int] = {}
    found: list[tuple[Window, int]] = []
    links: list[float] = []

    def link(unit: int, node: int, history: Window, before: float) -> None:
        """A unit is known once the phones to its right have been read."""
        for phone, target, cost in graph[node]:
            window = (*history, phone)
            if target == len(graph) - 1:
                links.extend((unit, 0, before + cost))
            elif window[centre] == 0:
                link(unit, target, window[1:], before + cost)
            else:
                number = numbers.setdefault((window, target), len(found) + 1)
                if number > len(found):
                    found.append((window, target))
                links.extend((unit, number, before + cost))

    link(0, 0, (0,) * (width - 1), 0.0)
    # The list grows as it is read.
    for unit, (window, node) in enumerate(found, 1):
        link(unit, node, window[1:], 0.0)
    spans = np.tile(_ANY_FRAME, (len(found), 1))
    return _expand(hmms, [window for window, _ in found], np.array(links).reshape(-1, 3), spans)


def timed_graph(hmms: ContextHmms, phones: list[int], lengths: np.ndarray) -> Graph:
    """A graph that fixes the phones and their boundaries, and leaves only the states within them open."""
    links, ends = np.zeros((len(phones) + 1, 3)), np.cumsum(lengths, dtype=np.int64)
    links[1:, 0] = links[:-1, 1] = np.arange(1, len(phones) + 1)
    return _expand(hmms, hmms.windows(phones), links, np.column_stack([ends - lengths, ends]))
