"""Alignments for synthetic speech: the HMM states within phones whose boundaries are known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.estimate import single_gaussians
from steps_py.libs.hmm.graphs import timed_graph
from steps_py.libs.synthesis.protocol import UtteranceSpec
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError, log
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats
from utils_py.model.modeldir import GmmHmm


@dataclass(frozen=True)
class StateAligner:
    model: GmmHmm
    stats: dict[str, np.ndarray]
    # The alignment dir's fMLLR transforms, and whether `model` takes them.
    transforms: dict[str, np.ndarray]
    adapts: bool

    @classmethod
    def open(cls, corpus: AlignedCorpus) -> StateAligner:
        if (source := corpus.ali_dir) is None:
            raise TrisynthError(
                "--out-ali needs a Kaldi alignment dir, whose model gives the new alignments their meaning. "
                "Leave it out, and align the output with steps/align_si.sh or trisynth align."
            )
        if corpus.lang.has_transition_units:
            raise TrisynthError(
                f"{corpus.lang.path}: has {corpus.lang.units}s, whose states --out-ali cannot place. "
                "Synthesise with the ordinary lang dir and alignments, and then run trisynth convert-units."
            )
        data, model, stats = corpus.data, GmmHmm.read(source.path, corpus.lang), speaker_stats(corpus.data)
        transforms = source.transforms_for(corpus.by_speaker(), model.gmms.dim)
        if model.pipeline.output_dim(corpus.config.dim) == model.gmms.dim:
            return cls(model, stats, transforms, adapts=True)
        log.info("%s was trained on other features, so its states are fitted anew to %s", source.path, data.path)
        pipeline, pdfs = Pipeline(delta_order=1), source.transitions.ids.pdf
        labelled = (
            (pipeline.apply(load_features(data, utt), stats[data.utt2spk[utt]]), pdfs[source.alignments[utt]])
            for utt in corpus.segmentations
        )
        gmms = single_gaussians(labelled, model.tree.num_pdfs, 2 * corpus.config.dim)
        return cls(replace(model, gmms=gmms, pipeline=pipeline), stats, transforms, adapts=False)

    @cached_property
    def _tools(self) -> tuple[ContextHmms, Aligner]:
        return ContextHmms(self.model.tree, self.model.transitions), Aligner(self.model.transitions, self.model.gmms)

    def align(self, spec: UtteranceSpec, features: np.ndarray, lengths: np.ndarray) -> np.ndarray | None:
        hmms, aligner = self._tools
        transform = self.transforms.get(spec.speaker) if self.adapts else None
        frames = self.model.pipeline.apply(features, self.stats[spec.speaker], transform)
        return aligner.align(timed_graph(hmms, list(spec.phones), lengths), frames, [np.inf])
