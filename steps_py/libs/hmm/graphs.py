"""The small graphs that an utterance is aligned through: what compile-train-graphs makes, without FSTs.

A transcript becomes a graph in three steps, which stand for composing it with L, C and H:

1. `_phone_arcs`: a graph of phones, with every pronunciation of each word and optional pauses between the words.
2. `_add_context`: a net of units. A unit is a phone in one context, and a link says that a unit may follow another.
3. `_expand`: a node for each HMM state of each unit.

A net of units is two arrays. Units count from 1, and unit 0 stands for both the start and the end.

windows: (units, width), the phones around each unit and its own; row u - 1 is for unit u.
links:   (links, 3), the rows (unit, unit that may follow it, cost), in order of the first column.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from steps_py.libs.hmm.context_hmms import NO_PHONE, ContextHmms
from steps_py.libs.hmm.viterbi import Graph
from steps_py.libs.numeric.compiled import compiled
from utils_py.lang.langdir import Lang, Pronunciation

# A pause between two words is as likely as none, so either choice costs this much.
_PAUSE_CHOICE_COST = math.log(2)
# The span of a node that may consume any frame.
_ANY_FRAME = (0, 1 << 30)
# The columns of a phone arc. The last says whether taking the arc is a choice for or against a pause.
_SOURCE, _TARGET, _PHONE, _IS_CHOICE = range(4)


def transcript_graph(hmms: ContextHmms, words: Sequence[str], lang: Lang) -> Graph:
    """A graph of every way to say the words, with optional silence before, between and after them."""
    pronunciations = [lang.lexicon[word] for word in lang.known(words)]
    windows, links = phone_net(pronunciations, lang.optional_silence, hmms.tree.width, hmms.tree.centre)
    return _expand(hmms, windows, links, np.full((len(windows), 2), _ANY_FRAME))


def timed_graph(hmms: ContextHmms, phones: list[int], lengths: np.ndarray) -> Graph:
    """A graph that fixes the phones and their boundaries, and leaves only the states within them open.

    lengths: (phones,), in frames.
    """
    # One chain, at no cost: from the start through each unit to the end.
    units = np.arange(1, len(phones) + 1)
    links = np.zeros((len(phones) + 1, 3))
    links[1:, 0] = units
    links[:-1, 1] = units
    ends = np.cumsum(lengths, dtype=np.int64)
    spans = np.column_stack([ends - lengths, ends])  # (phones, 2)
    return _expand(hmms, hmms.windows(phones), links, spans)


def phone_net(
    words: Sequence[Sequence[Pronunciation]], pause: int, width: int, centre: int
) -> tuple[np.ndarray, np.ndarray]:
    """The windows and the links of a net in which each phone appears once for every context that it may have.

    words: the pronunciations of each word in turn.
    pause: the phone of optional silence.
    """
    right_context = width - 1 - centre
    return _add_context(_phone_arcs(words, pause, right_context), width, centre)


def _phone_arcs(words: Sequence[Sequence[Pronunciation]], pause: int, right_context: int) -> np.ndarray:
    """(arcs, 4), in order of their sources. Node 0 is the start, and the highest node is the end.

    Each word starts either from the node at its boundary, or from the next node, which a pause leads to.
    """
    # A last word of no phones gives the last real phones their right context, and then leads to the end.
    padding = [(NO_PHONE,) * (right_context + 1)]
    arcs: list[int] = []  # Flat, since NumPy converts that much faster than rows.
    boundary = 0
    for pronunciations in [*words, padding]:
        after_pause = boundary + 1
        arcs += (boundary, after_pause, pause, 1)
        # A pronunciation of n phones has n - 1 nodes inside it.
        unused_node = after_pause + 1
        next_boundary = unused_node + sum(map(len, pronunciations)) - len(pronunciations)
        for phones in pronunciations:
            inner_nodes = range(unused_node, unused_node + len(phones) - 1)
            unused_node = inner_nodes.stop
            targets = [*inner_nodes, next_boundary]
            arcs += (boundary, targets[0], phones[0], 1)
            arcs += (after_pause, targets[0], phones[0], 0)
            for index, source in enumerate(inner_nodes, 1):
                arcs += (source, targets[index], phones[index], 0)
        boundary = next_boundary
    rows = np.array(arcs).reshape(-1, 4)  # (arcs, 4)
    return rows[np.argsort(rows[:, _SOURCE], kind="stable")]


@compiled()
def _add_context(arcs: np.ndarray, width: int, centre: int) -> tuple[np.ndarray, np.ndarray]:
    """Turn phone arcs into windows and links, by sliding a window of `width` phones along every path.

    A unit is a window together with the node at which its last phone arrives. Paths that agree in both share it.
    """
    end_node = arcs[:, _TARGET].max()
    first_arc = np.searchsorted(arcs[:, _SOURCE], np.arange(end_node + 1))
    # Every window so far, end to end. A window is known by the index of its first phone.
    phones = [NO_PHONE] * width
    # By unit. Unit 0 is the empty window at the start.
    unit_windows = [0]
    unit_nodes = [0]
    # The units at one node form a chain, from the node's last unit through the earlier ones to 0.
    last_unit_at = np.zeros(end_node + 1, np.int64)
    earlier_units = [0]
    links: list[float] = []
    # Paths from the current unit that have yet to reach another: (node, window, cost).
    pending: list[tuple[int, int, float]] = []

    unit = 0
    while unit < len(unit_nodes):  # The list grows as it is read.
        pending.append((unit_nodes[unit], unit_windows[unit], 0.0))
        while pending:
            node, previous_window, path_cost = pending.pop()
            for arc in range(first_arc[node], first_arc[node + 1]):
                target = arcs[arc, _TARGET]
                cost = path_cost + _PAUSE_CHOICE_COST if arcs[arc, _IS_CHOICE] else path_cost
                if target == end_node:
                    links.extend((float(unit), 0.0, cost))
                    continue

                window = len(phones)
                for position in range(1, width):
                    phones.append(phones[previous_window + position])
                phones.append(arcs[arc, _PHONE])
                # Near the start, several arcs are read before the first phone reaches the centre.
                if phones[window + centre] == NO_PHONE:
                    pending.append((target, window, cost))
                    continue

                follower = last_unit_at[target]
                while follower and not _same_phones(phones, unit_windows[follower], window, width):
                    follower = earlier_units[follower]
                if not follower:
                    follower = len(unit_nodes)
                    unit_windows.append(window)
                    unit_nodes.append(target)
                    earlier_units.append(last_unit_at[target])
                    last_unit_at[target] = follower
                links.extend((float(unit), float(follower), cost))
        unit += 1

    windows = np.empty((len(unit_windows) - 1, width), np.int64)
    for row in range(len(windows)):
        for position in range(width):
            windows[row, position] = phones[unit_windows[row + 1] + position]
    return windows, np.array(links).reshape(-1, 3)


@compiled()
def _same_phones(phones: list[int], first: int, second: int, width: int) -> bool:
    position = 0
    while position < width and phones[first + position] == phones[second + position]:
        position += 1
    return position == width


def _expand(hmms: ContextHmms, windows: np.ndarray, links: np.ndarray, spans: np.ndarray) -> Graph:
    """Replace each unit by its HMM. `spans`, (units, 2), has each unit's first frame and the one after its last."""
    sources = links[:, 0].astype(np.int64)
    followers = links[:, 1].astype(np.int64)
    link_costs = links[:, 2].copy()
    first_link = np.searchsorted(sources, np.arange(len(windows) + 2))  # (units + 2,)
    ids = hmms.transitions.ids
    first_ids = hmms.first_ids(windows)  # (units, states)
    return _hmm_graph(first_ids, spans, first_link, followers, link_costs, ids.fan_out, ids.target, ids.is_exit)


@compiled()
def _hmm_graph(
    first_ids: np.ndarray,
    unit_spans: np.ndarray,
    first_link: np.ndarray,
    followers: np.ndarray,
    link_costs: np.ndarray,
    fan_out: np.ndarray,
    target_of: np.ndarray,
    is_exit: np.ndarray,
) -> Graph:
    """A transition within an HMM becomes one arc, and one that leaves it an arc for each link of the unit.

    first_link:                  the links of unit u run from first_link[u] to first_link[u + 1].
    followers, link_costs:       (links,)
    fan_out, target_of, is_exit: by transition id, as in `IdTable`.
    """
    units = len(first_ids)
    # The nodes of unit u run from first_node[u] to first_node[u + 1]. Unit 0 has one: the end of the graph.
    first_node = np.zeros(units + 2, np.int64)
    first_node[1] = 1
    num_arcs = 0
    for unit in range(1, units + 1):
        states = np.count_nonzero(first_ids[unit - 1])
        first_node[unit + 1] = first_node[unit] + states
        for state in range(states):
            first_id = first_ids[unit - 1, state]
            for transition in range(first_id, first_id + fan_out[first_id]):
                num_arcs += first_link[unit + 1] - first_link[unit] if is_exit[transition] else 1
    num_nodes = first_node[-1]

    entry_costs = np.full(num_nodes, np.inf, np.float32)
    for link in range(first_link[1]):
        if followers[link]:
            entry_costs[first_node[followers[link]]] = link_costs[link]

    arc_ends = np.zeros(num_nodes, np.uint32)
    spans = np.zeros((num_nodes, 2), np.int32)
    targets = np.empty(num_arcs, np.uint32)
    transition_ids = np.empty(num_arcs, np.uint32)
    costs = np.zeros(num_arcs, np.float32)
    arc = 0
    for unit in range(1, units + 1):
        for node in range(first_node[unit], first_node[unit + 1]):
            first_id = first_ids[unit - 1, node - first_node[unit]]
            for transition in range(first_id, first_id + fan_out[first_id]):
                if is_exit[transition]:
                    for link in range(first_link[unit], first_link[unit + 1]):
                        targets[arc] = first_node[followers[link]]
                        transition_ids[arc] = transition
                        costs[arc] = link_costs[link]
                        arc += 1
                else:
                    targets[arc] = first_node[unit] + target_of[transition]
                    transition_ids[arc] = transition
                    arc += 1
            arc_ends[node] = arc
            spans[node, 0] = unit_spans[unit - 1, 0]
            spans[node, 1] = unit_spans[unit - 1, 1]
    return Graph(entry_costs, arc_ends, spans, targets, transition_ids, costs)
