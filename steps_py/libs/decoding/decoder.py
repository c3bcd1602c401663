"""Decoding graphs, built with kaldifst, and the search through them by kaldi-decoder."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import kaldi_decoder
import kaldifst
import numpy as np

from steps_py.libs.decoding.lattices import best_sequences
from steps_py.libs.decoding.nbest import Hypothesis
from steps_py.libs.hmm.context_hmms import EXIT, ContextHmms, transition_costs
from steps_py.libs.hmm.kernels import log_likes
from utils_py.errors import TrisynthError
from utils_py.io.fst import Arc, Fst, build_fst, fst_arcs
from utils_py.lang.langdir import Lang
from utils_py.model.gmm import GmmSet

_NBEST_BEAM, _LATTICE_BEAM = 11.0, 5.0


def gmm_log_likes(gmms: GmmSet, features: np.ndarray) -> np.ndarray:
    """The log likelihood of every pdf (columns) in every frame (rows)."""
    return log_likes(np.ascontiguousarray(features, np.float32), gmms.coefficients, gmms.offsets)


def _compose(left: Fst, right: Fst) -> Fst:
    kaldifst.arcsort(left, sort_type="olabel")
    kaldifst.arcsort(right, sort_type="ilabel")
    composed = kaldifst.StdVectorFst(kaldifst.compose(left, right))
    if not composed.num_states:
        raise TrisynthError("the lexicon and the language model have no sentence in common. Run make-lm again.")
    kaldifst.determinize_star(composed)
    kaldifst.minimize_encoded(composed)
    return composed


def _is_disambig(window: list[int]) -> bool:
    return len(window) == 1 and window[0] <= 0


def _hmm_fst(hmms: ContextHmms, labels: list[list[int]], costs: np.ndarray) -> Fst:
    """Transition ids to phones in context, without self-loops. Disambiguation symbols get ids past the last."""
    arcs: list[Arc] = []
    inner: list[Arc] = []
    starts: dict[tuple[int, ...], int] = {}
    # Phones marked with word positions have a million windows, so the tree is asked about all of them at once.
    windows = [window for window in labels if window and not _is_disambig(window)]
    rows = map(tuple, hmms.first_ids(np.array(windows, np.int64).reshape(-1, hmms.tree.width)).tolist())
    states, spare = 1, len(costs)
    for label, window in enumerate(labels):
        if _is_disambig(window):
            arcs.append((0, 0, spare, label, 0.0))
            spare += 1
        elif window:
            firsts = next(rows)
            if firsts not in starts:
                starts[firsts] = states
                own = hmms.arcs(firsts)
                inner += [
                    (states + source, 0 if target == EXIT else states + target, number, 0, costs[number])
                    for source, target, number in own
                    if source != target
                ]
                states += own[-1][0] + 1
            arcs.append((0, starts[firsts], 0, label, 0.0))
    return build_fst(arcs + inner, {0: 0.0})


def _with_self_loops(fst: Fst, hmms: ContextHmms, costs: np.ndarray) -> Fst:
    """Put each HMM state's self-loop after its forward arc, and label arcs with their pdf plus one."""
    arcs, finals = fst_arcs(fst)
    ids = hmms.transitions.ids
    label_of = defaultdict(int, {number: pdf + 1 for number, pdf in enumerate(ids.pdf.tolist()) if number})
    loop_of = defaultdict(int, {n: hmms.loop_ids.get(state, 0) for n, state in enumerate(ids.state.tolist()) if n})
    arriving: defaultdict[int, set[int]] = defaultdict(set, {fst.start: {0}})
    for _, target, number, _, _ in arcs:
        arriving[target].add(loop_of[number])
    # A state that is reached from several HMM states gets a state in front of it for each one's loop.
    hosts: dict[tuple[int, int], int] = {}
    added: list[Arc] = []
    states = fst.num_states
    for state, loops in arriving.items():
        for loop in sorted(loops):
            host = hosts[state, loop] = states if loop and len(loops) > 1 else state
            if loop:
                added.append((host, host, label_of[loop], 0, costs[loop]))
            if host != state:
                added.append((host, state, 0, 0, 0.0))
                states += 1
    moved = [(source, hosts[to, loop_of[n]], label_of[n], word, cost) for source, to, n, word, cost in arcs]
    return build_fst(moved + added, finals)


def _ctc_fst(tokens: int, bonus: float) -> Fst:
    """From a label for each frame to the tokens that they spell. Label 1 is the blank, and the tokens follow it."""
    states = range(tokens + 1)
    arcs = [
        (last, new, new + 1, 0, 0.0) if new in (0, last) else (last, new, new + 1, new + 1, -bonus)
        for last in states
        for new in states
    ]
    fst = build_fst(arcs, dict.fromkeys(states, 0.0))
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst


def _run(search: Any, scores: np.ndarray) -> None:
    # The decodable borrows this array, which must outlive the search.
    borrowed = np.ascontiguousarray(scores, np.float32)
    search.decode(kaldi_decoder.DecodableCtc(borrowed))


@dataclass(frozen=True)
class Decoder:
    graph: Fst
    words: dict[int, str]

    @classmethod
    def build(cls, hmms: ContextHmms, lexicon: Fst, grammar: Fst, lang: Lang) -> Decoder:
        disambig = [number for name, number in lang.phones.items() if name.startswith("#")]
        in_context, labels = kaldifst.compose_context(
            disambig, hmms.tree.width, hmms.tree.centre, _compose(lexicon, grammar)
        )
        costs = transition_costs(hmms.transitions)
        graph = _with_self_loops(_compose(_hmm_fst(hmms, labels, costs), in_context), hmms, costs)
        return cls(graph, {number: word for word, number in lang.words.items()})

    @classmethod
    def for_ctc(cls, tokens: Sequence[str], lexicon: Fst, grammar: Fst, lang: Lang, bonus: float) -> Decoder:
        """For scores whose columns are the blank and then `tokens`. Silence has no token: it is heard as blanks.

        Blanks cost nothing in the graph, so each token earns `bonus`. Without it the grammar deletes phones.
        """
        labels = {phone: tokens.index(name) + 2 for phone, name in lang.base.items() if name in tokens}
        labels |= {number: 0 for name, number in lang.phones.items() if name.startswith("#") or number == 0}
        arcs, finals = fst_arcs(composed := _compose(lexicon, grammar))
        spelled = build_fst([(at, to, labels[p], word, cost) for at, to, p, word, cost in arcs if p in labels], finals)
        spelled.start = composed.start
        kaldifst.arcsort(spelled, sort_type="ilabel")
        graph = kaldifst.StdVectorFst(kaldifst.compose(_ctc_fst(len(tokens), bonus), spelled))
        return cls(graph, {number: word for word, number in lang.words.items()})

    def decode(
        self, log_likes: np.ndarray, acoustic_scale: float, beam: float = 12.0, max_active: int = 3000
    ) -> list[str]:
        options = kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active, min_active=40)
        search = kaldi_decoder.FasterDecoder(self.graph, options)
        _run(search, log_likes * acoustic_scale)
        found, path = search.get_best_path()
        return [self.words[word] for word in kaldifst.get_linear_symbol_sequence(path)[2]] if found else []

    def nbest(self, log_likes: np.ndarray, acoustic_scale: float, count: int) -> list[Hypothesis]:
        config = kaldi_decoder.LatticeSimpleDecoderConfig(_NBEST_BEAM, _LATTICE_BEAM)
        _run(search := kaldi_decoder.LatticeSimpleDecoder(self.graph, config), log_likes * acoustic_scale)
        found, lattice = search.get_raw_lattice()
        sequences = best_sequences(lattice, count) if found else []
        return [Hypothesis([self.words[word] for word in words], cost) for words, cost in sequences]
