"""Determinising and minimising keep every path's words and cost."""

import numpy as np
import pytest

from steps_py.libs.decoding.determinise import determinised, minimised
from utils_py.io.fst import build_fst
from utils_py.io.fst_arrays import FstArrays, new_arcs


def costs_of_paths(graph):
    """The least cost of each pair of input and output, in a graph without cycles."""
    costs = {}
    paths = [(graph.start, (), (), 0.0)]
    while paths:
        state, labels, words, cost = paths.pop()
        if graph.finals[state] < np.inf:
            key = tuple(filter(None, labels)), tuple(filter(None, words))
            costs[key] = min(costs.get(key, np.inf), cost + graph.finals[state])
        for label, word, step, target in graph.arcs[graph.sources == state].tolist():
            paths.append((target, (*labels, label), (*words, word), cost + step))
    return costs


@pytest.mark.parametrize("word_share", [0, 0.2, 0.8])
def test_ambiguous_graphs_with_runs_of_epsilons_keep_their_paths(word_share):
    rng = np.random.default_rng(0)
    for _ in range(30):
        sources = rng.integers(9, size=24)
        targets = np.minimum(sources + rng.integers(1, 4, 24), 9)
        words = rng.integers(1, 4, 24) * (rng.random(24) < word_share)
        finals = np.append(np.where(rng.random(9) < 0.3, rng.integers(3, size=9), np.inf), 0)
        graph = FstArrays(
            0, sources, new_arcs(rng.integers(3, size=24), words, rng.integers(-1, 3, 24), targets), finals
        )
        assert costs_of_paths(minimised(determinised(graph))) == costs_of_paths(graph)


def test_words_share_their_starts_and_their_ends():
    """The words 7 and 8 are the labels 1 2 4 and 1 3 4."""
    arcs = [(0, 1, 1, 7, 2.0), (1, 2, 2, 0, 0), (2, 0, 4, 0, 0), (0, 3, 1, 8, 0.5), (3, 4, 3, 0, 0), (4, 0, 4, 0, 0)]
    graph = minimised(determinised(FstArrays.of(build_fst(arcs, {0: 0.0}))))
    assert [arc[:3] for arc in graph.arcs.tolist()] == [(1, 0, 0.5), (2, 7, 1.5), (3, 8, 0.0), (4, 0, 0.0)]
