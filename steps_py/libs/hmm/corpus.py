"""A data dir as a model sees it, read an utterance at a time, and its alignment."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from steps_py.libs.hmm.adaptation import speaker_transform
from steps_py.libs.hmm.aligner import Aligner, Block
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.estimate import single_gaussians
from steps_py.libs.hmm.graphs import transcript_graph
from steps_py.libs.hmm.viterbi import Graph
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import batches_of, feature_dim, load_features, num_frames, speaker_stats
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.jobs import Jobs

# By utterance, (frames,) transition ids.
Alignments = Mapping[str, np.ndarray]

# About this many frames are held in memory, and handed to compiled code, at a time.
BLOCK_FRAMES = 1 << 14


@dataclass(frozen=True)
class Corpus:
    """A data dir with its lang dir, and by speaker the CMVN statistics and any fMLLR transform, (dim, dim + 1)."""

    data: DataDir
    lang: Lang
    stats: dict[str, np.ndarray]
    fmllr: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, data: DataDir, lang: Lang) -> Corpus:
        return cls(data, lang, speaker_stats(data))

    def normalised_features(self, utterance: str, pipeline: Pipeline) -> np.ndarray:
        """(frames, stored dim): the features after the pipeline's CMVN alone."""
        speaker = self.data.utt2spk[utterance]
        return pipeline.normalise(load_features(self.data, utterance), self.stats[speaker])

    def model_features(self, utterance: str, pipeline: Pipeline) -> np.ndarray:
        """(frames, model dim): the features after CMVN, deltas or LDA, and the speaker's transform if there is one."""
        speaker = self.data.utt2spk[utterance]
        return pipeline.apply(load_features(self.data, utterance), self.stats[speaker], self.fmllr.get(speaker))


@dataclass(frozen=True)
class CorpusAligner:
    """The jobs that align utterances of a corpus with their transcripts."""

    corpus: Corpus
    model: GmmHmm

    @cached_property
    def hmms(self) -> ContextHmms:
        return ContextHmms(self.model.tree, self.model.transitions)

    def features(self, utterance: str) -> np.ndarray:
        return self.corpus.model_features(utterance, self.model.pipeline)

    def graph(self, utterance: str) -> Graph:
        return transcript_graph(self.hmms, self.corpus.data.words(utterance), self.corpus.lang)

    def align(self, utterances: list[str]) -> np.ndarray:
        """The transition ids of the utterances, end to end, with zeros for one that no path fits."""
        features = [self.features(utterance) for utterance in utterances]
        return self._aligner.align_block(Block.of(features, [self.graph(utterance) for utterance in utterances]))

    def adapt(self, utterances: list[str]) -> np.ndarray:
        """One speaker's fMLLR transform, from a first pass with the unadapted model."""
        aligner = Aligner(self.model.transitions, self.model.unadapted or self.model.gmms)

        def first_pass(utterance: str) -> tuple[np.ndarray, np.ndarray | None]:
            features = self.features(utterance)
            return features, aligner.align(self.graph(utterance), features)

        return speaker_transform(self.model, self.corpus.lang, map(first_pass, utterances))

    @cached_property
    def _aligner(self) -> Aligner:
        return Aligner(self.model.transitions, self.model.gmms)


def align_corpus(corpus: Corpus, model: GmmHmm, jobs: Jobs) -> tuple[Alignments, dict[str, np.ndarray]]:
    """The alignments and, for a speaker-adapted model, each speaker's transform."""
    if model.unadapted is not None:
        spk2utt = corpus.data.spk2utt
        matrices = jobs.map(CorpusAligner(corpus, model).adapt, list(spk2utt.values()), "adapting")
        corpus = replace(corpus, fmllr=dict(zip(spk2utt, matrices, strict=True)))
    batches = batches_of(corpus.data, corpus.data.utterances, BLOCK_FRAMES // 4)
    alignments = jobs.map(CorpusAligner(corpus, model).align, batches, "aligning")
    return split_by_utterance(corpus.data, batches, alignments), corpus.fmllr


def refitted(model: GmmHmm, corpus: Corpus, alignments: Alignments, pipeline: Pipeline) -> GmmHmm:
    """The model with one Gaussian for each pdf, fitted to the corpus's features after a pipeline without LDA."""
    pdf_of_transition = model.transitions.ids.pdf
    labelled_frames = (
        (corpus.model_features(utterance, pipeline), pdf_of_transition[alignment])
        for utterance, alignment in alignments.items()
    )
    dim = feature_dim(corpus.data) * (1 + pipeline.delta_order)
    gmms = single_gaussians(labelled_frames, model.tree.num_pdfs, dim)
    return replace(model, gmms=gmms, pipeline=pipeline, unadapted=None)


def split_by_utterance(data: DataDir, batches: list[list[str]], alignments: Iterable[np.ndarray]) -> Alignments:
    """Cut the alignment of each batch into those of its utterances, and drop the ones that are all zeros."""
    by_utterance = DiskBackedDict[str, np.ndarray]()
    for batch_alignment, batch in zip(alignments, batches, strict=True):
        ends = np.cumsum([num_frames(data, utterance) for utterance in batch])
        for utterance, alignment in zip(batch, np.split(batch_alignment, ends[:-1]), strict=True):
            if alignment[0]:
                by_utterance[utterance] = alignment
    require_aligned(len(by_utterance))
    return by_utterance


def require_aligned(count: float) -> None:
    """Fail if `count`, of aligned utterances or frames, is zero."""
    if not count:
        raise TrisynthError(
            "no utterance could be aligned: each has too few frames for its transcript, or does not fit the "
            "model. Check that text and feats.scp belong together."
        )
