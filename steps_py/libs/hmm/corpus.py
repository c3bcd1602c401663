"""A data dir as a model sees it, read an utterance at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steps_py.libs.hmm.adaptation import speaker_transform
from steps_py.libs.hmm.aligner import Aligner, Block
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.graphs import transcript_graph
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import batches_of, load_features, num_frames, speaker_stats
from utils_py.io.lazy import Spool
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.jobs import Jobs

Alignments = Mapping[str, np.ndarray]

BLOCK_FRAMES = 1 << 14


@dataclass(frozen=True)
class Corpus:
    data: DataDir
    lang: Lang
    stats: dict[str, np.ndarray]

    @classmethod
    def of(cls, data: DataDir, lang: Lang) -> Corpus:
        return cls(data, lang, speaker_stats(data))

    def normalised_features(self, utterance: str, pipeline: Pipeline) -> np.ndarray:
        return pipeline.normalise(load_features(self.data, utterance), self.stats[self.data.utt2spk[utterance]])

    def model_features(
        self, utterance: str, pipeline: Pipeline, fmllr: Mapping[str, np.ndarray] | None = None
    ) -> np.ndarray:
        speaker = self.data.utt2spk[utterance]
        matrix = fmllr.get(speaker) if fmllr else None
        return pipeline.apply(load_features(self.data, utterance), self.stats[speaker], matrix)


@dataclass(frozen=True)
class CorpusAligner:
    corpus: Corpus
    model: GmmHmm
    fmllr: Mapping[str, np.ndarray] | None = None

    @cached_property
    def hmms(self) -> ContextHmms:
        return ContextHmms(self.model.tree, self.model.transitions)

    @cached_property
    def _aligners(self) -> tuple[Aligner, Aligner]:
        model = self.model
        return Aligner(model.transitions, model.unadapted or model.gmms), Aligner(model.transitions, model.gmms)

    def block(self, utterances: list[str]) -> Block:
        corpus = self.corpus
        features = [corpus.model_features(utterance, self.model.pipeline, self.fmllr) for utterance in utterances]
        return Block.of(features, [transcript_graph(self.hmms, corpus.data.words(u), corpus.lang) for u in utterances])

    def align(self, utterances: list[str]) -> np.ndarray:
        return self._aligners[1].align_block(self.block(utterances))

    def adapt(self, utterances: list[str]) -> np.ndarray:
        """One speaker's fMLLR transform, from a first pass with the unadapted model."""
        blocks = (self.block([utterance]) for utterance in utterances)
        pairs = ((block.frames, self._aligners[0].align_block(block)) for block in blocks)
        return speaker_transform(self.model, self.corpus.lang, ((frames, own) for frames, own in pairs if own[0]))


def split_by_utterance(data: DataDir, batches: list[list[str]], alignments: Iterable[np.ndarray]) -> Alignments:
    """From the alignments of blocks to those of their utterances that have one."""
    found = Spool[str, np.ndarray]()
    for whole, batch in zip(alignments, batches, strict=True):
        ends = np.cumsum([num_frames(data, utterance) for utterance in batch])
        for utterance, alignment in zip(batch, np.split(whole, ends[:-1]), strict=True):
            if alignment[0]:
                found[utterance] = alignment
    require_aligned(len(found))
    return found


def require_aligned(count: float) -> None:
    if not count:
        raise TrisynthError(
            "no utterance could be aligned: each has too few frames for its transcript, or does not fit the "
            "model. Check that text and feats.scp belong together."
        )


def align_corpus(corpus: Corpus, model: GmmHmm, jobs: Jobs) -> tuple[Alignments, dict[str, np.ndarray]]:
    """The alignments and, for a speaker-adapted model, each speaker's transform."""
    transforms, speakers = {}, corpus.data.spk2utt
    if model.unadapted is not None:
        found = jobs.map(CorpusAligner(corpus, model).adapt, list(speakers.values()), "adapting")
        transforms = dict(zip(speakers, found, strict=True))
    batches = batches_of(corpus.data, corpus.data.utterances, BLOCK_FRAMES // 4)
    aligned = jobs.map(CorpusAligner(corpus, model, transforms).align, batches, "aligning")
    return split_by_utterance(corpus.data, batches, aligned), transforms
