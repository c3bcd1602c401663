"""Forced alignment: the best path through each utterance's graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.hmm.context_hmms import transition_costs
from steps_py.libs.hmm.viterbi import Graph, Scorer, best_paths
from utils_py.model.gmm import GmmSet
from utils_py.model.transitions import TransitionModel

_ACOUSTIC_SCALE = 0.1
# A wider beam is tried only for an utterance that has no path in the one before.
_BEAMS = (12.0, 40.0, 160.0)


@dataclass(frozen=True)
class Block:
    """The frames and the graphs of some utterances, end to end, so that one compiled call aligns them all.

    A call for each utterance makes the search of short ones a fifth slower.

    frames: (frames, dim)
    starts: (utterances + 1, 3), the first frame, node and arc of each utterance, and then the totals.
    """

    frames: np.ndarray
    graphs: Graph
    starts: np.ndarray

    @classmethod
    def of(cls, features: Sequence[np.ndarray], graphs: Sequence[Graph]) -> Block:
        """Join the features, each (frames, dim), and the graphs of the same utterances."""
        sizes = [(0, 0, 0)]
        for frames, graph in zip(features, graphs, strict=True):
            sizes.append((len(frames), len(graph.entry_costs), len(graph.targets)))
        all_frames = np.ascontiguousarray(np.concatenate(features), np.float32)
        return cls(all_frames, _concatenate_graphs(graphs), np.cumsum(sizes, axis=0))


def _concatenate_graphs(graphs: Sequence[Graph]) -> Graph:
    if len(graphs) == 1:
        return graphs[0]
    return Graph._make(np.concatenate(arrays) for arrays in zip(*graphs, strict=True))


@dataclass(frozen=True)
class Aligner:
    """The counterpart of gmm-align-compiled. As in Kaldi's alignments, self-loops follow a state's forward arc."""

    transitions: TransitionModel
    gmms: GmmSet

    def align(self, graph: Graph, features: np.ndarray, beams: Sequence[float] = _BEAMS) -> np.ndarray | None:
        """(frames,) transition ids for `features`, (frames, dim), or None if no path fits them."""
        alignment = self.align_block(Block.of([features], [graph]), beams)
        return alignment if alignment[0] else None

    def align_block(self, block: Block, beams: Sequence[float] = _BEAMS) -> np.ndarray:
        """(frames,) transition ids, with zeros for an utterance that no path fits."""
        paths = best_paths(block.frames, block.graphs, block.starts, self._scorer, np.array(beams))
        return self.transitions.reorder(paths)

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(
            coefficients=self.gmms.coefficients,
            offsets=self.gmms.offsets,
            pdfs=self.transitions.ids.pdf,
            costs=transition_costs(self.transitions),
            acoustic_scale=_ACOUSTIC_SCALE,
        )
