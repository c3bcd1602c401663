"""Our HCLG against one with Kaldi's contexts, determinisation and minimisation."""

from itertools import count

import kaldifst
import numpy as np
import pytest

from steps_py.libs.decoding import contexts, hclg
from steps_py.libs.decoding.contexts import ContextGraph, compose_contexts
from steps_py.libs.hmm.context_hmms import ContextHmms
from tests.helpers import FIXTURE
from tests.steps_py.libs.decoding.test_search import our_path
from utils_py.errors import TrisynthError
from utils_py.io.fst import build_fst, read_fst
from utils_py.io.fst_arrays import FstArrays
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Split, Table, Tree


@pytest.fixture(scope="module")
def lang():
    return Lang.read(FIXTURE / "data/lang")


def random_hmms(lang, width, centre, rng):
    """Each state has two levels of questions about random neighbours."""
    phones = max(lang.phone_names) + 1
    neighbours = [key for key in range(width) if key != centre]
    pdfs = count()

    def node(depth):
        if not depth or not neighbours:
            return next(pdfs)
        members = frozenset(np.flatnonzero(rng.random(phones) < 0.5).tolist())
        return Split(int(rng.choice(neighbours)), members, node(depth - 1), node(depth - 1))

    roots = [Table(PDF_CLASS, tuple(node(2) for _ in range(5))) for _ in range(7)]
    tree = Tree(width, centre, Table(centre, (None, *(roots[phone % 7] for phone in range(1, phones)))))
    return ContextHmms(tree, TransitionModel.for_tree(lang.topology, tree))


def random_bigram(lang, rng):
    """State 0 is the backoff, and may end the sentence at once."""
    words = [lang.words[word] for word in sorted(lang.lexicon, key=len)[:7]]
    arcs = [(0, state, word, word, rng.uniform(1, 3)) for state, word in enumerate(words, 1)]
    for state in range(1, len(words) + 1):
        follower = int(rng.integers(len(words)))
        arcs.append((state, 0, lang.words["#0"], 0, rng.uniform(0, 2)))
        arcs.append((state, follower + 1, words[follower], words[follower], rng.uniform(0, 2)))
    return build_fst(arcs, {0: 2.0, 3: 0.5})


def kaldis_contexts(lg, hmms, lang):
    disambig = [phone for name, phone in lang.phones.items() if name.startswith("#")]
    clg, windows = kaldifst.compose_context(disambig, hmms.tree.width, hmms.tree.centre, lg.to_fst())

    def label(window):
        is_disambig = len(window) == 1 and window[0] <= 0
        return (window[0] - 1,) if is_disambig else tuple(hmms.first_ids(np.array([window]))[0].tolist())

    return ContextGraph(FstArrays.of(clg), list(map(label, windows[1:])))


def librarys(operation):
    def on_arrays(graph):
        fst = graph.to_fst()
        kaldifst.connect(fst)
        operation(fst)
        return FstArrays.of(fst)

    return on_arrays


@pytest.mark.parametrize(("width", "centre"), [(1, 0), (2, 0), (2, 1), (3, 1), (4, 2)])
def test_a_search_finds_what_it_finds_with_kaldis_contexts(lang, monkeypatch, width, centre):
    rng = np.random.default_rng(width + centre)
    hmms = random_hmms(lang, width, centre, rng)
    inputs = hmms, read_fst(lang.path / "L_disambig.fst"), random_bigram(lang, rng), lang
    monkeypatch.setattr(contexts, "_PART_ARCS", 50)
    ours = hclg.hmm_graph(*inputs)
    monkeypatch.setattr(hclg, "compose_contexts", kaldis_contexts)
    monkeypatch.setattr(hclg, "determinised", librarys(kaldifst.determinize_star))
    monkeypatch.setattr(hclg, "minimised", librarys(kaldifst.minimize_encoded))
    kaldis = hclg.hmm_graph(*inputs)

    assert len(ours.arcs) == pytest.approx(len(kaldis.arcs), rel=0.1)
    for frames in (3, 10, 40, 100, 200):
        scores = rng.normal(0, 2, (frames, hmms.tree.num_pdfs)).astype(np.float32)
        (words, cost), (their_words, their_cost) = (our_path(graph, scores, 50.0, 9999) for graph in (ours, kaldis))
        assert words == their_words
        assert cost == pytest.approx(their_cost, abs=0.02)
    assert len(words) > 5


def phone_loop(phones):
    return FstArrays.of(build_fst([(0, 0, phone, phone, 1.0) for phone in phones], {0: 0.0}))


def test_a_loop_of_phones_has_a_few_arcs_for_each_pair_and_not_one_for_each_triphone(lang):
    model = GmmHmm.read(FIXTURE / "exp/tri1_ali", lang)
    clg, _ = compose_contexts(phone_loop(lang.phone_names), ContextHmms(model.tree, model.transitions), lang)
    assert len(lang.phone_names) ** 2 < len(clg.arcs) < 5 * len(lang.phone_names) ** 2


def test_a_graph_past_the_limit_is_refused_with_its_cause(lang, monkeypatch):
    monkeypatch.setattr(contexts, "_MAX_ARCS", 100_000)
    hmms = random_hmms(lang, 5, 2, np.random.default_rng(0))
    with pytest.raises(TrisynthError, match=r"\d+ phones in windows of 5, the decoding graph is too large"):
        compose_contexts(phone_loop(lang.phone_names), hmms, lang)
