"""Decoding graphs: HCLG for HMMs, as utils/mkgraph.sh builds it, and its like for CTC.

In a finished graph an input label is a column of the acoustic scores plus one, and an output label is a word.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import kaldifst
import numpy as np

from steps_py.libs.decoding.contexts import compose_contexts
from steps_py.libs.decoding.determinise import determinised, minimised
from steps_py.libs.hmm.context_hmms import EXIT, ContextHmms, transition_costs
from steps_py.libs.numeric.runs import frame_offsets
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
    clg, labels = compose_contexts(_lg(lexicon, grammar), hmms, lang)
    costs = transition_costs(hmms.transitions)
    hclg = minimised(determinised(_with_hmms(clg, labels, hmms, costs)))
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

    lg = _lg(lexicon, grammar)
    lg.arcs["ilabel"] = label_of[lg.arcs["ilabel"]]
    has_token = lg.arcs["ilabel"] != _NO_TOKEN
    token_lg = replace(lg, sources=lg.sources[has_token], arcs=lg.arcs[has_token]).to_fst()
    kaldifst.arcsort(token_lg, sort_type="ilabel")
    return FstArrays.of(kaldifst.compose(_ctc_topology(len(tokens), bonus), token_lg))


def _lg(lexicon: Fst, grammar: Fst) -> FstArrays:
    """Compose, determinise and minimise. The arcs of both arguments get sorted."""
    kaldifst.arcsort(lexicon, sort_type="olabel")
    kaldifst.arcsort(grammar, sort_type="ilabel")
    composed = kaldifst.compose(lexicon, grammar)
    if composed.start < 0:
        raise TrisynthError("the lexicon and the language model have no sentence in common. Run make-lm again.")
    return minimised(determinised(FstArrays.of(composed)))


def _with_hmms(clg: FstArrays, labels: list[tuple[int, ...]], hmms: ContextHmms, costs: np.ndarray) -> FstArrays:
    """H composed with CLG: each arc gives way to its HMM, in transition ids and without self-loops.

    Arcs with the same label and target share one copy of the HMM, whose first arcs take their words and costs.

    labels: as a ContextGraph has them. Disambiguation symbols get ids past the last transition.
    costs:  (transition ids + 1,)
    """
    by_label = [[(0, EXIT, _EPSILON, 0.0)], *(_forward_arcs(hmms, first_ids, costs) for first_ids in labels)]
    sources, targets, transitions, hmm_costs = map(np.array, zip(*chain(*by_label), strict=True))  # (arcs of HMMs,)
    sizes = np.array([len(hmm) for hmm in by_label])  # (labels,)
    firsts = np.cumsum(sizes) - sizes
    hmm_states = np.maximum.reduceat(sources, firsts) + 1
    entry_sizes = np.add.reduceat(sources == 0, firsts, dtype=int)

    keys = clg.arcs["target"].astype(np.int64) * len(by_label) + clg.arcs["ilabel"]  # (arcs,)
    keys, copy_of_arc = np.unique(keys, return_inverse=True)
    exits, copy_labels = np.divmod(keys, len(by_label))  # (copies,)
    copy_states = hmm_states[copy_labels]
    first_states = len(clg.finals) + np.cumsum(copy_states) - copy_states

    def spelt_out(copies: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sources and the arcs: the first `counts` of each copy."""
        copies = np.repeat(copies, counts)
        rows = firsts[copy_labels[copies]] + frame_offsets(counts)
        next_states = np.where(targets[rows] == EXIT, exits[copies], first_states[copies] + targets[rows])
        return first_states[copies] + sources[rows], new_arcs(transitions[rows], _EPSILON, hmm_costs[rows], next_states)

    inner_sources, inner = spelt_out(np.arange(len(keys)), sizes[copy_labels])
    counts = entry_sizes[clg.arcs["ilabel"]]
    _, entries = spelt_out(copy_of_arc, counts)
    entries["olabel"] = np.repeat(clg.arcs["olabel"], counts)
    entries["cost"] += np.repeat(clg.arcs["cost"], counts)
    return FstArrays(
        clg.start,
        sources=np.concatenate([np.repeat(clg.sources, counts), inner_sources]),
        arcs=np.concatenate([entries, inner]),
        finals=np.append(clg.finals, np.full(copy_states.sum(), np.inf, np.float32)),
    )


def _forward_arcs(
    hmms: ContextHmms, first_ids: tuple[int, ...], costs: np.ndarray
) -> list[tuple[int, int, int, float]]:
    """The source, target, transition id and cost of each arc of one HMM but its self-loops, in order of the source."""
    if first_ids[0] < 0:
        return [(0, EXIT, len(costs) - first_ids[0], 0.0)]
    return [(*arc, costs[arc[2]]) for arc in hmms.arcs(first_ids) if arc[0] != arc[1]]


def _add_self_loops(graph: FstArrays, hmms: ContextHmms, costs: np.ndarray) -> FstArrays:
    """Put each HMM state's self-loop after its forward arc, and turn transition ids into pdfs plus one."""
    ids = hmms.transitions.ids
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
