"""The HMM of a phone in context, as arcs labelled with transition ids."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numba import njit

from utils_py.errors import TrisynthError
from utils_py.lang.langdir import Lang
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Tree

# Source state, target state (EXIT leaves the HMM) and transition id, in order of source state.
HmmArcs = tuple[tuple[int, int, int], ...]
EXIT = -1
# Kaldi's weight on the choice between staying in a state and leaving it.
_SELF_LOOP_SCALE = 0.1


def phone_windows(phones: Sequence[int] | np.ndarray, width: int, centre: int) -> np.ndarray:
    """The context of each phone of an utterance, with 0 beyond its ends."""
    padded = np.zeros(len(phones) + width - 1, np.int64)
    padded[centre : centre + len(phones)] = phones
    return padded[np.arange(len(phones))[:, None] + np.arange(width)]


@dataclass(frozen=True)
class ContextHmms:
    tree: Tree
    transitions: TransitionModel
    _arcs: dict[tuple[int, ...], HmmArcs] = field(default_factory=dict)

    def arcs(self, firsts: tuple[int, ...]) -> HmmArcs:
        """The HMM that a row of `first_ids` stands for."""
        if firsts not in self._arcs:
            hmm = self.transitions.topology.hmms[self.transitions.ids.phone[firsts[0]]]
            self._arcs[firsts] = tuple(
                (index, EXIT if target == len(hmm) - 1 else target, firsts[index] + offset)
                for index, state in enumerate(hmm[:-1])
                for offset, (target, _) in enumerate(state.arcs)
            )
        return self._arcs[firsts]

    def windows(self, phones: Sequence[int] | np.ndarray) -> np.ndarray:
        return phone_windows(phones, self.tree.width, self.tree.centre)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        hmms = self.transitions.topology.hmms
        # By phone and state: the pdf classes of its forward arcs and of its self-loop.
        classes = np.full((max(hmms) + 1, max(map(len, hmms.values())) - 1, 2), -1)
        for phone, hmm in hmms.items():
            classes[phone, : len(hmm) - 1] = [(state.pdf_class, state.loop_pdf_class) for state in hmm[:-1]]
        states = np.array(self.transitions.states)
        shape = np.array([*classes.shape[:2], *[max(self.tree.num_pdfs, states[:, 2:].max() + 1)] * 2])
        codes = np.asarray(np.ravel_multi_index(tuple(states.T), tuple(shape)))
        order = np.argsort(codes)
        firsts = np.array(list(self.transitions.first_id.values()))[order]
        return (*self.tree.as_table(max(len(classes), classes.max() + 1)), classes, shape, codes[order], firsts)

    def first_ids(self, windows: np.ndarray) -> np.ndarray:
        """For each window, the transition id of the first arc of each state, and then zeros."""
        found, lacking = _first_ids(windows, self.tree.centre, self._tables)
        if lacking >= 0:
            raise TrisynthError(
                f"the model's tree has no pdf for the phone numbers {tuple(windows[lacking].tolist())}. "
                "Pass the lang dir that the model was trained with."
            )
        return found

    @cached_property
    def loop_ids(self) -> dict[int, int]:
        """The self-loop of each transition state that has one."""
        ids = self.transitions.ids
        return {int(ids.state[number]): int(number) for number in np.flatnonzero(ids.is_loop)}


@njit(cache=True)
def _first_ids(windows: np.ndarray, centre: int, tables: tuple[np.ndarray, ...]) -> tuple[np.ndarray, int]:
    """Also the first window that the model lacks, or -1."""
    keys, branches, classes, shape, codes, firsts = tables
    found = np.zeros((len(windows), classes.shape[1]), np.int32)
    for at in range(len(windows)):
        phone = windows[at, centre]
        for state in range(np.count_nonzero(classes[phone, :, 0] >= 0)):
            code, pdf = phone * shape[1] + state, 0
            for side in range(2):
                if side == 0 or classes[phone, state, 1] != classes[phone, state, 0]:
                    node = 0
                    while node >= 0:
                        key = keys[node]
                        node = branches[node, classes[phone, state, side] if key == PDF_CLASS else windows[at, key]]
                    pdf = -2 - node
                if pdf < 0:
                    return found, at
                code = code * shape[2] + pdf
            place = min(np.searchsorted(codes, code), len(codes) - 1)
            if codes[place] != code:
                return found, at
            found[at, state] = firsts[place]
    return found, -1


def transition_costs(transitions: TransitionModel) -> np.ndarray:
    """The cost of each transition id, scaled as Kaldi scales it in its graphs."""
    ids, log_probs = transitions.ids, transitions.log_probs.astype(np.float64)
    staying = np.zeros(len(transitions.states))
    staying[ids.state[ids.is_loop]] = np.exp(log_probs[ids.is_loop])
    leaving = np.log(np.maximum(1 - staying, 1e-10))[ids.state]
    return -np.where(ids.is_loop, _SELF_LOOP_SCALE * log_probs, log_probs - (1 - _SELF_LOOP_SCALE) * leaving)


def even_alignment(hmms: ContextHmms, words: list[str], lang: Lang, frames: int) -> np.ndarray | None:
    """Silence, the first pronunciations, and silence again, with the frames dealt evenly to their states."""
    spoken = [phone for word in lang.known(words) for phone in lang.lexicon[word][0]]
    for phones in ([lang.optional_silence, *spoken, lang.optional_silence], spoken):
        steps = []
        for firsts in hmms.first_ids(hmms.windows(phones)).tolist():
            arcs, state = hmms.arcs(tuple(firsts)), 0
            while state != EXIT:
                onward = [
                    (to == EXIT, to, number) for at, to, number in arcs if at == state and (to > at or to == EXIT)
                ]
                _, state, number = min(onward)
                steps.append(number)
        loops = np.array([hmms.loop_ids.get(hmms.transitions.ids.state[step], 0) for step in steps])
        if len(steps) <= frames and loops.any():
            lengths = np.ones(len(steps), int)
            lengths[loops > 0] += np.diff(np.linspace(0, frames - len(steps), (loops > 0).sum() + 1).astype(int))
            alignment = np.repeat(loops, lengths).astype(np.int32)
            alignment[np.cumsum(lengths) - lengths] = steps
            return alignment
    return None


def convert_alignment(alignment: np.ndarray, old: TransitionModel, new: ContextHmms) -> np.ndarray:
    """The same phones, states and arcs, in the transition ids of another model with the same topology."""
    phones, lengths = old.phone_runs(alignment)
    firsts = new.first_ids(new.windows(phones))
    which_arc = alignment - 1 - np.searchsorted(old.ids.state[1:], old.ids.state[alignment])
    return (firsts[np.repeat(np.arange(len(phones)), lengths), old.ids.hmm_state[alignment]] + which_arc).astype(
        np.int32
    )
