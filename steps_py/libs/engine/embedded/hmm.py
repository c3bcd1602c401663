"""The HMM of a phone in context, as arcs labelled with transition ids."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.transitions import TransitionModel
from utils_py.tree import Tree

Window = tuple[int, ...]
# Source state, target state (EXIT leaves the HMM) and transition id, in order of source state.
HmmArcs = tuple[tuple[int, int, int], ...]
EXIT = -1
# Kaldi's weight on the choice between staying in a state and leaving it.
_SELF_LOOP_SCALE = 0.1


@dataclass(frozen=True)
class ContextHmms:
    tree: Tree
    transitions: TransitionModel
    _by_window: dict[Window, HmmArcs] = field(default_factory=dict)
    _by_pdfs: dict[tuple[int | None, ...], HmmArcs] = field(default_factory=dict)

    def arcs(self, window: Window) -> HmmArcs:
        if window not in self._by_window:
            phone = window[self.tree.centre]
            states = self.transitions.topology.hmms[phone][:-1]
            pdfs = [self.tree.pdf(window, kind) for s in states for kind in {s.pdf_class: 0, s.loop_pdf_class: 0}]
            key = (phone, *pdfs)
            if key not in self._by_pdfs:
                self._by_pdfs[key] = self._build(window)
            self._by_window[window] = self._by_pdfs[key]
        return self._by_window[window]

    def _build(self, window: Window) -> HmmArcs:
        phone = window[self.tree.centre]
        hmm = self.transitions.topology.hmms[phone]
        arcs = []
        for index, state in enumerate(hmm[:-1]):
            pdf, loop_pdf = (
                self.tree.pdf(window, state.pdf_class),
                self.tree.pdf(window, state.loop_pdf_class),
            )
            if pdf is None or loop_pdf is None:
                raise TrisynthError(
                    f"the model's tree has no pdf for the phone numbers {window}. "
                    "Pass the lang dir that the model was trained with."
                )
            first = self.transitions.first_id[phone, index, pdf, loop_pdf]
            for offset, (target, _) in enumerate(state.arcs):
                arcs.append((index, EXIT if target == len(hmm) - 1 else target, first + offset))
        return tuple(arcs)

    def windows(self, phones: list[int]) -> list[Window]:
        """The context of each phone of an utterance, with 0 beyond its ends."""
        width, centre = self.tree.width, self.tree.centre
        padded = [0] * centre + phones + [0] * (width - 1 - centre)
        return [tuple(padded[start : start + width]) for start in range(len(phones))]

    @cached_property
    def loop_ids(self) -> dict[int, int]:
        """The self-loop of each transition state that has one."""
        ids = self.transitions.ids
        return {int(ids.state[number]): int(number) for number in np.flatnonzero(ids.is_loop)}


def transition_costs(transitions: TransitionModel) -> np.ndarray:
    """The cost of each transition id, scaled as Kaldi scales it in its graphs."""
    ids, log_probs = transitions.ids, transitions.log_probs.astype(np.float64)
    staying = np.zeros(len(transitions.states))
    staying[ids.state[ids.is_loop]] = np.exp(log_probs[ids.is_loop])
    leaving = np.log(np.maximum(1 - staying, 1e-10))[ids.state]
    return -np.where(ids.is_loop, _SELF_LOOP_SCALE * log_probs, log_probs - (1 - _SELF_LOOP_SCALE) * leaving)
