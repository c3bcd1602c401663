"""Acoustic look-ahead (Nolden, Schlüter and Ney 2011): pruning that knows how well the later frames suit each pdf.

A backward pass through a loop of all the phones gives that. With it, a beam holds half the tokens, and loses the best
path less often.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.model.transitions import TransitionModel

# What the loop takes a language model to charge for a phone. From 1.5 to 5, it makes little difference on dev.
_PHONE_COST = 3.0


class PhoneLoop(NamedTuple):
    """The states of the phones' HMMs without their contexts. One more state, the last, lies between phones.

    pdfs:    (pairs, 2), a state and a pdf that it may have.
    arcs:    (arcs, 2), a source and a target, without self-loops.
    entries: (phones,), the first state of each HMM.
    """

    states: int
    pdfs: np.ndarray
    arcs: np.ndarray
    entries: np.ndarray

    @classmethod
    def of(cls, transitions: TransitionModel) -> PhoneLoop:
        pdfs_of: dict[tuple[int, int], set[int]] = {}
        for phone, state, pdf, loop_pdf in transitions.states:
            pdfs_of.setdefault((phone, state), set()).update((pdf, loop_pdf))
        # Phones that differ only in their place in the word share their pdfs, and get one HMM here.
        hmms = transitions.topology.hmms
        by_pdfs = {
            tuple(frozenset(pdfs_of.get((phone, state), ())) for state in range(len(hmm) - 1)): hmm
            for phone, hmm in hmms.items()
        }
        between = sum(map(len, by_pdfs))
        pdfs, arcs, entries = [], [], []
        first = 0
        for hmm_pdfs, hmm in by_pdfs.items():
            entries.append(first)
            for state, own in enumerate(hmm_pdfs):
                pdfs += [(first + state, pdf) for pdf in sorted(own)]
                targets = [target for target, _ in hmm[state].arcs if target != state]
                arcs += [(first + state, first + target if target < len(hmm_pdfs) else between) for target in targets]
            first += len(hmm_pdfs)
        return cls(between + 1, np.array(pdfs, np.uint32), np.array(arcs, np.uint32), np.array(entries, np.uint32))


@compiled(nogil=True)
def costs_ahead(loop: PhoneLoop, scores: np.ndarray) -> np.ndarray:
    """(frames, pdfs): the least cost of the later frames after each pdf, less that after the best pdf.

    scores: (frames, pdfs), scaled log likelihoods in float32.
    """
    ahead = np.zeros_like(scores)
    on_entering = np.empty(loop.states, np.float32)
    on_leaving = np.empty(loop.states, np.float32)
    for frame in range(len(scores) - 2, -1, -1):
        costs = ahead[frame]
        for pdf in range(len(costs)):
            costs[pdf] = ahead[frame + 1, pdf] - scores[frame + 1, pdf]
        on_entering[:] = on_leaving[:] = np.inf
        for pair in range(len(loop.pdfs)):
            state, pdf = loop.pdfs[pair, 0], loop.pdfs[pair, 1]
            on_entering[state] = min(on_entering[state], costs[pdf])
        for state in loop.entries:
            on_entering[-1] = min(on_entering[-1], on_entering[state] + _PHONE_COST)
        for arc in range(len(loop.arcs)):
            source, target = loop.arcs[arc, 0], loop.arcs[arc, 1]
            on_leaving[source] = min(on_leaving[source], on_entering[target])
        for pair in range(len(loop.pdfs)):
            state, pdf = loop.pdfs[pair, 0], loop.pdfs[pair, 1]
            costs[pdf] = min(costs[pdf], on_leaving[state])
        least = np.float32(np.inf)
        for cost in costs:
            least = min(least, cost)
        for pdf in range(len(costs)):
            costs[pdf] -= least
    return ahead
