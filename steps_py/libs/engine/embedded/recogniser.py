"""Transcribing a data dir with a GMM or with the embedded engine's network."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from scipy.special import softmax

from steps_py.libs.decoding.decoder import Decoder, gmm_log_likes
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Hypothesis, NbestLists
from steps_py.libs.decoding.recognition import Recognition
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN
from steps_py.libs.engine.embedded.nnet.model import AcousticModel
from steps_py.libs.engine.kinds import ctc_outputs
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.hmm.adaptation import speaker_transform
from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms
from steps_py.libs.hmm.corpus import Corpus
from steps_py.libs.hmm.graphs import transcript_graph
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import feature_dim
from utils_py.io.fst import Fst
from utils_py.io.onnx_graph import Graph, Value
from utils_py.io.onnx_session import Session
from utils_py.model.modeldir import KIND_FILE, NETWORK_FILE, GmmHmm, read_transitions, read_tree
from utils_py.runtime.jobs import Jobs

_FIRST_PASS_ACOUSTIC_SCALE = 0.1
# A GMM takes its frames' columns for independent, so at a scale of 1 it is sure of nearly every frame.
_GMM_POSTERIOR_SCALE = 0.4
# What a CTC token earns, by what the language model is of. These did best on the dev sets of our corpora.
_CTC_BONUS = {"phone": 5.5, "word": 2.0, "word and subword": 3.0}


class _GraphRecogniser(ABC):
    """A `Recogniser` that searches one decoding graph. A subclass builds `_decoder`, and scores the frames."""

    kind: str
    _decoder: Decoder

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        self._model_dir = model_dir
        self._lm = lm
        self._jobs = jobs
        self._penalised: dict[float, Decoder] = {}

    def __reduce__(self) -> tuple[type, tuple[Path, LanguageModel, Jobs]]:
        """A graph cannot be pickled: a job on another machine builds its own."""
        return type(self), (self._model_dir, self._lm, self._jobs)

    @abstractmethod
    def _prepare(self, data: DataDir) -> Corpus:
        """Check that the features suit the model, and adapt to the speakers if the model calls for it."""

    @abstractmethod
    def _log_likes(self, corpus: Corpus, utterance: str) -> np.ndarray:
        """(frames, outputs): the score of each pdf, or of the blank and each token."""

    @abstractmethod
    def _log_likes_and_posteriors(self, corpus: Corpus, utterance: str) -> tuple[np.ndarray, np.ndarray]:
        """_log_likes(), and the phone posteriors of a Recognition."""

    def transcribe(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Transcripts:
        """The best words for every utterance."""
        self._decoder_with(penalty)
        task = partial(self._transcribe_utterance, self._prepare(data), lm_weight, penalty)
        transcripts = self._jobs.map(task, data.utterances, "decoding")
        return dict(zip(data.utterances, transcripts, strict=True))

    def recognise(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Iterable[Recognition]:
        """The best words and the phone posteriors of each utterance."""
        self._decoder_with(penalty)
        task = partial(self._recognise_utterance, self._prepare(data), lm_weight, penalty)
        return self._jobs.map(task, data.utterances, "decoding")

    def nbest(self, data: DataDir, lm_weight: float, count: int) -> NbestLists:
        """Up to `count` different word sequences for every utterance, the best first."""
        task = partial(self._utterance_nbest, self._prepare(data), lm_weight, count)
        hypotheses = self._jobs.map(task, data.utterances, "decoding")
        return dict(zip(data.utterances, hypotheses, strict=True))

    def _decoder_with(self, penalty: float) -> Decoder:
        """The decoder with this word penalty. The last is kept, so one made before jobs start serves them all."""
        if penalty not in self._penalised:
            self._penalised = {penalty: self._decoder.with_penalty(penalty)}
        return self._penalised[penalty]

    def _transcribe_utterance(self, corpus: Corpus, lm_weight: float, penalty: float, utterance: str) -> list[str]:
        return self._decoder_with(penalty).decode(self._log_likes(corpus, utterance), 1 / lm_weight)

    def _recognise_utterance(self, corpus: Corpus, lm_weight: float, penalty: float, utterance: str) -> Recognition:
        log_likes, posteriors = self._log_likes_and_posteriors(corpus, utterance)
        return Recognition(self._decoder_with(penalty).decode(log_likes, acoustic_scale=1 / lm_weight), posteriors)

    def _utterance_nbest(self, corpus: Corpus, lm_weight: float, count: int, utterance: str) -> list[Hypothesis]:
        log_likes = self._log_likes(corpus, utterance)
        return self._decoder.nbest(log_likes, acoustic_scale=1 / lm_weight, count=count)


class GmmRecogniser(_GraphRecogniser):
    """Decodes with a GMM-HMM from either engine: in two passes if it is speaker-adapted, as steps/decode_fmllr.sh."""

    kind = "gmm"

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        super().__init__(model_dir, lm, jobs)
        self._model = GmmHmm.read(model_dir, lm.lang)
        self._hmms = ContextHmms(self._model.tree, self._model.transitions)
        lexicon, grammar = lm.transducers()
        self._decoder = Decoder.for_hmms(self._hmms, lexicon, grammar, lm.lang)
        self._phone_shares = self._model.transitions.pdf_shares(lm.lang.phone_classes)
        # By data dir, so that decoding one again does not repeat the first pass.
        self._transforms: dict[Path, dict[str, np.ndarray]] = {}

    def _prepare(self, data: DataDir) -> Corpus:
        self._model.check_dimension(data, self._model_dir)
        corpus = Corpus.of(data, self._lm.lang)
        if self._model.unadapted is not None and data.path not in self._transforms:
            transforms = self._jobs.map(partial(self._adapt, corpus), list(data.spk2utt.values()), "adapting")
            self._transforms[data.path] = dict(zip(data.spk2utt, transforms, strict=True))
        return replace(corpus, fmllr=self._transforms.get(data.path, {}))

    def _log_likes(self, corpus: Corpus, utterance: str) -> np.ndarray:
        return gmm_log_likes(self._model.gmms, corpus.model_features(utterance, self._model.pipeline))

    def _log_likes_and_posteriors(self, corpus: Corpus, utterance: str) -> tuple[np.ndarray, np.ndarray]:
        log_likes = self._log_likes(corpus, utterance)
        return log_likes, softmax(_GMM_POSTERIOR_SCALE * log_likes, axis=1) @ self._phone_shares

    def _adapt(self, corpus: Corpus, utterances: list[str]) -> np.ndarray:
        """One speaker's fMLLR transform, from a first pass with the unadapted model."""
        model = self._model
        aligner = Aligner(model.transitions, model.unadapted or model.gmms)

        def first_pass(utterance: str) -> tuple[np.ndarray, np.ndarray | None]:
            features = corpus.model_features(utterance, model.pipeline)
            words = self._decoder.decode(gmm_log_likes(aligner.gmms, features), _FIRST_PASS_ACOUSTIC_SCALE)
            graph = transcript_graph(self._hmms, words, self._lm.lang)
            return features, aligner.align(graph, features)

        return speaker_transform(model, self._lm.lang, map(first_pass, utterances))


class _NetworkRecogniser(_GraphRecogniser):
    """A `PortableRecogniser` of a network that the embedded engine trained. A subclass builds `_decoder`."""

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        super().__init__(model_dir, lm, jobs)
        self._pipeline = Pipeline.read(model_dir)
        self._model = AcousticModel.read(model_dir / NETWORK_FILE)
        if bool(self._model.tokens) != (self.kind == "ctc"):
            raise TrisynthError(
                f"{model_dir / NETWORK_FILE}: is no {self.kind} network, though {KIND_FILE} says so. "
                "Copy both from the same training run."
            )
        self._transitions = read_transitions(model_dir, lm.lang)

    @abstractmethod
    def _outputs(self, graph: Graph, log_posteriors: Value, steps: Value) -> tuple[Value, Value]:
        """The scores to search, and the phone posteriors of each step. `steps` has the step of each frame."""

    def network(self) -> bytes:
        graph = Graph("network")
        features = graph.input("features", ["frames", self._model.input_dim])
        steps = graph.Div(graph.Range(0, graph.size(features, 0), 1), self._model.stride)  # (frames,)
        scores, posteriors = self._outputs(graph, self._model.log_posteriors(graph, features), steps)
        graph.output("scores", scores, ["steps", "columns"])
        graph.output("posteriors", graph.Gather(posteriors, steps), ["frames", "phones"])
        return graph.model.SerializeToString()

    def decoding_graph(self, penalty: float) -> Fst:
        return self._decoder_with(penalty).graph.as_arrays().to_fst()

    @cached_property
    def _session(self) -> Session:
        return Session(self.network())

    def _prepare(self, data: DataDir) -> Corpus:
        if feature_dim(data) != self._model.input_dim:
            raise TrisynthError(
                f"{data.path / 'feats.scp'}: has {feature_dim(data)} columns, but the network in "
                f"{self._model_dir} takes {self._model.input_dim}. Compute the features as for training."
            )
        return Corpus.of(data, self._lm.lang)

    def _log_likes(self, corpus: Corpus, utterance: str) -> np.ndarray:
        return self._log_likes_and_posteriors(corpus, utterance)[0]

    def _log_likes_and_posteriors(self, corpus: Corpus, utterance: str) -> tuple[np.ndarray, np.ndarray]:
        scores, posteriors = self._session(features=corpus.normalised_features(utterance, self._pipeline))
        return scores, posteriors


class HybridRecogniser(_NetworkRecogniser):
    """Decodes with a network that scores a GMM's tied states, on that GMM's graph."""

    kind = "hybrid"

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        super().__init__(model_dir, lm, jobs)
        hmms = ContextHmms(read_tree(model_dir, self._transitions), self._transitions)
        if len(self._model.log_priors) != hmms.tree.num_pdfs:
            raise TrisynthError(
                f"{model_dir / NETWORK_FILE}: has {len(self._model.log_priors)} outputs, but its tree has "
                f"{hmms.tree.num_pdfs} pdfs. Copy both from the same training run."
            )
        lexicon, grammar = lm.transducers()
        self._decoder = Decoder.for_hmms(hmms, lexicon, grammar, lm.lang)

    def _outputs(self, graph: Graph, log_posteriors: Value, steps: Value) -> tuple[Value, Value]:
        log_likes = graph.Gather(graph.Sub(log_posteriors, self._model.log_priors), steps)  # (frames, pdfs)
        phone_shares = self._transitions.pdf_shares(self._lm.lang.phone_classes)  # (pdfs, 1 + phones)
        return log_likes, graph.MatMul(graph.Exp(log_posteriors), phone_shares)


class CtcRecogniser(_NetworkRecogniser):
    """Decodes with a network that scores a blank, the phones and perhaps the end of a word."""

    kind = "ctc"

    def __init__(self, model_dir: Path, lm: LanguageModel, jobs: Jobs) -> None:
        super().__init__(model_dir, lm, jobs)
        self._tokens, _ = ctc_outputs(model_dir, lm)
        bonus = _CTC_BONUS["word and subword" if lm.subwords else lm.unit]
        self._decoder = Decoder.for_ctc(self._tokens, lm, bonus)

    def _outputs(self, graph: Graph, log_posteriors: Value, steps: Value) -> tuple[Value, Value]:
        if WORD_END_TOKEN not in self._model.tokens:
            return log_posteriors, graph.Exp(log_posteriors)
        # The end of a word is the last token. Among phones it counts as a blank.
        blank = graph.ReduceLogSumExp(graph.Gather(log_posteriors, [0, -1], axis=1), [1])  # (steps, 1)
        of_phones = graph.Concat(blank, graph.Slice(log_posteriors, [1], [-1], [1]), axis=1)  # (steps, 1 + phones)
        return log_posteriors if WORD_END_TOKEN in self._tokens else of_phones, graph.Exp(of_phones)
