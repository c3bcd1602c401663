"""Alignments for synthetic speech: the HMM states within phones whose boundaries are known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.corpus import Corpus, refitted
from steps_py.libs.hmm.graphs import timed_graph
from steps_py.libs.synthesis.protocol import UtteranceSpec
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError, log
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.record import takes_features
from utils_py.feat.stored import speaker_stats
from utils_py.io.lazy import submapping
from utils_py.model.modeldir import GmmHmm

# The beam of the search.
_NO_PRUNING = np.inf


@dataclass(frozen=True)
class StateAligner:
    """Aligns synthetic speech with the model of the real speech, so that both have the same transition ids."""

    model: GmmHmm
    # By real speaker: CMVN statistics, and the alignment dir's fMLLR transforms.
    cmvn_stats: dict[str, np.ndarray]
    transforms: dict[str, np.ndarray]
    # False if the model's Gaussians were fitted anew, to features that the transforms do not belong to.
    uses_transforms: bool

    @classmethod
    def open(cls, corpus: AlignedCorpus) -> StateAligner:
        """Read the model of the corpus's alignment dir, and refit it if it was trained on other features."""
        ali_dir = corpus.ali_dir
        if ali_dir is None:
            raise TrisynthError(
                "--out-ali needs a Kaldi alignment dir, whose model gives the new alignments their meaning. "
                "Leave it out, and align the output with steps/align_si.sh or trisynth align."
            )
        if corpus.lang.has_transition_units:
            raise TrisynthError(
                f"{corpus.lang.path}: has {corpus.lang.units}s, whose states --out-ali cannot place. "
                "Synthesise with the ordinary lang dir and alignments, and then run trisynth convert-units."
            )

        model = GmmHmm.read(ali_dir.path, corpus.lang)
        cmvn_stats = speaker_stats(corpus.data)
        transforms = ali_dir.transforms_for(corpus.by_speaker(), model.gmms.dim)
        has_same_dim = model.pipeline.output_dim(corpus.config.dim) == model.gmms.dim
        if has_same_dim and takes_features(ali_dir.path, corpus.data):
            return cls(model, cmvn_stats, transforms, uses_transforms=True)

        log.info(
            "%s was trained on other features, so its states are fitted anew to %s", ali_dir.path, corpus.data.path
        )
        real = Corpus(corpus.data, corpus.lang, cmvn_stats)
        alignments = submapping(ali_dir.alignments, corpus.segmentations)
        return cls(
            refitted(model, real, alignments, Pipeline(delta_order=1)), cmvn_stats, transforms, uses_transforms=False
        )

    def align(self, spec: UtteranceSpec, features: np.ndarray, lengths: np.ndarray) -> np.ndarray | None:
        """The transition id of each frame, or None if the model's HMMs do not allow the phone lengths.

        features: (frames, dim), as they are stored, before CMVN.
        lengths:  (phones,), in frames.
        """
        transform = self.transforms.get(spec.speaker) if self.uses_transforms else None
        frames = self.model.pipeline.apply(features, self.cmvn_stats[spec.speaker], transform)
        graph = timed_graph(self._hmms, list(spec.phones), lengths)
        return self._aligner.align(graph, frames, [_NO_PRUNING])

    @cached_property
    def _hmms(self) -> ContextHmms:
        return ContextHmms(self.model.tree, self.model.transitions)

    @cached_property
    def _aligner(self) -> Aligner:
        return Aligner(self.model.transitions, self.model.gmms)
