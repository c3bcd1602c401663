"""Transition models, which give the transition ids in alignments their meaning."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from utils_py.io.stream import Reader, Writer
from utils_py.lang.topology import Topology
from utils_py.model.tree import Tree

# A transition state: phone, HMM state, pdf, and the pdf of the self-loop.
StateTuple = tuple[int, int, int, int]


@dataclass(frozen=True)
class IdTable:
    """What each transition id stands for. Ids count from 1, so element 0 of each array is unused."""

    state: np.ndarray
    phone: np.ndarray
    hmm_state: np.ndarray
    target: np.ndarray
    pdf: np.ndarray
    is_loop: np.ndarray
    is_exit: np.ndarray


@dataclass(frozen=True)
class TransitionModel:
    topology: Topology
    states: tuple[StateTuple, ...]
    log_probs: np.ndarray

    @classmethod
    def for_tree(cls, topology: Topology, tree: Tree) -> TransitionModel:
        """An untrained model, with the topology's probabilities."""
        states: list[StateTuple] = []
        chances = [1.0]
        for phone, hmm in sorted(topology.hmms.items()):
            for index, state in enumerate(hmm[:-1]):
                for pdf in tree.possible_pdfs(phone, state.pdf_class):
                    states.append((phone, index, pdf, pdf))
                    chances += [chance for _, chance in state.arcs]
        return cls(topology, tuple(states), np.log(chances).astype(np.float32))

    @cached_property
    def ids(self) -> IdTable:
        rows = [(0, 0, 0, 0, 0, 0, 0)]
        for number, (phone, index, pdf, loop_pdf) in enumerate(self.states):
            hmm = self.topology.hmms[phone]
            for target, _ in hmm[index].arcs:
                loop = target == index
                rows.append((number, phone, index, target, loop_pdf if loop else pdf, loop, target == len(hmm) - 1))
        state, phones, indices, targets, pdfs, loops, exits = np.array(rows, np.int32).T.copy()
        return IdTable(state, phones, indices, targets, pdfs, loops.astype(bool), exits.astype(bool))

    @cached_property
    def first_id(self) -> dict[StateTuple, int]:
        """The id of the first arc of each transition state; its other arcs follow."""
        firsts = 1 + np.searchsorted(self.ids.state[1:], np.arange(len(self.states)))
        return dict(zip(self.states, firsts.tolist(), strict=True))

    def with_log_probs(self, log_probs: np.ndarray) -> TransitionModel:
        """It shares the table of ids, which is slow to make."""
        changed = replace(self, log_probs=log_probs)
        vars(changed)["ids"] = self.ids
        return changed

    @property
    def num_ids(self) -> int:
        return len(self.log_probs) - 1

    def phone_runs(self, alignment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The phones of an alignment and their lengths in frames, with self-loops in either order."""
        ids = self.ids
        loop, state, phone = ids.is_loop[alignment], ids.state[alignment], ids.phone[alignment]
        changes = state[1:] != state[:-1]
        # Kaldi usually puts a state's self-loops after its forward arc. Then they may end a state.
        reordered = bool(loop[-1] or (changes & loop[:-1]).any() or not (changes & loop[1:]).any())
        if reordered:
            forward = np.flatnonzero(~loop)
            starts = forward[1:][ids.is_exit[alignment[forward[:-1]]]]
        else:
            starts = 1 + np.flatnonzero(ids.is_exit[alignment[:-1]])
        is_edge = np.ones(len(alignment) + 1, bool)
        is_edge[1:-1] = phone[1:] != phone[:-1]
        is_edge[starts] = True
        edges = np.flatnonzero(is_edge)
        return phone[edges[:-1]], edges[1:] - edges[:-1]

    def reorder(self, alignment: np.ndarray) -> np.ndarray:
        """Move each forward arc of a path in front of the self-loops that led to it, as Kaldi does."""
        forward = np.flatnonzero(~self.ids.is_loop[alignment])
        starts = np.concatenate([[0], forward[:-1] + 1])
        result = alignment.copy()
        result[forward], result[starts] = alignment[starts], alignment[forward]
        return result

    @classmethod
    def read(cls, reader: Reader) -> TransitionModel:
        reader.expect("<TransitionModel>")
        topology = Topology.read(reader)
        opening = reader.expect("<Triples>", "<Tuples>")
        states = []
        num_ids = 0
        for _ in range(reader.count()):
            phone, index, pdf = reader.count(), reader.count(), reader.count()
            states.append((phone, index, pdf, reader.count() if opening == "<Tuples>" else pdf))
            if index >= len(topology.hmms.get(phone, ())) - 1:
                raise reader.error(f"state {index} of phone {phone} is not in the topology")
            num_ids += len(topology.hmms[phone][index].arcs)
        reader.expect(opening.replace("<", "</"))
        reader.expect("<LogProbs>")
        log_probs = reader.vector()
        if not states or len(log_probs) != num_ids + 1 or not (np.abs(log_probs) < 1e30).all():
            raise reader.error(f"expected finite probabilities for {num_ids} transitions")
        reader.expect("</LogProbs>")
        reader.expect("</TransitionModel>")
        return cls(topology, tuple(states), log_probs.astype(np.float32))

    def write(self, writer: Writer) -> None:
        name, fields = ("Tuples", 4) if self.topology.has_loop_pdfs else ("Triples", 3)
        writer.token("<TransitionModel>")
        writer.newline()
        self.topology.write(writer)
        writer.token(f"<{name}>")
        for row in [(len(self.states),), *self.states]:
            writer.integer(*row[:fields])
            writer.newline()
        writer.token(f"</{name}>", "<LogProbs>")
        writer.array(self.log_probs)
        writer.token("</LogProbs>", "</TransitionModel>")
        writer.newline()
