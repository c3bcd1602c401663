"""Decoding graphs, built with kaldifst: HCLG for HMMs, as utils/mkgraph.sh builds it, and its like for CTC.

In a finished graph an input label is a column of the acoustic scores plus one, and an output label is a word.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import kaldifst
import numpy as np

from steps_py.libs.decoding.contexts import compose_contexts
from steps_py.libs.hmm.context_hmms import EXIT, ContextHmms, transition_costs
from utils_py.errors import TrisynthError
from utils_py.io.fst import Arc, Fst, build_fst
from utils_py.io.fst_arrays import FstArrays, new_arcs
from utils_py.lang.langdir import Lang

_EPSILON = 0
# The column of the blank in the scores of a CTC model. The tokens follow it.
_BLANK = 0
# Stands for the label of a phone that CTC hears as blanks.
_NO_TOKEN = -1
# Stands for the self-loop of an arc that has none.
_NO_LOOP = 0


def hmm_graph(hmms: ContextHmms, lexicon: Fst, grammar: Fst, lang: Lang) -> FstArrays:
    """Compose HCLG (Mohri, Pereira and Riley 2002), for scores whose columns are the pdfs.

    `lexicon` has disambiguation symbols. Self-loops are added last, which keeps determinisation small.
    """
    clg, labels = compose_contexts(FstArrays.of(_compose(lexicon, grammar)), hmms, lang)
    costs = transition_costs(hmms.transitions)
    hclg = _compose(_h_transducer(hmms, labels, costs), clg.to_fst())
    return _add_self_loops(hclg, hmms, costs)


def ctc_graph(tokens: Sequence[str], lexicon: Fst, phones: Mapping[int, str], grammar: Fst, bonus: float) -> FstArrays:
    """Compose TLG (Miao, Gowayyed and Metze 2015), for scores whose columns are the blank and then `tokens`.

    Silence has no token: it is heard as blanks. Blanks cost nothing in the graph, so each token earns `bonus`.
    Without it the grammar deletes phones.

    phones: the name of each input label of `lexicon`, without word positions.
    """
    label_of = np.full(max(phones) + 1, _NO_TOKEN)  # (phone ids,)
    for phone, name in phones.items():
        if name in tokens:
            column = _BLANK + 1 + tokens.index(name)
            label_of[phone] = column + 1
        elif phone == _EPSILON or name.startswith("#"):
            label_of[phone] = _EPSILON

    lg = FstArrays.of(_compose(lexicon, grammar))
    lg.arcs["ilabel"] = label_of[lg.arcs["ilabel"]]
    has_token = lg.arcs["ilabel"] != _NO_TOKEN
    token_lg = replace(lg, sources=lg.sources[has_token], arcs=lg.arcs[has_token]).to_fst()
    kaldifst.arcsort(token_lg, sort_type="ilabel")
    return FstArrays.of(kaldifst.compose(_ctc_topology(len(tokens), bonus), token_lg))


def _compose(left: Fst, right: Fst) -> Fst:
    """Compose, determinise and minimise. The arcs of both arguments get sorted."""
    kaldifst.arcsort(left, sort_type="olabel")
    kaldifst.arcsort(right, sort_type="ilabel")
    composed = kaldifst.StdVectorFst(kaldifst.compose(left, right))
    if not composed.num_states:
        raise TrisynthError("the lexicon and the language model have no sentence in common. Run make-lm again.")
    kaldifst.determinize_star(composed)
    kaldifst.minimize_encoded(composed)
    return composed


def _h_transducer(hmms: ContextHmms, labels: list[tuple[int, ...]], costs: np.ndarray) -> Fst:
    """From transition ids to the labels of CLG, without self-loops. Disambiguation symbols get ids past the last.

    Every HMM is entered from state 0 and returns to it.

    labels: as a ContextGraph has them.
    costs:  (transition ids + 1,)
    """
    entry_arcs: list[Arc] = []
    hmm_arcs: list[Arc] = []
    num_states = 1
    for label, first_ids in enumerate(labels, 1):
        if first_ids[0] < 0:
            entry_arcs.append((0, 0, len(costs) - first_ids[0], label, 0.0))
        else:
            entry_arcs.append((0, num_states, _EPSILON, label, 0.0))
            hmm_arcs += _forward_arcs(hmms, first_ids, num_states, costs)
            num_states += len(first_ids) - first_ids.count(0)
    return build_fst(entry_arcs + hmm_arcs, {0: 0.0})


def _forward_arcs(hmms: ContextHmms, first_ids: tuple[int, ...], first_state: int, costs: np.ndarray) -> list[Arc]:
    """The arcs of one HMM but its self-loops, with its states numbered from `first_state`."""
    arcs: list[Arc] = []
    for source, target, transition in hmms.arcs(first_ids):
        if source != target:
            next_state = 0 if target == EXIT else first_state + target
            arcs.append((first_state + source, next_state, transition, _EPSILON, costs[transition]))
    return arcs


def _add_self_loops(fst: Fst, hmms: ContextHmms, costs: np.ndarray) -> FstArrays:
    """Put each HMM state's self-loop after its forward arc, and turn transition ids into pdfs plus one."""
    ids = hmms.transitions.ids
    graph = FstArrays.of(fst)
    # By input label. Epsilon and the disambiguation symbols become epsilon, and have no loop.
    num_labels = max(len(ids.pdf), graph.arcs["ilabel"].max() + 1)
    label_of = np.full(num_labels, _EPSILON)
    label_of[1 : len(ids.pdf)] = ids.pdf[1:] + 1
    loop_of = np.full(num_labels, _NO_LOOP)
    loop_of[1 : len(ids.pdf)] = [hmms.loop_ids.get(state, _NO_LOOP) for state in ids.state[1:].tolist()]

    # An entrance is a state together with the loop of an arc that leads to it. The start is entered without a loop.
    entered_by = graph.arcs["target"].astype(np.int64) * num_labels + loop_of[graph.arcs["ilabel"]]  # (arcs,)
    entrances, entrance_of_arc = np.unique(np.append(entered_by, graph.start * num_labels), return_inverse=True)
    states, loops = np.divmod(entrances, num_labels)  # (entrances,)
    has_loop = loops != _NO_LOOP
    # A state whose entrances differ in their loops gets a new state in front of it for each loop.
    is_new = has_loop & (np.bincount(states)[states] > 1)
    loop_states = np.where(is_new, len(graph.finals) + np.cumsum(is_new) - 1, states)  # (entrances,)

    graph.arcs["target"] = loop_states[entrance_of_arc[:-1]]
    graph.arcs["ilabel"] = label_of[graph.arcs["ilabel"]]
    loop_arcs = new_arcs(label_of[loops[has_loop]], _EPSILON, costs[loops[has_loop]], loop_states[has_loop])
    exit_arcs = new_arcs(_EPSILON, _EPSILON, 0.0, states[is_new])
    return FstArrays(
        graph.start,
        sources=np.concatenate([graph.sources, loop_states[has_loop], loop_states[is_new]]),
        arcs=np.concatenate([graph.arcs, loop_arcs, exit_arcs]),
        finals=np.append(graph.finals, np.full(is_new.sum(), np.inf)),
    )


def _ctc_topology(tokens: int, bonus: float) -> Fst:
    """From a label for each frame to the tokens that they spell. A state is the column of the frame before."""
    columns = range(tokens + 1)
    arcs: list[Arc] = []
    for previous in columns:
        for column in columns:
            label = column + 1
            if column in (_BLANK, previous):
                arcs.append((previous, column, label, _EPSILON, 0.0))
            else:
                arcs.append((previous, column, label, label, -bonus))
    fst = build_fst(arcs, dict.fromkeys(columns, 0.0))
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst
