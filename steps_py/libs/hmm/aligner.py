"""Forced alignment: the best path through each utterance's graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.hmm.context_hmms import transition_costs
from steps_py.libs.hmm.kernels import Graph, Scorer, best_paths
from utils_py.model.gmm import GmmSet
from utils_py.model.transitions import TransitionModel

_ACOUSTIC_SCALE = 0.1
_BEAMS = (12.0, 40.0, 160.0)


@dataclass(frozen=True)
class Block:
    """The frames and the graphs of some utterances, end to end, as kernels.best_paths takes them."""

    frames: np.ndarray
    graphs: Graph
    edges: np.ndarray

    @classmethod
    def of(cls, features: Sequence[np.ndarray], graphs: Sequence[Graph]) -> Block:
        sizes = [(len(own), len(graph.spans), len(graph.ids)) for own, graph in zip(features, graphs, strict=True)]
        joined = graphs[0] if len(graphs) == 1 else Graph(*map(np.concatenate, zip(*graphs, strict=True)))
        frames = np.ascontiguousarray(np.concatenate(features), np.float32)
        return cls(frames, joined, np.cumsum([(0, 0, 0), *sizes], axis=0))

    @classmethod
    def without_graphs(cls, features: Sequence[np.ndarray]) -> Block:
        """A block that gives statistics, but cannot be aligned."""
        empty = np.zeros(0)
        return cls(np.concatenate(features), Graph(empty, empty, empty, empty, empty, empty), empty)


@dataclass(frozen=True)
class Aligner:
    transitions: TransitionModel
    gmms: GmmSet

    @cached_property
    def _scorer(self) -> Scorer:
        gmms, transitions = self.gmms, self.transitions
        return Scorer(
            gmms.coefficients, gmms.offsets, transitions.ids.pdf, transition_costs(transitions), _ACOUSTIC_SCALE
        )

    def align_block(self, block: Block, beams: Sequence[float] = _BEAMS) -> np.ndarray:
        """Transition ids in Kaldi's order, and zeros for an utterance whose frames no path fits."""
        return self.transitions.reorder(
            best_paths(block.frames, block.graphs, block.edges, self._scorer, np.array(beams))
        )

    def align(self, graph: Graph, features: np.ndarray, beams: Sequence[float] = _BEAMS) -> np.ndarray | None:
        alignment = self.align_block(Block.of([features], [graph]), beams)
        return alignment if alignment[0] else None
