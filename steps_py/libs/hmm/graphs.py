"""The small graphs that an utterance is aligned through."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.kernels import Graph
from utils_py.lang.langdir import Lang, Pronunciation

_PAUSE_COST = math.log(2)
_ANY_FRAME = (0, 1 << 30)


def _expand(hmms: ContextHmms, windows: np.ndarray, links: np.ndarray, spans: np.ndarray) -> Graph:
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


def _phone_arcs(words: Sequence[Sequence[Pronunciation]], pause: int, lookahead: int) -> np.ndarray:
    """Every pronunciation of each word, optional pauses around them, then `lookahead` + 1 arcs of phone 0.

    A row is (source, target, phone, whether it chooses for or against a pause). Node 0 starts, and the last ends.
    """
    node, free = 0, 2
    arcs = [0, 1, pause, 1]
    # A word starts from `node`, or from the node after it, which a pause leads to.
    for ways in [*words, [(0,) * (lookahead + 1)]]:
        after = free + sum(map(len, ways)) - len(ways)
        for phones in ways:
            inner = range(free, free := free + len(phones) - 1)
            first, *later = *inner, after
            arcs += (node, first, phones[0], 1, node + 1, first, phones[0], 0)
            for source, target, phone in zip(inner, later, phones[1:], strict=True):
                arcs += (source, target, phone, 0)
        node, free = after, after + 2
        arcs += (node, node + 1, pause, 1)
    rows = np.array(arcs[:-4]).reshape(-1, 4)
    return rows[np.argsort(rows[:, 0], kind="stable")]


@njit(cache=True)
def _units(arcs: np.ndarray, width: int, centre: int) -> tuple[np.ndarray, np.ndarray]:
    """The windows and the links for _expand(). A unit is known once the phones to its right have been read."""
    end = arcs[:, 1].max()
    first_arc = np.searchsorted(arcs[:, 0], np.arange(end + 1))
    # By unit: its window, the node that it reaches, and the unit found before it that reaches the same node.
    windows, nodes, earlier = [0] * width, [0], [0]
    latest, links, unit = np.zeros(end + 1, np.int64), [0.0][:0], 0
    # Near the ends of the utterance, several arcs may be read before a window has a phone at its centre.
    pending, read = [(0, 0, 0.0)][:0], [0][:0]
    while unit < len(nodes):
        pending.append((nodes[unit], len(read), 0.0))
        for place in range(width):
            read.append(windows[unit * width + place])
        while pending:
            node, before, paid = pending.pop()
            for arc in range(first_arc[node], first_arc[node + 1]):
                target, cost, at = arcs[arc, 1], paid + _PAUSE_COST * arcs[arc, 3], len(read)
                for place in range(1, width):
                    read.append(read[before + place])
                read.append(arcs[arc, 2])
                if target != end and read[at + centre] == 0:
                    pending.append((target, at, cost))
                    continue
                known, place = latest[target], 0
                while known and place < width:
                    same = windows[known * width + place] == read[at + place]
                    known, place = (known, place + 1) if same else (earlier[known], 0)
                if not known and target != end:
                    for place in range(width):
                        windows.append(read[at + place])
                    nodes.append(target)
                    earlier.append(latest[target])
                    known = latest[target] = len(nodes) - 1
                links.extend((float(unit), float(known), cost))
        unit += 1
    return np.array(windows).reshape(-1, width)[1:], np.array(links).reshape(-1, 3)


def phone_net(
    words: Sequence[Sequence[Pronunciation]], pause: int, width: int, centre: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each phone once for every context that it may have, and the links between them, as _expand() takes them."""
    return _units(_phone_arcs(words, pause, width - 1 - centre), width, centre)


def transcript_graph(hmms: ContextHmms, words: Sequence[str], lang: Lang) -> Graph:
    ways = list(map(lang.lexicon.__getitem__, lang.known(words)))
    windows, links = phone_net(ways, lang.optional_silence, hmms.tree.width, hmms.tree.centre)
    return _expand(hmms, windows, links, np.full((len(windows), 2), _ANY_FRAME))


def timed_graph(hmms: ContextHmms, phones: list[int], lengths: np.ndarray) -> Graph:
    """A graph that fixes the phones and their boundaries, and leaves only the states within them open."""
    links, ends = np.zeros((len(phones) + 1, 3)), np.cumsum(lengths, dtype=np.int64)
    links[1:, 0] = links[:-1, 1] = np.arange(1, len(phones) + 1)
    return _expand(hmms, hmms.windows(phones), links, np.column_stack([ends - lengths, ends]))
