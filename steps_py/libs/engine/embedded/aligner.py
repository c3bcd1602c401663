"""Forced alignment: a small graph for each transcript, and the best path through it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from steps_py.libs.engine.embedded.hmm import EXIT, ContextHmms, Window, transition_costs
from steps_py.libs.engine.embedded.kernels import viterbi
from utils_py.gmm import GmmSet, quadratic_terms
from utils_py.lang import Lang
from utils_py.transitions import TransitionModel

_ACOUSTIC_SCALE = 0.1
_BEAMS = (12.0, 40.0, 160.0)
_PAUSE_COST = math.log(2)
_ANY_FRAME = (0, 1 << 30)

# For each node, its arcs as (phone, target node, cost). Node 0 starts; the last node is the only end.
_PhoneGraph = list[list[tuple[int, int, float]]]


@dataclass(frozen=True)
class Graph:
    """HMM states and the arcs between them, in the form that kernels.viterbi takes. Node 0 is the end."""

    entry_costs: np.ndarray
    first_arc: np.ndarray
    targets: np.ndarray
    ids: np.ndarray
    costs: np.ndarray
    spans: np.ndarray


@dataclass(frozen=True)
class _Unit:
    """One phone in context, and the units that may follow it with their costs; None is the end."""

    window: Window
    followers: Sequence[tuple[int | None, float]]
    span: tuple[int, int] = _ANY_FRAME


def _expand(hmms: ContextHmms, units: Sequence[_Unit], entries: Sequence[tuple[int | None, float]]) -> Graph:
    arcs = [hmms.arcs(unit.window) for unit in units]
    sizes = [own[-1][0] + 1 for own in arcs]
    starts = np.cumsum([1, *sizes]).tolist()
    rows: list[tuple[int, int, int, float]] = []
    for unit, own, start in zip(units, arcs, starts, strict=False):
        for source, target, number in own:
            if target != EXIT:
                rows.append((start + source, start + target, number, 0.0))
            else:
                rows += [(start + source, 0 if to is None else starts[to], number, cost) for to, cost in unit.followers]
    table = np.array(rows)
    sources, targets, ids = table[:, :3].T.astype(np.int32, order="C")
    entry_costs = np.full(starts[-1], np.inf)
    for to, cost in entries:
        if to is not None:
            entry_costs[starts[to]] = cost
    spans = np.repeat([_ANY_FRAME, *(unit.span for unit in units)], [1, *sizes], axis=0)
    return Graph(entry_costs, np.searchsorted(sources, np.arange(starts[-1] + 1)), targets, ids, table[:, 3], spans)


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

    @cache
    def followers(node: int, history: Window) -> list[tuple[int | None, float]]:
        """A unit is known once the phones to its right have been read."""
        result: list[tuple[int | None, float]] = []
        for phone, target, cost in graph[node]:
            window = (*history, phone)
            if target == len(graph) - 1:
                result.append((None, cost))
            elif window[centre] == 0:
                result += [(unit, cost + more) for unit, more in followers(target, window[1:])]
            else:
                if (window, target) not in numbers:
                    numbers[window, target] = len(found)
                    found.append((window, target))
                result.append((numbers[window, target], cost))
        return result

    entries = followers(0, (0,) * (width - 1))
    units: list[_Unit] = []
    while len(units) < len(found):
        window, node = found[len(units)]
        units.append(_Unit(window, followers(node, window[1:])))
    return _expand(hmms, units, entries)


def timed_graph(hmms: ContextHmms, phones: list[int], lengths: np.ndarray) -> Graph:
    """A graph that fixes the phones and their boundaries, and leaves only the states within them open."""
    edges = np.cumsum([0, *lengths]).tolist()
    units = [
        _Unit(window, [(index + 1 if index + 1 < len(phones) else None, 0.0)], (edges[index], edges[index + 1]))
        for index, window in enumerate(hmms.windows(phones))
    ]
    return _expand(hmms, units, [(0, 0.0)])


@dataclass(frozen=True)
class Aligner:
    transitions: TransitionModel
    gmms: GmmSet

    @cached_property
    def _costs(self) -> np.ndarray:
        return transition_costs(self.transitions)

    def align(self, graph: Graph, features: np.ndarray, beams: Sequence[float] = _BEAMS) -> np.ndarray | None:
        """Transition ids in Kaldi's order, or None if no path fits the frames."""
        terms = quadratic_terms(features.astype(np.float32, copy=False))
        pdfs, costs = self.transitions.ids.pdf[graph.ids], graph.costs + self._costs[graph.ids]
        model = (self.gmms.coefficients, self.gmms.offsets, _ACOUSTIC_SCALE)
        for beam in beams:
            path = viterbi(
                terms,
                *model,
                beam,
                graph.entry_costs,
                graph.first_arc,
                graph.targets,
                pdfs,
                costs,
                graph.spans,
            )
            if len(path):
                return self.transitions.reorder(graph.ids[path])
        return None
