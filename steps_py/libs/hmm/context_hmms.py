"""The HMM of a phone in context, as arcs labelled with transition ids."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.errors import TrisynthError
from utils_py.lang.langdir import Lang
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Tree

# The arcs of one HMM: (source state, target state, transition id), in order of the source.
HmmArcs = tuple[tuple[int, int, int], ...]
# The target of an arc that leaves the HMM.
EXIT = -1
# What a window holds beyond the ends of the utterance.
NO_PHONE = 0
# Kaldi's --self-loop-scale: the weight on the choice between staying in a state and leaving it.
_SELF_LOOP_SCALE = 0.1
_MIN_LEAVING_PROBABILITY = 1e-10


def phone_windows(phones: Sequence[int] | np.ndarray, width: int, centre: int) -> np.ndarray:
    """(phones, width): each phone of an utterance in column `centre`, between its neighbours."""
    padded = np.zeros(len(phones) + width - 1, np.int64)
    padded[centre : centre + len(phones)] = phones
    return padded[np.arange(len(phones))[:, None] + np.arange(width)]


class _LookupTables(NamedTuple):
    """A tree and its transition model, as arrays for compiled code.

    keys, branches: the tree, from `Tree.as_table`.
    pdf_classes:    (phones, states, 2), those of a state's forward arcs and of its self-loop; -1 past the last state.
    code_shape:     (4,); a transition state's code is the flat index of (phone, state, pdf, loop pdf) in this shape.
    codes:          (transition states,), sorted.
    first_ids:      (transition states,), the first transition id of each code.
    """

    keys: np.ndarray
    branches: np.ndarray
    pdf_classes: np.ndarray
    code_shape: np.ndarray
    codes: np.ndarray
    first_ids: np.ndarray


@dataclass(frozen=True)
class ContextHmms:
    """Finds the HMM for a window of phones.

    A row of `first_ids` identifies an HMM, and `arcs` spells that HMM out.
    """

    tree: Tree
    transitions: TransitionModel
    _cached_arcs: dict[tuple[int, ...], HmmArcs] = field(default_factory=dict)

    def windows(self, phones: Sequence[int] | np.ndarray) -> np.ndarray:
        """(phones, width): the windows of an utterance, as this tree sees them."""
        return phone_windows(phones, self.tree.width, self.tree.centre)

    def first_ids(self, windows: np.ndarray) -> np.ndarray:
        """(windows, states): the transition id of the first arc of each HMM state, and zeros past the last state.

        windows: (windows, width), of phone ids.
        """
        first_ids, missing = _look_up(windows, self.tree.centre, *self._tables)
        if missing >= 0:
            raise TrisynthError(
                f"the model's tree has no pdf for the phone numbers {tuple(windows[missing].tolist())}. "
                "Pass the lang dir that the model was trained with."
            )
        return first_ids

    def arcs(self, first_ids: tuple[int, ...]) -> HmmArcs:
        """The HMM that a row of `first_ids` stands for."""
        if first_ids not in self._cached_arcs:
            phone = self.transitions.ids.phone[first_ids[0]]
            hmm = self.transitions.topology.hmms[phone]
            final_state = len(hmm) - 1
            arcs = []
            for source in range(final_state):
                for transition, (target, _) in enumerate(hmm[source].arcs, first_ids[source]):
                    arcs.append((source, EXIT if target == final_state else target, transition))
            self._cached_arcs[first_ids] = tuple(arcs)
        return self._cached_arcs[first_ids]

    @cached_property
    def loop_ids(self) -> dict[int, int]:
        """The transition id of the self-loop of each transition state that has one."""
        ids = self.transitions.ids
        return {int(ids.state[loop]): int(loop) for loop in np.flatnonzero(ids.is_loop)}

    @cached_property
    def left_classes(self) -> np.ndarray:
        """(phones, phones): for a centre phone and the first phone of a window, the lowest that can stand in for it.

        Every question that the tree can ask below that centre has the same answer for both.
        """
        keys, branches = self._tables.keys.tolist(), self._tables.branches
        phones = len(self._tables.pdf_classes)
        children = [np.unique(row).tolist() for row in branches]

        def questions_below(phone: int) -> tuple[int, ...]:
            nodes = [0]
            for node in nodes:  # The list grows as it is read.
                answers = [branches[node, phone]] if keys[node] == self.tree.centre else children[node]
                nodes += [child for child in answers if child >= 0]
            return tuple(node for node in nodes if keys[node] == 0)

        @cache
        def stand_ins(questions: tuple[int, ...]) -> list[int]:
            lowest: dict[bytes, int] = {}
            answers = branches[list(questions), :phones].T  # (phones, questions)
            return [lowest.setdefault(own.tobytes(), phone) for phone, own in enumerate(answers)]

        return np.array([stand_ins(questions_below(phone)) for phone in range(phones)], np.int32)

    @cached_property
    def _tables(self) -> _LookupTables:
        hmms = self.transitions.topology.hmms
        phones = max(hmms) + 1
        max_states = max(len(hmm) - 1 for hmm in hmms.values())
        pdf_classes = np.full((phones, max_states, 2), -1)
        for phone, hmm in hmms.items():
            pdf_classes[phone, : len(hmm) - 1] = [(state.pdf_class, state.loop_pdf_class) for state in hmm[:-1]]
        keys, branches = self.tree.as_table(max(phones, pdf_classes.max() + 1))

        states = np.array(self.transitions.states)  # (transition states, 4)
        pdfs = max(self.tree.num_pdfs, states[:, 2:].max() + 1)
        code_shape = (phones, max_states, pdfs, pdfs)
        codes = np.asarray(np.ravel_multi_index(tuple(states.T), code_shape))  # (transition states,)
        order = np.argsort(codes)
        first_ids = np.array(list(self.transitions.first_id.values()))
        return _LookupTables(keys, branches, pdf_classes, np.array(code_shape), codes[order], first_ids[order])


@compiled()
def _look_up(
    windows: np.ndarray,
    centre: int,
    keys: np.ndarray,
    branches: np.ndarray,
    pdf_classes: np.ndarray,
    code_shape: np.ndarray,
    codes: np.ndarray,
    first_ids: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The result of `ContextHmms.first_ids`, and the row of the first window that the model lacks, or -1."""
    _, max_states, pdfs, _ = code_shape
    result = np.zeros((len(windows), max_states), np.int32)
    for row in range(len(windows)):
        phone = windows[row, centre]
        for state in range(max_states):
            forward_class = pdf_classes[phone, state, 0]
            loop_class = pdf_classes[phone, state, 1]
            if forward_class < 0:
                break
            pdf = _ask_tree(keys, branches, windows, row, forward_class)
            loop_pdf = pdf if loop_class == forward_class else _ask_tree(keys, branches, windows, row, loop_class)
            if pdf < 0 or loop_pdf < 0:
                return result, row
            code = ((phone * max_states + state) * pdfs + pdf) * pdfs + loop_pdf
            index = min(np.searchsorted(codes, code), len(codes) - 1)
            if codes[index] != code:
                return result, row
            result[row, state] = first_ids[index]
    return result, -1


@compiled()
def _ask_tree(keys: np.ndarray, branches: np.ndarray, windows: np.ndarray, row: int, pdf_class: int) -> int:
    """The pdf of one row of `windows`, or -1 if the tree has none."""
    node = 0
    while node >= 0:
        key = keys[node]
        value = pdf_class if key == PDF_CLASS else windows[row, key]
        node = branches[node, value]
    return -2 - node


def transition_costs(transitions: TransitionModel) -> np.ndarray:
    """(transition ids + 1,): the cost of each transition, scaled as Kaldi scales it in its graphs.

    The choice between staying and leaving is scaled, and the choice among the ways to leave is not.
    """
    ids = transitions.ids
    log_probs = transitions.log_probs.astype(np.float64)
    staying = np.zeros(len(transitions.states))  # (transition states,)
    staying[ids.state[ids.is_loop]] = np.exp(log_probs[ids.is_loop])
    log_leaving = np.log(np.maximum(1 - staying, _MIN_LEAVING_PROBABILITY))[ids.state]  # (transition ids + 1,)
    as_loop = _SELF_LOOP_SCALE * log_probs
    as_forward_arc = log_probs - (1 - _SELF_LOOP_SCALE) * log_leaving
    return -np.where(ids.is_loop, as_loop, as_forward_arc)


def even_alignment(hmms: ContextHmms, words: list[str], lang: Lang, frames: int) -> np.ndarray | None:
    """The alignment of a flat start, (frames,): the first pronunciations, with the frames dealt evenly to their states.

    It has silence at both ends if the frames suffice for that. It is None if they are too few even without.
    """
    spoken = [phone for word in lang.known(words) for phone in lang.lexicon[word][0]]
    for phones in ([lang.optional_silence, *spoken, lang.optional_silence], spoken):
        forward_ids = []
        for first_ids in hmms.first_ids(hmms.windows(phones)).tolist():
            forward_ids += _forward_path(hmms.arcs(tuple(first_ids)))
        state_of = hmms.transitions.ids.state
        loop_ids = np.array([hmms.loop_ids.get(state_of[transition], 0) for transition in forward_ids])  # (states,)
        has_loop = loop_ids > 0
        spare_frames = frames - len(forward_ids)
        if spare_frames >= 0 and has_loop.any():
            lengths = np.ones(len(forward_ids), int)  # (states,)
            lengths[has_loop] += np.diff(np.linspace(0, spare_frames, has_loop.sum() + 1).astype(int))
            alignment = np.repeat(loop_ids, lengths).astype(np.int32)  # (frames,)
            alignment[np.cumsum(lengths) - lengths] = forward_ids
            return alignment
    return None


def _forward_path(arcs: HmmArcs) -> list[int]:
    """The transition ids of the path that always moves to the nearest later state, and leaves only when it must."""
    path = []
    state = 0
    while state != EXIT:
        onward = [
            (target == EXIT, target, transition)
            for source, target, transition in arcs
            if source == state and (target > source or target == EXIT)
        ]
        _, state, transition = min(onward)
        path.append(transition)
    return path


def convert_alignment(alignment: np.ndarray, old: TransitionModel, new: ContextHmms) -> np.ndarray:
    """The same phones, states and arcs in the transition ids of another model with the same topology, as convert-ali.

    alignment: (frames,), in the transition ids of `old`.
    """
    phones, lengths = old.phone_runs(alignment)
    first_ids = new.first_ids(new.windows(phones))  # (phones, states)
    phone_indices = np.repeat(np.arange(len(phones)), lengths)  # (frames,)
    new_first_ids = first_ids[phone_indices, old.ids.hmm_state[alignment]]  # (frames,)
    old_first_ids = 1 + np.searchsorted(old.ids.state[1:], old.ids.state[alignment])  # (frames,)
    return (new_first_ids + (alignment - old_first_ids)).astype(np.int32)
