"""Our search against kaldi-decoder's, on random graphs."""

import kaldi_decoder
import kaldifst
import numpy as np
import pytest

from steps_py.libs.decoding.recognition import MIN_ACTIVE
from steps_py.libs.decoding.search import SearchGraph, best_path
from utils_py.io.fst_arrays import FstArrays, new_arcs

COLUMNS = 20


def random_graph(rng, states, final_share=0.2):
    """A fifth of the arcs are epsilons, which lead only to later states, and may have negative costs."""
    sources, targets = rng.integers(states, size=(2, 6 * states))
    is_epsilon = (sources < targets) & (rng.random(len(sources)) < 0.4)
    ilabels = np.where(is_epsilon, 0, rng.integers(1, COLUMNS + 1, len(sources)))
    olabels = rng.integers(1, 1000, len(sources)) * (rng.random(len(sources)) < 0.5)
    finals = np.where(rng.random(states) < final_share, rng.uniform(0, 5, states), np.inf)
    return FstArrays(0, sources, new_arcs(ilabels, olabels, rng.uniform(-0.5, 4, len(sources)), targets), finals)


def our_path(graph, scores, beam, max_active):
    return best_path(SearchGraph.of(graph), scores, np.zeros_like(scores), beam, max_active)


def librarys_path(graph, scores, beam, max_active):
    fst = graph.to_fst()
    options = kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active, min_active=MIN_ACTIVE)
    search = kaldi_decoder.FasterDecoder(fst, options)
    search.decode(kaldi_decoder.DecodableCtc(scores))
    has_path, path = search.get_best_path()
    if not has_path:
        return [], np.inf
    _, _, words, weight = kaldifst.get_linear_symbol_sequence(path)
    return words, weight.value1 + weight.value2


def both_paths(beam, max_active, final_share):
    """Our words and cost, and the library's, for each of 20 graphs."""
    rng = np.random.default_rng(0)
    for states in (5, 50, 500, 5000) * 5:
        graph = random_graph(rng, states, final_share)
        scores = rng.normal(0, 3, (rng.integers(1, 60), COLUMNS)).astype(np.float32)
        yield our_path(graph, scores, beam, max_active), librarys_path(graph, scores, beam, max_active)


@pytest.mark.parametrize("final_share", [0, 0.02])
def test_the_best_path_has_the_librarys_cost(final_share):
    lengths = []
    for (words, cost), (their_words, their_cost) in both_paths(30.0, 10_000, final_share):
        assert cost == pytest.approx(their_cost, abs=1e-3)
        assert words == their_words
        lengths.append(len(words))
    assert max(lengths) > 20


@pytest.mark.parametrize(("beam", "max_active"), [(0.5, 3000), (4.0, 3000), (12.0, 60), (12.0, 900)])
def test_hard_pruning_loses_no_more_than_the_librarys(beam, max_active):
    """The order of the tokens can decide which are pruned, so a few paths may differ."""
    excess = [ours - theirs for (_, ours), (_, theirs) in both_paths(beam, max_active, 0)]
    assert np.count_nonzero(np.abs(excess) > 1e-3) <= 3
    assert np.mean(excess) < 0.5


def test_a_long_search_keeps_its_words_when_dead_paths_are_cleared():
    rng = np.random.default_rng(1)
    graph = random_graph(rng, 3000)
    scores = rng.normal(0, 1, (1500, COLUMNS)).astype(np.float32)
    assert our_path(graph, scores, 12.0, 3000)[0] == librarys_path(graph, scores, 12.0, 3000)[0]


def test_the_costs_ahead_decide_what_is_pruned_but_not_the_cost():
    """Each word has its own chain of two arcs. The last word starts worst, and ends best."""
    words = np.arange(1, 3 * MIN_ACTIVE)
    columns = np.where(words == words[-1], 2, 1)
    arcs = np.append(new_arcs(columns, words, 0.1 * words, words), new_arcs(columns, 0, 0.0, 0 * words))
    graph = SearchGraph.of(FstArrays(0, np.append(0 * words, words), arcs, np.append(0, np.inf * words)))
    scores = np.float32([[0, 0], [-20, 0]])
    assert best_path(graph, scores, np.zeros_like(scores), 5.0, 3000)[0] == [1]
    assert best_path(graph, scores, np.float32([[21, 1], [0, 0]]), 5.0, 3000) == ([119], pytest.approx(11.9))


def test_of_homophones_that_tie_the_first_is_kept():
    graph = FstArrays(0, np.array([0, 0]), new_arcs(1, np.array([9, 7]), 0.0, np.array([1, 1])), np.array([np.inf, 0]))
    assert our_path(graph, np.zeros((1, 1), np.float32), 12.0, 100) == ([9], 0)


def test_a_graph_that_ends_before_the_frames_gives_no_words():
    graph = FstArrays(0, np.array([0]), new_arcs(1, 7, 0.0, np.array([1])), np.array([np.inf, 0]))
    scores = np.zeros((3, 1), np.float32)
    assert our_path(graph, scores[:1], 12.0, 100) == ([7], 0)
    assert our_path(graph, scores, 12.0, 100) == ([], np.inf)
