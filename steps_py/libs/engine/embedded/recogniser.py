"""Transcribing a data dir with a GMM or with the embedded engine's network."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.decoder import Decoder, gmm_log_likes
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Hypothesis, Lists
from steps_py.libs.engine.protocol import NETWORK_FILE, Transcripts
from steps_py.libs.hmm.adaptation import speaker_transform
from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.corpus import Corpus
from steps_py.libs.hmm.graphs import transcript_graph
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, import_extra
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import feature_dim
from utils_py.io.archive import read_object
from utils_py.model.modeldir import GmmHmm, read_tree
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

_FIRST_PASS_SCALE = 0.1
# What a CTC token earns, by the unit of the language model. These did best on the dev sets of our corpora.
_CTC_BONUS = {"phone": 5.5, "word": 2.0}


class _Recogniser(ABC):
    _decoder: Decoder

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        self._model_dir, self._lm, self._jobs = model_dir, lm, jobs

    def __reduce__(self) -> tuple[type, tuple[Path, LanguageModel, Jobs]]:
        """A graph cannot be pickled: a job on another machine builds its own."""
        return type(self), (self._model_dir, self._lm, Jobs())

    @abstractmethod
    def _log_likes(self, corpus: Corpus, utterance: str, fmllr: Mapping[str, np.ndarray]) -> np.ndarray: ...

    def _decode(
        self, corpus: Corpus, fmllr: Mapping[str, np.ndarray], lm_weights: Sequence[float], utterance: str
    ) -> list[list[str]]:
        scores = self._log_likes(corpus, utterance, fmllr)
        return [self._decoder.decode(scores, 1 / weight) for weight in lm_weights]

    @abstractmethod
    def _open(self, data: DataDir) -> tuple[Corpus, Mapping[str, np.ndarray]]:
        """The checked data, and any fMLLR transforms."""

    def _list(
        self, corpus: Corpus, fmllr: Mapping[str, np.ndarray], lm_weight: float, count: int, utterance: str
    ) -> list[Hypothesis]:
        return self._decoder.nbest(self._log_likes(corpus, utterance, fmllr), 1 / lm_weight, count)

    def nbest(self, data: DataDir, lm_weight: float, count: int) -> Lists:
        found = self._jobs.map(partial(self._list, *self._open(data), lm_weight, count), data.utterances, "decoding")
        return dict(zip(data.utterances, found, strict=True))

    def transcribe(self, data: DataDir, lm_weights: Sequence[float]) -> list[Transcripts]:
        (corpus, fmllr), utterances = self._open(data), data.utterances
        found = self._jobs.map(partial(self._decode, corpus, fmllr, lm_weights), utterances, "decoding")
        return [dict(zip(utterances, column, strict=True)) for column in zip(*found, strict=True)]


class GmmRecogniser(_Recogniser):
    kind = "gmm"

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        super().__init__(model_dir, lm, jobs)
        self._model = GmmHmm.read(model_dir, lm.lang)
        self._hmms = ContextHmms(self._model.tree, self._model.transitions)
        self._decoder = Decoder.build(self._hmms, *lm.transducers(), lm.lang)
        self._transforms: dict[Path, dict[str, np.ndarray]] = {}

    def _open(self, data: DataDir) -> tuple[Corpus, Mapping[str, np.ndarray]]:
        self._model.check_features(data, self._model_dir)
        corpus, speakers = Corpus.of(data, self._lm.lang), data.spk2utt
        if self._model.unadapted is not None and data.path not in self._transforms:
            found = self._jobs.map(partial(self._adapt, corpus), list(speakers.values()), "adapting")
            self._transforms[data.path] = dict(zip(speakers, found, strict=True))
        return corpus, self._transforms.get(data.path, {})

    def _log_likes(self, corpus: Corpus, utterance: str, fmllr: Mapping[str, np.ndarray]) -> np.ndarray:
        return gmm_log_likes(self._model.gmms, corpus.expanded(utterance, self._model.pipeline, fmllr))

    def _adapt(self, corpus: Corpus, utterances: list[str]) -> np.ndarray:
        """One speaker's fMLLR transform, from a first pass with the unadapted model."""
        model, lang = self._model, self._lm.lang
        aligner = Aligner(model.transitions, model.unadapted or model.gmms)

        def aligned(utterance: str) -> tuple[np.ndarray, np.ndarray | None]:
            frames = corpus.expanded(utterance, model.pipeline)
            words = self._decoder.decode(gmm_log_likes(aligner.gmms, frames), _FIRST_PASS_SCALE)
            return frames, aligner.align(transcript_graph(self._hmms, words, lang), frames)

        return speaker_transform(model, lang, map(aligned, utterances))


class NetworkRecogniser(_Recogniser):
    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        import_extra("torch")
        from steps_py.libs.engine.embedded.nnet.network import AcousticModel

        super().__init__(model_dir, lm, jobs)
        self._pipeline = Pipeline.read(model_dir)
        self._model = AcousticModel.read(model_dir / NETWORK_FILE)
        self.kind = "ctc" if self._model.tokens else "hybrid"
        transitions = read_object(model_dir / "final.mdl", TransitionModel.read)
        lm.lang.check_model(model_dir, transitions.topology)
        if self._model.tokens:
            self._decoder = Decoder.for_ctc(self._model.tokens, *lm.transducers(), lm.lang, _CTC_BONUS[lm.unit])
        else:
            hmms = ContextHmms(read_tree(model_dir, transitions), transitions)
            self._decoder = Decoder.build(hmms, *lm.transducers(), lm.lang)

    def _open(self, data: DataDir) -> tuple[Corpus, Mapping[str, np.ndarray]]:
        if feature_dim(data) != len(self._model.mean):
            raise TrisynthError(
                f"{data.path / 'feats.scp'}: has {feature_dim(data)} columns, but the network in "
                f"{self._model_dir} takes {len(self._model.mean)}. Compute the features as for training."
            )
        return Corpus.of(data, self._lm.lang), {}

    def _log_likes(self, corpus: Corpus, utterance: str, fmllr: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._model.log_likes(corpus.normalised(utterance, self._pipeline))
