"""Transition models, which give the transition ids in alignments their meaning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from utils_py.io.stream import Reader, Writer
from utils_py.lang.topology import Topology
from utils_py.model.tree import Tree

# A transition state: phone, HMM state, pdf, and the pdf of the self-loop.
StateTuple = tuple[int, int, int, int]

# A log probability beyond this is a sign of damage.
_MAX_LOG_PROB_MAGNITUDE = 1e30


@dataclass(frozen=True)
class IdTable:
    """What each transition id stands for. Ids count from 1, so each array is (ids + 1,) and element 0 is unused.

    state:     the index into TransitionModel.states, which is one less than Kaldi's transition state.
    phone:     the id of the phone.
    hmm_state: the state of the phone's HMM that the arc leaves.
    target:    the state of that HMM that it enters.
    fan_out:   how many arcs leave its transition state. Their ids are consecutive.
    pdf:       the pdf of a frame on the arc.
    is_loop:   whether it is a self-loop.
    is_exit:   whether it enters the final state, and so ends the phone.
    """

    state: np.ndarray
    phone: np.ndarray
    hmm_state: np.ndarray
    target: np.ndarray
    fan_out: np.ndarray
    pdf: np.ndarray
    is_loop: np.ndarray
    is_exit: np.ndarray


@dataclass(frozen=True)
class TransitionModel:
    """Kaldi's TransitionModel. The arcs of all transition states, numbered in order from 1, are the transition ids.

    log_probs: (ids + 1,), float32, the natural log of each id's probability. Element 0 is unused.
    """

    topology: Topology
    states: tuple[StateTuple, ...]
    log_probs: np.ndarray

    @classmethod
    def for_tree(cls, topology: Topology, tree: Tree) -> TransitionModel:
        """An untrained model, with the topology's probabilities."""
        states: list[StateTuple] = []
        probabilities = [1.0]  # For the unused id 0.
        for phone, hmm in sorted(topology.hmms.items()):
            for hmm_state, state in enumerate(hmm[:-1]):
                for pdf in tree.possible_pdfs(phone, state.pdf_class):
                    states.append((phone, hmm_state, pdf, pdf))
                    probabilities += [probability for _, probability in state.arcs]
        return cls(topology, tuple(states), np.log(probabilities).astype(np.float32))

    @cached_property
    def ids(self) -> IdTable:
        """Arrays to index with an alignment: ids.pdf[alignment] is what ali-to-pdf gives."""
        rows = [(0, 0, 0, 0, 0, 0, False, False)]
        for state, (phone, hmm_state, forward_pdf, loop_pdf) in enumerate(self.states):
            hmm = self.topology.hmms[phone]
            for target, _ in hmm[hmm_state].arcs:
                is_loop = target == hmm_state
                is_exit = target == len(hmm) - 1
                pdf = loop_pdf if is_loop else forward_pdf
                rows.append((state, phone, hmm_state, target, len(hmm[hmm_state].arcs), pdf, is_loop, is_exit))
        states, phones, hmm_states, targets, fan_outs, pdfs, loops, exits = np.array(rows, np.int32).T.copy()
        return IdTable(states, phones, hmm_states, targets, fan_outs, pdfs, loops.astype(bool), exits.astype(bool))

    @cached_property
    def first_id(self) -> dict[StateTuple, int]:
        """The id of the first arc of each transition state; its other arcs follow."""
        first_ids = 1 + np.searchsorted(self.ids.state[1:], np.arange(len(self.states)))
        return dict(zip(self.states, first_ids.tolist(), strict=True))

    def with_log_probs(self, log_probs: np.ndarray) -> TransitionModel:
        """The same model with other probabilities. It shares the table of ids, which is slow to make."""
        changed = replace(self, log_probs=log_probs)
        vars(changed)["ids"] = self.ids  # Where cached_property keeps its value.
        return changed

    @property
    def num_ids(self) -> int:
        return len(self.log_probs) - 1

    def pdf_shares(self, class_of_phone: Mapping[int, int]) -> np.ndarray:
        """(pdfs, classes): 1 where some phone of the class has the pdf among its states, and else 0."""
        ids = self.ids
        shares = np.zeros((ids.pdf.max() + 1, max(class_of_phone.values()) + 1), np.float32)
        shares[ids.pdf[1:], [class_of_phone[phone] for phone in ids.phone[1:].tolist()]] = 1
        return shares

    def phone_runs(self, alignment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The phones of an alignment and their lengths in frames, as ali-to-phones --write-lengths gives them.

        alignment: (frames,), transition ids, with self-loops before or after their forward arcs.
        """
        ids = self.ids
        is_loop = ids.is_loop[alignment]
        phones = ids.phone[alignment]
        if _is_reordered(is_loop, ids.state[alignment]):
            # The self-loops after an exit still belong to its phone, so the next starts at the next forward arc.
            forward_frames = np.flatnonzero(~is_loop)
            follows_exit = ids.is_exit[alignment[forward_frames[:-1]]]
            phone_starts = forward_frames[1:][follows_exit]
        else:
            phone_starts = 1 + np.flatnonzero(ids.is_exit[alignment[:-1]])
        is_boundary = np.ones(len(alignment) + 1, bool)
        is_boundary[1:-1] = phones[1:] != phones[:-1]
        is_boundary[phone_starts] = True
        boundaries = np.flatnonzero(is_boundary)
        starts, ends = boundaries[:-1], boundaries[1:]
        return phones[starts], ends - starts

    def reorder(self, alignment: np.ndarray) -> np.ndarray:
        """Move each forward arc of a path in front of the self-loops that led to it, as Kaldi does.

        alignment: (frames,), transition ids.
        """
        forward_frames = np.flatnonzero(~self.ids.is_loop[alignment])
        state_starts = np.concatenate([[0], forward_frames[:-1] + 1])
        reordered = alignment.copy()
        reordered[forward_frames] = alignment[state_starts]
        reordered[state_starts] = alignment[forward_frames]
        return reordered

    @classmethod
    def read(cls, reader: Reader) -> TransitionModel:
        """Read the start of any final.mdl, whether GMMs or a network follow."""
        reader.expect("<TransitionModel>")
        topology = Topology.read(reader)
        states = _read_states(reader, topology)
        num_ids = sum(len(topology.hmms[phone][hmm_state].arcs) for phone, hmm_state, _, _ in states)
        reader.expect("<LogProbs>")
        log_probs = reader.vector()
        is_finite = (np.abs(log_probs) < _MAX_LOG_PROB_MAGNITUDE).all()
        if not states or len(log_probs) != num_ids + 1 or not is_finite:
            raise reader.error(f"expected finite probabilities for {num_ids} transitions")
        reader.expect("</LogProbs>")
        reader.expect("</TransitionModel>")
        return cls(topology, states, log_probs.astype(np.float32))

    def write(self, writer: Writer) -> None:
        has_loop_pdfs = self.topology.has_loop_pdfs
        section = "Tuples" if has_loop_pdfs else "Triples"
        writer.token("<TransitionModel>")
        writer.newline()
        self.topology.write(writer)
        writer.token(f"<{section}>")
        writer.integer(len(self.states))
        writer.newline()
        for phone, hmm_state, pdf, loop_pdf in self.states:
            writer.integer(phone, hmm_state, pdf)
            if has_loop_pdfs:
                writer.integer(loop_pdf)
            writer.newline()
        writer.token(f"</{section}>", "<LogProbs>")
        writer.array(self.log_probs)
        writer.token("</LogProbs>", "</TransitionModel>")
        writer.newline()


def _is_reordered(is_loop: np.ndarray, states: np.ndarray) -> bool:
    """Whether self-loops follow their state's forward arc, as is usual in Kaldi and assumed if nothing shows it.

    is_loop, states: (frames,), as IdTable gives them for an alignment.
    """
    state_changes = states[1:] != states[:-1]
    loop_ends_a_state = is_loop[-1] or (state_changes & is_loop[:-1]).any()
    if loop_ends_a_state:
        return True
    loop_starts_a_state = (state_changes & is_loop[1:]).any()
    return not loop_starts_a_state


def _read_states(reader: Reader, topology: Topology) -> tuple[StateTuple, ...]:
    has_loop_pdfs = reader.expect("<Triples>", "<Tuples>") == "<Tuples>"
    states = []
    for _ in range(reader.count()):
        phone = reader.count()
        hmm_state = reader.count()
        pdf = reader.count()
        loop_pdf = reader.count() if has_loop_pdfs else pdf
        num_emitting_states = len(topology.hmms.get(phone, ())) - 1
        if hmm_state >= num_emitting_states:
            raise reader.error(f"state {hmm_state} of phone {phone} is not in the topology")
        states.append((phone, hmm_state, pdf, loop_pdf))
    reader.expect("</Tuples>" if has_loop_pdfs else "</Triples>")
    return tuple(states)
